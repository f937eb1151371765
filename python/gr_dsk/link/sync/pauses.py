"""How a stream gives up what waits for more samples, and can still go on afterwards."""

from __future__ import annotations

import copy
from typing import TypeVar

_Worker = TypeVar("_Worker")


class Pauses:
    """Hands out a copy of a stream's worker at each pause, to be finished in its place.

    The worker itself never sees the pause, so what follows is the same with and without one.
    """

    def __init__(self) -> None:
        self._samples = 0

    def copy_of(self, worker: _Worker, samples: int, *shared: object) -> _Worker | None:
        """Return None if the count of `samples` is that of the last pause.

        shared: what the copy is to write to the original, such as the record of what was given.
        """
        if samples == self._samples:
            return None
        self._samples = samples
        return copy.deepcopy(worker, {id(own): own for own in shared})
