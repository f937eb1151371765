"""A window on a stream, addressed by position in the stream."""

from __future__ import annotations

from typing import Any

import numpy as np
import numpy.typing as npt


class StreamBuffer:
    """Holds [lanes, time] from `start` to `end`. It begins full of zeros."""

    def __init__(self, lanes: int, dtype: npt.DTypeLike, start: int, end: int = 0) -> None:
        self.start, self.end = start, end
        self._values = np.zeros((lanes, end - start), dtype)
        self._origin = start

    def append(self, values: npt.NDArray[Any]) -> None:
        """Add values at the end."""
        count = values.shape[1]
        if self.end + count - self._origin > self._values.shape[1]:
            kept = self.read(self.start, self.end)
            if 2 * (kept.shape[1] + count) > self._values.shape[1]:
                self._values = np.empty((len(kept), 3 * (kept.shape[1] + count)), kept.dtype)
            self._values[:, : kept.shape[1]] = kept
            self._origin = self.start
        self.end += count
        self.read(self.end - count, self.end)[:] = values

    def read(self, start: int, end: int) -> npt.NDArray[Any]:
        """Return a view, which holds until the next `append`."""
        return self._values[:, start - self._origin : end - self._origin]

    def __deepcopy__(self, memo: object) -> StreamBuffer:
        """Copy what is held, without the spare room."""
        twin = StreamBuffer(len(self._values), self._values.dtype, self.start, self.start)
        twin.append(self.read(self.start, self.end))
        return twin

    def forget_before(self, position: int) -> None:
        """Free what lies before `position`."""
        self.start = max(self.start, min(position, self.end))
