"""Frequency-domain excision of narrowband interference, on a short-time Fourier transform."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import numpy.typing as npt
import scipy.fft

from gr_dsk.arrays import ComplexArray, RealArray

# A segment is two hops, so a bin is 1/256 of the symbol rate: 15 kHz at the default.
HOP_SYMBOLS = 128
# Spectra are averaged over this many hops to each side. That spans a whole chirp of ours, which
# looks narrow in one segment and flat in the average.
_AVERAGED_HOPS = 5
# The band's level is its upper tercile, so interference may fill a third of it. Neighbouring bins
# tell little that is new, so only some count.
_BAND_BINS = 2 * HOP_SYMBOLS
_LEVEL_STRIDE = 4
_LEVEL_RANK = 2 * _BAND_BINS // _LEVEL_STRIDE // 3
# Over that level. Multipath lifts a part of our own spectrum by less, and 200 kHz of interference
# that stays under it is weaker than half of our signal.
_INTERFERENCE = 6.5
# Within so many bins of interference, and this far over the level, lie its skirts.
_SKIRT_BINS = 4
_SKIRT = 2.5
# Strong interference that is wide, or hops fast, lifts the level. So the level is taken again
# without what has been found, for as long as that lowers it by this factor.
_WORTH_REFINING = 0.7
_MOST_REFINEMENTS = 3

Flags = npt.NDArray[np.bool_]


def excise(samples: ComplexArray, rate: int, kernels: Any) -> tuple[ComplexArray, Flags]:
    """Take narrowband signals out of samples [H·HOP_SYMBOLS·rate], at `rate` samples a symbol.

    Return the samples, which are the same array if it held none, and whether a part of the signal's
    band was cut in each hop [H]. The first and the last hop are only partly cleaned.
    """
    hops = samples.view(np.float32).reshape(-1, 2 * HOP_SYMBOLS * rate)
    analysis, synthesis = _windows(HOP_SYMBOLS * rate)
    segments = np.concatenate([hops[:-1], hops[1:]], axis=1)
    segments *= analysis
    spectra = scipy.fft.fft(segments.view(np.complex64), overwrite_x=True)
    if kernels:
        found = kernels.keep_interference(
            spectra,
            _BAND_BINS,
            _AVERAGED_HOPS,
            _LEVEL_STRIDE,
            _LEVEL_RANK,
            _INTERFERENCE,
            _SKIRT_BINS,
            _SKIRT,
            _WORTH_REFINING,
            _MOST_REFINEMENTS,
        )
    else:
        found = _numpy_keep_interference(spectra)
    touched = np.zeros(len(hops), bool)
    if found is None:
        return samples, touched
    interference, touched[1:] = found
    removed = scipy.fft.ifft(interference, overwrite_x=True).view(np.float32)
    removed *= synthesis
    cleaned = hops.copy()
    cleaned[:-1] -= removed[:, : hops.shape[1]]
    cleaned[1:] -= removed[:, hops.shape[1] :]
    return cleaned.view(np.complex64).ravel(), touched


def _numpy_keep_interference(spectra: ComplexArray) -> tuple[ComplexArray, Flags] | None:
    """Return the interference in spectra [S, bins], and whether some lies in the band [S]."""
    power = _around(np.square(spectra.real) + np.square(spectra.imag), 1)
    average = _averaged(power)
    level = _level(average)
    # The segment's own power must agree, or a strong burst would cut into what comes before it.
    lasting = np.minimum(average, power)
    found = lasting > _INTERFERENCE * level
    if not found.any():
        return None
    for _ in range(_MOST_REFINEMENTS):
        lower = _level(_averaged(np.where(found, level, power)))
        if not (lower < _WORTH_REFINING * level)[_AVERAGED_HOPS:-_AVERAGED_HOPS].any():
            break
        level = np.minimum(level, lower)
        found = lasting > _INTERFERENCE * level
    cut = _around(found, _SKIRT_BINS) & (lasting > _SKIRT * level)
    # The Wiener gain, level/power, is what remains of a bin.
    remains = np.divide(level, power, out=np.ones_like(power), where=cut)
    return spectra * (1 - remains), _in_band(cut).any(axis=1)


def _in_band(bins: npt.NDArray[Any]) -> npt.NDArray[Any]:
    """Return the bins within half the symbol rate of the centre."""
    return np.concatenate([bins[:, :HOP_SYMBOLS], bins[:, -HOP_SYMBOLS:]], axis=1)


def _around(bins: npt.NDArray[Any], reach: int) -> npt.NDArray[Any]:
    """Add to each bin its neighbours within `reach`. For truth values that is a dilation."""
    wrapped = np.concatenate([bins[:, -reach:], bins, bins[:, :reach]], axis=1)
    return functools.reduce(
        np.add, (wrapped[:, shift : shift + bins.shape[1]] for shift in range(2 * reach + 1))
    )


def _averaged(power: RealArray) -> RealArray:
    """Return the mean of each segment's spectrum and its neighbours'."""
    total, terms = power.copy(), np.ones((len(power), 1), np.float32)
    for shift in range(1, _AVERAGED_HOPS + 1):
        for sums, term in ((total, power), (terms, np.ones_like(terms))):
            sums[shift:] += term[:-shift]
            sums[:-shift] += term[shift:]
    return total / terms


def _level(average: RealArray) -> RealArray:
    """Return the band's level in each segment [S, 1]."""
    return np.partition(_in_band(average)[:, ::_LEVEL_STRIDE], _LEVEL_RANK)[:, _LEVEL_RANK, None]


@functools.cache
def _windows(hop: int) -> tuple[RealArray, RealArray]:
    """Return a Hann window, and the one with which its overlapping segments add up exactly.

    Each value stands twice, for I and for Q.
    """
    hann = np.sin(np.pi * (np.arange(2 * hop).repeat(2) + 0.5) / (2 * hop)) ** 2
    return hann.astype(np.float32), (hann / (hann**2 + (1 - hann) ** 2)).astype(np.float32)
