"""Cleans raw samples of DC, tones, pulses and directional interference, before any filter."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gr_dsk import native
from gr_dsk.arrays import MAX_ANTENNAS, ComplexArray, check_int
from gr_dsk.link.bursts.settings import BurstFormat, check_burst_format
from gr_dsk.link.front_end._blanking import REACH_SYMBOLS, find_pulses
from gr_dsk.link.front_end._excision import HOP_SYMBOLS, excise
from gr_dsk.link.front_end._survey import Survey, survey
from gr_dsk.link.front_end._whitening import Whitener

# The stream is judged in pieces of this many symbols, each with a margin to both sides.
PIECE_SYMBOLS = 3392
_BEFORE_SYMBOLS = REACH_SYMBOLS + -(PIECE_SYMBOLS + 2 * REACH_SYMBOLS) % HOP_SYMBOLS

# The DC offset is averaged over about 1/(1 − _DC_MEMORY) pieces. It counts, and so does a jump in
# it, if its square is this many times the estimate's variance. Multipath can lift our own
# spectrum at 0 Hz fivefold, and even that gets there once in e^16.
_DC_MEMORY = 0.97
_DC_SIGNIFICANT = 80.0


@dataclass
class FrontEndCounts:
    """What a front end has done, in samples, summed over the antennas.

    excised:  samples in which a part of the signal's band was cut.
    blanked:  samples that were set to 0.
    whitened: samples of pieces in which a direction was turned down.
    """

    samples: int = 0
    excised: int = 0
    blanked: int = 0
    whitened: int = 0


class FrontEnd:
    """Removes interference from a stream at fmt.sample_rate. Clean samples pass unchanged.

    latency: the samples by which the output is late.
    counts:  what it has done so far.
    """

    def __init__(self, fmt: BurstFormat, antennas: int = 1) -> None:
        check_burst_format(fmt)
        self._rate = rate = fmt.samples_per_symbol
        self.latency = REACH_SYMBOLS * rate
        self.counts = FrontEndCounts()
        self._piece = slice(_BEFORE_SYMBOLS * rate, (_BEFORE_SYMBOLS + PIECE_SYMBOLS) * rate)
        antennas = check_int("antennas", antennas, 1, MAX_ANTENNAS)
        self._offsets = [_DcOffset() for _ in range(antennas)]
        self._whitener = Whitener(fmt, antennas, PIECE_SYMBOLS) if antennas > 1 else None
        self._kept = np.zeros((antennas, _BEFORE_SYMBOLS * rate + self.latency), np.complex64)

    def process(self, samples: ComplexArray) -> ComplexArray:
        """Take the next finite samples [A, k·PIECE_SYMBOLS·samples_per_symbol]; return as many."""
        piece, kept = PIECE_SYMBOLS * self._rate, self._kept.shape[1]
        if samples.ndim != 2 or len(samples) != len(self._kept) or samples.shape[1] % piece:
            raise ValueError(
                f"samples has shape {samples.shape}: give {len(self._kept)} rows, one for each "
                f"antenna, of a multiple of {piece} samples"
            )
        kernels = native.kernels()
        stream = np.concatenate([self._kept, samples], axis=1, dtype=np.complex64)
        if self._whitener:
            # First, since cleaning each antenna by itself would spoil an interferer's direction.
            for start in range(kept, stream.shape[1], piece):
                whitened = self._whitener.whiten(stream[:, start : start + piece])
                self.counts.whitened += whitened * len(stream) * piece
        changed: list[tuple[int, int, ComplexArray]] = []
        for antenna, offset in enumerate(self._offsets):
            for start in range(0, samples.shape[1], piece):
                window = stream[antenna, start : start + kept + piece]
                if not (self.counts.samples or start):
                    # As if the DC offset had been there before the stream began.
                    first = window[kept:]
                    window[:kept] = _DcOffset().update(complex(first.mean()), float(first.var()))
                seen = survey(window, self._piece, self._rate, kernels)
                dc = offset.update(seen.mean, seen.variance)
                if seen.narrowband or seen.pulsed:
                    cleaned = self._cleaned(window - dc if dc else window, seen, kernels)
                    changed.append((antenna, start, cleaned.copy()))
                elif dc:
                    changed.append((antenna, start, window[self._piece] - dc))
        self._kept = stream[:, -kept:].copy()
        # Windows overlap, so the stream is changed only once all have been judged.
        out = stream[:, self._piece.start : self._piece.start + samples.shape[1]]
        for antenna, start, cleaned in changed:
            out[antenna, start : start + piece] = cleaned
        self.counts.samples += samples.size
        return out

    def _cleaned(self, window: ComplexArray, seen: Survey, kernels: Any) -> ComplexArray:
        """Return the piece in the middle of a window, without its interference."""
        rate, piece = self._rate, self._piece
        # Excision comes first, since a gap in a strong narrowband signal would spread it over the
        # band. It comes again after blanking, for what the pulses had hidden.
        cut = np.zeros(len(window) // (HOP_SYMBOLS * rate), bool)
        if seen.narrowband:
            window, cut = excise(window, rate, kernels)
            seen = survey(window, piece, rate, kernels)
        if seen.pulsed and (pulses := find_pulses(window, rate, kernels)).any():
            window = window.copy()
            window[pulses] = 0
            self.counts.blanked += int(np.count_nonzero(pulses[piece]))
            if survey(window, piece, rate, kernels).narrowband:
                window, cut_later = excise(window, rate, kernels)
                cut |= cut_later
        # The piece begins and ends on half hops.
        half = HOP_SYMBOLS * rate // 2
        halves = cut.repeat(2)[piece.start // half : piece.stop // half]
        self.counts.excised += half * int(np.count_nonzero(halves))
        return window[piece]


class _DcOffset:
    """Tracks one antenna's DC offset. Pieces count by their inverse power, so bursts hardly do."""

    def __init__(self) -> None:
        self._mean = 0j
        self._weight = 0.0  # the inverse of the mean's variance

    def update(self, mean: complex, variance: float) -> complex:
        """Take a piece's statistics. Return the offset, or 0 if there is no telling it from 0."""
        # The floor is the mean's rounding error.
        error = max(variance / PIECE_SYMBOLS, 1e-12 * abs(mean or self._mean) ** 2, 1e-60)
        if abs(mean - self._mean) ** 2 * self._weight > _DC_SIGNIFICANT * (
            error * self._weight + 1
        ):
            self._weight = 0.0
        self._weight = _DC_MEMORY * self._weight + 1 / error
        self._mean += (mean - self._mean) / (error * self._weight)
        return self._mean if abs(self._mean) ** 2 * self._weight > _DC_SIGNIFICANT else 0j
