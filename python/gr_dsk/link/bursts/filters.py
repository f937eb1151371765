"""The FIR filters behind the link's pulse shaping and matched filter."""

from __future__ import annotations

import numpy as np

from gr_dsk import native
from gr_dsk.arrays import ComplexArray, RealArray


def fir_filter(samples: ComplexArray, taps: RealArray, step: int = 1) -> ComplexArray:
    """Return out[a, i] = Σ_k taps[k]·samples[a, step·i + k], wherever all taps lie on samples."""
    if (kernels := native.kernels()) is not None:
        filtered: ComplexArray = kernels.filter(samples, taps, step)
        return filtered
    count = max((samples.shape[1] - len(taps)) // step + 1, 0)
    out = np.zeros((len(samples), count), np.complex64)
    for k, tap in enumerate(taps):
        out += tap * samples[:, k::step][:, :count]
    return out


def branches(taps: RealArray, rate: int) -> RealArray:
    """Split a pulse of a whole number of symbols, and one tap, into `upsample`'s branches."""
    padded = np.append(taps, np.zeros(rate - 1)).astype(np.float32)
    return np.ascontiguousarray(padded.reshape(-1, rate)[::-1].T)


def upsample(symbols: ComplexArray, branches: RealArray) -> ComplexArray:
    """Filter symbols [n] with each of the branches [rate, taps], and interleave the results."""
    if (kernels := native.kernels()) is not None:
        samples: ComplexArray = kernels.upsample(symbols, branches)
        return samples
    return np.stack([fir_filter(symbols[None], taps)[0] for taps in branches], axis=1).ravel()
