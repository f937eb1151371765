"""A burst's estimated channel, and what can be read from it."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from gr_dsk.arrays import ComplexArray, IntArray
from gr_dsk.channel.paths import Paths
from gr_dsk.link.bursts.layout import BLOCK_SYMBOLS, CHIRP_SYMBOLS
from gr_dsk.link.estimation.interface import KNOT_SYMBOLS

_MOST_PATHS = 256
_FAINTEST_PATH = 1e-3
FAINTEST_ARRIVAL = 0.1
# The strongest line is placed to this fraction of a Doppler bin.
_OVERSAMPLING = 32
# The knot in the middle of the body's first block.
_FIRST_KNOT = CHIRP_SYMBOLS // KNOT_SYMBOLS + 2


class Response(NamedTuple):
    """Taps at `lags` [D], with `gains` [A, blocks, D].

    power:   the mean of an antenna.
    arrival: the first lag within 10 dB of the strongest.
    drift:   the mean Doppler shift in cycles a symbol, which looks like a carrier offset.
    """

    lags: IntArray
    gains: ComplexArray
    power: float
    arrival: int
    drift: float

    @classmethod
    def of(cls, lags: IntArray, knots: ComplexArray) -> Response:
        """Read an engine's gains [A, knots, D]."""
        gains = knots[:, _FIRST_KNOT:-_FIRST_KNOT:2].astype(complex)
        by_tap = np.mean(np.abs(gains) ** 2, axis=(0, 1))
        arrival = lags[np.argmax(by_tap >= FAINTEST_ARRIVAL * by_tap.max())]
        turn = cmath.phase(np.vdot(gains[:, :-1], gains[:, 1:]))
        drift = turn / (math.tau * BLOCK_SYMBOLS)
        return cls(lags, gains, float(by_tap.sum()) + 1e-60, int(arrival), drift)

    def paths(self, amplitude: float) -> Paths:
        """Return the strongest cells of a delay-Doppler grid that has the strongest line on it.

        amplitude: of the symbols as they were sent.
        """
        later = self.lags >= self.arrival
        blocks = self.gains.shape[1]
        fine = (
            scipy.fft.fft(
                self.gains[..., later].astype(complex) / amplitude, _OVERSAMPLING * blocks, axis=1
            )
            / blocks
        )
        power = np.sum(np.abs(fine) ** 2, axis=0)
        on_grid = slice(int(power.max(axis=1).argmax()) % _OVERSAMPLING, None, _OVERSAMPLING)
        cells, power = fine[:, on_grid].reshape(len(fine), -1), power[on_grid].ravel()
        kept = np.flatnonzero(power >= _FAINTEST_PATH * power.max())
        kept = kept[np.argsort(-power[kept])[:_MOST_PATHS]]
        place, tap = np.divmod(kept, np.count_nonzero(later))
        doppler = scipy.fft.fftfreq(fine.shape[1], 1 / blocks)[on_grid][place]
        return Paths.unchecked(
            cells[:, kept] if len(cells) > 1 else cells[0, kept],
            (self.lags[later][tap] - self.arrival).astype(float),
            doppler - self.drift * blocks * BLOCK_SYMBOLS,
        )
