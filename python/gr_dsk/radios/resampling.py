"""Between the format's sample rate and a radio's or a recording's."""

import functools
import math
from fractions import Fraction
from typing import Any

import numpy as np
from gnuradio import filter as gr_filter
from scipy import sparse, special

from gr_dsk.arrays import ComplexArray
from gr_dsk.link import BurstFormat

# Radios report their rate with rounding errors, far below the 20 ppm that the receiver follows.
_RATE_TOLERANCE = 1e-6
# A rate must leave this much beside the signal for the edge of a filter.
_ROOM = 1.05
# An N310's 125 MHz / 16 is 3125/3072 of the default rate.
_LARGEST_RATIO_TERM = 4096
_ARBITRARY_PHASES = 32
# Under the 8 bits of a HackRF, and the sidelobes of the pulse.
_IMAGE_DB = 60


def same_rate(one: float, other: float) -> bool:
    """Tell whether two rates are too close to need resampling."""
    return math.isclose(one, other, rel_tol=_RATE_TOLERANCE)


def signal_band(fmt: BurstFormat) -> float:
    """Return the width of the signal in Hz."""
    return fmt.symbol_rate * (1 + fmt.rolloff)


def lowest_rate(fmt: BurstFormat) -> float:
    """Return the lowest sample rate that the signal can be resampled to or from."""
    return min(_ROOM * signal_band(fmt), fmt.sample_rate * (1 - _RATE_TOLERANCE))


def make_resampler(rate: float, fmt: BurstFormat) -> tuple[Any, float]:
    """Return a block from `rate` to the format's, and the input sample of its first output."""
    band = signal_band(fmt)
    if rate < lowest_rate(fmt):
        raise ValueError(
            f"{rate / 1e6:g} MS/s cannot hold a signal {band / 1e6:.3g} MHz wide; "
            "check `sample_rate` and `symbol_rate`"
        )
    if rate > 64 * fmt.sample_rate:
        raise ValueError(
            f"{rate / 1e6:g} MS/s is over 128 samples a symbol; decimate it first, "
            "or check `sample_rate` and `symbol_rate`"
        )
    return _stock_resampler(rate, fmt.sample_rate, _transition_hz(rate, fmt))


def make_send_resampler(fmt: BurstFormat, rate: float) -> Any:
    """Return a block that takes an unbroken stream from the format's rate to `rate`."""
    block, _ = _stock_resampler(fmt.sample_rate, rate, _transition_hz(rate, fmt))
    # Its reader is written in Python, and cannot afford a call for every 4096 samples.
    block.set_min_output_buffer(0, math.ceil(0.1 * rate))
    return block


def _stock_resampler(rate_in: float, rate_out: float, transition_hz: float) -> tuple[Any, float]:
    ratio = rate_out / rate_in
    inverse = Fraction(1 / ratio).limit_denominator(_LARGEST_RATIO_TERM)
    rational = math.isclose(inverse * ratio, 1, rel_tol=1e-12)
    phases = inverse.denominator if rational else _ARBITRARY_PHASES
    cutoff = min(rate_in, rate_out) / 2
    taps = gr_filter.firdes.low_pass_2(phases, phases * rate_in, cutoff, transition_hz / 2, 50)
    if rational:
        block = gr_filter.rational_resampler_ccf(phases, inverse.numerator, taps)
        # Left alone, it starts with its filter full, and so puts out its samples early.
        block.set_history(math.ceil(len(taps) / phases))
    else:
        block = gr_filter.pfb_arb_resampler_ccf(ratio, taps, phases)
    delay = (len(taps) - 1) / 2 / phases
    # This moves tags, such as rx_time, along with their samples.
    block.declare_sample_delay(round(delay))
    return block, -delay


def resample_burst(burst: ComplexArray, fmt: BurstFormat, rate: float) -> ComplexArray:
    """Take one burst from the format's rate to `rate`. It starts as before, and lasts no longer.

    A stock resampler would hold the end of a burst back until the next one comes.
    """
    if same_rate(rate, fmt.sample_rate):
        return burst
    matrix = _interpolation(len(burst), fmt.sample_rate, rate, _transition_hz(rate, fmt))
    parts = np.ascontiguousarray(burst, np.complex64).view(np.float32).reshape(-1, 2)
    resampled: ComplexArray = (matrix @ parts).view(np.complex64).ravel()
    return resampled


def _transition_hz(rate: float, fmt: BurstFormat) -> float:
    """From the signal's edge to that of its first image or alias."""
    band = signal_band(fmt)
    return max(min(rate, fmt.sample_rate) - band, (_ROOM - 1) * band)


@functools.lru_cache(maxsize=4)
def _interpolation(length: int, rate_in: float, rate_out: float, transition_hz: float) -> Any:
    """A windowed sinc at each output's instant, as a sparse matrix [outputs, `length`].

    Its length and β are Kaiser's (Oppenheim and Schafer, Discrete-Time Signal Processing).
    """
    reach = math.ceil((_IMAGE_DB - 8) / (2.285 * 2 * math.pi * transition_hz / rate_in) / 2)
    beta = 0.1102 * (_IMAGE_DB - 8.7)
    cutoff = min(1, rate_out / rate_in)
    instants = np.arange(max(1, int(length * rate_out / rate_in)))[:, None] * (rate_in / rate_out)
    columns = instants.astype(np.int32) + np.arange(1 - reach, reach + 1, dtype=np.int32)
    distance = (columns - instants).astype(np.float32)
    window = special.i0(beta * np.sqrt(np.maximum(0, 1 - (distance / reach) ** 2)))
    taps = cutoff / special.i0(beta) * np.sinc(cutoff * distance) * window
    taps[(columns < 0) | (columns >= length)] = 0
    rows = np.arange(0, taps.size + 1, 2 * reach)
    entries = (taps.astype(np.float32).ravel(), columns.clip(0, length - 1).ravel(), rows)
    return sparse.csr_matrix(entries, shape=(len(instants), length))
