"""A packet's burst."""

from __future__ import annotations

import functools

import numpy as np

from gr_dsk.arrays import BitArray, ComplexArray, IntArray, RealArray, byte_view, check_int, to_bits
from gr_dsk.link.bursts.filters import branches, upsample
from gr_dsk.link.bursts.flat import flat_burst
from gr_dsk.link.bursts.layout import LEAD_SYMBOLS, PULSE_HALF_SPAN, TAIL_SYMBOLS
from gr_dsk.link.bursts.scheme import Packet
from gr_dsk.link.bursts.settings import BurstFormat, check_burst_format


def build_burst(
    payload: bytes,
    fmt: BurstFormat,
    user: int = 0,
    sequence: int = 0,
    *,
    first: bool = True,
    last: bool = True,
) -> ComplexArray:
    """Return the complex64 samples [fmt.burst_samples] that carry a packet, all within ±1.

    payload:     at most fmt.max_payload bytes.
    sequence:    0 to 65535.
    first, last: whether the payload begins and ends a PDU. Version 1 cannot send a part of one.
    """
    symbols = _symbols(payload, fmt, user, sequence, first, last)
    return shape_burst(fmt.scheme.modulate(symbols, int(user)), fmt)


def channel_bits(
    payload: bytes,
    fmt: BurstFormat,
    user: int = 0,
    sequence: int = 0,
    *,
    first: bool = True,
    last: bool = True,
) -> BitArray:
    """Return the bits that a packet's burst carries, to compare with a Reception's."""
    symbols = _symbols(payload, fmt, user, sequence, first, last)
    return to_bits(symbols, fmt.scheme.layout.bits_per_symbol)


def shape_burst(span: ComplexArray, fmt: BurstFormat) -> ComplexArray:
    """Put the silence around a burst's symbols, and the pulse on each."""
    if fmt.envelope == "flat":
        return flat_burst(span, fmt.rolloff, fmt.samples_per_symbol)
    lead = PULSE_HALF_SPAN + LEAD_SYMBOLS
    symbols = np.zeros(lead + len(span) + TAIL_SYMBOLS + PULSE_HALF_SPAN, np.complex64)
    symbols[lead : lead + len(span)] = span
    return upsample(symbols, _branches(fmt))


@functools.lru_cache(maxsize=16)
def _branches(fmt: BurstFormat) -> RealArray:
    return branches(fmt.pulse * fmt.amplitude, fmt.samples_per_symbol)


def _symbols(
    payload: bytes, fmt: BurstFormat, user: int, sequence: int, first: bool, last: bool
) -> IntArray:
    check_burst_format(fmt)
    user = check_int("user", user, 0, fmt.max_users - 1)
    sequence = check_int("sequence", sequence, 0, 0xFFFF)
    if not fmt.mode and not (first and last):
        raise ValueError("a version 1 burst cannot carry a part of a PDU: give the format a mode")
    packet = Packet(_checked_payload(payload, fmt), sequence, bool(first), bool(last))
    return fmt.scheme.encode(packet, user)


def _checked_payload(payload: bytes, fmt: BurstFormat) -> bytes:
    view = byte_view("payload", payload)
    if view.nbytes > fmt.max_payload:
        raise ValueError(
            f"a payload of {view.nbytes} bytes is beyond the {fmt.max_payload} of a burst: "
            "split it into several packets"
        )
    return view.tobytes()
