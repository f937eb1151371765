"""Iterative interference cancellation over every burst on one residual stream.

Bursts are admitted as they are found, and each is visited whenever the residual under it has
fallen. A visit cancels what the code makes of the burst, which helps the others, and lets the
search see beneath it. Users who share a slot are the case of equal starts.
"""

from __future__ import annotations

import bisect
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gr_dsk.link.bursts.layout import CHIRP_SYMBOLS
from gr_dsk.link.bursts.schemes import PACKET_LAYOUT, SCHEMES, training
from gr_dsk.link.estimation.engine import make_engine
from gr_dsk.link.estimation.interface import MARGIN, BurstEngine
from gr_dsk.link.estimation.residual import Residual
from gr_dsk.link.receiver._places import SAME_FREQUENCY, Places
from gr_dsk.link.receiver.live_burst import LiveBurst
from gr_dsk.link.receiver.reception import Report
from gr_dsk.link.sync.acquisition import MOST_SKEW, Candidate, thresholds
from gr_dsk.link.sync.search import SURE, PilotPeak, PilotSearch

SPAN, LENGTH = PACKET_LAYOUT.span, PACKET_LAYOUT.burst_symbols
# Bursts whose starts are nearer than this overlap. The rest of the length is silence and echoes.
OVERLAP = LENGTH - MARGIN

# How far the level under a burst or a place must fall before it is worth another look. A fall of
# 0.1 is 0.43 dB.
_VISIT_DROP = 0.03  # for a burst that the code has a chance with
_FAINT_VISIT_DROP = 0.06  # for any other
_THOROUGH_DROP = 0.3
_SEARCH_DROP = 0.25  # for a place that the chirps point to, or where a user is expected
_COMPANY_DROP = 0.08  # for a slot that several users share, or a burst that has just been decoded
_UNLIKELY_COMPANY_DROP = 0.7  # for the place of any other burst
# The share of the noise that estimating decoded bursts anew must take away: 0.3 dB.
_REFIT_GAIN = 0.07
# This bounds the time that a signal full of chirp-like peaks can take.
_MOST_SEARCHES = 24
# This bounds the time spent on a burst. The weakest of 32 users can need 25.
_MOST_VISITS = 40
# And this the memory: a user has five bursts in hand at most, and a second sender may be there.
_MOST_PER_USER = 12
# Beside a known burst, a chirp with this score is more than a sidelobe or what cancelling left.
_OWN_PEAK = 30.0
# A user found this near to its own burst is that burst.
_OWN_REACH = 20
# A user with a decoded burst this near is *busy*. It is searched for only where somebody is known
# to have sent, who may have the same number: at an evident chirp, or in a shared slot.
_BUSY_REACH = SPAN - 2 * CHIRP_SYMBOLS
# A packet that fails with this many bits a symbol is sure of some wrong symbols.
_STUCK_INFORMATION = 5.9
# Noise powers for annealing, as shares of a row's energy.
_COOLING = np.geomspace(0.5, 0.1, 8).tolist()
# A burst with this score stands out: a quarter of it shows its symbol timing well enough.
_PLAIN_SCORE = 20.0
# An estimate that takes more of the noise than this is not to be corrected for it.
_MOST_FITTED_SHARE = 0.5
# With these, a burst that has just been decoded is always estimated anew.
_LEAST_FITTED_SHARE, _ANY_FALL = 1e-3, 100.0

_START = operator.attrgetter("burst.start")


@dataclass(eq=False)
class Entry:
    """A burst, and the levels under it when it was last located, visited and tried thoroughly."""

    burst: LiveBurst
    located: float
    visited: float = math.inf
    tried: float = math.inf
    fitted: float = 0.0  # the degrees of freedom of its estimate
    alone: bool = False  # decoded, and searched for company since
    reported: bool = False


class Canceller:
    """Holds the live bursts of users 0 to users − 1, in the order of their starts.

    hurried: estimate decoded bursts anew only where one that is not decoded overlaps them, and
             search only near the known carrier where a user is expected.
    """

    def __init__(self, residual: Residual, users: int) -> None:
        self.hurried = False
        self.entries: list[Entry] = []
        self._residual, self._users = residual, users
        trainings = [training(user) for user in range(users)]
        self._search = PilotSearch(PACKET_LAYOUT, trainings, residual.antennas)
        self.places = Places(residual.start)
        _, self._evident = thresholds(residual.antennas)
        self._deferred: list[Candidate] = []
        self._last_scheme = SCHEMES[0]
        self._spare: list[BurstEngine] = []

    def look_where_expected(self, limit: int) -> bool:
        """Search just before and after known bursts, up to `limit`. Senders seldom stop at one.

        Like the other searches, this returns whether a burst was admitted.
        """
        places = self.places.take_expected(limit, _SEARCH_DROP, self._level, self._has)
        peaks = (self._search.locate(self._residual, *place, self.hurried) for place in places)
        found = [peak for peak in peaks if peak]
        return bool(found and self._admit(sorted(found, key=lambda peak: -peak.score)))

    def look_at(self, candidates: Sequence[Candidate]) -> bool:
        """Search these places for every user."""
        candidates, self._deferred = [*self._deferred, *candidates], []
        admitted, searches = False, 0
        for candidate in candidates:
            near = (entry.burst for entry in self._near(candidate.start, MOST_SKEW))
            own = candidate.beside([(b.start, b.frequency) for b in near if b.confirmed])
            # A peak that is paired with a known burst's points between the two carriers.
            place, wide = (candidate.start, candidate.frequency), own is not None
            if (own is not None and own < _OWN_PEAK) or not self._is_due(
                *place, _SEARCH_DROP, wide
            ):
                continue
            if self.places.awaits(candidate):
                self._deferred.append(candidate)
            elif (searches := searches + 1) <= _MOST_SEARCHES:
                admitted |= bool(self._look(*place, wide, candidate.score > self._evident))
        return admitted

    def look_for_company(self) -> bool:
        """Search the places of known bursts for further users, whose chirps went with theirs.

        That happens to a user up to 60 kHz away, so the search is wide.
        """
        new: list[PilotPeak] = []
        for entry in list(self.entries):
            burst = entry.burst
            if entry.reported or not burst.confirmed or entry.alone:
                continue
            shared = len(self._users_near(burst.start)) > 1
            entry.alone = not shared and burst.packet is not None
            drop = _COMPANY_DROP if shared or entry.alone else _UNLIKELY_COMPANY_DROP
            if self._is_due(burst.start, burst.frequency, drop, wide=True):
                new += self._look(burst.start, burst.frequency, wide=True, busy_too=shared)
        return bool(new)

    def sweep(self) -> bool:
        """Visit each burst that stands to gain; return whether there was one."""
        worked = False
        for entry in list(self.entries):
            burst = entry.burst
            if burst.packet is not None:
                worked |= self._refit(entry)
            elif burst.visits < _MOST_VISITS:
                drop = _VISIT_DROP if burst.promising else _FAINT_VISIT_DROP
                eager = burst.improving and (burst.promising or burst.visits < 2)
                if eager or self._level(burst.start) < entry.visited - drop:
                    self._visit(entry)
                    worked = True
        return worked

    def try_harder(self, entries: Sequence[Entry]) -> bool:
        """Look for late echoes and decode at length, where that has not just been done."""
        due = [
            entry
            for entry in entries
            if entry.burst.packet is None
            and entry.burst.scheme
            and entry.burst.confirmed
            and self._level(entry.burst.start) < entry.tried - _THOROUGH_DROP
        ]
        self._anneal([e.burst for e in due if e.burst.information > _STUCK_INFORMATION])
        for entry in due:
            entry.tried = self._level(entry.burst.start)
            self._visit(entry, thorough=True)
        return bool(due)

    def report(self, entries: Sequence[Entry], renew: bool = True) -> list[Report | None]:
        """Describe these bursts; None for one that may be no burst at all."""
        for entry in entries:
            entry.reported = True
            entry.burst.fitted_share = self._fitted_share(entry.burst.start)
        bursts = (entry.burst for entry in entries)
        return [b.report(self._residual, renew) if b.genuine else None for b in bursts]

    def close_before(self, position: int) -> None:
        """Drop the bursts that start before `position`, and admit none there any more."""
        self.places.close_before(position)
        while self.entries and self.entries[0].burst.start < position:
            self._spare.append(self.entries.pop(0).burst.engine)

    def _level(self, start: int) -> float:
        return self._residual.level(start, SPAN)

    def _fitted_share(self, start: int) -> float:
        fitted = sum(
            e.fitted * (SPAN - abs(e.burst.start - start)) for e in self._near(start, SPAN)
        )
        return min(fitted / (SPAN * SPAN * self._residual.antennas), _MOST_FITTED_SHARE)

    def _has(self, user: int, start: int) -> bool:
        return user in self._users_near(start)

    def _users_near(self, start: int) -> set[int]:
        return {entry.burst.user for entry in self._near(start, _OWN_REACH)}

    def _near(self, start: int, reach: int) -> list[Entry]:
        first = bisect.bisect_left(self.entries, start - reach, key=_START)
        return self.entries[
            first : bisect.bisect_right(self.entries, start + reach, first, key=_START)
        ]

    def _is_due(self, start: int, frequency: float, drop: float, wide: bool = False) -> bool:
        return self.places.is_due(start, frequency, self._level(start) + drop, wide)

    def _look(self, start: int, frequency: float, wide: bool, busy_too: bool) -> list[PilotPeak]:
        near = () if busy_too else self._near(start, _BUSY_REACH)
        busy = {entry.burst.user for entry in near if entry.burst.packet is not None}
        absent = sorted(set(range(self._users)) - self._users_near(start) - busy)
        found = self._search.find(self._residual, absent, start, frequency, wide)
        sure = [peak for peak in found if peak.score > SURE]
        # The doubtful wait until the sure are cancelled, and keep the place open.
        if len(sure) in (0, len(found)) or not (admitted := self._admit(sure)):
            self.places.note_search(start, frequency, self._level(start), wide)
            return self._admit(found)
        return admitted

    def _admit(self, found: Sequence[PilotPeak]) -> list[PilotPeak]:
        """Take on those of these bursts that are new, visit each once, and return them."""
        found = [
            s for s in found if s.start >= self.places.earliest and not self._has(s.user, s.start)
        ]
        found = found[: _MOST_PER_USER * self._users - len(self.entries)]
        if found and (first := min(s.start for s in found)) >= self._occupied_to():
            self._residual.retime(first, SPAN // 4 if found[0].score > _PLAIN_SCORE else SPAN)
        new = [self._enter(peak) for peak in found]
        # With all their pilots cancelled, each gets a better first estimate. The plain need none.
        for entry in new if len(new) > 1 and found[-1].score < _PLAIN_SCORE else ():
            entry.burst.estimate(self._residual.window(entry.burst.start, SPAN))
        for entry in new:
            self._visit(entry)
        return list(found)

    def _occupied_to(self) -> float:
        return self.entries[-1].burst.start + OVERLAP if self.entries else -math.inf

    def _enter(self, peak: PilotPeak) -> Entry:
        engine = (
            self._spare.pop()
            if self._spare
            else make_engine(PACKET_LAYOUT, self._residual.antennas)
        )
        entry = Entry(
            LiveBurst(peak, engine, self._last_scheme),
            self._level(peak.start),
        )
        bisect.insort(self.entries, entry, key=_START)
        return entry

    def _visit(self, entry: Entry, thorough: bool = False) -> None:
        burst, level = entry.burst, self._level(entry.burst.start)
        if burst.visits and level < entry.located - _THOROUGH_DROP:
            entry.located = level
            if self._is_in_doubt(burst) and not self._relocate(entry):
                return
        was_confirmed, entry.visited = burst.confirmed, level
        burst.fitted_share = self._fitted_share(burst.start)
        burst.visit(self._residual.window(burst.start, SPAN), thorough)
        entry.fitted = burst.engine.fitted()
        self._residual.changed(burst.start, SPAN)
        if burst.packet is not None:
            entry.visited = math.inf
        if burst.confirmed and not was_confirmed:
            self._last_scheme = burst.scheme or self._last_scheme
            for start in (burst.start - LENGTH, burst.start + LENGTH):
                self.places.expect(burst.user, start, burst.frequency)

    def _is_in_doubt(self, burst: LiveBurst) -> bool:
        """Whether it may be no burst, or has left its pilots behind at another frequency."""
        if not burst.confirmed:
            return True
        left = self._search.locate(self._residual, burst.user, burst.start, burst.frequency)
        return left is not None and abs(left.frequency - burst.frequency) > SAME_FREQUENCY

    def _relocate(self, entry: Entry) -> bool:
        """Search again, now that the residual is cleaner; return whether the burst is still there.

        The first search may have hit a Doppler alias, or nothing but noise.
        """
        burst = entry.burst
        burst.engine.withdraw(self._residual.window(burst.start, SPAN))
        self._residual.changed(burst.start, SPAN)
        found = self._search.locate(self._residual, burst.user, burst.start, burst.frequency)
        if found is None or found.start < self.places.earliest:
            self.entries.remove(entry)
            self._spare.append(burst.engine)
            return False
        burst.move_to(found)
        self.entries.sort(key=_START)
        return True

    def _anneal(self, bursts: Sequence[LiveBurst]) -> None:
        """Pretend that there is strong noise, and let it fade.

        Version 1 users with one and the same channel interfere in a few large peaks, not like
        noise. A row can then stick at wrong symbols that explain each other, and this frees it.
        """
        for share in _COOLING if len(bursts) > 1 else ():
            for burst in bursts:
                burst.loosen(self._residual.window(burst.start, SPAN), share)

    def _refit(self, entry: Entry) -> bool:
        """Estimate a decoded burst anew, if all estimates here stand to gain.

        An estimate errs by the share that it fits of the noise that it saw, which may have gone.
        """
        burst, level = entry.burst, self._level(entry.burst.start)
        fall = min(entry.visited - level, _ANY_FALL)
        if max(burst.fitted_share, _LEAST_FITTED_SHARE) * math.expm1(fall) < _REFIT_GAIN:
            return False
        if self.hurried and all(near.burst.packet for near in self._near(burst.start, OVERLAP)):
            return False
        burst.estimate(self._residual.window(burst.start, SPAN))
        self._residual.changed(burst.start, SPAN)
        entry.visited, entry.fitted = level, burst.engine.fitted()
        burst.fitted_share = self._fitted_share(burst.start)
        return True
