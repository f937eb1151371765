"""The tuned receiver, in C++: each stretch of samples is done without the interpreter's lock."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

from gr_dsk import native
from gr_dsk.arrays import ComplexArray
from gr_dsk.link.bursts.settings import BurstFormat
from gr_dsk.link.front_end.cleaning import PIECE_SYMBOLS, FrontEnd
from gr_dsk.link.front_end.intake import InputCounts, Intake
from gr_dsk.link.receiver._policy import FINAL_SILENCE, Effort, Progress
from gr_dsk.link.receiver._setup import as_outcomes, kernel_setup
from gr_dsk.link.sync.stream import matched_filters

# A stretch: longer ones take fewer calls, but leave the processor's cache.
_MOST_PIECES = 8


class TunedReceiver:
    """A `Policy`. The front end runs here, and all after it in the kernels."""

    def __init__(
        self, fmt: BurstFormat, users: int, antennas: int, counts: InputCounts, threads: int
    ) -> None:
        self.intake = Intake(fmt, antennas, _MOST_PIECES * PIECE_SYMBOLS, counts)
        self._front_end = FrontEnd(fmt, antennas)
        rate = fmt.samples_per_symbol
        self._longest = self.intake.most * rate
        pulses = np.array([taps for _, taps in sorted(matched_filters(fmt.rolloff, rate).items())])
        setup = kernel_setup(native.kernels(), users, antennas, fmt.rolloff)
        self._core = setup.receiver(pulses, rate, self._front_end.latency, threads)

    def push(self, samples: npt.ArrayLike, effort: Effort) -> Iterator[Progress]:
        return self._take(self.intake.feed(samples), effort)

    def finish(self, effort: Effort) -> Iterator[Progress]:
        while self._core.end() < self.intake.received + FINAL_SILENCE:
            yield from self._take([self.intake.pad()], effort)
        yield _progress(*self._core.finish(self.intake.received, *effort))

    def _take(self, stretches: Iterable[ComplexArray], effort: Effort) -> Iterator[Progress]:
        """While another thread is on one stretch, this hands on the last and cleans the next."""
        begun = False
        for samples in stretches:
            cleaned = self._front_end.process(samples)
            before = self._core.collect() if begun else None
            meanwhile = begun or samples.shape[1] == self._longest
            self._core.begin(cleaned, self.intake.received, *effort, meanwhile)
            begun = True
            if before:
                yield _progress(*before)
        if begun:
            yield _progress(*self._core.collect())


def _progress(found: list[tuple[Any, ...]], *counts: int) -> Progress:
    return Progress(as_outcomes(found), *counts)
