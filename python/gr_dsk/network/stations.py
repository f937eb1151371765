"""A base station and a node: the protocol behind a receiver and a modulator.

The samples that a station hears are its clock. It works once a *tick*: it decodes the tick that
has just ended, and decides what to send in the next. So nothing depends on how the stream is cut.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections import Counter, deque
from typing import Generic, TypeVar

import numpy as np
import numpy.typing as npt

from gr_dsk.arrays import ComplexArray, check_int, check_real, numeric_array
from gr_dsk.link import MODES, BurstFormat, Reception, StreamReceiver, build_burst
from gr_dsk.link.bursts.settings import check_burst_format
from gr_dsk.link.front_end.cleaning import PIECE_SYMBOLS
from gr_dsk.network import air, wire
from gr_dsk.network.air import Arrival, Timing, Transmission
from gr_dsk.network.base_protocol import BaseProtocol
from gr_dsk.network.node_protocol import NodeProtocol
from gr_dsk.network.records import (
    BaseStatus,
    Datagram,
    Event,
    LinkStatus,
    NodeStatus,
    Receipt,
    drain,
)

# The receiver works in pieces. Two are 0.4 of a burst: one would add to the cost of the calls.
TICK_SYMBOLS = 2 * PIECE_SYMBOLS
_PROBE_SAMPLES = 256  # of each tick, that show the noise
_NOISE_TICKS = 64
_Protocol = TypeVar("_Protocol", BaseProtocol, NodeProtocol)


def timing_of(fmt: BurstFormat) -> Timing:
    """Return the protocol's times at a format's rate, or refuse a format that has no mode."""
    check_burst_format(fmt)
    if not fmt.mode:
        raise ValueError(
            'a network sends version 2 bursts: give the format a mode, such as "normal"'
        )
    return Timing(fmt.burst_samples / fmt.sample_rate)


def modulate(burst: Transmission, fmt: BurstFormat) -> ComplexArray:
    """Return a burst's samples, in its own mode and at its level."""
    samples = build_burst(burst.payload, _in_mode(fmt, burst.mode), burst.signature, burst.sequence)
    return samples * np.float32(10 ** (burst.level_db / 20))


def arrival_of(found: Reception, fmt: BurstFormat) -> Arrival:
    """Return a version 2 burst as the protocol takes it."""
    mode = MODES.index(str(found.mode))
    time, snr_db = found.sample_offset / fmt.sample_rate, found.snr_db - air.CHANNEL_BIT_DB[mode]
    return Arrival(time, found.payload, found.sequence or 0, mode, found.power_db, snr_db)


@functools.lru_cache(maxsize=32)
def _in_mode(fmt: BurstFormat, mode: int) -> BurstFormat:
    return dataclasses.replace(fmt, mode=MODES[mode])


class _Station(Generic[_Protocol]):
    def __init__(self, fmt: BurstFormat, protocol: _Protocol, receiver: StreamReceiver) -> None:
        self.fmt = fmt
        self._protocol: _Protocol = protocol
        self._receiver = receiver
        receiver.final_bits, receiver.prompt = False, True
        self._tick = TICK_SYMBOLS * fmt.samples_per_symbol
        self._heard = np.zeros((receiver.antennas, self._tick), np.complex64)
        self._filled = 0
        self._samples = 0
        self._bursts: deque[tuple[int, ComplexArray]] = deque()  # to send, by their first samples

    @property
    def time(self) -> float:
        """The seconds of samples so far."""
        return self._samples / self.fmt.sample_rate

    @property
    def counts(self) -> Counter[str]:
        """What has been sent, heard and dropped, by the names in docs/network-protocol.md."""
        return self._protocol.counts

    def exchange(self, samples: npt.ArrayLike) -> ComplexArray:
        """Take the next samples heard, [n] or [antennas, n], and return complex64 [n] to send."""
        heard = np.atleast_2d(numeric_array("samples", samples))
        if heard.ndim > 2 or len(heard) != len(self._heard):
            raise ValueError(
                f"samples has shape {np.shape(samples)}: give one row for each of "
                f"{len(self._heard)} antennas"
            )
        if heard.dtype != np.complex64:
            with np.errstate(over="ignore"):
                heard = heard.astype(np.complex64)
        out = np.zeros(heard.shape[1], np.complex64)
        done = 0
        while done < len(out):
            size = min(len(out) - done, self._tick - self._filled)
            self._heard[:, self._filled : self._filled + size] = heard[:, done : done + size]
            self._play(out[done : done + size])
            done += size
            self._filled += size
            self._samples += size
            if self._filled == self._tick:
                self._filled = 0
                self._work()
        return out

    def skip(self, samples: int) -> None:
        """Let the time pass for samples that were lost. Nothing is sent in their place."""
        samples = check_int("samples", samples, 0)
        if samples:
            found = self._receiver.push(self._heard[:, : self._filled])
            self._filled, self._samples = 0, self._samples + samples
            self._hand_over(found + self._receiver.skip(samples))
            self._bursts.clear()
            self.counts["skipped_samples"] += samples

    def take(self) -> list[Datagram]:
        """Return the datagrams that have arrived since the last call."""
        return drain(self._protocol.mailbox.datagrams)

    def take_receipts(self) -> list[Receipt]:
        """Return the reliable datagrams that were confirmed or given up since the last call."""
        return drain(self._protocol.mailbox.receipts)

    def take_events(self) -> list[Event]:
        """Return what there is to log since the last call."""
        return drain(self._protocol.mailbox.events)

    def _play(self, out: ComplexArray) -> None:
        for start, burst in self._bursts:
            at = start - self._samples
            part = burst[max(-at, 0) : max(len(out) - at, 0)]
            out[max(at, 0) : max(at, 0) + len(part)] = part
        while self._bursts and self._bursts[0][0] + self.fmt.burst_samples <= self._samples:
            self._bursts.popleft()

    def _work(self) -> None:
        if not self.counts["bursts_sent"]:
            self._protocol.stir(self._heard[0, -_PROBE_SAMPLES:].tobytes())
        self._hand_over(self._receiver.push(self._heard))
        rate = self.fmt.sample_rate
        if burst := self._protocol.transmit(self.time, (self._samples + self._tick) / rate):
            self._bursts.append((round(burst.time * rate), modulate(burst, self.fmt)))

    def _hand_over(self, receptions: list[Reception]) -> None:
        for found in receptions:
            if found.mode is None:
                self.counts["foreign"] += 1
            else:
                self._protocol.receive(arrival_of(found, self.fmt), self.time)


class BaseStation(_Station[BaseProtocol]):
    """The hub of a network. It hears all nodes on one frequency, and sends on another.

    network:  0 to 65535. Stations with other numbers ignore each other.
    max_age:  the seconds after which a plain datagram that has not left is dropped.
    timeout:  the seconds after which a reliable datagram is given up.
    seed:     of its random numbers, which also depend on the first samples that it hears.
    """

    def __init__(
        self,
        fmt: BurstFormat,
        *,
        network: int = 0,
        antennas: int = 1,
        threads: int = 1,
        max_age: float = 1.0,
        timeout: float = 10.0,
        seed: int = 0,
    ) -> None:
        protocol = BaseProtocol(timing_of(fmt), network, max_age, timeout, seed)
        receiver = StreamReceiver(fmt, air.SIGNATURES, antennas, threads=threads)
        super().__init__(fmt, protocol, receiver)

    def send(self, data: bytes, address: int = wire.BROADCAST, reliable: bool = False) -> None:
        """Queue up to 1500 bytes for a node, or for all. It never blocks."""
        self._protocol.send(data, address, reliable, self.time)

    def nodes(self) -> list[NodeStatus]:
        """Return the nodes that have joined, by address."""
        return self._protocol.nodes(self.time)

    def status(self) -> BaseStatus:
        """Return the state of the uplink as a whole."""
        return self._protocol.status()

    def report_busy(self, seconds: float) -> None:
        """Tell how long an `exchange` took, so that the base permits no more than it can decode."""
        self._protocol.control.note_busy(check_real("seconds", seconds, 0))

    def skip(self, samples: int) -> None:
        """Let the time pass for samples that were lost. That time counts as busy."""
        super().skip(samples)
        self.report_busy(samples / self.fmt.sample_rate)


class Node(_Station[NodeProtocol]):
    """A member of a network. It joins the base that it hears, and is silent without one.

    fmt:     its mode is the one in which the node asks to join. The base then sets the mode.
    address: 1 to 65534, and no other node's.

    The other arguments are those of `BaseStation`.
    """

    def __init__(
        self,
        fmt: BurstFormat,
        address: int,
        *,
        network: int = 0,
        antennas: int = 1,
        max_age: float = 1.0,
        timeout: float = 10.0,
        seed: int = 0,
    ) -> None:
        timing, mode = timing_of(fmt), MODES.index(str(fmt.mode))
        protocol = NodeProtocol(timing, address, mode, network, max_age, timeout, seed)
        super().__init__(fmt, protocol, StreamReceiver(fmt, 1, antennas))
        self._levels: deque[float] = deque(maxlen=_NOISE_TICKS)

    @property
    def address(self) -> int:
        """The node's address."""
        return self._protocol.address

    @property
    def joined(self) -> bool:
        """Whether it has a session, and hears its base."""
        return self._protocol.state == "joined"

    def send(self, data: bytes, reliable: bool = False) -> None:
        """Queue up to 1500 bytes for the base. It never blocks."""
        self._protocol.send(data, reliable, self.time)

    def status(self) -> LinkStatus:
        """Return the state of its link."""
        return self._protocol.status()

    def _work(self) -> None:
        # The gaps between the base's bursts tell a near node how near it is, which the
        # receiver's own SNR cannot.
        if not self.joined:
            with np.errstate(all="ignore"):
                level = float(self._heard[0, -_PROBE_SAMPLES:].var())
            if 0 < level < math.inf:
                self._levels.append(level / self.fmt.samples_per_symbol)
                self._protocol.noise_db = 10 * math.log10(min(self._levels))
        super()._work()
