"""Flattens the envelope of a pulse-shaped signal, and keeps it within the pulse's band.

Each round moves the samples toward one magnitude, by a correction that is low-pass filtered: the
iterative clipping and filtering of OFDM (J. Armstrong, 2002), which here also fills the dips. Flat
bursts are made this way, so recordings depend on every value in this file. The C++ twin of the
rounds is include/gr_dsk/link/bursts/envelope.h.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from gr_dsk import native
from gr_dsk.arrays import ComplexArray, RealArray, check_int, check_real, numeric_array


class Round(NamedTuple):
    """Adds step · lowpass(x · level / max(|x|, floor) − x) to the samples x."""

    step: float
    level: float
    floor: float


# The filter takes about half of a correction away, hence the steps of 2. Six rounds fill the dips,
# and two only clip the peaks that this leaves. More would take useful energy, and a floor above
# zero keeps rounding errors from deciding on which side a dip is filled.
ROUNDS = (Round(2.0, 1.0, 0.15),) * 6 + (Round(2.3, 1.05, 1.05),) * 2
# With this Kaiser window, a low-pass filter over ±1 symbol falls to −45 dB within about so many
# symbol rates of its cut-off.
_WINDOW, _TRANSITION = 4.5, 0.64


def flatten_envelope(
    samples: npt.ArrayLike,
    rolloff: float,
    samples_per_symbol: int,
    half_span: int = 16,
    where: npt.ArrayLike = True,
) -> ComplexArray:
    """Return pulse-shaped samples [..., n] with a nearly constant magnitude, and the same energy.

    The change lies within the pulse's band. To a receiver it is noise, about 8 dB below a signal
    whose symbols have one magnitude, so it suits spread signals such as DSK.

    Args:
        samples_per_symbol: at least 4, so that no peak hides between the samples.
        half_span: of the filter, in symbols. The change spreads this far beyond the signal.
        where: False for the samples of a silence, which is not to be filled.
    """
    signal = numeric_array("samples", samples).astype(np.complex64, copy=False)
    taps = lowpass(
        check_real("rolloff", rolloff, 0, 1),
        check_int("samples_per_symbol", samples_per_symbol, 4, 256),
        check_int("half_span", half_span, 4, 1024),
    )
    try:
        on = np.broadcast_to(np.asarray(where, bool), signal.shape)
    except ValueError:
        raise ValueError(
            f"where is {np.shape(where)} and samples {signal.shape}: give one value for each sample"
        ) from None
    flat = signal.copy()
    for index in np.ndindex(signal.shape[:-1]):
        row, filled = signal[index].astype(np.complex128), on[index]
        if not np.isfinite(row).all():
            raise ValueError("samples holds NaN or infinity: give finite samples")
        if row[filled].any():
            level = np.sqrt(np.mean(np.abs(row[filled]) ** 2))
            own = flatten((row / level).astype(np.complex64), filled, taps)
            flat[index] = own * np.sqrt(np.sum(np.abs(row) ** 2) / energy(own))
    return flat


def lowpass(rolloff: float, rate: int, half_span: int) -> RealArray:
    """Return the taps, at `rate` samples a symbol, that keep a correction in the pulse's band."""
    width = 1 + rolloff - 2 * _TRANSITION / half_span
    t = np.arange(-half_span * rate, half_span * rate + 1) / rate
    return np.asarray(width / rate * np.sinc(width * t) * np.kaiser(len(t), _WINDOW), np.float32)


def flatten(samples: ComplexArray, filled: npt.NDArray[np.bool_], taps: RealArray) -> ComplexArray:
    """Run the ROUNDS on samples [n] of unit power. Those not to be `filled` are only clipped."""
    if (kernels := native.kernels()) is not None and hasattr(kernels, "flatten"):
        flat: ComplexArray = kernels.flatten(samples, filled, taps, ROUNDS)
        return flat
    import scipy.signal  # takes longer to import than all the rest of the package

    for step, level, floor in ROUNDS:
        least = np.where(filled, np.float32(floor), np.float32(level))
        correction = samples * (level / np.maximum(np.abs(samples), least) - 1)
        samples = samples + scipy.signal.convolve(correction, step * taps, "same", "direct")
    return samples


def energy(samples: ComplexArray) -> float:
    """Return Σ|x|² of complex64 samples [n], without waking BLAS's threads."""
    return float(np.square(samples.view(np.float32)).sum())
