"""What the protocol knows of the radio link: its modes, its timing, and bursts as values.

An SNR here is Es/N0, the energy of one of the burst's symbols over the noise density. At one
power it is the same in every mode. A mode is its index in `MODES`, from the slowest.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from gr_dsk.link import MODES, BurstFormat
from gr_dsk.link.receiver.margin import NEEDED_SNR_DB

ROBUST, NORMAL = 0, 1
SIGNATURES = 32
LOWEST_LEVEL_DB = -60
GAIN_MEMORY = 8  # the bursts over which a base averages a node's path gain

_FORMATS = [BurstFormat(mode=mode) for mode in MODES]
PAYLOAD_BYTES = tuple(fmt.max_payload for fmt in _FORMATS)
# Eb/N0 less the SNR: per channel bit, as the receiver reports it, and per payload bit.
CHANNEL_BIT_DB = tuple(10 * math.log10(fmt.noise_var(0) / fmt.amplitude**2) for fmt in _FORMATS)
PAYLOAD_BIT_DB = tuple(db + f.overhead_db for db, f in zip(CHANNEL_BIT_DB, _FORMATS, strict=True))
# The SNR at which 99 % of a lone sender's bursts arrive.
NEEDED_DB = tuple(NEEDED_SNR_DB[m] - db for m, db in zip(MODES, CHANNEL_BIT_DB, strict=True))
# A node's level in each mode, above that in `normal`. These follow NEEDED_DB.
LEVEL_STEP_DB = (-2, 0, 6, 10)


class Transmission(NamedTuple):
    """A burst to send, from `time` on. `level_db` is 0 at full scale."""

    time: float
    payload: bytes
    sequence: int
    mode: int
    signature: int
    level_db: int


class Arrival(NamedTuple):
    """A burst that began to arrive at `time`. `payload` is None if it failed its CRC.

    power_db:  on the receiver's own scale.
    snr_db:    as the receiver measures it, which stops rising near 25 dB.
    """

    time: float
    payload: bytes | None
    sequence: int
    mode: int
    power_db: float
    snr_db: float


@dataclass(frozen=True)
class Timing:
    """The protocol's times in seconds, which follow from the duration of a burst."""

    burst: float

    @property
    def beacon(self) -> float:
        """Between two bursts that every node can read."""
        return max(0.1, 8 * self.burst)

    @property
    def silence(self) -> float:
        """A node that has not heard its base for this long stops sending."""
        return max(1.0, 6 * self.beacon)

    @property
    def session(self) -> float:
        """A session ends when the other end has been silent for this long."""
        return max(20.0, 100 * self.beacon)

    @property
    def round_trip(self) -> float:
        """An answer takes at most this: two radios' buffers, two bursts, and their decoding."""
        return 0.15 + 8 * self.burst

    @property
    def clock_step(self) -> float:
        """The unit of the clock in the headers."""
        return max(0.02, self.burst / 2)

    def period(self, code: int) -> float:
        """Return the period that a downlink header's field stands for."""
        return float(self.burst * 2 ** (code / 16))

    def keepalive(self, period: float) -> float:
        """Return how long a node with nothing to send stays quiet."""
        return min(max(0.5, 5 * period), self.session / 5)


def fastest_at(snr_db: float) -> int:
    """Return the fastest mode that an SNR carries, or else the slowest."""
    return max((mode for mode, need in enumerate(NEEDED_DB) if snr_db >= need), default=ROBUST)


class Average:
    """A running mean, and the mean deviation from it. It is exact for the first values."""

    def __init__(self, memory: int) -> None:
        self.mean = self.deviation = 0.0
        self.count = 0
        self._memory = memory

    def add(self, value: float) -> None:
        self.count += 1
        if self.count > 1:
            error = abs(value - self.mean)
            self.deviation += (error - self.deviation) / min(self.count, 2 * self._memory)
        self.mean += (value - self.mean) / min(self.count, self._memory)

    @property
    def low(self) -> float:
        """A level that fading seldom goes under, if the values are in dB."""
        return self.mean - 2 * self.deviation
