"""Tells distortion from noise: a burst may be strong by its spectrum, and still decode badly."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
import scipy.fft

from gr_dsk.arrays import ComplexArray, RealArray
from gr_dsk.link.bursts.settings import BurstFormat
from gr_dsk.link.diagnosis._findings import Cause, Finding
from gr_dsk.link.diagnosis._spectrum import power
from gr_dsk.link.diagnosis._trials import Hypothesis, Trials, best_snr_db
from gr_dsk.link.receiver.reception import Reception
from gr_dsk.units import with_prefix

# A burst is spoilt if its Eb/N0 lies this far under what its spectrum promises. A remedy must win
# as much back, and come within _MENDED_DB of the promise.
_SPOILT_DB, _MENDED_DB = 6.0, 9.0
# The noise is measured in the outermost part of the pulse's roll-off, which no radio's filter cuts
# and which holds a hundredth of the signal's density. A droop could fake a lower Es/N0 than this.
_EDGE_SHARE = 0.13
_LEAST_ES_N0 = 1.0
# The two flanks of the spectrum carry the same symbols. A lone signal on a flat channel has a
# coherence of 1 between them, and noise or another symbol rate about 0.02.
_COHERENT = 0.3
_OWN_SHARE = 1 / 3
# E|x|⁴/(E|x|²)² is 1.15 for one burst, whatever its phase does, and 1.57 for two equal ones.
_FLAT_KURTOSIS = 1.4
# A drift is fitted to this many parts, and tried in steps of this share of the symbol rate a burst.
# The receiver follows over half a step.
_DRIFT_PARTS, _DRIFT_STEP = 12, 0.004
_SAME_START = 256  # samples

OUT_OF_STEP = "I and Q are out of step by one value: each Q is paired with the next I"


def promised_snr_db(burst: ComplexArray, fmt: BurstFormat, found: Reception) -> float:
    """Return the Eb/N0 of a burst's samples if all in its band were signal; −∞ if that is low."""
    density = power(_spectrum(burst, fmt, found))
    where = scipy.fft.fftfreq(len(density), 1 / fmt.samples_per_symbol)
    end = (1 + fmt.rolloff) / 2
    edges = (np.abs(side * where - end + _EDGE_SHARE * fmt.rolloff / 2) for side in (1, -1))
    noise = min(float(density[edge < _EDGE_SHARE * fmt.rolloff / 2].mean()) for edge in edges)
    # The median of an exponential distribution, which narrow interference does not move.
    level = float(np.median(density[np.abs(where) < 1 - end])) / math.log(2)
    if not level > (1 + _LEAST_ES_N0) * noise > 0:
        return -math.inf
    sent = dataclasses.replace(fmt, mode=found.mode, fec=True)
    return 10 * math.log10((level / noise - 1) * sent.noise_var(0) / sent.amplitude**2)


def is_spoilt(burst: ComplexArray, fmt: BurstFormat, found: Reception) -> bool:
    """Tell whether noise alone cannot explain the Eb/N0 that was found in a burst's samples."""
    return promised_snr_db(burst, fmt, found) > found.snr_db + _SPOILT_DB


def why_spoilt(
    trials: Trials, hypothesis: Hypothesis, heard: list[Reception], found: Reception
) -> Finding | None:
    """Name what spoils `found`, one of the bursts heard; None for noise or foreign signals."""
    fmt = trials.fmt
    burst = trials.baseband(hypothesis)[max(found.sample_offset, 0) :][: fmt.burst_samples]
    if len(burst) < fmt.burst_samples / 2 or not is_spoilt(burst, fmt, found):
        return None
    promised = promised_snr_db(burst, fmt, found)
    for mended, cause, text in _remedies(trials, hypothesis):
        same = [
            one
            for one in trials.receive(mended)
            if one.user == found.user and abs(one.sample_offset - found.sample_offset) < _SAME_START
        ]
        if (snr_db := best_snr_db(same)) > max(found.snr_db + _SPOILT_DB, promised - _MENDED_DB):
            cost = f"user {found.user}'s Eb/N0 reads {found.snr_db:.0f} dB, not {snr_db:.0f}"
            return Finding(cause, f"{text}, so that {cost}")
    if found.payload is not None:
        return None
    fail = f"user {found.user}'s bursts fail their CRC"
    beside = [
        other
        for other in heard
        if other.user != found.user
        and abs(other.sample_offset - found.sample_offset) < 0.9 * fmt.burst_samples
    ]
    if others := {other.user for other in beside}:
        return Finding(Cause.CROWDED, f"{fail} under those of {len(others)} other user(s)")
    own = 10 ** (found.power_db / 10) > _OWN_SHARE * power(burst).mean()
    if own or _coherence(burst, fmt, found) > _COHERENT:
        powers = power(burst).astype(np.float64)
        summed = bool(np.square(powers).mean() > _FLAT_KURTOSIS * powers.mean() ** 2)
        return Finding(
            Cause.DISTORTION,
            f"{fail} though they are strong, at an Eb/N0 of at least {promised:.0f} dB by their "
            f"spectrum: {'a sender with the same number, ' * summed}phase noise, drift or lost "
            "samples distort them",
            summed,
        )
    return None


def drifts(trials: Trials, hypothesis: Hypothesis) -> Iterator[tuple[Hypothesis, str]]:
    """Yield hypotheses with the drift that the spectrum shows, if any, and that drift in words.

    The phase of a stretch's correlation at one sample is the centroid of its spectrum. So this
    needs no burst to be found.
    """
    samples, fmt = trials.baseband(hypothesis), trials.fmt
    size = (len(samples) - 1) // _DRIFT_PARTS
    turns = (samples[1:] * samples[:-1].conj())[: size * _DRIFT_PARTS].reshape(-1, size).sum(axis=1)
    if np.count_nonzero(turns) < 2:
        return
    times = (np.arange(_DRIFT_PARTS) + 0.5) * size - len(samples) / 2
    slope, middle = np.polyfit(times, np.angle(turns) / math.tau, 1, w=np.sqrt(np.abs(turns)))
    step = _DRIFT_STEP / fmt.samples_per_symbol / fmt.burst_samples
    centre = hypothesis.centre + middle * fmt.samples_per_symbol / hypothesis.samples_per_symbol
    for drift in (slope, slope + step, slope - step) if abs(slope) > step else ():
        text = with_prefix(abs(drift) * fmt.sample_rate**2, 2, " ")
        mended = dataclasses.replace(hypothesis, centre=centre, drift=drift)
        yield mended, f"the carrier drifts by about {text}Hz a second"


def _remedies(trials: Trials, hypothesis: Hypothesis) -> Iterator[tuple[Hypothesis, Cause, str]]:
    """Yield ways to undo a fault, each with that fault."""
    yield trials.realigned(hypothesis), Cause.OUT_OF_STEP, OUT_OF_STEP
    levelled = dataclasses.replace(hypothesis, levelled=True)
    yield levelled, Cause.GAIN_STEPS, "the gain changes within bursts"
    for mended, text in drifts(trials, hypothesis):
        yield mended, Cause.DRIFT, text


def _spectrum(burst: ComplexArray, fmt: BurstFormat, found: Reception) -> ComplexArray:
    """Return the transform of a burst's whole symbols, with its carrier in bin 0."""
    size = len(burst) - len(burst) % fmt.samples_per_symbol
    carrier = round(found.carrier_offset_hz / fmt.sample_rate * size)
    return np.roll(scipy.fft.fft(burst[:size]), -carrier)


def _coherence(burst: ComplexArray, fmt: BurstFormat, found: Reception) -> float:
    """Return the spectral coherence at the symbol rate, which no fault of phase changes."""
    spectrum = _spectrum(burst, fmt, found)
    symbols = len(spectrum) // fmt.samples_per_symbol
    reach = round(symbols * fmt.rolloff / 4)
    flank = np.arange(-reach, reach) + symbols // 2
    upper, lower = spectrum[flank], spectrum[flank - symbols]
    powers: RealArray = np.array([power(upper).sum(), power(lower).sum()], np.float64)
    return float(abs((upper * lower.conj()).sum()) / np.sqrt(powers.prod() + 1e-300))
