"""Checks and counts a radio's samples, and cuts them into the front end's pieces."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from gr_dsk import native
from gr_dsk.arrays import MAX_ANTENNAS, ComplexArray, check_int, numeric_array
from gr_dsk.link.bursts.settings import BurstFormat, check_burst_format
from gr_dsk.link.front_end.cleaning import PIECE_SYMBOLS

_LARGEST_SAMPLE = 1e9  # its correlations still fit single precision
_FULL_SCALE = 0.99


@dataclass
class InputCounts:
    """What a receiver has seen. Bad samples (NaN, infinite or absurdly large) were taken as 0.

    captures: the bursts found. Those that share a slot count once.
    """

    samples: int = 0
    bad_samples: int = 0
    clipped_samples: int = 0
    peak: float = 0.0
    captures: int = 0


class Intake:
    """Hands on `least` to `most` symbols' worth of samples at a time, in whole pieces.

    `least` and `most` may be changed between two of them, but not beyond the first `most`.

    origin: the samples in `counts` that came before this stream's first.
    """

    def __init__(
        self, fmt: BurstFormat, antennas: int, most: int, counts: InputCounts | None = None
    ) -> None:
        check_burst_format(fmt)
        self.antennas = check_int("antennas", antennas, 1, MAX_ANTENNAS)
        self.counts = counts or InputCounts()
        self.origin = self.counts.samples
        self.least, self.most = PIECE_SYMBOLS, most
        self._rate = fmt.samples_per_symbol
        self._waiting = np.empty((self.antennas, most * self._rate), np.complex64)
        self._filled = 0

    @property
    def received(self) -> int:
        """The position, in symbols, of the last sample that was fed."""
        return (self.counts.samples - self.origin) // self._rate

    def feed(self, samples: npt.ArrayLike) -> Iterator[ComplexArray]:
        """Take the next samples, [n] or [A, n]. What is yielded holds until the next is."""
        array = np.atleast_2d(numeric_array("samples", samples))
        if array.ndim > 2 or len(array) != self.antennas:
            raise ValueError(
                f"samples has shape {np.shape(samples)}: give one row for each of "
                f"{self.antennas} antennas"
            )
        while array.shape[1]:
            whole = (self._filled + array.shape[1]) // self._rate // PIECE_SYMBOLS * PIECE_SYMBOLS
            size = min(max(whole, self.least), self.most) * self._rate
            part = self._cleaned(array[:, : size - self._filled])
            array = array[:, part.shape[1] :]
            if part.shape[1] < size:
                self._waiting[:, self._filled : self._filled + part.shape[1]] = part
                self._filled = (self._filled + part.shape[1]) % size
                part = self._waiting[:, :size]
            if not self._filled:
                yield part

    def pad(self) -> ComplexArray:
        """Return the next `least` symbols' worth, filled up with zeros that are not counted."""
        part = self._waiting[:, : self.least * self._rate]
        part[:, self._filled :], self._filled = 0, 0
        return part

    def _cleaned(self, samples: ComplexArray) -> ComplexArray:
        with np.errstate(over="ignore", invalid="ignore"):
            samples = np.ascontiguousarray(samples, np.complex64)
        parts, kernels = samples.view(np.float32), native.kernels()
        peak = float(np.abs(parts).max()) if kernels is None else kernels.largest_part(samples)
        if not peak < _LARGEST_SAMPLE:
            good = np.maximum(np.abs(samples.real), np.abs(samples.imag)) < _LARGEST_SAMPLE
            self.counts.bad_samples += good.size - int(np.count_nonzero(good))
            return self._cleaned(np.where(good, samples, 0))
        if peak >= _FULL_SCALE:
            count = _count_clipped if kernels is None else kernels.count_clipped
            self.counts.clipped_samples += count(samples, _FULL_SCALE)
        self.counts.samples += samples.shape[1]
        self.counts.peak = max(self.counts.peak, peak)
        return samples


def _count_clipped(samples: ComplexArray, full_scale: float) -> int:
    return int(np.count_nonzero((np.abs(samples.view(np.float32)) >= full_scale).view(np.uint16)))
