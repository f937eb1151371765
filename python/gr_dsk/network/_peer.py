"""The datagrams to and from one peer. Base and node treat them alike."""

from __future__ import annotations

from gr_dsk.network import wire
from gr_dsk.network._plain import PlainReceiver, PlainSender
from gr_dsk.network._reliable import ReliableReceiver, ReliableSender
from gr_dsk.network.records import Datagram, Mailbox, Receipt

_REORDERING = 64  # packets by which one may be late


class Peer:
    """Queues that outlast sessions, and the streams of the present session.

    `overdue` is always the time before which anything sent should have been acknowledged.
    """

    def __init__(
        self,
        address: int,
        mailbox: Mailbox,
        max_age: float,
        timeout: float,
        broadcast: bool = False,
    ) -> None:
        self.address, self._mailbox, self._broadcast = address, mailbox, broadcast
        self._plain = PlainSender(max_age, mailbox.counts)
        self._reliable = ReliableSender(timeout, mailbox.counts, self._settle)
        self.restart()

    @property
    def queued(self) -> int:
        return len(self._plain) + len(self._reliable)

    @property
    def idle(self) -> bool:
        """Whether there is certainly nothing to send."""
        return not (self._stream.owes_ack or self._plain or self._reliable.active)

    def restart(self) -> None:
        """End a session's streams."""
        self._plain.restart()
        self._reliable.restart()
        self._parts = PlainReceiver(self._mailbox.counts)
        self._stream = ReliableReceiver(self._mailbox.counts)
        self.delivered = self.delivered_bytes = 0

    def put(self, data: bytes, reliable: bool, now: float) -> None:
        (self._reliable if reliable else self._plain).put(data, now)

    def expire(self, now: float) -> None:
        self._plain.expire(now)
        self._reliable.expire(now)

    def pending(self, overdue: float) -> int:
        """Return the room that `fill` could use."""
        return self._plain.pending + self._reliable.pending(overdue)

    def acks(self) -> bytes:
        """Return the acknowledgements that are owed. Call `acked` once they are sent."""
        return self._stream.acks() if self._stream.owes_ack else b""

    def acked(self) -> None:
        self._stream.owes_ack = False

    def fill(self, room: int, now: float, overdue: float, ages: list[float]) -> bytes:
        """Return frames of at most `room` bytes, of which each kind of datagram may claim half."""
        self.expire(now)
        share = max(room // 2, room - self._plain.pending)
        out = self._reliable.fill(share, now, overdue, ages)
        return out + self._plain.fill(room - len(out), now, ages)

    def take(self, frame: wire.Frame) -> None:
        """Take a frame from the peer."""
        if isinstance(frame, wire.Ack | wire.Have):
            self._reliable.take(frame)
        elif self._mailbox.full:
            self._mailbox.counts["untaken"] += 1
        elif isinstance(frame, bytes):
            self._deliver(frame, False)
        elif isinstance(frame, wire.Part):
            if (data := self._parts.take(frame)) is not None:
                self._deliver(data, False)
        elif isinstance(frame, wire.Segment | wire.Skip) and not self._broadcast:
            for data in self._stream.take(frame):
                self._deliver(data, True)
        else:
            self._mailbox.counts["malformed"] += 1

    def _deliver(self, data: bytes, reliable: bool) -> None:
        self.delivered += 1
        self.delivered_bytes += len(data)
        self._mailbox.deliver(Datagram(data, self.address, reliable, self._broadcast))

    def _settle(self, data: bytes, confirmed: bool) -> None:
        self._mailbox.settle(Receipt(data, self.address, confirmed))


class ReplayWindow:
    """Lets each packet number pass once, and none that is far behind the newest."""

    def __init__(self, newest: int) -> None:
        self.newest = newest
        self._seen = (1 << _REORDERING) - 1  # bit i stands for newest − i

    def admit(self, number: int) -> bool:
        behind = self.newest - number
        if behind < 0:
            self._seen = (self._seen << min(-behind, _REORDERING)) % (1 << _REORDERING)
            self.newest, behind = number, 0
        if behind >= _REORDERING or self._seen >> behind & 1:
            return False
        self._seen |= 1 << behind
        return True
