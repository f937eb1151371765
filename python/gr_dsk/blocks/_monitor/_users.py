"""Each user's SNR, packet error rate, latest bursts and delay-Doppler map."""

from collections import deque
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gr_dsk.arrays import RealArray
from gr_dsk.link.transport.pdus import SEQUENCE_MODULUS

# The edges of the map's cells, in symbols and in Doppler bins.
DELAY_EDGES = np.arange(41) - 0.5
DOPPLER_EDGES = np.arange(-32, 34) - 0.5

# Bursts that may be lost together with their air time, as when a radio overflows.
_LONGEST_OVERFLOW = 1000


class BurstReport(NamedTuple):
    """What the receiver says of one user's burst."""

    user: int
    slot: float  # its start, in burst lengths
    sequence: int | None  # None if it failed its CRC
    snr_db: float
    delay: RealArray  # symbols
    doppler: RealArray  # bins
    power: RealArray
    mode: str | None = None
    payload_bytes: int = 0


class Mark(NamedTuple):
    """A burst on the time line. When those that were "missed" came is not known: one mark stands
    for them, halfway between their neighbours."""

    slot: float
    fate: Literal["decoded", "failed", "missed"]
    mode: str | None = None
    payload_bytes: int = 0


@dataclass
class _UserTotals:
    heard: float = 0
    snr_sum_db: float = 0
    good: float = 0
    lost: float = 0


class UserStatistics:
    """Running totals for one user.

    A packet is lost if it fails its CRC, or if a gap in the sequence numbers shows that the
    receiver never found it.

    Attributes:
        cells: [delay, Doppler], the sum over bursts of each cell's share of the burst's power.
        marks: the latest bursts, in order, over `span` burst lengths.
    """

    def __init__(self, span: int) -> None:
        self.marks: deque[Mark] = deque(maxlen=2 * span)
        self.cells = np.zeros((len(DELAY_EDGES) - 1, len(DOPPLER_EDGES) - 1))
        self._tally = _UserTotals()
        self._last_good: tuple[int, float] | None = None
        self._failed_since = 0

    def add(self, burst: BurstReport) -> None:
        if total := burst.power.sum():
            edges, shares = (DELAY_EDGES, DOPPLER_EDGES), burst.power / total
            self.cells += np.histogram2d(burst.delay, burst.doppler, edges, weights=shares)[0]
        self._tally.heard += 1
        self._tally.snr_sum_db += burst.snr_db
        if burst.sequence is None:
            self.marks.append(Mark(burst.slot, "failed"))
            self._tally.lost += 1
            self._failed_since += 1
            return
        self._tally.good += 1
        if self._last_good:
            sequence, slot = self._last_good
            gap = (burst.sequence - sequence - 1) % SEQUENCE_MODULUS
            # More packets than there was air time for: the transmitter has started again.
            if self._failed_since < gap < burst.slot - slot + _LONGEST_OVERFLOW:
                self._tally.lost += gap - self._failed_since
                self.marks.append(Mark((self.marks[-1].slot + burst.slot) / 2, "missed"))
        self.marks.append(Mark(burst.slot, "decoded", burst.mode, burst.payload_bytes))
        self._last_good = burst.sequence, burst.slot
        self._failed_since = 0

    def fade(self, factor: float) -> None:
        """Scale the weight of everything so far."""
        self.cells *= factor
        self._tally = _UserTotals(*(factor * total for total in vars(self._tally).values()))

    @property
    def snr_db(self) -> float:
        return self._tally.snr_sum_db / self._tally.heard

    @property
    def packet_error_rate(self) -> float:
        return self._tally.lost / (self._tally.good + self._tally.lost)
