"""Where the pilots have been searched, and where a user is expected.

A place is worth another search only once the level under it has fallen.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from gr_dsk.link.sync.acquisition import MOST_SKEW, Candidate

# Two places this near, in symbols and in cycles a symbol, fall within one search.
SAME_START, SAME_FREQUENCY = 8, 0.003
_SAME_WIDE_FREQUENCY = 0.006


class Places:
    """The memory of the searches from `earliest` on."""

    def __init__(self, earliest: int) -> None:
        self.earliest = earliest
        # Start, frequency, level and width of each search, by start // SAME_START.
        self._searched: dict[int, list[tuple[int, float, float, bool]]] = {}
        # Frequency, and level at the last search, by user and start.
        self._expected: dict[tuple[int, int], tuple[float, float]] = {}

    def close_before(self, position: int) -> None:
        """Forget the places before `position`, and search there no more."""
        self.earliest = max(self.earliest, position)
        for key in [key for key in self._searched if (key + 1) * SAME_START < position]:
            del self._searched[key]
        self._expected = {key: own for key, own in self._expected.items() if key[1] >= position}

    def note_search(self, start: int, frequency: float, level: float, wide: bool) -> None:
        """Remember a search for all users."""
        self._searched.setdefault(start // SAME_START, []).append((start, frequency, level, wide))

    def is_due(self, start: int, frequency: float, level: float, wide: bool) -> bool:
        """Whether this place is open, and has been searched only above this level, if at all."""
        key, reach = start // SAME_START, _SAME_WIDE_FREQUENCY if wide else SAME_FREQUENCY
        return start >= self.earliest and not any(
            abs(at - start) <= SAME_START and abs(own - frequency) < reach and was < level
            for near in (key - 1, key, key + 1)
            for at, own, was, was_wide in self._searched.get(near, ())
            if was_wide or not wide
        )

    def expect(self, user: int, start: int, frequency: float) -> None:
        """Remember that a user may have a burst here."""
        if start >= self.earliest:
            self._expected.setdefault((user, start), (frequency, math.inf))

    def next_expected(self, limit: int) -> float:
        """Return the first start from `limit` on at which a user is expected."""
        return min((start for _, start in self._expected if start >= limit), default=math.inf)

    def awaits(self, candidate: Candidate) -> bool:
        """Whether an expected burst that has not been looked for would explain this candidate."""
        return any(
            level == math.inf
            and abs(start - candidate.start) < MOST_SKEW
            and candidate.beside([(start, frequency)]) is not None
            for (_, start), (frequency, level) in self._expected.items()
        )

    def take_expected(
        self,
        limit: int,
        drop: float,
        level_at: Callable[[int], float],
        is_known: Callable[[int, int], bool],
    ) -> Iterator[tuple[int, int, float]]:
        """Yield user, start and frequency of those before `limit` that are to be searched now."""
        for (user, start), (frequency, was) in list(self._expected.items()):
            if start >= limit:
                continue
            if is_known(user, start):
                del self._expected[user, start]
            elif (level := level_at(start)) < was - drop:
                self._expected[user, start] = frequency, level
                yield user, start, frequency
