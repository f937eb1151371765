"""One run: all nodes are switched on together, join, and then offer their traffic."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gr_dsk.arrays import check_int
from gr_dsk.experiments._progress import progress_bar
from gr_dsk.experiments.network._air import Antenna, Path
from gr_dsk.experiments.network._nodes import ModelledNode, RealNode
from gr_dsk.experiments.network._scenario import NetworkScenario
from gr_dsk.link import StreamReceiver
from gr_dsk.network import PROTOCOL_VERSION, BaseStation, Datagram
from gr_dsk.network.stations import TICK_SYMBOLS, arrival_of, timing_of

_RESULT_VERSION = 1
_MAX_AGE = 1.0  # the stations' default
_NUMBER_BYTES = 4  # each datagram begins with its number


@dataclass(frozen=True)
class NetworkResult:
    """What one run delivered.

    joined, join_s:     the nodes that joined, and when the last of them did.
    offered, delivered: datagrams.
    delivered_kbps:     the datagrams' bytes that arrived while the traffic lasted.
    latency_*_s:        from a node's `send` to the base's `take`; None if nothing arrived.
    least_share:        the bytes of the node that delivered least, over the mean.
    load:               the mean number of bursts on the air.
    base_cores, node_cores: CPU seconds a second during the traffic; a real node's mean, or None.
    """

    scenario: NetworkScenario
    seed: int
    joined: int
    join_s: float | None
    offered: int
    delivered: int
    offered_kbps: float
    delivered_kbps: float
    latency_median_s: float | None
    latency_99_s: float | None
    latency_most_s: float | None
    least_share: float | None
    load: float
    base_cores: float
    node_cores: float | None

    def as_dict(self) -> dict[str, Any]:
        """Return the scenario's and the result's fields side by side, as plain values."""
        versions = {"version": _RESULT_VERSION, "protocol_version": PROTOCOL_VERSION}
        figures = dataclasses.asdict(self)
        return versions | figures.pop("scenario") | figures


def simulate_network(
    scenario: NetworkScenario, seed: int = 0, progress: bool = False
) -> NetworkResult:
    """Run a scenario. The base has all the processor time that it needs."""
    seed = check_int("seed", seed, 0)
    rng = np.random.default_rng(seed)
    network = _Network(scenario, rng)
    with progress_bar("seconds", math.ceil(scenario.seconds), progress) as show:
        joined, join_s = network.join()
        traffic = _Traffic(scenario, network.time, rng)
        before, bursts = network.cpu_seconds(), network.bursts()
        while network.time < traffic.end:
            traffic.offer(network.time, network.send)
            traffic.note(network.tick(), network.time)
            show(network.time - traffic.start)
        elapsed = network.time - traffic.start
        cores = (network.cpu_seconds() - before) / elapsed
        load = (network.bursts() - bursts) * network.timing.burst / elapsed
        traffic.offer(network.time, network.send)
        last = traffic.end + _MAX_AGE + network.timing.round_trip + scenario.buffers
        while network.time < last and np.isnan(traffic.arrived).any():
            traffic.note(network.tick(), network.time)

    latencies = (traffic.arrived - traffic.times)[np.isfinite(traffic.arrived)]
    median, most_99, most = (
        np.quantile(latencies, [0.5, 0.99, 1]).tolist() if len(latencies) else [None] * 3
    )
    in_time = traffic.sizes * (traffic.arrived <= traffic.end)
    by_node = np.bincount(traffic.nodes, in_time, scenario.nodes)
    kbps = 8e-3 / scenario.seconds
    return NetworkResult(
        scenario=scenario,
        seed=seed,
        joined=joined,
        join_s=join_s,
        offered=len(traffic.times),
        delivered=len(latencies),
        offered_kbps=float(traffic.sizes.sum() * kbps),
        delivered_kbps=float(in_time.sum() * kbps),
        latency_median_s=median,
        latency_99_s=most_99,
        latency_most_s=most,
        least_share=float(by_node.min() / by_node.mean()) if by_node.any() else None,
        load=load,
        base_cores=float(cores[0]),
        node_cores=float(cores[1:].mean()) if len(cores) > 1 else None,
    )


class _Network:
    """The stations and the air between them."""

    def __init__(self, scenario: NetworkScenario, rng: np.random.Generator) -> None:
        self._fmt = fmt = scenario.burst_format
        self.timing = timing_of(fmt)
        self.base = BaseStation(fmt, antennas=scenario.antennas)
        self._base_seconds = 0.0
        self._antenna = Antenna(scenario, scenario.antennas, rng)
        self._monitor = StreamReceiver(fmt, 1)
        self._monitor.final_bits = False
        self._nodes: list[RealNode | ModelledNode] = []
        self._sample = 0
        addresses = rng.choice(0xFFFE, scenario.nodes, replace=False) + 1
        for index, gain_db in enumerate(np.linspace(0, scenario.loss_spread, scenario.nodes)):
            ppm = rng.uniform(-1, 1) * scenario.clock_offset
            up = Path(scenario, gain_db, -ppm, scenario.antennas, rng)
            given = scenario, int(addresses[index]), up, Path(scenario, gain_db, ppm, 1, rng)
            real, seed = index < scenario.real_nodes, int(rng.integers(1 << 32))
            self._nodes.append(RealNode(*given, rng) if real else ModelledNode(*given, seed))

    @property
    def time(self) -> float:
        return self._sample / self._fmt.sample_rate

    def join(self) -> tuple[int, float | None]:
        """Run until all have joined, or the rest will not. Return how many did, and by when."""
        joined, when = 0, None
        while joined < len(self._nodes) and self.time < (when or 0) + self.timing.session / 4:
            self.tick()
            if (count := sum(node.joined for node in self._nodes)) > joined:
                joined, when = count, self.time
        return joined, when

    def send(self, node: int, data: bytes) -> None:
        self._nodes[node].send(data, self.time)

    def tick(self) -> list[Datagram]:
        """Run for one tick, and return what the base delivers."""
        heard, began = self._antenna.next_tick(), time.process_time()
        downlink = self.base.exchange(heard)
        self._base_seconds += time.process_time() - began
        start, self._sample = self._sample, self._sample + len(downlink)
        until = self.time + TICK_SYMBOLS / self._fmt.symbol_rate
        found = self._monitor.push(downlink)
        decoded = [arrival_of(own, self._fmt) for own in found if own.payload]
        for node in self._nodes:
            if isinstance(node, RealNode):
                node.tick(start, downlink, self._antenna)
            else:
                node.tick(self.time, until, decoded, self._antenna)
        return self.base.take()

    def bursts(self) -> int:
        return self.base.counts["bursts_heard"] + self.base.counts["bursts_lost"]

    def cpu_seconds(self) -> np.ndarray[Any, Any]:
        """Return the base's, and then each real node's."""
        real = [node.cpu_seconds for node in self._nodes if isinstance(node, RealNode)]
        return np.array([self._base_seconds, *real])


class _Traffic:
    """Poisson arrivals at all nodes, and when each datagram reached the base."""

    def __init__(self, scenario: NetworkScenario, start: float, rng: np.random.Generator) -> None:
        self.start, self.end = start, start + scenario.seconds
        count = rng.poisson(scenario.nodes * scenario.rate * scenario.seconds)
        self.times = np.sort(rng.uniform(self.start, self.end, count))
        self.nodes = rng.integers(scenario.nodes, size=count)
        self.sizes = rng.integers(scenario.smallest, scenario.largest + 1, count)
        self.arrived = np.full(count, np.nan)
        self._offered = 0

    def offer(self, now: float, send: Callable[[int, bytes], None]) -> None:
        """Send the datagrams whose time has come."""
        for number in range(self._offered, due := int(np.searchsorted(self.times, now))):
            data = number.to_bytes(_NUMBER_BYTES, "big").ljust(self.sizes[number], b"\0")
            send(int(self.nodes[number]), data)
        self._offered = due

    def note(self, datagrams: list[Datagram], now: float) -> None:
        for datagram in datagrams:
            self.arrived[int.from_bytes(datagram.data[:_NUMBER_BYTES], "big")] = now
