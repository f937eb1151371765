"""What a station hands to its user."""

from __future__ import annotations

from collections import Counter, deque
from dataclasses import dataclass
from typing import Any, TypeVar

MOST_UNTAKEN = 32768  # datagrams, and receipts
_MOST_EVENTS = 1024
_Record = TypeVar("_Record")


@dataclass(frozen=True, slots=True)
class Datagram:
    """A datagram that has arrived. `address` is the node's, at either end."""

    data: bytes
    address: int
    reliable: bool = False
    broadcast: bool = False


@dataclass(frozen=True, slots=True)
class Receipt:
    """The fate of a reliable datagram. One that is not confirmed may still have arrived."""

    data: bytes
    address: int
    confirmed: bool


@dataclass(frozen=True)
class Event:
    """Something to log.

    kind:    "joined", "left", "duplicate_address", "full", "other_network" or "other_version".
    address: of the node concerned; None if it is unknown.
    """

    time: float
    kind: str
    address: int | None
    text: str


@dataclass(frozen=True)
class NodeStatus:
    """A node as its base sees it.

    mode, power_db: of its last burst; 0 dB is full scale.
    snr_db:         the Eb/N0 per payload bit at which its bursts arrive.
    loss:           the recent share of its bursts that were lost.
    latency_s:      from its `send` to the base's `take`, plus the delay of the base's
                    transmitter. It is a recent mean, and None before the first datagram.
    silent_s:       since it was last heard.
    queued:         datagrams for it that are not sent, or not confirmed.
    duplicate:      whether another node has lately asked for its address.
    """

    address: int
    mode: str
    snr_db: float
    power_db: float
    loss: float
    latency_s: float | None
    silent_s: float
    delivered: int
    delivered_bytes: int
    queued: int
    duplicate: bool


@dataclass(frozen=True)
class BaseStatus:
    """The uplink as a whole.

    load:       the mean number of bursts on the air.
    load_limit: that number if every node sent one burst in each period.
    busy:       the share of real time that the base takes, by `report_busy`.
    period_s:   the longest that a node waits before it may send.
    """

    nodes: int
    load: float
    load_limit: float
    busy: float
    period_s: float


@dataclass(frozen=True)
class LinkStatus:
    """A node's view of its link.

    state:          "searching", "joining" or "joined".
    mode, power_db: of its last burst; 0 dB is full scale.
    snr_db:         the downlink's Eb/N0 per payload bit of `normal`; None while searching.
    loss:           the recent share of downlink bursts that were lost, of those slow enough.
    queued:         datagrams that are not sent, or not confirmed.
    """

    state: str
    mode: str
    power_db: float
    snr_db: float | None
    loss: float
    queued: int


class Mailbox:
    """Holds records until the user takes them, and counts what happens."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.datagrams: deque[Datagram] = deque()
        self.receipts: deque[Receipt] = deque(maxlen=MOST_UNTAKEN)
        self.events: deque[Event] = deque(maxlen=_MOST_EVENTS)

    @property
    def full(self) -> bool:
        """Whether datagrams must be turned away. Those held may be confirmed, so they stay."""
        return len(self.datagrams) >= MOST_UNTAKEN

    def deliver(self, datagram: Datagram) -> None:
        self.counts["delivered"] += 1
        self.datagrams.append(datagram)

    def settle(self, receipt: Receipt) -> None:
        self.counts["confirmed" if receipt.confirmed else "unconfirmed"] += 1
        self._append(self.receipts, receipt)

    def report(self, time: float, kind: str, address: int | None, text: str) -> None:
        self._append(self.events, Event(time, kind, address, text))

    def _append(self, records: deque[Any], record: Receipt | Event) -> None:
        if len(records) == records.maxlen:
            self.counts["untaken_notices"] += 1
        records.append(record)


def drain(records: deque[_Record]) -> list[_Record]:
    """Empty a queue into a list."""
    taken = list(records)
    records.clear()
    return taken
