"""Cheap tests that say whether a piece of the stream needs the front end's closer look."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gr_dsk.arrays import ComplexArray, IntArray, RealArray
from gr_dsk.link.front_end._blanking import CELL_SYMBOLS, long_pulses

# A narrowband signal shows as correlation. For each lag, in symbols: the coefficient that raises
# suspicion. The longest two lie beyond most echoes, and within the coherence time of 200 kHz; two
# hops that cancel at one seldom do at both. Wider signals show only where multipath does too.
_SUSPECT_CORRELATION = {2: 0.5, 5: 0.2, 11: 0.07, 12: 0.07}
_LAGS = np.array(list(_SUSPECT_CORRELATION))
# I² or Q² over the mean power. Gaussian samples get there in one piece of 5000.
_SUSPECT_PEAK = 16.0


class Survey(NamedTuple):
    """A piece's mean and variance, and whether it may hold a narrowband signal or a pulse."""

    mean: complex
    variance: float
    narrowband: bool
    pulsed: bool


def survey(window: ComplexArray, piece: slice, rate: int, kernels: Any) -> Survey:
    """Look at the piece within a window of samples, at `rate` samples a symbol."""
    count = piece.stop - piece.start
    mean, energy, peak, correlations, cells = (kernels.survey if kernels else _numpy_survey)(
        window, piece.start, count, CELL_SYMBOLS * rate, _LAGS * rate
    )
    narrowband = False
    for correlation, limit in zip(correlations, _SUSPECT_CORRELATION.values(), strict=True):
        narrowband |= correlation > limit * energy
    pulsed = peak * count > _SUSPECT_PEAK * energy or bool(long_pulses(cells, kernels))
    return Survey(mean, energy / count, narrowband, pulsed)


def _numpy_survey(
    window: ComplexArray, first: int, count: int, cell: int, lags: IntArray
) -> tuple[complex, float, float, list[float], RealArray]:
    """Return the piece's mean. Then, less that mean: its energy, its largest square of I or Q,
    the magnitude of its correlation at each lag, and the energy of each cell of the window."""
    mean = complex(window[first : first + count].mean())
    window = window - mean
    piece = window[first : first + count]
    parts = window.view(np.float32).reshape(-1, 2 * cell)
    return (
        mean,
        float(np.vdot(piece, piece).real),
        float(np.abs(piece.view(np.float32)).max()) ** 2,
        [abs(complex(np.vdot(piece, window[first + lag :][:count]))) for lag in lags],
        np.einsum("ci,ci->c", parts, parts),
    )
