"""What the protocols of base and node have in common."""

from __future__ import annotations

import random
from abc import ABC, abstractmethod

from gr_dsk.arrays import byte_view, check_int, check_real
from gr_dsk.network import wire
from gr_dsk.network._peer import Peer
from gr_dsk.network.air import Arrival, Timing, Transmission
from gr_dsk.network.records import Mailbox

_REPORT_INTERVAL = 60.0  # seconds between two events about the same trouble


class Protocol(ABC):
    """One end of the network. It does no I/O: it is handed bursts and the time, and gives bursts.

    Call `receive` for each burst, and `transmit` a few times in each burst's duration.
    """

    def __init__(
        self, timing: Timing, network: int, max_age: float, timeout: float, seed: int
    ) -> None:
        self.timing = timing
        self.network = check_int("network", network, 0, 0xFFFF)
        self.mailbox = Mailbox()
        self.counts = self.mailbox.counts
        self._max_age = check_real("max_age", max_age, 0.001, 3600)
        self._timeout = check_real("timeout", timeout, 0.001, 3600)
        self._random = random.Random(check_int("seed", seed, 0))
        self._free = 0.0  # when the last burst ends
        self._reported: dict[str, float] = {}

    def stir(self, noise: bytes) -> None:
        """Mix something unpredictable into the random numbers, so that a restart draws others."""
        self._random.seed(self._random.randbytes(16) + noise)

    def receive(self, arrival: Arrival, now: float) -> None:
        """Take a burst from the receiver."""
        if arrival.payload is None:
            self.counts["bursts_failed"] += 1
            return
        self.counts["bursts_heard"] += 1
        try:
            header, frames = wire.decode(arrival.payload)
        except wire.VersionError:
            text = f"Heard a burst that is not of protocol version {wire.PROTOCOL_VERSION}."
            self._foreign("other_version", text, now)
        except wire.MalformedError:
            self.counts["malformed"] += 1
        else:
            if header.network == self.network:
                self._take(header, frames, arrival, now)
            else:
                text = f"Heard network {header.network}; this station is in network {self.network}."
                self._foreign("other_network", text, now)

    def transmit(self, now: float, until: float) -> Transmission | None:
        """Let the time pass, and return the burst that is to start between now and `until`."""
        self._advance(now)
        if self._free >= until or not (burst := self._next_burst(max(now, self._free), until)):
            return None
        self._free = burst.time + self.timing.burst
        self.counts["bursts_sent"] += 1
        return burst

    def _peer_at(self, address: int, broadcast: bool = False) -> Peer:
        return Peer(address, self.mailbox, self._max_age, self._timeout, broadcast)

    def _accepted(self, data: bytes) -> bytes:
        """Check and count a datagram from the user, and return a copy."""
        view = byte_view("data", data)
        if view.nbytes > wire.MAX_DATAGRAM:
            raise ValueError(
                f"a datagram of {view.nbytes} bytes is beyond the limit of {wire.MAX_DATAGRAM}: "
                "split it"
            )
        self.counts["sent"] += 1
        return view.tobytes()

    def _foreign(self, kind: str, text: str, now: float) -> None:
        self.counts["foreign"] += 1
        self._report_seldom(now, kind, None, text)

    def _report_seldom(self, now: float, kind: str, address: int | None, text: str) -> None:
        if now >= self._reported.get(kind, now):
            self._reported[kind] = now + _REPORT_INTERVAL
            self.mailbox.report(now, kind, address, text)

    @abstractmethod
    def _take(
        self, header: wire.Header, frames: list[wire.Frame], arrival: Arrival, now: float
    ) -> None:
        """Take a packet of this network."""

    @abstractmethod
    def _advance(self, now: float) -> None:
        """Act on the timers."""

    @abstractmethod
    def _next_burst(self, start: float, until: float) -> Transmission | None:
        """Return a burst that starts between these times, if one is due."""
