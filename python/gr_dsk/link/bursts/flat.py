"""Bursts with a flat envelope. docs/burst-format.md is the specification.

A receiver rebuilds them to cancel them, so no value here may change.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from gr_dsk import native
from gr_dsk.arrays import ComplexArray, RealArray
from gr_dsk.link.bursts.filters import branches, upsample
from gr_dsk.link.bursts.layout import LEAD_SYMBOLS, TAIL_SYMBOLS
from gr_dsk.waveform.envelope import ROUNDS, Round, energy, flatten, lowpass
from gr_dsk.waveform.pulse import root_raised_cosine

# Samples a symbol at which a burst is flattened, whatever rate it is sent at.
RATE = 4
# The RMS magnitude of what is sent, and the most: 1 dB higher.
LEVEL, PEAK = 0.875, 0.98
# Cut off as a plain burst's is, the pulse would leak −48 dB, and leave an amplifier no room at an
# ACLR of 45 dB. So it is tapered by a Kaiser window, and narrowed by what that widens it.
_PULSE_HALF_SPAN, _PULSE_WINDOW, _NARROWING = LEAD_SYMBOLS, 2.0, 0.06
_FILTER_HALF_SPAN = 4
# The corrections favour the band's edges, where a receiver hears less of them, and the pulse
# favours its middle, through an echo so many samples to either side. That gains `fastest` 0.2 dB.
_EMPHASIS, _ECHO, _ECHO_SAMPLES = 0.3, 0.1, 3
# The signal fills at most half of the band at RATE, so this interpolator errs by under −70 dB.
_INTERPOLATOR_HALF_SPAN, _INTERPOLATOR_WINDOW = 6, 8.0


class Shaping(NamedTuple):
    """The pulse's branches [RATE, taps], the taps of the corrections' filter, and the rounds."""

    pulse: RealArray
    lowpass: RealArray
    rounds: tuple[Round, ...] = ROUNDS


def flat_burst(span: ComplexArray, rolloff: float, samples_per_symbol: int) -> ComplexArray:
    """Return the samples of the burst with these symbols, whose zeros stay silent."""
    symbols = np.zeros(LEAD_SYMBOLS + len(span) + TAIL_SYMBOLS, np.complex64)
    symbols[LEAD_SYMBOLS:-TAIL_SYMBOLS] = span
    if not (total := energy(symbols)):
        return np.repeat(symbols, samples_per_symbol)
    _scale(symbols, math.sqrt(np.count_nonzero(symbols != 0) / total))
    samples = flat_waveform(symbols, shaping(rolloff), samples_per_symbol)
    _scale(samples, LEVEL * math.sqrt(samples_per_symbol * total / energy(samples)))
    # A round without a filter is a limiter.
    flatten(samples, np.zeros(len(samples), bool), np.ones(1, np.float32), (Round(1, PEAK, PEAK),))
    return samples


def flat_waveform(symbols: ComplexArray, how: Shaping, rate: int) -> ComplexArray:
    """Shape and flatten symbols [n] of unit power. Symbol i lies at sample rate·i."""
    common = math.gcd(rate, RATE)
    up, down = rate // common, RATE // common
    if up > 1:
        t = np.arange(-_INTERPOLATOR_HALF_SPAN * up, _INTERPOLATOR_HALF_SPAN * up + 1) / up
        taps = branches(np.sinc(t) * np.kaiser(len(t), _INTERPOLATOR_WINDOW), up)
        samples = upsample(np.pad(flat_waveform(symbols, how, RATE), _INTERPOLATOR_HALF_SPAN), taps)
    elif (kernels := native.kernels()) is not None:
        samples, down = kernels.flat_waveform(symbols, how, down), 1
    else:
        sent = symbols != 0
        filled = np.repeat(sent & np.append(sent[1:], False), RATE)
        filled[::RATE] = sent
        samples = upsample(np.pad(symbols, _PULSE_HALF_SPAN), how.pulse)
        flatten(samples, filled, how.lowpass, how.rounds)
    return np.ascontiguousarray(samples[::down])


@functools.lru_cache(maxsize=16)
def shaping(rolloff: float) -> Shaping:
    """Return how bursts of this roll-off are made."""
    root = root_raised_cosine(rolloff - _NARROWING, RATE, _PULSE_HALF_SPAN + 1).astype(float)
    echoes = np.roll(root, _ECHO_SAMPLES) + np.roll(root, -_ECHO_SAMPLES)
    pulse = (root + _ECHO * echoes)[RATE:-RATE]
    pulse *= np.kaiser(len(pulse), _PULSE_WINDOW)
    pulse *= math.sqrt(RATE / np.sum(pulse**2))
    return Shaping(branches(pulse, RATE), lowpass(rolloff, RATE, _FILTER_HALF_SPAN, _EMPHASIS))


def _scale(samples: ComplexArray, factor: float) -> None:
    """In place, and several times faster than a complex product."""
    samples.view(np.float32)[:] *= factor
