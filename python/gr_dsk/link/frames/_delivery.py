"""From the users found in a slot to its frame: restoring, refining and projecting."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gr_dsk.link.estimation.buffer import StreamBuffer
from gr_dsk.link.frames._decisions import refine
from gr_dsk.link.frames._header import Stamp
from gr_dsk.link.frames._restoring import RestoringStream
from gr_dsk.link.frames._sender import Noise, Sender, gap_noise, with_taps
from gr_dsk.link.frames._slot import settle
from gr_dsk.link.frames.framing import Framing
from gr_dsk.link.frames.geometry import FIRST_GAP, layout_of
from gr_dsk.link.frames.synchronized import SlotView, SynchronizedFrame

# Below this Eb/N0 many decisions are wrong. They fit the noise, and make a user look stronger.
_DECIDED_DB = 1.0


class Delivery:
    """One slot, whose first senders' gaps have been cancelled in `stream`. `add` them next."""

    def __init__(
        self, stream: RestoringStream, framing: Framing, senders: Sequence[Sender]
    ) -> None:
        self._stream, self._framing = stream, framing
        users = [sender.taps for sender in senders]
        self._first = min(int(taps.positions[taps.powers.argmax()]) for taps in users)
        power = sum(taps.power for taps in users)
        self._restored = stream.restore(self._first + FIRST_GAP, framing.pieces + 1, power)
        self._senders: list[Sender] = []
        self._stamps: dict[int, Stamp] = {}
        self._heard: StreamBuffer | None = None
        self._by_pilots: dict[int, float] = {}  # the Eb/N0 of those who were then decided

    def add(
        self, senders: Sequence[Sender], stamps: dict[int, Stamp], decision_directed: bool
    ) -> bool:
        """Finish these senders' estimates. Return whether their frames have been cancelled too.

        stamps: each one's latest, if it has any.
        """
        frame = self._framing.frame
        self._senders += senders
        self._stamps |= stamps
        # A user whose header is unread is taken to send as the others do. Detection checks that.
        deciding = decision_directed and {s.is_dsk for s in self._stamps.values()} == {True}
        deciding &= all(sender.user < frame.max_users for sender in senders)
        noise = self._noise()
        if self._restored or not deciding or noise.is_faint(senders):
            settle(senders)
            senders, noise = with_taps(senders), self._noise()
        self._heard = self._heard or self._copy()
        if not (deciding and senders):
            return False
        by_pilots = {sender.user: noise.eb_n0_db(sender.taps.power, frame) for sender in senders}
        if decided := refine(senders, frame, noise):
            self._by_pilots |= by_pilots
        else:
            settle(senders)
        return decided

    def frame(self, counters: list[int | None]) -> tuple[SynchronizedFrame | None, list[str]]:
        """Return the frame, unless no channel is left, and the messages about late echoes."""
        if not (self._heard and (senders := with_taps(self._senders))):
            return None, []
        view = SlotView(self._stream, self._framing, senders, self._stamps)
        found = view.frame(self._heard, counters)
        for sender in senders:
            if (snr_db := self._by_pilots.get(sender.user, np.inf)) < _DECIDED_DB:
                found.snr_db[sender.user] = snr_db
        return found, list(view.late_echoes())

    def _noise(self) -> Noise:
        return gap_noise(self._stream, self._senders, self._first, self._framing.pieces)

    def _copy(self) -> StreamBuffer:
        """Return the symbols under the slot. A span has room at both ends for every user's."""
        start, span = self._senders[0].peak.start, layout_of(self._framing.pieces).span
        heard = StreamBuffer(self._stream.antennas, np.complex64, start, start)
        heard.append(self._stream.read(start, start + span))
        return heard
