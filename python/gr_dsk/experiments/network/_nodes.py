"""The simulator's two kinds of node. Both run the real protocol, and send real bursts.

A real node also receives through the channel. That is most of a large simulation's work, and the
downlink has one sender and is seldom in doubt. So a modelled node is handed each downlink burst
that reaches it at its mode's 99 % threshold or above, and no other.
"""

from __future__ import annotations

import time

import numpy as np

from gr_dsk.arrays import ComplexArray
from gr_dsk.experiments.network._air import Antenna, Path
from gr_dsk.experiments.network._scenario import NetworkScenario
from gr_dsk.link import MODES
from gr_dsk.network import Node, air
from gr_dsk.network.node_protocol import NodeProtocol
from gr_dsk.network.stations import modulate, timing_of


class RealNode:
    """A `Node`. `cpu_seconds` is what its `exchange` has taken."""

    def __init__(
        self,
        scenario: NetworkScenario,
        address: int,
        up: Path,
        down: Path,
        rng: np.random.Generator,
    ) -> None:
        self._node = Node(scenario.burst_format, address)
        self._up, self._down, self._antenna = up, down, Antenna(scenario, 1, rng)
        self.cpu_seconds = 0.0

    @property
    def joined(self) -> bool:
        return self._node.joined

    def send(self, data: bytes, now: float) -> None:
        self._node.send(data)

    def tick(self, start: int, downlink: ComplexArray, base: Antenna) -> None:
        """Run for the tick in which the base sends `downlink`, from sample `start` on."""
        if downlink.any():
            self._down.carry(downlink, start, self._antenna)
        heard, began = self._antenna.next_tick(), time.process_time()
        sent = self._node.exchange(heard)
        self.cpu_seconds += time.process_time() - began
        if sent.any():
            self._up.carry(sent, start, base)


class ModelledNode:
    """A node's protocol and transmitter."""

    def __init__(
        self, scenario: NetworkScenario, address: int, up: Path, down: Path, seed: int
    ) -> None:
        self._fmt, self._up, self._down = scenario.burst_format, up, down
        mode = MODES.index(scenario.mode)
        self._protocol = NodeProtocol(timing_of(self._fmt), address, mode, seed=seed)
        self._snr_db = scenario.snr - air.PAYLOAD_BIT_DB[air.NORMAL]
        self._arriving: list[tuple[float, air.Arrival]] = []

    @property
    def joined(self) -> bool:
        return self._protocol.state == "joined"

    def send(self, data: bytes, now: float) -> None:
        self._protocol.send(data, False, now)

    def tick(self, now: float, until: float, decoded: list[air.Arrival], base: Antenna) -> None:
        """Run at the end of a tick, in which these bursts were `decoded` at the base's output."""
        delay = self._down.delay
        for burst in decoded:
            snr_db = self._snr_db + self._down.gain_db(burst.time)
            if snr_db >= air.NEEDED_DB[burst.mode]:
                own = burst._replace(time=burst.time + delay, power_db=snr_db, snr_db=snr_db)
                self._arriving.append((now + delay, own))
        while self._arriving and self._arriving[0][0] <= now:
            self._protocol.receive(self._arriving.pop(0)[1], now)
        if sent := self._protocol.transmit(now, until):
            start = round(sent.time * self._fmt.sample_rate)
            self._up.carry(modulate(sent, self._fmt), start, base)
