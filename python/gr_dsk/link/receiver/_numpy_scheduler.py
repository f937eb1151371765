"""Steps through a stream, and decides when a burst is finished.

This and the modules that it drives are the receiver in Python. include/gr_dsk/link/receiver has
their twins.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy.typing as npt

from gr_dsk.link.bursts.schemes import PACKET_LAYOUT
from gr_dsk.link.bursts.settings import BurstFormat
from gr_dsk.link.front_end.intake import InputCounts
from gr_dsk.link.receiver._scheduler import (
    DISPENSABLE,
    FINAL_SILENCE,
    SLOT_SYMBOLS,
    Effort,
    Progress,
)
from gr_dsk.link.receiver.cancellation import LENGTH, OVERLAP, SPAN, Canceller, Entry
from gr_dsk.link.sync.acquisition import Acquisition
from gr_dsk.link.sync.stream import STEP_SYMBOLS, SymbolStream

# A burst among others is given up once bursts that start this much later are whole. With the step
# and the front end's delay, it is then under four bursts' time since its end.
_PATIENCE = 7 * LENGTH // 2 - STEP_SYMBOLS // 2
# What the correlator needs before the earliest start.
_HISTORY = 2 * STEP_SYMBOLS
# Of searching and visiting, in one step of the stream. This only bounds the time.
_MOST_ROUNDS = 60
# A lost burst that overlaps this many other lost ones was lost to the load, if at its own power
# they would make this share of its noise.
_CROWD, _CROWD_SHARE = 2, 0.5


class NumpyScheduler:
    """A `Scheduler`, which works on one thread."""

    def __init__(self, fmt: BurstFormat, users: int, antennas: int, counts: InputCounts) -> None:
        self._stream = SymbolStream(fmt, antennas, counts)
        self.intake = self._stream.intake
        self._acquisition = Acquisition(self._stream, PACKET_LAYOUT)
        self._canceller = Canceller(self._stream, users)
        self._earliest = self._stream.start
        self._evident: set[int] = set()  # the starts of evident chirps
        self._last_burst = self._last_slot = -math.inf
        self._unswept, self._changes = False, 0

    def push(self, samples: npt.ArrayLike, effort: Effort) -> Iterator[Progress]:
        return (self._advance(effort) for _ in self._stream.feed(samples))

    def finish(self, effort: Effort) -> Iterator[Progress]:
        yield from (self._advance(effort) for _ in self._stream.drain(FINAL_SILENCE))
        yield self._advance(effort, ending=True)

    def _advance(self, effort: Effort, ending: bool = False) -> Progress:
        """Do all that the symbols so far allow, and return the bursts that are finished."""
        self._canceller.hurried = effort.hurried
        limit = self._acquisition.limit
        closed = limit + LENGTH if ending else limit - _PATIENCE
        for _ in range(_MOST_ROUNDS):
            if not (self._work(limit) or self._try_harder(closed + LENGTH)):
                break
        due: list[Entry] = []
        in_turn = True
        for group in self._groups():
            if self._is_complete(group):
                closed = max(closed, group[-1].burst.start + 1)
            # Among others, all wait equally long, which keeps their order.
            prompt = in_turn and _is_slot(group)
            for entry in (entry for entry in group if not entry.reported):
                if entry.burst.start < closed or (prompt and entry.burst.packet):
                    due.append(entry)
                elif entry.burst.confirmed:
                    in_turn = False
        progress = self._report(due, effort.final_bits)
        self._close_before(closed, progress)
        # Step to just where the next burst is whole. Among others, small steps would only add work.
        ahead = (
            min(self._acquisition.next_start(), self._canceller.places.next_expected(limit)) - limit
        )
        self._stream.pause_after(ahead + 1 if in_turn else STEP_SYMBOLS)
        return progress

    def _work(self, limit: int) -> bool:
        """Search and visit, the cheaper first; return whether anything came of it."""
        canceller = self._canceller
        worked = canceller.look_where_expected(limit)
        if worked or self._unswept:
            self._unswept = canceller.sweep() and canceller.sweep()
        candidates = self._acquisition.candidates(self._earliest)
        self._evident.update(c.start for c in candidates if c.score > self._acquisition.evident)
        if canceller.look_at(candidates) or (not self._unswept and canceller.look_for_company()):
            self._unswept = True
        changes, self._changes = self._changes, self._stream.changes
        return self._unswept or changes != self._changes

    def _try_harder(self, old: int) -> bool:
        """Spend more on the bursts that start before `old`, or that no later one can help."""
        entries = [
            entry
            for group in self._groups()
            for entry in group
            if entry.burst.packet is None
            and (entry.burst.start < old or _is_slot(group) or self._is_complete(group))
        ]
        self._unswept = bool(entries) and self._canceller.try_harder(entries)
        return self._unswept

    def _is_complete(self, group: list[Entry]) -> bool:
        """Whether every burst that overlaps this run has had its chance to be found."""
        last = group[-1]
        return (
            last is not self._canceller.entries[-1]
            or last.burst.start + OVERLAP <= self._acquisition.searched
        )

    def _groups(self) -> list[list[Entry]]:
        """Return the live bursts, in runs that overlap."""
        groups: list[list[Entry]] = []
        for entry in self._canceller.entries:
            if not groups or entry.burst.start - groups[-1][-1].burst.start >= OVERLAP:
                groups.append([])
            groups[-1].append(entry)
        return groups

    def _report(self, due: list[Entry], final_bits: bool) -> Progress:
        progress = Progress()
        bursts = [entry.burst for entry in self._canceller.entries if entry.burst.confirmed]
        whole_to = self.intake.received - SPAN + DISPENSABLE
        ordered = []
        for entry, report in zip(due, self._canceller.report(due, final_bits), strict=True):
            burst = entry.burst
            if report is None:
                continue
            if burst.packet is None:
                near = [other for other in bursts if abs(other.start - burst.start) < OVERLAP]
                # A far echo, or the rest of a burst that lost samples, is no further packet.
                twin = any(other.packet and other.user == burst.user for other in near)
                if twin or burst.start > whole_to:
                    continue
                lost = sum(other.packet is None and other.scheme is not None for other in near)
                progress.overloaded += lost > _CROWD and lost * report.sinr > _CROWD_SHARE
            else:
                self._acquisition.favour(burst.user, burst.frequency)
            if burst.start - self._last_slot >= SLOT_SYMBOLS:
                self._last_slot = burst.start
                progress.captures += 1
            ordered.append(((self._last_slot, burst.user), report))
        progress.reports = [report for _, report in sorted(ordered, key=lambda pair: pair[0])]
        return progress

    def _close_before(self, position: int, progress: Progress) -> None:
        if position <= self._earliest:
            return
        starts = [entry.burst.start for entry in self._canceller.entries if entry.burst.confirmed]
        self._evident = {
            start for start in self._evident if all(abs(start - own) >= LENGTH for own in starts)
        }
        for start in sorted(self._evident):
            if start < position:
                self._evident.remove(start)
                if start - self._last_burst >= OVERLAP:
                    self._last_burst = start
                    progress.unclaimed += 1
                    progress.captures += 1
        self._earliest = position
        self._canceller.close_before(position)
        self._stream.forget_before(position - _HISTORY)


def _is_slot(group: list[Entry]) -> bool:
    return group[-1].burst.start - group[0].burst.start < SLOT_SYMBOLS
