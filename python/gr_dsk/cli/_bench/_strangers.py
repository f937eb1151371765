"""The speed of a base station's work: bursts that nobody expects, and a whole network."""

from __future__ import annotations

import time

import numpy as np

from gr_dsk.arrays import ComplexArray
from gr_dsk.channel import ChannelModel, FadingChannel, Impairments, complex_noise
from gr_dsk.cli._bench._measure import Row, check_share, in_turns
from gr_dsk.experiments.network import NetworkScenario, simulate_network
from gr_dsk.link import BurstFormat, StreamReceiver, build_burst

_FORMAT = BurstFormat(mode="normal")
_LOAD, _PAYLOAD_SNR_DB, _MOST_OFFSET_HZ = 8, 11.0, 50e3
_ECHOES = 200


def strangers(count: int, rounds: int) -> list[Row]:
    """Time `count` Poisson arrivals on one thread and on two, by the clock on the wall."""
    air, lost = _on_air(count), []

    def seconds(threads: int) -> float:
        receiver = StreamReceiver(_FORMAT, _FORMAT.max_users, threads=threads)
        receiver.final_bits, began = False, time.perf_counter()
        found = receiver.push(air) + receiver.finish()
        elapsed = time.perf_counter() - began
        right = {own.sequence for own in found if own.payload == b"%d" % (own.sequence or 0)}
        lost.append(count - len(right))
        check_share("the receiver", lost[-1], count)
        return elapsed

    times = in_turns([lambda: seconds(1), lambda: seconds(2)], rounds)
    air_s = len(air) / _FORMAT.sample_rate
    return [
        {"threads": threads, "ms": 1e3 * own / count, "real_time": air_s / own}
        | {"lost": lost[-1], "sent": count}
        for threads, own in enumerate(times, 1)
    ]


def network(nodes: int, seconds: float) -> list[Row]:
    """Return the cores that a base and a node take, with 10 datagrams a second from each node."""
    result = simulate_network(NetworkScenario(nodes=nodes, rate=10, seconds=seconds))
    check_share("the base", result.offered - result.delivered, result.offered)
    return [
        {"station": "Base", "nodes": nodes, "cores": result.base_cores},
        {"station": "Node", "nodes": nodes, "cores": result.node_cores},
    ]


def _on_air(count: int) -> ComplexArray:
    rng, length = np.random.default_rng(1), _FORMAT.burst_samples + _ECHOES
    starts = np.cumsum(rng.exponential(_FORMAT.burst_samples / _LOAD, count)).astype(int)
    noise_var = _FORMAT.noise_var(_PAYLOAD_SNR_DB - _FORMAT.overhead_db)
    air = complex_noise(starts[-1] + length, noise_var, rng)
    model = ChannelModel("EVA", speed_kmh=500, sample_rate=_FORMAT.sample_rate, rays=2)
    for n, start in enumerate(starts):
        burst = build_burst(b"%d" % n, _FORMAT, int(rng.integers(_FORMAT.max_users)), n)
        radio = Impairments(carrier_offset_hz=rng.uniform(-1, 1) * _MOST_OFFSET_HZ)
        sent = radio.process(np.pad(burst, (0, _ECHOES)))
        air[start : start + len(sent)] += FadingChannel(model, rng).process(sent)
    return air
