"""Where bursts may start, and at which carrier offset, going by their two chirps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gr_dsk.link.bursts.layout import CHIRP_BAND, CHIRP_SYMBOLS, Layout
from gr_dsk.link.estimation.buffer import StreamBuffer
from gr_dsk.link.estimation.residual import Residual
from gr_dsk.link.sync.chirps import BLOCK, HOP, LAGS, chirp_peaks, chirp_scores, threshold

# A carrier offset moves the chirps' peaks in opposite directions. Their *skew* is how much farther
# apart they then lie, and this is the offset for each symbol of it, in cycles a symbol.
FREQUENCY_PER_SKEW = CHIRP_BAND / CHIRP_SYMBOLS / 2
MOST_SKEW = 172  # 10 % of the symbol rate, and room for echoes
# Most offsets are under 1.5 %. The other skews are six times as many, hence their handicap.
_USUAL_SKEW, _UNUSUAL_HANDICAP = 24, 3.0
_SKEWS = np.arange(-MOST_SKEW, MOST_SKEW + 1)
_HANDICAPS = np.where(np.abs(_SKEWS) > _USUAL_SKEW, _UNUSUAL_HANDICAP, 0).astype(np.float32)
# Noise makes a candidate about once in a burst's time, for the pilots to rule out. It makes an
# evident one about once in 1000.
_CANDIDATE_PROBABILITY, _EVIDENT_PROBABILITY = 5e-6, 2e-9
# A peak is the highest score within this many symbols.
_PEAK_REACH = 6
# If an evident peak's partner has less than this share of its score, the other chirp may be lost.
_LOPSIDED = 0.25
# A burst whose chirp has _DOMINANT times the evident score has a third of all the power. Its sudden
# start and its data then make false candidates, of up to _STRONG times that score.
_DOMINANT, _STRONG = 4.0, 2.0
# Noise gives one chirp this share of the threshold once in 20 bursts' time.
_PLAIN = 0.75
# A block is scored again once cancelling has lowered its level by this much.
_RESCAN_DROP = 0.2


class Candidate(NamedTuple):
    """Where a span may start, and its carrier offset in cycles a symbol."""

    start: int
    frequency: float
    score: float


def thresholds(antennas: int) -> tuple[float, float]:
    """Return the scores of a candidate, and of an evident one."""
    return threshold(antennas, _CANDIDATE_PROBABILITY), threshold(antennas, _EVIDENT_PROBABILITY)


class Acquisition:
    """Follows a residual stream, and looks again wherever cancelling has uncovered more.

    evident:  the score above which a candidate is a burst, whoever sent it.
    searched: the `limit` at the last call of `candidates`.
    """

    def __init__(self, residual: Residual, layout: Layout) -> None:
        self._residual = residual
        self._gap = layout.span - CHIRP_SYMBOLS
        self._threshold, self.evident = thresholds(residual.antennas)
        self._scores = StreamBuffer(2, np.float32, residual.start, residual.start)
        self._levels: dict[int, float] = {}  # of each block when it was scored
        self._changes = residual.changes
        self.searched = residual.start

    @property
    def limit(self) -> int:
        """The start before which all bursts have arrived whole."""
        blocks = (self._residual.end - BLOCK - self._scores.end) // HOP + 1
        return self._scores.end + blocks * HOP - self._gap - MOST_SKEW - _PEAK_REACH

    def candidates(self, earliest: int) -> list[Candidate]:
        """Return those from `earliest` on that are new or whose chirps have changed, best first."""
        residual, scores = self._residual, self._scores
        first, self.searched = self.searched, max(self.limit, self.searched)
        # All of a block is kept while any of it is needed.
        oldest = max(earliest - MOST_SKEW - _PEAK_REACH - HOP, residual.start)
        for block in [block for block in self._levels if block < oldest]:
            del self._levels[block]
            scores.forget_before(block + HOP)
        for block, level in self._levels.items() if residual.changes != self._changes else ():
            if (now := residual.level(block, BLOCK)) < level - _RESCAN_DROP:
                scores.read(block, block + HOP)[:] = chirp_scores(
                    residual.read(block, block + BLOCK)
                )
                self._levels[block], first = now, min(first, block - self._gap - MOST_SKEW)
        self._changes = residual.changes
        if residual.end >= (begun := scores.end) + BLOCK:
            scores.append(chirp_scores(residual.read(begun, residual.end)))
            for block in range(begun, scores.end, HOP):
                self._levels[block] = residual.level(block, BLOCK)
        first = max(first, earliest, scores.start + MOST_SKEW + _PEAK_REACH)
        return self._pairs(first, self.searched) if first < self.searched else []

    def next_start(self, evident: bool = False) -> float:
        """Return where the next burst that is not yet whole may start, by its up chirp.

        Unless it must be `evident`, that is now and then noise.
        """
        pending = self._scores.read(max(self.searched, self._scores.start), self._scores.end)[0]
        seen = np.flatnonzero(pending > (1 if evident else _PLAIN) * self._threshold)
        return self._scores.end - len(pending) + int(seen[0]) if len(seen) else math.inf

    def _pairs(self, first: int, end: int) -> list[Candidate]:
        """Pair each peak of either chirp with its best partner."""
        reach = MOST_SKEW + _PEAK_REACH
        up = self._scores.read(first - reach, end + reach)[0]
        down = self._scores.read(first - reach + self._gap, end + reach + self._gap)[1]
        origin, half = first - reach + LAGS // 2, self._threshold / 2
        found: dict[tuple[int, float], float] = {}
        # A sum can pass the threshold only where one of its two terms passes half of it. A carrier
        # offset above 0 makes the up chirp's peak earlier.
        for own, other, sign in ((up, down, 1), (down, up, -1)):
            for peak, step, score, partner in chirp_peaks(
                own, other, half, _PEAK_REACH, _HANDICAPS
            ):
                if score + partner > self._threshold:
                    place = origin + (2 * peak + step) // 2, sign * step * FREQUENCY_PER_SKEW
                    found.setdefault(place, score + partner)
                if score > self.evident and partner < max(half, _LOPSIDED * score):
                    found.setdefault((origin + peak, 0.0), score)
        blind_from = self._blind_from(end) if found else 0
        likely = (
            Candidate(*place, score)
            for place, score in found.items()
            if place[0] < blind_from or score > _STRONG * self.evident
        )
        return sorted(likely, key=lambda own: -own.score)

    def _blind_from(self, end: int) -> float:
        """Return the start from which on a strong burst that is not yet whole lies on any other."""
        pending = self._scores.read(end, self._scores.end)[0]
        if len(pending) and pending[strongest := int(pending.argmax())] > _DOMINANT * self.evident:
            return end + strongest - self._gap - CHIRP_SYMBOLS - MOST_SKEW // 2
        return math.inf
