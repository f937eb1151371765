"""Wiener smoothing of noisy tap gains. Its C++ twin is include/gr_dsk/link/estimation/smoother.h.

This is a basis expansion model (BEM) with oversampled complex exponentials: each tap is a sum of
Doppler bins whose period is longer than the burst. So any fading fits, with any number of paths, on
the grid or off it. The bins' prior powers are read off the data, and those that hold only noise are
shrunk away.
"""

from __future__ import annotations

import numpy as np
import scipy.fft
import scipy.ndimage

from gr_dsk.arrays import ComplexArray, RealArray
from gr_dsk.link.estimation.interface import BurstTuning, Sizes


def smooth(
    seen: ComplexArray, weight: RealArray, enough: float, sizes: Sizes, tuning: BurstTuning
) -> tuple[ComplexArray, float]:
    """Return the gains [D, knots] behind `seen` [D, segments], and their degrees of freedom.

    weight: [segments], one over the variance of `seen`; 0 where nothing was seen.
    enough: the weight that counts in full, if the typical one is more.
    """
    segments, used = len(weight), weight > 0
    size = 1 << ((3 * segments + 1) // 2 - 1).bit_length()
    edge = -(-sizes.chirp // sizes.block)
    body = weight[edge:-edge].astype(float)
    share = np.minimum(weight / min((body @ body + 1e-90) / (body.sum() + 1e-60), enough), 1) / size
    spectra = scipy.fft.fft(seen * share, size)
    noise = np.sum(share[used] ** 2 / weight[used]) + 1e-60
    prior = used.sum() / (share.sum() * size + 1e-30)
    gains = _wiener_gains(np.abs(spectra) ** 2 / noise, prior, tuning)
    spectra *= gains
    # Expectation maximisation: where little was seen, the last fit stands in for the data.
    for _ in range(tuning.smoothing_rounds - 1):
        fit = scipy.fft.ifft(spectra, norm="forward")[:, :segments]
        spectra = (spectra + scipy.fft.fft((seen - fit) * share, size)) * gains
    fine = np.insert(spectra, [size // 2] * size, 0, axis=1)
    knots = scipy.fft.ifft(fine, norm="forward")[:, np.arange(sizes.knots) - 2]
    return knots, float(gains.sum() * used.sum() / size)


def _wiener_gains(power: RealArray, prior: float, tuning: BurstTuning) -> RealArray:
    """Return how much of each bin to believe, from its power [D, bins] in units of its noise.

    Signal is expected in a strong tap, at a Doppler shift that other taps have too.
    """
    smoothed = scipy.ndimage.convolve1d(power, np.array([1, 2, 2, 2, 1]) / 8, mode="wrap")
    excess = np.maximum(smoothed - tuning.noise_excess, 0)
    whole = excess.sum() + 1e-20
    expected = np.outer(excess.sum(axis=1), excess.sum(axis=0)) / whole
    threshold = 1 + tuning.lone_threshold / (1 + tuning.expectation_weight * expected)
    explained = np.maximum(smoothed - threshold, 0)
    least = max(tuning.least_tap, tuning.least_tap_share * whole)
    explained *= prior * (explained.sum(axis=1, keepdims=True) > least)
    return np.asarray(explained / (explained + 1))
