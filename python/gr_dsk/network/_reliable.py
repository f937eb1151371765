"""Reliable datagrams: a byte stream with selective repeat, in which each follows its length.

Offsets are whole numbers here, and wrap only on the air. A stream lasts as long as its session.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

from gr_dsk.network import wire
from gr_dsk.network._plain import LEAST_PIECE, MOST_QUEUED, MOST_QUEUED_BYTES

WINDOW = 1 << 15  # bytes that may be on their way
_LENGTH_BYTES = 2
_MOST_RANGES, _REPORTED_RANGES = 256, 4
# A datagram that has waited for this share of its time would be given up half sent.
_LATEST_START = 0.8
_NEVER = float("-inf")


class _Unconfirmed(NamedTuple):
    end: int
    queued: float
    data: bytes


class _Span(NamedTuple):
    start: int
    end: int
    sent: float


class ReliableSender:
    """Sends each datagram until it is confirmed or `timeout` old, and then calls `settle`."""

    def __init__(
        self, timeout: float, counts: Counter[str], settle: Callable[[bytes, bool], None]
    ) -> None:
        self._timeout, self._counts, self._settle = timeout, counts, settle
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._waiting_bytes = 0  # with their lengths
        self._begun: deque[_Unconfirmed] = deque()
        self.restart()

    def __len__(self) -> int:
        return len(self._waiting) + len(self._begun)

    @property
    def active(self) -> bool:
        """Whether anything is still to be sent or acknowledged."""
        return bool(self._waiting or self._begun) or self._acked < self._floor

    def restart(self) -> None:
        """Begin a new stream. What was begun may have arrived, so it cannot be sent again."""
        while self._begun:
            self._settle(self._begun.popleft().data, False)
        self._stream = bytearray()  # from `_floor` on
        self._floor = 0  # all before it is confirmed or given up
        self._acked = 0
        self._next = 0  # the first byte that has never been sent
        self._spans: list[_Span] = []  # sent, and not known to have arrived
        self._skip_sent = _NEVER

    def put(self, data: bytes, now: float) -> None:
        if len(self) >= MOST_QUEUED or self._waiting_bytes + len(data) > MOST_QUEUED_BYTES:
            self._counts["queue_full"] += 1
            self._settle(data, False)
            return
        self._waiting.append((now, data))
        self._waiting_bytes += _LENGTH_BYTES + len(data)

    def expire(self, now: float) -> None:
        while self._begun and now - self._begun[0].queued > self._timeout:
            given_up = self._begun.popleft()
            self._settle(given_up.data, False)
            self._raise_floor(given_up.end)
            self._skip_sent = _NEVER
        while self._waiting and now - self._waiting[0][0] > self._timeout:
            self._settle(self._pop_waiting()[1], False)

    def pending(self, overdue: float) -> int:
        """Return the room that is wanted now. What was sent before `overdue` counts as lost."""
        sizes = [span.end - span.start for span in self._spans if span.sent < overdue]
        fresh = self._floor + len(self._stream) - self._next + self._waiting_bytes
        if (fresh := min(fresh, self._acked + WINDOW - self._next)) > 0:
            sizes.append(fresh)
        skip = wire.SIZE[wire.Skip] * self._skip_due(overdue)
        return skip + sum(sizes) + len(sizes) * wire.SIZE[wire.Segment]

    def fill(self, room: int, now: float, overdue: float, ages: list[float]) -> bytes:
        """Return frames of at most `room` bytes. Add the age of each datagram that they begin."""
        out = b""
        if self._skip_due(overdue) and room >= wire.SIZE[wire.Skip]:
            out, self._skip_sent = wire.encode([wire.Skip(self._floor)]), now
        spans = []
        for span in self._spans:
            size = min(span.end - span.start, room - len(out) - wire.SIZE[wire.Segment])
            if span.sent < overdue and size >= min(LEAST_PIECE, span.end - span.start):
                out += self._segment(span.start, size)
                self._counts["retransmitted"] += 1
                spans.append(_Span(span.start, span.start + size, now))
                span = span._replace(start=span.start + size)
            if span.start < span.end:
                spans.append(span)
        self._spans = spans
        size = min(room - len(out) - wire.SIZE[wire.Segment], self._acked + WINDOW - self._next)
        if size > 0 and (size := self._extend(size, now, ages)):
            out += self._segment(self._next, size)
            spans.append(_Span(self._next, self._next + size, now))
            self._next += size
        return out

    def take(self, frame: wire.Ack | wire.Have) -> None:
        offset = wire.unwrap(frame.offset, wire.OFFSET_BITS, self._next)
        if isinstance(frame, wire.Have):
            end = offset + frame.length
            self._spans = [span for span in self._spans if span.start < offset or span.end > end]
        elif self._acked < offset <= self._next:
            self._acked = offset
            self._raise_floor(offset)
            while self._begun and self._begun[0].end <= offset:
                self._settle(self._begun.popleft().data, True)

    def _skip_due(self, overdue: float) -> bool:
        return self._acked < self._floor and self._skip_sent < overdue

    def _extend(self, size: int, now: float, ages: list[float]) -> int:
        """Put datagrams into the stream for `size` new bytes, and return how many there are."""
        while (fresh := self._floor + len(self._stream) - self._next) < size and self._waiting:
            queued, data = self._pop_waiting()
            if now - queued > _LATEST_START * self._timeout and self._begun:
                self._settle(data, False)
                continue
            self._stream += len(data).to_bytes(_LENGTH_BYTES, "big") + data
            self._begun.append(_Unconfirmed(self._floor + len(self._stream), queued, data))
            ages.append(now - queued)
        return min(size, fresh)

    def _pop_waiting(self) -> tuple[float, bytes]:
        self._waiting_bytes -= _LENGTH_BYTES + len(self._waiting[0][1])
        return self._waiting.popleft()

    def _segment(self, start: int, size: int) -> bytes:
        at = start - self._floor
        return wire.encode([wire.Segment(start, bytes(self._stream[at : at + size]))])

    def _raise_floor(self, offset: int) -> None:
        if offset > self._floor:
            del self._stream[: offset - self._floor]
            self._spans = [
                span._replace(start=max(span.start, offset))
                for span in self._spans
                if span.end > offset
            ]
            self._floor, self._next = offset, max(self._next, offset)


class ReliableReceiver:
    """Takes a stream's pieces in any order and any number of times, and gives its datagrams."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._start = 0  # of the first datagram that is not delivered
        self._stream = bytearray()  # from there on, with zeros in the gaps
        self._ranges = [(0, 0)]  # that have arrived; the first begins at 0
        self._latest = 0  # where the last piece began
        self.owes_ack = False

    def take(self, frame: wire.Segment | wire.Skip) -> list[bytes]:
        self.owes_ack = True
        arrived = self._ranges[0][1]
        offset = wire.unwrap(frame.offset, wire.OFFSET_BITS, arrived)
        if isinstance(frame, wire.Skip):
            if offset > self._start:
                del self._stream[: offset - self._start]
                self._start = offset
                self._mark(0, offset)
        elif (end := offset + len(frame.data)) > arrived:
            if end > arrived + WINDOW or (offset > arrived and len(self._ranges) >= _MOST_RANGES):
                self._counts["beyond_window"] += 1
                return []
            first = max(offset, arrived)
            self._stream += bytes(max(end - self._start - len(self._stream), 0))
            self._stream[first - self._start : end - self._start] = frame.data[first - offset :]
            self._mark(first, end)
            self._latest = first
        return self._whole_datagrams()

    def acks(self) -> bytes:
        """Return the frames that tell what has arrived, with the ranges up to the latest piece."""
        (_, arrived), *beyond = self._ranges
        reach = max(sum(start <= self._latest for start, _ in beyond), _REPORTED_RANGES)
        ranges = [wire.Have(start, end - start) for start, end in beyond[:reach]]
        return wire.encode([wire.Ack(arrived), *ranges[-_REPORTED_RANGES:]])

    def _mark(self, start: int, end: int) -> None:
        merged: list[tuple[int, int]] = []
        for low, high in sorted([*self._ranges, (start, end)]):
            if merged and low <= merged[-1][1]:
                merged[-1] = merged[-1][0], max(merged[-1][1], high)
            else:
                merged.append((low, high))
        self._ranges = merged

    def _whole_datagrams(self) -> list[bytes]:
        datagrams: list[bytes] = []
        while True:
            size = _LENGTH_BYTES + int.from_bytes(self._stream[:_LENGTH_BYTES], "big")
            if self._start + size > self._ranges[0][1]:
                return datagrams
            if size > _LENGTH_BYTES + wire.MAX_DATAGRAM:
                self._counts["malformed"] += 1
            else:
                datagrams.append(bytes(self._stream[_LENGTH_BYTES:size]))
            del self._stream[:size]
            self._start += size
