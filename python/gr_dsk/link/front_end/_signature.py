"""Tells a wide foreign signal from ours, where both fill the same band.

To null a user would cost more than to leave an interferer, so three tests must agree.
"""

from __future__ import annotations

import numpy as np
import scipy.fft

from gr_dsk.arrays import ComplexArray, IntArray
from gr_dsk.link.bursts.settings import BurstFormat

# The band is looked at in this many parts. A signal that leaves the strongest quarter of them
# uneven is narrow: excision takes it out, and costs no antenna.
_PARTS = 24
# Noise and OFDM have a flat top and steep sides, which no fading makes of our pulse: all but two
# parts lie under the first share of their level, or between the other two.
_OFF, _LOW, _HIGH = 0.15, 0.65, 1.5
# Users from one direction can cancel each other's coherence. Their sum still has the pulse's
# spectrum, however steep, to within this share of its level.
_SHAPE_ERROR = 0.2
# The two flanks of our spectrum carry the same symbols, so they are coherent in each of these parts
# of the roll-off's middle. For any other signal, the parts' sum of n·|coherence|² is gamma
# distributed, and exceeds _INCOHERENT once in 5000 pieces.
_FLANK_PARTS, _FLANK_SHARE = 8, 0.8
_INCOHERENT = 22.0
# Coherent power under this share of the signal's level is that of a user beneath it.
_FAINT = 0.04
# A piece is cut to a multiple of this many symbols, which leaves its transform small factors.
_FAST_MULTIPLE = 480


class Signature:
    """Knows our pulse's spectrum and our symbol rate, in pieces of `symbols` symbols."""

    def __init__(self, fmt: BurstFormat, symbols: int) -> None:
        self._symbols = symbols = symbols - symbols % _FAST_MULTIPLE
        self._size = symbols * fmt.samples_per_symbol
        self._parts = _bins(_PARTS, symbols * (1 + fmt.rolloff))
        self._flank = symbols // 2 + _bins(_FLANK_PARTS, symbols * fmt.rolloff * _FLANK_SHARE)
        into_rolloff = (np.abs(self._parts.mean(axis=1)) / symbols - 0.5) / fmt.rolloff
        self._pulse = (1 - np.sin(np.pi * np.clip(into_rolloff, -0.5, 0.5))) / 2

    def is_foreign(self, samples: ComplexArray) -> bool:
        """Tell whether a piece is mostly a wide signal that cannot be ours."""
        spectrum = scipy.fft.fft(samples[: self._size], norm="forward")
        density = np.square(spectrum.real) + np.square(spectrum.imag)
        shape = density[self._parts].mean(axis=1).astype(np.float64)
        level = np.sort(shape)[-_PARTS // 4]
        uneven = (shape > _OFF * level) & ((shape < _LOW * level) | (shape > _HIGH * level))
        if not level > shape.mean() / 2 or np.count_nonzero(uneven) > 2:
            return False
        # Both sides together, in which a carrier offset cancels to first order.
        folded = (shape + shape[::-1]) * self._pulse.sum() / (2 * shape.sum())
        if np.abs(folded - self._pulse).max() < _SHAPE_ERROR:
            return False
        upper, lower = self._flank, self._flank - self._symbols
        cross = (spectrum[upper] * spectrum[lower].conj()).mean(axis=1, dtype=np.complex128)
        coherent = np.square(np.abs(cross))
        if coherent.mean() < (_FAINT * level) ** 2:
            return True
        above, below = (density[bins].mean(axis=1, dtype=np.float64) for bins in (upper, lower))
        return bool(upper.shape[1] * (coherent / (above * below + 1e-300)).sum() < _INCOHERENT)


def _bins(parts: int, width: float) -> IntArray:
    """Return about `width` bins around 0, as [parts, n]."""
    count = parts * int(width / parts)
    return (np.arange(count) - count // 2).reshape(parts, -1)
