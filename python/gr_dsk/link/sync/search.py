"""Finds which users are at a place that the chirps point to, and just where each is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gr_dsk import native
from gr_dsk.arrays import ComplexArray
from gr_dsk.link.bursts.layout import Layout
from gr_dsk.link.estimation.interface import Sizes, Window
from gr_dsk.link.estimation.residual import Residual
from gr_dsk.link.sync._numpy_search import SEARCH_LAGS, NumpyPilotSearch, SearchTuning

# A score is in standard deviations of the noise. An absent user passes this about once in 10,000
# searches, and a user too weak to pass it is too weak to decode.
DETECTED = 6.0
# Below this the search may pick a wrong Doppler alias.
SURE = 10.0
# How far from its candidate a user can turn out to be.
SEARCH_REACH = SEARCH_LAGS
# Rows to a group, and aliases. Three aliases cover ±22 kHz at the default rate, and nine ±67. At
# that distance, groups of 16 lose 1 dB.
_QUICK, _WIDE, _CAREFUL = (16, 3), (16, 9), (8, 9)
_FAR_ALIASES = 1.5
# Enough to climb from the edge of the pilots' main lobe to its top.
_MOST_MOVES = 6
# A quick search can be a few aliases off, where only about half of the score shows.
_WORTH_CARE = 5.0


class PilotPeak(NamedTuple):
    """Where a user's pilots correlate best: its span's start, and its CFO in cycles a symbol."""

    user: int
    start: int
    frequency: float
    score: float


class SearchEngine(Protocol):
    """Correlates with the users' pilots over delay and Doppler, in NumPy or C++."""

    def run(
        self, window: Window, users: Sequence[int], frequency: float, group_rows: int, aliases: int
    ) -> list[tuple[float, int, float]]:
        """Return each user's best score, in standard deviations of noise, its lag and frequency.

        A row sees Doppler modulo one cycle a block. Groups of up to `group_rows` neighbouring rows
        are summed, and the groups' phases tell `aliases` such ranges about `frequency` apart.
        """


class PilotSearch:
    """Searches for the users whose known symbols [span] are `training`. Threads may share it."""

    def __init__(self, layout: Layout, training: Sequence[ComplexArray], antennas: int) -> None:
        pilots = np.array([layout.body(span)[:, layout.pilot_rows] for span in training])
        arguments = (Sizes.of(layout, antennas), SearchTuning(), layout.pilot_rows, pilots)
        self.engine: SearchEngine
        if (kernels := native.kernels()) is None:
            self.engine = NumpyPilotSearch(*arguments)
        else:
            self.engine = kernels.pilot_search(*arguments)
        self._span, self._far = layout.span, _FAR_ALIASES / layout.block

    def __deepcopy__(self, memo: object) -> PilotSearch:
        return self

    def find(
        self,
        residual: Residual,
        users: Sequence[int],
        start: int,
        frequency: float,
        wide: bool = False,
    ) -> list[PilotPeak]:
        """Return those of `users` that are near this place, strongest first."""
        if not users or not residual.holds(start, self._span):
            return []
        quick = self.engine.run(
            residual.window(start, self._span), users, frequency, *(_WIDE if wide else _QUICK)
        )
        found = [
            peak
            for user, (score, lag, own) in zip(users, quick, strict=True)
            if score > _WORTH_CARE and (peak := self.locate(residual, user, start + lag, own))
        ]
        return sorted(found, key=lambda peak: -peak.score)

    def locate(
        self, residual: Residual, user: int, start: int, frequency: float
    ) -> PilotPeak | None:
        """Search for one user, carefully."""
        # A find at the edge of the range may be an alias of one beyond it.
        for _ in range(_MOST_MOVES):
            if not residual.holds(start, self._span):
                return None
            window = residual.window(start, self._span)
            ((score, lag, found),) = self.engine.run(window, [user], frequency, *_CAREFUL)
            moved, frequency, start = abs(found - frequency), found, start + lag
            if score < DETECTED or moved < self._far:
                break
        if score > DETECTED and residual.holds(start, self._span):
            return PilotPeak(user, start, frequency, score)
        return None
