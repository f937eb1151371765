"""Samples in, frames and their channels out, with nothing known and no shared clock."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import numpy.typing as npt

from gr_dsk.arrays import check_int, numeric_array
from gr_dsk.link.bursts.layout import CHIRP_BAND, CHIRP_SYMBOLS, MAX_USERS
from gr_dsk.link.bursts.settings import BurstFormat
from gr_dsk.link.estimation.interface import MARGIN
from gr_dsk.link.frames import _header, geometry
from gr_dsk.link.frames._delivery import Delivery
from gr_dsk.link.frames._header import COUNTER_MODULUS, Description, Stamp
from gr_dsk.link.frames._restoring import RestoringStream
from gr_dsk.link.frames._sender import Sender, with_taps
from gr_dsk.link.frames._slot import SlotReader
from gr_dsk.link.frames.framing import Framing, burst_symbols, frames_between
from gr_dsk.link.frames.geometry import FIRST_GAP, GAP, LEAST_PIECES, PERIOD, SPAN_OFFSET
from gr_dsk.link.frames.synchronized import SynchronizedFrame
from gr_dsk.link.front_end.intake import InputCounts
from gr_dsk.link.sync.acquisition import MOST_SKEW, Acquisition, Candidate
from gr_dsk.link.sync.pauses import Pauses
from gr_dsk.link.sync.search import SEARCH_REACH
from gr_dsk.link.sync.slots import first_slot
from gr_dsk.link.sync.stream import STEP_SYMBOLS
from gr_dsk.waveform.format import FrameFormat

# Candidates this near belong to one slot: a chirp that is paired wrongly errs by half of MOST_SKEW.
_SLOT_SYMBOLS = MOST_SKEW + GAP
# The best of them that are searched. Each user makes one or two.
_PLACES, _PLACES_PER_USER = 2, 1
# How far beyond its candidates a slot's searches and windows can reach.
_SLACK = _SLOT_SYMBOLS + 3 * SEARCH_REACH + MARGIN
# What the correlator needs before the earliest start.
_HISTORY = 2 * STEP_SYMBOLS
# The slots after a frame that are searched even if their chirps were not seen.
_EXPECTED_SLOTS = 3
# A strong burst's sudden start scores like faint chirps, so an evident one takes this much more.
_EVIDENT_MARGIN = 2.0
# An unreadable counter is chosen among those that can have followed, if they are no more than this.
_MOST_GUESSES = 64


@dataclass
class _Ledger:
    """What has been given out. A flush shares it with its copy of the synchronizer.

    done_to:   no span may start before this.
    busy_to:   the end of the last burst. Only evident chirps count before, as after lost samples.
    frequency: of the last frame's strongest user.
    expected:  where the next slots are, if the senders go on as they did.
    stamps:    each user's last one, and where its span started.
    """

    done_to: float = -math.inf
    busy_to: float = -math.inf
    frequency: float = 0.0
    expected: list[Candidate] = field(default_factory=list)
    stamps: dict[int, tuple[Stamp, int]] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    messages: dict[str, str] = field(default_factory=dict)

    @property
    def free_from(self) -> float:
        return max(self.done_to, self.busy_to)


class StreamSynchronizer:
    """Finds the frames of users 0 to users − 1 in a stream that comes in pieces of any length.

    Users who send at once must share a slot: all their echoes arrive within one guard.

    decision_directed: if all users send DSK, detect their frames once, and estimate again with
                       those as further pilots. Without it, the pilots alone count.
    """

    def __init__(
        self,
        frame: FrameFormat,
        burst: BurstFormat,
        users: int = 1,
        antennas: int = 1,
        decision_directed: bool = True,
    ) -> None:
        self._framing = Framing(frame, burst)
        pieces = self._framing.pieces
        users = check_int("users", users, 1, MAX_USERS)
        self._stream = stream = RestoringStream(burst, antennas)
        self._acquisition = Acquisition(stream, geometry.PREAMBLE)
        self._evident = _EVIDENT_MARGIN * self._acquisition.evident
        self._formats = [Description.of(frame, user) for user in range(users)]
        self._reader = SlotReader(pieces, self._formats, stream.antennas)
        # For senders whose bursts are shorter than ours.
        self._head_reader = SlotReader(LEAST_PIECES, self._formats, stream.antennas)
        self._decision_directed = bool(decision_directed)
        self._length = burst_symbols(pieces)
        # No frame comes before its burst has ended, so shorter steps would only cost calls.
        stream.pause_after(max(self._length, STEP_SYMBOLS))
        self._candidates: list[Candidate] = []
        self._ledger, self._pauses = _Ledger(), Pauses()

    @property
    def input_counts(self) -> InputCounts:
        """Samples, bad samples, clipped samples, peak and frames (as captures) so far."""
        return self._stream.counts

    @property
    def counts(self) -> Counter[str]:
        """The faults so far, by kind."""
        return self._ledger.counts

    @property
    def messages(self) -> dict[str, str]:
        """The cause and the remedy of each kind's latest fault."""
        return self._ledger.messages

    def push(self, samples: npt.ArrayLike) -> list[SynchronizedFrame]:
        """Take the next samples, [n] or [A, n], and return the frames that they finish."""
        return [found for _ in self._stream.feed(samples) for found in self._advance()]

    def flush(self) -> list[SynchronizedFrame]:
        """Return the whole frames that wait for more samples. Call it when the stream pauses.

        The stream may go on afterwards, and they do not come again.
        """
        twin = self._pauses.copy_of(self, self.input_counts.samples, self._ledger)
        found = twin.finish() if twin else []
        self.input_counts.captures += len(found)
        return found

    def finish(self) -> list[SynchronizedFrame]:
        """End the stream, and return all that is left."""
        silence = self._reader.layout.span + _SLACK + STEP_SYMBOLS
        return [found for _ in self._stream.drain(silence) for found in self._advance()]

    def _advance(self) -> list[SynchronizedFrame]:
        acquisition, ledger, frames = self._acquisition, self._ledger, []
        for start, frequency, score in acquisition.candidates(acquisition.searched):
            self._candidates.append(Candidate(start + SPAN_OFFSET, frequency, score))
        ready = min(self._stream.end - self._reader.layout.span, acquisition.limit) - _SLACK
        while True:
            self._candidates = [
                c
                for c in self._candidates
                if c.start >= (ledger.done_to if c.score > self._evident else ledger.free_from)
            ]
            waiting = sorted(self._candidates + ledger.expected)
            if not (slot := first_slot(waiting, ready, _SLOT_SYMBOLS)):
                break
            if not self._arrived(slot[0].start, self._reader.pieces):
                self._read_unfinished(waiting)
                break
            ledger.done_to = end = min(slot).start + _SLOT_SYMBOLS
            ledger.expected = [c for c in ledger.expected if c.start >= end]
            frames += self._read(slot)
        oldest = min(waiting[0].start, acquisition.limit) if waiting else acquisition.limit
        self._stream.forget_before(oldest - _HISTORY)
        return frames

    def _arrived(self, start: int, pieces: int) -> bool:
        """Whether samples, and not only a drain's zeros, reach into this span's last gap."""
        end = start + FIRST_GAP + pieces * PERIOD
        return end * self._framing.burst.samples_per_symbol <= self.input_counts.samples

    def _places(self, slot: Sequence[Candidate]) -> list[tuple[int, float]]:
        seen = [c for c in slot if c.score][: _PLACES + _PLACES_PER_USER * len(self._formats)]
        return [(c.start, c.frequency) for c in [c for c in slot if not c.score] + seen]

    def _read(self, slot: Sequence[Candidate]) -> list[SynchronizedFrame]:
        ledger, reader = self._ledger, self._reader
        start, frequency, score = slot[0]
        if score > self._evident:
            self._stream.unblank(start, start + self._length - SPAN_OFFSET)
        senders = reader.read(self._stream, self._places(slot))
        if score > self._evident and not senders:
            # A pulse may have erased one chirp. The other fixes the start, given the frequency.
            shift = round((frequency - ledger.frequency) * CHIRP_SYMBOLS / CHIRP_BAND)
            places = [(start + sign * shift, ledger.frequency) for sign in (1, -1)]
            senders = reader.read(self._stream, places if abs(shift) < _SLOT_SYMBOLS else [])
        if ours := self._ours(senders):
            self._expect_after(max(ours, key=lambda sender: sender.peak.score))
            return self._deliver(ours, senders)
        for sender in senders:
            sender.withdraw()
        if score > self._evident and not (senders or self._read_head(slot)):
            self._report_unclaimed(start)
        return []

    def _ours(self, senders: Sequence[Sender]) -> list[Sender]:
        return [s for s in with_taps(senders) if not (self._disagrees(s) or self._repeats(s))]

    def _report_unclaimed(self, start: int) -> None:
        if start > self._ledger.busy_to:
            self._ledger.busy_to = start + burst_symbols(LEAST_PIECES) - _SLOT_SYMBOLS
            self._report(
                "unclaimed",
                f"a burst holds no frame of users 0 to {len(self._formats) - 1}: raise users, "
                "and check that it comes from a DSK Framer with the same burst format",
            )

    def _read_unfinished(self, waiting: Sequence[Candidate]) -> None:
        """The stream ends too soon for our bursts here, but perhaps not for another format's."""
        for candidate in waiting:
            new = candidate.score > self._evident and candidate.start >= self._ledger.done_to
            if new and self._arrived(candidate.start, LEAST_PIECES):
                self._read_head([candidate])

    def _read_head(self, slot: Sequence[Candidate]) -> bool:
        """Read only as much as every burst has. Return whether it tells of another format."""
        senders = self._head_reader.read(self._stream, self._places(slot))
        for sender in senders:
            sender.withdraw()
        if others := [sender for sender in senders if self._disagrees(sender)]:
            self._ledger.done_to = done_to = slot[0].start + _SLOT_SYMBOLS
            self._ledger.expected = [c for c in self._ledger.expected if c.start >= done_to]
        return bool(others)

    def _disagrees(self, sender: Sender) -> bool:
        user = sender.user
        if sender.description is None or sender.description == self._formats[user]:
            return False
        differences = sender.description.differences(self._formats[user])
        pieces, _ = geometry.pieces_for(sender.description.n_doppler * sender.description.n_delay)
        self._ledger.busy_to = sender.peak.start + burst_symbols(pieces) - _SLOT_SYMBOLS
        self._report("format_mismatch", f"user {user} sends {differences}")
        return True

    def _repeats(self, sender: Sender) -> bool:
        """Whether this is a far echo of a burst that has been given, or the rest of one."""
        last, then = self._ledger.stamps.get(sender.user, (None, -math.inf))
        return sender.stamp in (None, last) and sender.peak.start - then < self._length // 2

    def _expect_after(self, sender: Sender) -> None:
        ledger, period = self._ledger, float(self._length)
        user, start, frequency, _ = sender.peak
        if sender.stamp and user in ledger.stamps:
            last, then = ledger.stamps[user]
            steps = frames_between(last.counter, sender.stamp.counter)
            # Timed slots may be longer than a burst.
            if steps > 0 and (start - then) / steps > period + SEARCH_REACH // 4:
                period = (start - then) / steps
        ledger.busy_to, ledger.frequency = start + self._length - _SLOT_SYMBOLS, frequency
        ledger.expected = [
            Candidate(start + round((n + 1) * period), frequency, 0.0)
            for n in range(_EXPECTED_SLOTS)
        ]

    def _stamp(self, sender: Sender) -> Stamp | None:
        """Return the sender's counter word, or failing that the likeliest after its last."""
        user, start, _, _ = sender.peak
        stamp, llrs = sender.stamp, sender.stamp_llrs
        if stamp is None and llrs is not None and user in self._ledger.stamps:
            last, then = self._ledger.stamps[user]
            context = bytes([user]) + self._formats[user].pack()
            if (most := round((start - then) / self._length)) <= _MOST_GUESSES:
                counters = [(last.counter + n + 1) % COUNTER_MODULUS for n in range(max(most, 1))]
                weighed = [
                    (_header.evidence(llrs, _header.code_bits(guess.pack(), context)), guess)
                    for guess in (last._replace(counter=counter) for counter in counters)
                ]
                stamp = max(weighed)[1] if max(weighed)[0] > 0 else None
        if stamp is None:
            self._report("unread_counter", f"user {user} is too weak for its frame counter")
        else:
            self._ledger.stamps[user] = stamp, start
        return stamp

    def _deliver(self, ours: list[Sender], everyone: list[Sender]) -> list[SynchronizedFrame]:
        counters: list[int | None] = [None] * len(self._formats)
        delivery, known = Delivery(self._stream, self._framing, ours), self._ledger.stamps

        def add(senders: list[Sender]) -> bool:
            for sender in senders:
                if stamp := self._stamp(sender):
                    counters[sender.user] = stamp.counter
            stamps = {s.user: known[s.user][0] for s in senders if s.user in known}
            return delivery.add(senders, stamps, self._decision_directed)

        # A user in a deep fade may show only once the others' frames are out of the way.
        if add(ours) and (late := self._ours(self._reader.read_beside(self._stream, everyone))):
            add(late)
        found, late_echoes = delivery.frame(counters)
        for message in late_echoes:
            self._report("beyond_guard", message)
        self.input_counts.captures += found is not None
        return [found] if found else []

    def _report(self, kind: str, message: str) -> None:
        self._ledger.counts[kind] += 1
        self._ledger.messages[kind] = message


def synchronize(
    samples: npt.ArrayLike,
    frame: FrameFormat,
    burst: BurstFormat,
    users: int = 1,
    decision_directed: bool = True,
) -> list[SynchronizedFrame]:
    """Return the frames in a whole recording, [n] or [A, n], each with its estimated paths.

    Each kind of fault, such as a sender with another frame format, gives one RuntimeWarning.
    """
    array = np.atleast_2d(numeric_array("samples", samples))
    synchronizer = StreamSynchronizer(frame, burst, users, len(array), decision_directed)
    frames = synchronizer.push(array) + synchronizer.finish()
    for kind, message in synchronizer.messages.items():
        warnings.warn(f"{message} [{kind}: {synchronizer.counts[kind]}]", RuntimeWarning, 2)
    return frames
