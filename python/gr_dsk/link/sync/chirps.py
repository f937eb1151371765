"""How much each position of a stream looks like the start of either chirp.

This is a constant false alarm rate (CFAR) detector: scores are in units of the input's own power.
Its C++ twin is include/gr_dsk/link/sync/chirps.h.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import scipy.fft
import scipy.special
from numpy.lib.stride_tricks import sliding_window_view

from gr_dsk import native
from gr_dsk.arrays import ComplexArray, RealArray
from gr_dsk.link.bursts.layout import CHIRP_BAND, CHIRP_SYMBOLS, UP_CHIRP

BLOCK = 4096
_CELL = 64  # the input's power is measured in cells of this many symbols
HOP = BLOCK - CHIRP_SYMBOLS - _CELL
LAGS = 4  # neighbouring lags are summed, to gather a channel's strongest echoes
# The FFT's rounding errors reach the silent parts of a block, and must not count there.
_LEAST_SHARE = 1e-8
_TEMPLATES = (
    scipy.fft.fft([UP_CHIRP, UP_CHIRP.conj()], BLOCK).conj() / np.sqrt(CHIRP_SYMBOLS)
).astype(np.complex64)


def threshold(antennas: int, probability: float) -> float:
    """Return the sum of both scores that noise passes with this probability at any one place."""
    # Lags are correlated, as the chirp fills only part of the band. That leaves the sum of both
    # scores close to a gamma variable with fewer, larger terms.
    terms = 2 * LAGS * CHIRP_BAND * antennas
    return float(scipy.special.gammainccinv(terms, probability)) / CHIRP_BAND


def chirp_scores(symbols: ComplexArray) -> RealArray:
    """Score symbols [A, BLOCK + (B − 1)·HOP] for the up and the down chirp: [2, B·HOP].

    Noise of any level gives a mean of LAGS an antenna.
    """
    if (kernels := native.kernels()) is not None:
        scored: RealArray = scorer(kernels).score(symbols)
        return scored
    blocks = sliding_window_view(symbols, BLOCK, axis=1)[:, ::HOP]
    cells = np.mean(np.abs(blocks.reshape(*blocks.shape[:2], -1, _CELL)) ** 2, axis=3)
    # The cells that a score's lags can touch, if the first lies in a given cell.
    touched = sliding_window_view(cells, CHIRP_SYMBOLS // _CELL + 2, axis=2)
    power = touched.mean(axis=3) + _LEAST_SHARE * cells.max(axis=2, keepdims=True) + 1e-30
    echoes = np.abs(scipy.fft.ifft(scipy.fft.fft(blocks) * _TEMPLATES[:, None, None])) ** 2
    sums = sum(echoes[..., lag : lag + HOP] for lag in range(LAGS))
    return np.asarray(np.sum(sums / np.repeat(power, _CELL, axis=2), axis=1).reshape(2, -1))


def chirp_peaks(
    own: RealArray, other: RealArray, least: float, reach: int, handicaps: RealArray
) -> list[tuple[int, int, float, float]]:
    """Return the peaks of one chirp's scores, each with its best partner among the other's.

    A peak passes `least`, and is the highest score within `reach`. Its partner is up to half of
    `handicaps` away, and counts less by that. Each item is (place, step, score, partner's score).
    """
    if (kernels := native.kernels()) is not None:
        found: list[tuple[int, int, float, float]]
        found = kernels.chirp_peaks(own, other, least, reach, handicaps)
        return found
    skew = len(handicaps) // 2
    peaks = skew + reach + np.flatnonzero(own[skew + reach : len(own) - skew - reach] > least)
    peaks = peaks[own[peaks] >= own[peaks[:, None] + np.arange(-reach, reach + 1)].max(axis=1)]
    partners = other[peaks[:, None] + np.arange(-skew, skew + 1)] - handicaps
    columns = peaks, partners.argmax(axis=1) - skew, own[peaks], partners.max(axis=1)
    return list(zip(*(column.tolist() for column in columns), strict=True))


@functools.cache
def scorer(kernels: Any) -> Any:
    """Return the correlator of these kernels."""
    return kernels.chirp_scorer(UP_CHIRP, HOP, LAGS, _LEAST_SHARE)
