"""All measurements of the radio link."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from gr_dsk.cli._bench._fftw import best_ffts
from gr_dsk.cli._bench._flowgraphs import Cost, StockOfdm, receive, simulate, transmit
from gr_dsk.cli._bench._long_runs import live, time_and_memory
from gr_dsk.cli._bench._measure import (
    Row,
    comparison,
    count_users,
    cpu_seconds,
    in_new_process,
)
from gr_dsk.cli._bench._recording import FORMAT, Recording, Traffic

_ONE = Traffic(1, "normal")
_SLOT = Traffic(8, None)
_NO_CLOCK = Traffic(8, "normal", slotted=False)
_RECEIVED = (Traffic(1, None), _ONE, Traffic(1, "fastest"), _SLOT, Traffic(8, "normal"), _NO_CLOCK)
# 32 equal users are more than one antenna can part.
_CROWD_SPREAD_DB = 15.0
_FFT_SIZE = 64


class Sizes(NamedTuple):
    """How much to measure. Lengths are in bursts' time."""

    recorded: int
    timed: int  # with eight users; one user gets three times as long
    live: int
    rounds: int
    crowds: tuple[int, ...]


FULL = Sizes(recorded=20, timed=200, live=2000, rounds=5, crowds=(1, 2, 4, 8, 16, 32))
QUICK = Sizes(recorded=3, timed=6, live=12, rounds=1, crowds=(1, 4))


class LinkBench:
    """Each method returns the rows of one table. Recordings are kept in `folder`."""

    def __init__(self, folder: Path, sizes: Sizes) -> None:
        self._folder, self._sizes = folder, sizes
        self._recordings: dict[Traffic, Recording] = {}

    def receiver(self) -> list[Row]:
        """The receiver on one thread, beside digital.ofdm_rx and one pass of FFTs."""
        ofdm = StockOfdm(self._folder / "ofdm.cf32")
        rows = FORMAT.burst_samples // _FFT_SIZE
        library, transform = best_ffts(rows, _FFT_SIZE)
        rows_s = rows * _FFT_SIZE / FORMAT.sample_rate
        ffts, stock, *ours = self._in_turns(
            [
                lambda: Cost(cpu_seconds(transform, 5 * self._sizes.timed) / rows_s, 0),
                partial(ofdm.receive, -(-self._sizes.timed // 25)),
                *map(self._receiving, _RECEIVED),
            ]
        )
        return [
            comparison(
                _receiver_name(traffic), _msps(cost), "digital.ofdm_rx", _msps(stock), "MS/CPU s"
            )
            | traffic.describe()
            | {
                "fft_library": library,
                "fft_passes": cost.cpu_s / ffts.cpu_s,
                "payload_bits_per_cpu_s": _delivered_rate(traffic, cost) / cost.cpu_s,
                "beside_payload_bits_per_cpu_s": ofdm.payload_rate / stock.cpu_s,
                "real_time": 1 / cost.cpu_s,
                "lost": cost.lost,
                "sent": cost.sent,
            }
            for traffic, cost in zip(_RECEIVED, ours, strict=True)
        ]

    def listening(self) -> list[Row]:
        """What it costs to listen for users who are absent."""
        counts = 1, 8, FORMAT.max_users
        costs = self._in_turns([self._receiving(_ONE, listening=count) for count in counts])
        return [
            {"listening": count, "cpu_s": cost.cpu_s, "ratio": cost.cpu_s / costs[0].cpu_s}
            for count, cost in zip(counts, costs, strict=True)
        ]

    def threads(self) -> list[Row]:
        """One thread and two, by the clock on the wall."""
        jobs = [(traffic, threads) for traffic in (_SLOT, _NO_CLOCK) for threads in (1, 2)]
        costs = self._in_turns([self._receiving(*job) for job in jobs])
        return [
            traffic.describe() | {"threads": threads, "real_time": 1 / cost.elapsed_s}
            for (traffic, threads), cost in zip(jobs, costs, strict=True)
        ]

    def latency(self) -> list[Row]:
        """The receiver live, with its default threads."""
        return [
            traffic.describe() | live(self._recording(traffic), self._sizes.live)
            for traffic in (_ONE, _SLOT, _NO_CLOCK)
        ]

    def users(self) -> list[Row]:
        """Time and memory as more users send."""
        crowds = [Traffic(users, "robust", False, _CROWD_SPREAD_DB) for users in self._sizes.crowds]
        return [self._alone(traffic, self._sizes.timed // 2) for traffic in crowds]

    def recording(self) -> list[Row]:
        """Time and memory at ten times the length."""
        return [self._alone(_NO_CLOCK, times * (self._sizes.timed // 2)) for times in (1, 10)]

    def transmitter(self) -> list[Row]:
        """One transmitter, beside the rate at which a radio takes its symbols."""
        senders = {
            "DSK Transmitter": Traffic(1, None),
            "DSK Transmitter, normal": _ONE,
            "DSK Transmitter, normal, flat": Traffic(1, "normal", envelope="flat"),
        }
        costs = self._in_turns(
            [partial(transmit, own, 2 * self._sizes.timed) for own in senders.values()]
        )
        rate = FORMAT.symbol_rate / 1e6
        return [
            comparison(work, _msps(cost), "real time", rate, "MS/CPU s")
            for work, cost in zip(senders, costs, strict=True)
        ]

    def simulation(self) -> list[Row]:
        """The demo's flowgraph, without its receiver and with it."""
        parts = {"8 transmitters and the channel": False, "The same into DSK Receiver": True}
        costs = self._in_turns(
            [partial(simulate, _NO_CLOCK, self._sizes.timed // 2, own) for own in parts.values()]
        )
        return [
            {"flowgraph": name, "cpu_s": cost.cpu_s, "real_time": 1 / cost.elapsed_s}
            for name, cost in zip(parts, costs, strict=True)
        ]

    def _recording(self, traffic: Traffic) -> Recording:
        if traffic not in self._recordings:
            path = self._folder / f"{len(self._recordings)}.cf32"
            self._recordings[traffic] = Recording(path, traffic, self._sizes.recorded)
            self._recordings[traffic].write()
        return self._recordings[traffic]

    def _receiving(
        self, traffic: Traffic, threads: int = 1, listening: int = 0
    ) -> Callable[[], Cost]:
        bursts = self._sizes.timed * (3 if traffic.users == 1 else 1)
        return partial(receive, self._recording(traffic), bursts, threads, listening)

    def _alone(self, traffic: Traffic, bursts: int) -> Row:
        recording = self._recording(traffic)
        return traffic.describe() | in_new_process(time_and_memory, recording, bursts)

    def _in_turns(self, works: Sequence[Callable[[], Cost]]) -> list[Cost]:
        """Return each one's median times, and the packets of all its rounds."""
        rounds = [[work() for work in works] for _ in range(self._sizes.rounds)]
        return [
            Cost(
                statistics.median(cost.cpu_s for cost in costs),
                statistics.median(cost.elapsed_s for cost in costs),
                sum(cost.lost for cost in costs),
                sum(cost.sent for cost in costs),
            )
            for costs in zip(*rounds, strict=True)
        ]


def _msps(cost: Cost) -> float:
    """Millions of symbols a second of processor time."""
    return FORMAT.symbol_rate / 1e6 / cost.cpu_s


def _delivered_rate(traffic: Traffic, cost: Cost) -> float:
    return traffic.users * traffic.fmt.payload_rate * (1 - cost.lost / cost.sent)


def _receiver_name(traffic: Traffic) -> str:
    """Version 1's rows have the names by which scripts know them."""
    who = traffic.describe()["traffic"] if traffic.mode else count_users(traffic.users)
    return f"DSK Receiver, {who}"
