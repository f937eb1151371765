"""Back-to-back bursts through EVA at 500 km/h, as a file that the receiver's benchmarks repeat."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from gr_dsk.arrays import ComplexArray
from gr_dsk.blocks.messages import metadata_field, pdu_payload
from gr_dsk.channel import ChannelModel, FadingChannel, Impairments, complex_noise
from gr_dsk.cli._bench._measure import Row, WrongBitsError, count_users
from gr_dsk.link import BurstFormat, build_burst

# Its rates and the length of its bursts are those of every mode.
FORMAT = BurstFormat()
BURST_S = FORMAT.burst_samples / FORMAT.sample_rate
MODEL = ChannelModel("EVA", speed_kmh=500, sample_rate=FORMAT.sample_rate)
# The limits of the offsets of users with no shared clock, who also start at any time.
MAX_OFFSET_HZ, MAX_CLOCK_PPM = 50e3, 20
_SLOT_OFFSET_HZ, _SLOT_SYMBOLS = 10e3, 8
_PAYLOAD_SNR_DB = 14.0


@dataclass(frozen=True)
class Traffic:
    """Who sends. The users' powers are spread evenly over `spread_db` above the weakest's."""

    users: int
    mode: str | None
    slotted: bool = True
    spread_db: float = 0.0
    envelope: str = "plain"

    @property
    def fmt(self) -> BurstFormat:
        return BurstFormat(mode=self.mode, envelope=self.envelope)

    @property
    def snr_db(self) -> float:
        """Eb/N0 a channel bit."""
        return _PAYLOAD_SNR_DB - self.fmt.overhead_db

    def describe(self) -> Row:
        """Return the fields that name it in a report."""
        words = [count_users(self.users), self.mode or "version 1"]
        if self.users > 1:
            words.append("in one slot" if self.slotted else "no shared clock")
        return {"traffic": ", ".join(words), "users": self.users, "mode": self.mode}


@functools.cache
def payload(user: int, sequence: int, size: int) -> bytes:
    """Return what a user sends in a burst."""
    return np.random.default_rng([user, sequence]).bytes(size)


@dataclass(frozen=True)
class Recording:
    """`bursts` of each user, as cf32 samples whose end leads into their start."""

    path: Path
    traffic: Traffic
    bursts: int

    def write(self) -> None:
        traffic, rng = self.traffic, np.random.default_rng(1)
        length = self.bursts * FORMAT.burst_samples
        samples = complex_noise(length, traffic.fmt.noise_var(traffic.snr_db), rng)
        for user, power_db in enumerate(np.linspace(0, traffic.spread_db, traffic.users)):
            sent, start = self._send(user, rng)
            arriving = FadingChannel(MODEL, rng, power_db=power_db).process(sent)
            # What a fast or a slow clock adds or leaves out is silence, at the last burst's end.
            arriving = np.pad(arriving[:length], (0, max(length - len(arriving), 0)))
            samples += np.roll(arriving, start - FadingChannel.latency)
        samples.tofile(self.path)

    def tally(self, bursts: int) -> Tally:
        """Return the check of a run of this many bursts' time."""
        return Tally(self.traffic, bursts, cut=not self.traffic.slotted)

    def _send(self, user: int, rng: np.random.Generator) -> tuple[ComplexArray, int]:
        """Return a user's bursts as its oscillator leaves them, and the sample where they start."""
        fmt = self.traffic.fmt
        packets = [payload(user, n, fmt.max_payload) for n in range(self.bursts)]
        sent = np.concatenate([build_burst(own, fmt, user, n) for n, own in enumerate(packets)])
        late, offset, clock = rng.uniform(-1, 1, 3)
        if self.traffic.slotted:
            radio = Impairments(carrier_offset_hz=offset * _SLOT_OFFSET_HZ)
            return radio.process(sent), round(late * _SLOT_SYMBOLS * fmt.samples_per_symbol)
        radio = Impairments(
            carrier_offset_hz=offset * MAX_OFFSET_HZ, clock_ppm=clock * MAX_CLOCK_PPM
        )
        # Not at the very ends, where it would be unclear whether a run cuts a burst.
        return radio.process(sent), round((0.5 + 0.49 * late) * fmt.burst_samples)


class Tally:
    """Checks each PDU of `bursts` bursts' time against what its user sent, and keeps none.

    Attributes:
        sent: how many packets are due. With `cut`, the run's start and end each cut a burst of
            every user, and those do not count.
    """

    def __init__(self, traffic: Traffic, bursts: int, cut: bool) -> None:
        self.sent = traffic.users * (bursts - cut)
        self._counted = range((bursts - 1) * FORMAT.burst_samples) if cut else None
        self._size = traffic.fmt.max_payload
        self._latest: dict[int, int] = {}
        self._packets = self._wrong = 0

    def add(self, pdu: Any) -> int:
        """Return the sample at which the PDU's burst began."""
        metadata = pmt.car(pdu)
        user, sequence, offset = (
            int(pmt.to_long(metadata_field(metadata, name)))
            for name in ("user", "sequence", "sample_offset")
        )
        repeated = offset - self._latest.get(user, -np.inf) < FORMAT.burst_samples / 2
        self._wrong += repeated or pdu_payload(pdu) != payload(user, sequence, self._size)
        self._latest[user] = offset
        self._packets += self._counted is None or offset in self._counted
        return offset

    def lost(self) -> int:
        """Return how many packets did not arrive. Raise if any was wrong, or came twice."""
        if self._wrong or self._packets > self.sent:
            raise WrongBitsError("the receiver gave a wrong packet: run scripts/test.sh")
        return self.sent - self._packets
