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


# For samples of unit power. The filter takes much of a correction away, hence steps above 1. Long
# and short ones take turns, as in Chebyshev's iteration; a search found them, for the least
# back-off plus lost energy. The last round only clips. A floor above 0 keeps rounding errors from
# deciding how a dip is filled.
ROUNDS = (
    Round(1.9, 1.0, 0.15),
    Round(3.6, 1.0, 0.15),
    Round(1.0, 1.0, 0.15),
    Round(3.6, 1.0, 0.15),
    Round(1.4, 1.07, 0.15),
    Round(2.8, 1.1, 1.1),
)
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
            own = (row / level).astype(np.complex64)
            flatten(own, filled, taps, ROUNDS)
            flat[index] = own * np.sqrt(np.sum(np.abs(row) ** 2) / energy(own))
    return flat


def lowpass(rolloff: float, rate: int, half_span: int, emphasis: float = 0.0) -> RealArray:
    """Return the taps, at `rate` samples a symbol, that keep a correction in the pulse's band.

    Their gain is 1 − 2·emphasis in the middle of the band, and rises by 4·emphasis to its edges.
    """
    width, apart = 1 + rolloff - 2 * _TRANSITION / half_span, 1 / (1 + rolloff)
    t = np.arange(-half_span * rate, half_span * rate + 1) / rate
    early, taps, late = (width / rate * np.sinc(width * (t + k * apart)) for k in (-1, 0, 1))
    return np.asarray((taps - emphasis * (early + late)) * np.kaiser(len(t), _WINDOW), np.float32)


def flatten(
    samples: ComplexArray, filled: npt.NDArray[np.bool_], taps: RealArray, rounds: tuple[Round, ...]
) -> None:
    """Run the rounds on samples [n], in place. Where a sample is not `filled`, they only clip."""
    if (kernels := native.kernels()) is not None:
        kernels.flatten(samples[None], filled, taps, rounds)
        return
    for step, level, floor in rounds:
        least = np.where(filled, np.float32(floor), np.float32(level))
        correction = samples * (level / np.maximum(np.abs(samples), least) - 1)
        for part, change in ((samples.real, correction.real), (samples.imag, correction.imag)):
            part += np.convolve(np.pad(change, len(taps) // 2), step * taps, "valid")


def energy(samples: ComplexArray) -> float:
    """Return Σ|x|² of complex64 samples [n], without waking BLAS's threads."""
    parts = samples.view(np.float32)
    # Sums of short runs keep a float's precision, and need no second array of this size.
    whole = parts[: len(parts) // 256 * 256].reshape(-1, 256)
    runs = np.einsum("ri,ri->r", whole, whole)
    return float(runs.sum(dtype=float) + np.square(parts[whole.size :]).sum())
