"""Cuts slots out of a stream, for those who want to store or study them one by one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy.typing as npt

from gr_dsk.arrays import ComplexArray
from gr_dsk.link.bursts.layout import CHIRP_SYMBOLS, LEAD_SYMBOLS
from gr_dsk.link.bursts.schemes import PACKET_LAYOUT
from gr_dsk.link.bursts.settings import BurstFormat
from gr_dsk.link.sync.acquisition import MOST_SKEW, Acquisition, Candidate
from gr_dsk.link.sync.pauses import Pauses
from gr_dsk.link.sync.slots import first_slot
from gr_dsk.link.sync.stream import STEP_SYMBOLS, SymbolStream

CAPTURE_SYMBOLS = PACKET_LAYOUT.body_symbols
# The decoder searches this far to each side of a capture's start, so nothing is decoded twice.
CAPTURE_REACH = 36
# A burst's own data and chirp edges can score up to twice the threshold. Within the burst, such a
# score counts only if it is also this share of the burst's.
_SHADOW = 0.3
# A strong chirp also pairs with stray peaks, which puts the start up to this far off.
_SPACING = MOST_SKEW // 2 + CAPTURE_REACH


@dataclass(frozen=True, eq=False)
class Capture:
    """One slot's frame [A, CAPTURE_SYMBOLS], and the input sample at which its burst starts.

    frequency: the carrier offset that its chirps show, in cycles a symbol.
    """

    symbols: ComplexArray
    sample_offset: int
    frequency: float = 0.0


class BurstFinder:
    """Cuts each slot out of a stream, for a BurstDecoder. It needs no gain setting.

    Bursts that overlap without sharing a slot need a StreamReceiver instead.

    counts: samples, bad_samples, clipped_samples, peak and captures so far.
    """

    def __init__(self, fmt: BurstFormat, antennas: int = 1) -> None:
        self._stream = SymbolStream(fmt, antennas)
        self._acquisition = Acquisition(self._stream, PACKET_LAYOUT)
        self._rate = fmt.samples_per_symbol
        self.counts = self._stream.counts
        self._pending: list[Candidate] = []
        self._last = Candidate(-2 * PACKET_LAYOUT.span, 0.0, 0.0)
        self._pauses = Pauses()
        self._flushed_to = 2 * self._stream.start * self._rate

    def push(self, samples: npt.ArrayLike) -> list[Capture]:
        """Take the next samples, [n] or [A, n], and return the slots that they complete."""
        return self._new([found for _ in self._stream.feed(samples) for found in self._scan()])

    def flush(self) -> list[Capture]:
        """Return the slots that have arrived whole but wait for more samples.

        Call it when the stream ends or pauses. It may go on afterwards.
        """
        needed = LEAD_SYMBOLS + CHIRP_SYMBOLS + CAPTURE_SYMBOLS
        last_start = self.counts.samples - needed * self._rate
        twin = self._pauses.copy_of(self, self.counts.samples)
        found = twin._drain() if twin else []  # noqa: SLF001  Its own twin.
        captures = self._new([own for own in found if own.sample_offset <= last_start])
        if captures:
            self._flushed_to = captures[-1].sample_offset + CAPTURE_REACH * self._rate
        return captures

    def _drain(self) -> list[Capture]:
        silence = CHIRP_SYMBOLS + 2 * MOST_SKEW + 3 * _SPACING
        return [found for _ in self._stream.drain(silence) for found in self._scan()]

    def _new(self, captures: list[Capture]) -> list[Capture]:
        captures = [found for found in captures if found.sample_offset > self._flushed_to]
        self.counts.captures += len(captures)
        return captures

    def _scan(self) -> list[Capture]:
        acquisition, captures = self._acquisition, []
        found = acquisition.candidates(acquisition.searched)
        self._pending += [own for own in found if own.score > acquisition.evident]
        while slot := first_slot(self._pending, acquisition.limit - 3 * _SPACING, 2 * _SPACING):
            own = slot[0]
            self._pending = [c for c in self._pending if c.start >= own.start + _SPACING]
            since = own.start - self._last.start
            shadow = min(_SHADOW * self._last.score, 2 * acquisition.evident)
            shadowed = since < PACKET_LAYOUT.span and own.score < shadow
            if since >= _SPACING and own.start > -CAPTURE_REACH and not shadowed:
                self._last = own
                captures.append(self._capture(own))
        due = min(self._pending).start if self._pending else acquisition.next_start()
        self._stream.pause_after(due + 4 * _SPACING - acquisition.limit)
        self._stream.forget_before(acquisition.limit - STEP_SYMBOLS)
        return captures

    def _capture(self, found: Candidate) -> Capture:
        stream, first = self._stream, found.start + CHIRP_SYMBOLS
        stream.retime(found.start, PACKET_LAYOUT.span)
        start = (found.start - LEAD_SYMBOLS + stream.phase_at(found.start)) * self._rate
        return Capture(
            stream.read(first, first + CAPTURE_SYMBOLS).copy(), round(start), found.frequency
        )
