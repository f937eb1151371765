"""Plain datagrams: sent once, in pieces if need be, and dropped when they are stale."""

from __future__ import annotations

from collections import Counter, deque

from gr_dsk.network import wire

MOST_QUEUED, MOST_QUEUED_BYTES = 2048, 1 << 18  # for one peer, of each kind of datagram
LEAST_PIECE = 8  # bytes; a smaller piece is not worth its header
_MOST_UNFINISHED = 8


class PlainSender:
    """A queue of datagrams, none of whose bytes leaves later than `max_age` after it came."""

    def __init__(self, max_age: float, counts: Counter[str]) -> None:
        self._max_age, self._counts = max_age, counts
        self._queue: deque[tuple[float, bytes]] = deque()
        self._bytes = 0
        self._number = 0  # of the next datagram that goes in pieces
        self._sent, self._begun = 0, 0.0  # how much of the first one has left, and since when
        # In an overload the oldest datagram is always about to expire, and one that takes several
        # bursts would never be finished. So none is begun with less than this time left.
        self._reserve = 0.0

    def __len__(self) -> int:
        return len(self._queue)

    @property
    def pending(self) -> int:
        """The room that all would take in one packet, or a little more."""
        if not self._queue:
            return 0
        in_parts = (self._sent > 0) + self._bytes // (wire.MAX_WHOLE + 1)
        return self._bytes - self._sent + len(self._queue) + in_parts * wire.SIZE[wire.Part]

    def put(self, data: bytes, now: float) -> None:
        self._queue.append((now, data))
        self._bytes += len(data)
        while len(self._queue) > MOST_QUEUED or self._bytes > MOST_QUEUED_BYTES:
            # One that is partly sent stays, or a flood would let none be finished.
            self._bytes -= len(self._queue[self._sent > 0][1])
            del self._queue[self._sent > 0]
            self._counts["queue_full"] += 1

    def expire(self, now: float) -> None:
        while self._queue:
            if now - self._queue[0][0] <= self._max_age - (0 if self._sent else self._reserve):
                return
            if self._sent:
                needed = max(2 * (now - self._begun), self._reserve)
                self._reserve = min(needed, 0.9 * self._max_age)
            self._pop()
            self._counts["expired"] += 1

    def restart(self) -> None:
        """The peer has lost the pieces that it had."""
        self._sent = 0

    def fill(self, room: int, now: float, ages: list[float]) -> bytes:
        """Return frames of at most `room` bytes. Add the age of each datagram that they end."""
        out = b""
        while self._queue:
            queued, data = self._queue[0]
            left = room - len(out)
            if not self._sent and len(data) <= min(wire.MAX_WHOLE, left - 1):
                out += wire.encode([data])
            else:
                size = min(len(data) - self._sent, left - wire.SIZE[wire.Part])
                last = self._sent + size == len(data)
                if size < LEAST_PIECE and not last:
                    break
                piece = data[self._sent : self._sent + size]
                out += wire.encode([wire.Part(self._number, last, self._sent, piece)])
                self._begun = self._begun if self._sent else now
                self._sent += size
                if not last:
                    break
            ages.append(now - queued)
            self._pop()
            self.expire(now)
        return out

    def _pop(self) -> None:
        self._bytes -= len(self._queue.popleft()[1])
        self._number += self._sent > 0
        self._sent = 0
        if not self._queue:
            self._reserve = 0.0


class PlainReceiver:
    """Puts datagrams together from pieces that come in any order, each at most once."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._unfinished: dict[int, dict[int, wire.Part]] = {}

    def take(self, part: wire.Part) -> bytes | None:
        """Return the datagram that this piece completes."""
        for number in list(self._unfinished):
            if abs(wire.unwrap(number, 16, part.number) - part.number) >= _MOST_UNFINISHED:
                del self._unfinished[number]
                self._counts["incomplete"] += 1
        parts = self._unfinished.setdefault(part.number, {})
        held = sum(len(own.data) for own in parts.values())
        if not part.data or max(held, part.offset) + len(part.data) > wire.MAX_DATAGRAM:
            self._counts["malformed"] += 1
            return None
        parts[part.offset] = part
        data = b""
        while following := parts.get(len(data)):
            data += following.data
            if following.last:
                del self._unfinished[part.number]
                return data
        return None
