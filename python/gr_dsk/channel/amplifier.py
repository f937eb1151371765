"""A power amplifier without memory, and the two measures of the harm that it does."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterator

import numpy as np
import numpy.typing as npt

from gr_dsk.arrays import ComplexArray, check_real, numeric_array, phasor
from gr_dsk.channel._amplifier_table import AmplifierTable

AMPLIFIERS = ("rapp", "saleh")
# A burst's envelope, averaged over this many samples, stays above this share of its highest.
_ENVELOPE_SAMPLES = 64
_SILENCE = 0.01
# With Hann's window, the spectrum's own leakage is then some 70 dB down at the band's edge.
_SPECTRUM_BINS = 4096
# Samples for each hertz of the band. Products up to the fifth order then alias into neither the
# band nor its neighbours.
OVERSAMPLING = 4
# An amplifier's figures are measured on this many samples, which fixes the leakage to about 0.1 dB.
MEASURED_SAMPLES = 1 << 17


Model = str | os.PathLike[str] | AmplifierTable


def load_model(model: Model) -> str | AmplifierTable:
    """Check an amplifier's name, or read its table, which `amplify` then need not do each time."""
    if isinstance(model, AmplifierTable) or (isinstance(model, str) and model in AMPLIFIERS):
        return model
    if not isinstance(model, str | os.PathLike) or not os.path.isfile(model):
        raise ValueError(
            f"amplifier {str(model)!r} is unknown: use {' or '.join(AMPLIFIERS)}, or the path of "
            "a CSV file with the columns input_db, gain_db and phase_deg"
        )
    return AmplifierTable.read(model)


def amplify(
    samples: npt.ArrayLike,
    backoff_db: float,
    model: Model = "rapp",
    smoothness: float = 2.0,
    input_power: float | None = None,
) -> ComplexArray:
    """Pass samples [..., n] through an amplifier whose gain is 1 for small signals.

    It acts on the samples as they are, so shape the pulses first. Two samples a symbol show the
    distortion in the band, and five also show its leakage. With u = |x|² / saturated power:

    "rapp":  a solid-state amplifier, x / (1 + u^p)^(1/2p) with p the `smoothness`.
    "saleh": a travelling-wave tube, x / (1 + u/4), turned by 60°·u/(4 + u): 30° at saturation.
    A path:  a CSV file of a measured one, with the columns input_db, gain_db or output_db, and
             optionally phase_deg. Its highest output counts as saturation.

    Args:
        backoff_db: input back-off: the saturated output power over `input_power`.
        input_power: by default the samples' mean power, without the silences between bursts.
            Give it when a stream comes in pieces.
    """
    model = load_model(model)
    backoff = 10 ** (check_real("backoff_db", backoff_db, -30, 100) / 10)
    smoothness = check_real("smoothness", smoothness, 0.5, 100)
    signal = numeric_array("samples", samples).astype(np.complex64, copy=False)
    if input_power is None:
        input_power = burst_power(signal) or 1.0
    saturation = math.sqrt(backoff * check_real("input_power", input_power, 1e-30, 1e30))
    drive = np.abs(signal) / np.float32(saturation)
    if isinstance(model, AmplifierTable):
        return np.asarray(signal * model.gain(drive))
    if model == "saleh":
        gain = np.hypot(1, drive / 2) ** -2
        return np.asarray(signal * gain * phasor((1 - gain) / 6))
    # Written on whichever of the drive and its inverse is below 1, so that no power overflows.
    over = np.maximum(drive, 1)
    knee = (1 + (drive / over / over) ** (2 * smoothness)) ** (-0.5 / smoothness)
    return np.asarray(signal * (knee / over))


def burst_power(samples: npt.ArrayLike) -> float:
    """The mean power of samples while they are on. NaN and infinity count as silence."""
    power = np.abs(np.ravel(samples)).astype(np.float64) ** 2
    power[~np.isfinite(power)] = 0
    if not power.any():
        return 0.0
    size = min(_ENVELOPE_SAMPLES, len(power))
    starts = np.arange(0, len(power), size)
    envelope = np.add.reduceat(power, starts) / np.diff(starts, append=len(power))
    return float(envelope[envelope > _SILENCE * envelope.max()].mean())


def aclr_db(samples: npt.ArrayLike, bandwidth: float, sample_rate: float = 1.0) -> float:
    """The adjacent-channel leakage ratio of samples [..., n], in dB.

    That is the power within ±bandwidth/2 over that in the worse of the two bands of the same
    width on either side, with no gap. Root-raised-cosine pulses fill (1 + roll-off) symbol rates.
    """
    import scipy.signal  # takes longer to import than all the rest of the package

    signal = numeric_array("samples", samples)
    width = check_real("bandwidth", bandwidth, 0) / check_real("sample_rate", sample_rate, 1e-30)
    if not 0 < 3 * width <= 1:
        raise ValueError(
            f"bandwidth={bandwidth:g} and its two neighbours do not fit in sample_rate="
            f"{sample_rate:g}: sample at three times the bandwidth or more"
        )
    size = min(_SPECTRUM_BINS, signal.shape[-1])
    frequency, density = scipy.signal.welch(
        signal, nperseg=size, detrend=False, return_onesided=False
    )
    density, band = density.reshape(-1, size).sum(axis=0), np.rint(frequency / width)
    below, inside, above = (float(density[band == index].sum()) for index in (-1, 0, 1))
    if not 0 < inside < math.inf:
        raise ValueError("the band holds no finite signal: check the samples and the bandwidth")
    return 10 * math.log10(inside / max(below, above, 1e-30 * inside))


def evm(measured: npt.ArrayLike, reference: npt.ArrayLike) -> float:
    """The RMS error vector magnitude, as a fraction, once a common gain and phase are removed."""
    got, sent = (
        numeric_array(name, values).astype(np.complex128)
        for name, values in (("measured", measured), ("reference", reference))
    )
    if got.shape != sent.shape:
        raise ValueError(f"measured is {got.shape} and reference {sent.shape}: give equal shapes")
    if not 0 < abs(overlap := np.vdot(sent, got)) < math.inf:
        raise ValueError("measured holds nothing of reference, or is not finite: check both")
    wanted = sent * overlap / np.vdot(sent, sent)
    return float(np.linalg.norm(got - wanted) / np.linalg.norm(wanted))


class StreamAmplifier:
    """`amplify` for a stream of unknown level, which it measures where the signal begins.

    The output is scaled back to the input's mean power, so an SNR counts what is radiated.

    Args:
        bandwidth: the signal's, as a share of the sample rate.

    Attributes:
        figures: once there has been a signal, the ACLR in dB, the EVM over all frequencies, and
            the output back-off in dB.
    """

    def __init__(
        self, backoff_db: float, model: Model, smoothness: float, bandwidth: float
    ) -> None:
        self._curve, self._bandwidth = (backoff_db, load_model(model), smoothness), bandwidth
        amplify(0, *self._curve)
        self.figures: tuple[float, float, float] | None = None

    def process(self, pieces: Iterator[ComplexArray]) -> Iterator[ComplexArray]:
        """Yield each piece [n], amplified."""
        opening: list[ComplexArray] = []
        for piece in pieces:
            if opening or piece.any():
                opening.append(piece)
            else:
                yield piece
            # The first piece may be nearly all silence.
            if sum(map(len, opening[1:])) >= MEASURED_SAMPLES:
                break
        if opening:
            input_power, gain = self._measure(np.concatenate(opening))
            for piece in itertools.chain(opening, pieces):
                yield gain * amplify(piece, *self._curve, input_power)

    def _measure(self, samples: ComplexArray) -> tuple[float, float]:
        import scipy.signal

        input_power = min(max(burst_power(samples), 1e-30), 1e30)
        # Finer than the stream, whose own rate may be too low to hold the leakage.
        factor = math.ceil(OVERSAMPLING * self._bandwidth)
        fine = scipy.signal.resample(samples.astype(np.complex128), factor * len(samples))
        radiated = amplify(fine, *self._curve, input_power).astype(np.complex128)
        gain = float(np.linalg.norm(fine) / np.linalg.norm(radiated))
        leakage = aclr_db(radiated, self._bandwidth / factor)
        self.figures = leakage, evm(radiated, fine), self._curve[0] + 20 * math.log10(gain)
        return input_power, gain
