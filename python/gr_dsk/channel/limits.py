"""Warnings about a channel that works, but probably not as its user expects."""

import math

import numpy as np

from gr_dsk.arrays import RealArray
from gr_dsk.channel._scatterers import PAPER_MAX_DELAY_S
from gr_dsk.channel.model import ChannelModel

# What the link's receiver follows, as docs/link.md states it.
_ECHO_SYMBOLS = 48
_CLOCK_PPM = 50
_BURST_SYMBOLS = 17_728
# As shares of the symbol rate.
_DOPPLER_SPREAD = 7e3 / 3.84e6
_CARRIER_OFFSET = 0.1
# At each end, a table's paths do not count while they hold under this share of a user's power.
_FAINT = 0.005


def beyond_receiver(
    model: ChannelModel, symbol_rate: float, offset_hz: float = 0.0, clock_ppm: float = 0.0
) -> list[str]:
    """Return a warning for each of the receiver's limits that a sender's channel passes.

    `offset_hz` and `clock_ppm` are the largest errors of the senders' own oscillators.
    """
    echoes_s, spread_hz, centre_hz = _extent(model)
    spread_hz += abs(model.doppler_rate_hz_s) * _BURST_SYMBOLS / symbol_rate / 2
    shift_hz = np.abs(centre_hz + model.doppler_shift_hz).max() + abs(offset_hz)
    at_rate = f"at {symbol_rate / 1e6:g} Msymbol/s"
    checks = (
        (
            echoes_s * 1e6,
            _ECHO_SYMBOLS / symbol_rate * 1e6,
            "the echoes last {:.3g} µs, and the link's receiver follows {:.3g} µs "
            f"{at_rate}; expect losses, or lower the symbol rate",
        ),
        (
            spread_hz / 1e3,
            _DOPPLER_SPREAD * symbol_rate / 1e3,
            "the Doppler spread is ±{:.3g} kHz, and the link's receiver follows ±{:.3g} kHz "
            f"{at_rate}; expect losses, or raise the symbol rate",
        ),
        (
            shift_hz / 1e3,
            _CARRIER_OFFSET * symbol_rate / 1e3,
            "the carrier is {:.3g} kHz off, and the link's receiver searches ±{:.3g} kHz "
            f"{at_rate}; expect losses, or retune the receiver",
        ),
        (
            abs(clock_ppm),
            _CLOCK_PPM,
            "a sample clock is {:.3g} ppm off, and the link's receiver follows ±{:.3g} ppm; "
            "expect losses",
        ),
    )
    return [words.format(value, most) for value, most, words in checks if value > most * 1.001]


def beyond_table(model: ChannelModel, duration_s: float = math.inf) -> list[str]:
    """Return a warning if a stream of this length outlasts a table's gains."""
    if not model.table or duration_s <= model.table.duration_s:
        return []
    return [
        f"the gains of {model.table} end after {model.table.duration_s * 1e3:.4g} ms and begin "
        "again with a jump, which can cost a burst each time; give more time steps"
    ]


def _extent(model: ChannelModel) -> tuple[float, float, RealArray]:
    """Return the span of the delays, half that of the Doppler shifts, and those spans' middles."""
    if table := model.table:
        early, late = _span(table.delay_s, table.power)
        low, high = _span(table.doppler_hz, table.power)
        return (late - early).max(), (high - low).max() / 2 + table.band_hz, (high + low) / 2
    if model.profile == "AWGN":
        return 0.0, 0.0, np.zeros(1)
    echoes_s = model.tap_delays.max() / model.sample_rate if model.standard else PAPER_MAX_DELAY_S
    return echoes_s, model.max_doppler_hz, np.zeros(1)


def _span(values: RealArray, power: RealArray) -> tuple[RealArray, RealArray]:
    """Return the least and the greatest along the last axis, without the faint ends."""
    order = values.argsort(axis=-1)
    values, power = (np.take_along_axis(array, order, axis=-1) for array in (values, power))
    below, total = power.cumsum(axis=-1), power.sum(axis=-1, keepdims=True)
    counts = (below >= _FAINT * total) & (below - power <= (1 - _FAINT) * total)
    return np.where(counts, values, np.inf).min(-1), np.where(counts, values, -np.inf).max(-1)
