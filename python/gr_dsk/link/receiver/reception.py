"""What the receiver reports of one burst."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

from gr_dsk.arrays import BitArray
from gr_dsk.channel.paths import Paths
from gr_dsk.link.bursts.layout import LEAD_SYMBOLS
from gr_dsk.link.bursts.scheme import Packet, Scheme
from gr_dsk.link.bursts.schemes import PACKET_LAYOUT
from gr_dsk.link.bursts.settings import BurstFormat
from gr_dsk.link.estimation.response import Response


@dataclass(frozen=True, eq=False)
class Reception:
    """One user's burst.

    payload, sequence: None if the packet failed its CRC.
    snr_db:            Eb/N0 a channel bit and antenna, as in `BurstFormat.noise_var`. Whatever
                       could not be cancelled of other bursts counts as noise.
    power_db:          the user's received power, where 0 dB is a magnitude of 1.
    carrier_offset_hz: the carrier offset plus the mean Doppler shift.
    sample_offset:     the input sample at which the burst starts, by its first strong path.
    channel_bits:      the last decision on each bit, made symbol by symbol without the code.
    version:           of the burst format; None if it is later than this release.
    mode:              None for version 1.
    first, last:       whether the payload begins and ends a PDU.
    """

    user: int
    payload: bytes | None
    sequence: int | None
    snr_db: float
    power_db: float
    carrier_offset_hz: float
    sample_offset: int
    channel_bits: BitArray = field(repr=False)
    _response: Callable[[], Paths] = field(repr=False)
    version: int | None = 1
    mode: str | None = None
    first: bool = True
    last: bool = True

    @cached_property
    def paths(self) -> Paths:
        """The channel's strongest cells, from `sample_offset` and about `carrier_offset_hz`.

        Delays are in symbols, and Dopplers in bins of `BurstFormat.doppler_bin_hz`.
        """
        return self._response()


class Outcome(NamedTuple):
    """A Reception in the residual's terms: symbols, and cycles a symbol.

    scheme: None if the burst is of a later version.
    sinr:   its power over that of the residual.
    start:  of its span, at lag 0.
    """

    user: int
    scheme: Scheme | None
    packet: Packet | None
    response: Response
    sinr: float
    frequency: float
    start: float
    bits: BitArray

    def reception(self, fmt: BurstFormat, origin: int) -> Reception:
        """`origin` is the sample at the residual's position 0."""
        user, scheme, packet, response, sinr, frequency, start, bits = self
        layout = scheme.layout if scheme else PACKET_LAYOUT
        payload, sequence, first, last = packet or (None, None, True, True)
        return Reception(
            user,
            payload,
            sequence,
            10 * math.log10(sinr * layout.n_doppler / layout.bits_per_symbol),
            10 * math.log10(response.power / fmt.samples_per_symbol),
            (frequency + response.drift) * fmt.symbol_rate,
            origin + round((start - LEAD_SYMBOLS + response.arrival) * fmt.samples_per_symbol),
            bits,
            partial(response.paths, fmt.amplitude),
            scheme.version if scheme else None,
            scheme.mode if scheme else None,
            first,
            last,
        )
