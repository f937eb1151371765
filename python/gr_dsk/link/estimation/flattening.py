"""What an engine needs to recognise a flat burst, and to rebuild it from its symbols.

A plain burst is linear in its symbols, so taps one symbol apart describe any channel. A flat one is
not. Its band is wider than the symbol rate, so at one sample a symbol it takes two streams, each
with taps of its own. They are the two outputs of a quadrature mirror filter bank:

main:   the symbols, plus distortion 9 dB below them. Its taps are those of the symbols.
excess: the rest, in the pulse's roll-off band. It is heard through paths between the taps.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
import scipy.fft

from gr_dsk.arrays import ComplexArray, RealArray
from gr_dsk.link.bursts import flat
from gr_dsk.link.bursts.filters import fir_filter
from gr_dsk.link.bursts.layout import random_phases

# The bank's filters reach this many symbols to either side.
_REACH = 8
# They are designed on so many random symbols. Their errors only slow the estimate of the taps.
_DESIGN_SYMBOLS = 8192
# The excess is whitened down to this share of its peak density. Less would need longer filters.
_WHITENING_FLOOR = 0.1


class Flattening(NamedTuple):
    """How bursts of one roll-off are flattened, and split into the two streams.

    shaping:      the transmitter's.
    bank:         [2, taps] at two samples a symbol. It gives the excess a peak density of about 1.
    excess_power: the excess's mean power, which is then the share of the band that it fills.
    cubic:        the factor on `cubic_term` in the main stream.
    """

    shaping: flat.Shaping
    bank: RealArray
    excess_power: float
    cubic: float


@functools.lru_cache(maxsize=16)
def flattening(rolloff: float) -> Flattening:
    """Design the filter bank about the part of a flat signal that is linear in its symbols."""
    symbols = random_phases("flattening", _DESIGN_SYMBOLS)
    shaping = flat.shaping(rolloff)
    samples = flat.flat_waveform(np.pad(symbols, _REACH), shaping, 2)
    places = np.arange(-2 * _REACH, 2 * _REACH + 2)
    linear = np.zeros(16 * _REACH)
    for k, place in enumerate(places[:-1]):
        linear[place] = np.mean(samples[k::2][: len(symbols)] * symbols.conj()).real
    gain = scipy.fft.fft(linear).real
    # The main filter is matched to that gain, and undoes its echoes. The other is its mirror.
    main = scipy.fft.ifft(2 * gain / (gain**2 + scipy.fft.fftshift(gain) ** 2)).real
    bank = np.array([main[places], main[places - 1] * (-1.0) ** places], np.float32)
    streams = _split(samples, bank)
    # The whiter the excess is within its band, the sooner its taps settle.
    density = np.tile(_density(streams[1]), 2)
    whitening = scipy.fft.ifft((density + _WHITENING_FLOOR * density.max()) ** -0.5).real
    bank[1] = np.convolve(bank[1], scipy.fft.fftshift(whitening)[1:], "same")
    density = _density(_split(samples, bank)[1])
    bank[1] /= np.sqrt(density.max())
    term = cubic_term(symbols, 0.0)
    cubic = np.sum((streams[0] - symbols) * term.conj()).real / np.sum(np.abs(term) ** 2)
    return Flattening(shaping, bank, float(density.mean() / density.max()), float(cubic))


def rebuild(symbols: ComplexArray, how: Flattening) -> ComplexArray:
    """Return the main and the excess stream [2, n] of the flat burst with these symbols [n]."""
    return _split(flat.flat_waveform(np.pad(symbols, _REACH), how.shaping, 2), how.bank)


def cubic_term(symbols: ComplexArray, frequency: float) -> ComplexArray:
    """Return the distortion's strongest term, for symbols that turn by `frequency` cycles each."""
    squares, turn = symbols**2, np.exp(4j * np.pi * frequency)
    return np.asarray(symbols.conj() * (np.roll(squares, 1) * turn + np.roll(squares, -1) / turn))


def _split(samples: ComplexArray, bank: RealArray) -> ComplexArray:
    return np.concatenate([fir_filter(samples[None], taps, 2) for taps in bank])


def _density(stream: ComplexArray) -> RealArray:
    spectra = scipy.fft.fft(stream.reshape(-1, 2 * _REACH), norm="ortho")
    return np.asarray(np.mean(np.abs(spectra) ** 2, axis=0))
