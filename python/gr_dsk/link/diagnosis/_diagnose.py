"""From what the trials decode, to what is wrong."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from gr_dsk.arrays import ComplexArray
from gr_dsk.link.diagnosis._distortion import OUT_OF_STEP, drifts, why_spoilt
from gr_dsk.link.diagnosis._findings import NO_DSK, Cause, Finding, Settings, place
from gr_dsk.link.diagnosis._rails import count_clipped
from gr_dsk.link.diagnosis._spectrum import Spectrum, wrapped
from gr_dsk.link.diagnosis._trials import Hypothesis, Trials, best_snr_db
from gr_dsk.link.receiver.margin import margins_db
from gr_dsk.link.receiver.reception import Reception
from gr_dsk.units import with_prefix

# Of the symbol rate. The receiver takes a tenth, so an offset under this is not the cause.
HARMLESS_OFFSET = 0.08
# If bursts fail under every hypothesis, one must beat the settings by this much to be believed.
_TRUST_DB = 6.0
# A band this far over the floor is a signal. With this many times the power of the DSK bursts
# that lie in the same samples, it is interference.
_SIGNAL_DB = 1.5
_INTERFERENCE = 3.0
# The share of the samples on the rails from which clipping is the cause: if a signal stands out,
# and if not. Noise alone bears much clipping.
_CLIPPING, _CLIPPED_NOISE = 0.01, 0.1
# A band or a symbol rate this near to ours may be ours.
_SIMILAR_WIDTH, _SIMILAR_RATE = 0.2, 0.003


def diagnose(samples: ComplexArray, settings: Settings) -> list[Finding]:
    """Say why a receiver with these settings gets nothing from its input [A, n].

    A fault that a setting mends is reported only if a burst was found with that setting. No
    findings mean that the samples do decode.
    """
    # First, since the halves of wide values can pass for antennas, or for a higher rate.
    reread = settings.other_readings if len(samples) == settings.antennas else None
    for datatype, mended in reread(samples) if reread else ():
        findings = _diagnose(mended, settings)
        if not findings or findings[0].cause not in (*NO_DSK, Cause.CLIPPING, Cause.GAPS):
            text = f"the samples are stored as {datatype}"
            return [Finding(Cause.DATATYPE, text, datatype=datatype), *findings]
    return _diagnose(samples, settings)


def diagnose_burst(
    samples: ComplexArray, settings: Settings, found: Reception, clipped_share: float = 0.0
) -> list[Finding]:
    """Say why a burst in the corrected samples [A, n] failed, or what spoils one that passed.

    `clipped_share` is for clipping that the samples no longer show.
    """
    samples = _finite(samples)
    trials = Trials(samples, settings)
    failed = found.payload is None
    if (failed or is_marginal(found)) and (clipping := _clipping(samples, trials, clipped_share)):
        return [clipping]
    heard = trials.receive(trials.assumed)
    if failed and (strangers := list(_unlistened(heard, settings))):
        return strangers
    start = found.sample_offset * 2 / settings.fmt.samples_per_symbol
    own = [other for other in heard if other.user == found.user]
    if not own:
        return [_too_weak(found)] * failed
    # The trial has its own scale and offsets, but the verdict stands.
    again = min(own, key=lambda other: abs(other.sample_offset - start))
    again = dataclasses.replace(again, payload=found.payload)
    if failed:
        return [_why_failed(trials, trials.assumed, heard, again)]
    spoilt = why_spoilt(trials, trials.assumed, heard, again)
    return [spoilt] if spoilt else []


def is_marginal(found: Reception) -> bool:
    """Tell whether a burst that passed had no margin."""
    return margins_db(found)[found.mode] < 0


def _diagnose(samples: ComplexArray, settings: Settings) -> list[Finding]:
    samples = _finite(samples)
    if not samples.any():
        return [Finding(Cause.SILENCE, "the input is all zeros")]
    burst = settings.fmt.burst_samples * settings.sample_rate / settings.fmt.sample_rate
    if samples.shape[1] < 0.5 * burst:
        text = f"the input has {samples.shape[1]} samples, and one burst takes {burst:.0f}"
        return [Finding(Cause.TOO_SHORT, text)]
    trials = Trials(samples, settings)
    failed: list[tuple[Hypothesis, list[Reception]]] = []
    for hypothesis in trials.hypotheses():
        heard = trials.receive(hypothesis)
        if good := [found for found in heard if found.payload is not None]:
            return list(_differences(*trials.refined(hypothesis, good), settings))
        if heard:
            failed.append((hypothesis, heard))
    # These spoil all else that could be measured.
    if cause := _clipping(samples, trials) or _gaps(trials, burst):
        return [cause]
    if failed:
        hypothesis, heard = max(
            failed, key=lambda pair: best_snr_db(pair[1]) + _TRUST_DB * (pair[0] == trials.assumed)
        )
        best = max(heard, key=lambda found: found.snr_db)
        cause = _why_failed(trials, hypothesis, heard, best)
        wrong = list(_differences(hypothesis, [best], settings))
        if cause.cause is Cause.OUT_OF_STEP or hypothesis == trials.assumed:
            wrong = [finding for finding in wrong if finding.cause is Cause.USER]
        return [*wrong, cause]
    if not (other := _other_signal(trials.spectrum, settings)):
        level_db = 10 * math.log10(float(np.square(np.abs(samples), dtype=np.float64).mean()))
        return [Finding(Cause.NOISE, f"the input looks like noise alone, at {level_db:.0f} dBFS")]
    for hypothesis, text in drifts(trials, trials.assumed):
        if any(found.payload is not None for found in trials.receive(hypothesis)):
            return [Finding(Cause.DRIFT, text)]
    if heard := trials.receive(trials.assumed, whitened=True):
        text = f"user {heard[0].user}'s bursts lie under interference: {other}"
        return [Finding(Cause.INTERFERENCE, text)]
    text = f"there is {other}, which is not DSK"
    line = trials.spectrum.symbol_rate
    if line and abs(line * trials.assumed.samples_per_symbol - 1) < _SIMILAR_RATE:
        text += ", unless phase noise or drift has ruined it: it does have the symbol rate"
    return [Finding(Cause.NOT_DSK, text)]


def _finite(samples: ComplexArray) -> ComplexArray:
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = np.abs(samples)
        return np.where((sizes > 1e-30) & (sizes < 1e18), samples, 0).astype(np.complex64)


def _clipping(samples: ComplexArray, trials: Trials, known: float = 0.0) -> Finding | None:
    share = max(count_clipped(samples) / samples.size, known)
    if share < (_CLIPPING if _other_signal(trials.spectrum, trials.settings) else _CLIPPED_NOISE):
        return None
    return Finding(Cause.CLIPPING, f"{share:.0%} of the samples are clipping")


def _gaps(trials: Trials, burst: float) -> Finding | None:
    """Find a signal of our width that is chopped up, as by a radio that is fed too slowly."""
    band, rhythm = trials.spectrum.band, trials.spectrum.on_and_off()
    width = (1 + 0.6 * trials.fmt.rolloff) / trials.assumed.samples_per_symbol
    if (
        not (band and rhythm and rhythm[0] < burst / 2)
        or abs(band.width / width - 1) > _SIMILAR_WIDTH
    ):
        return None
    text = f"the signal has a gap every {rhythm[0]} samples, and is on {rhythm[1]:.0%} of the time"
    return Finding(Cause.GAPS, f"{text}: the sender's radio runs out of samples", rhythm[1])


def _why_failed(
    trials: Trials, hypothesis: Hypothesis, heard: list[Reception], found: Reception
) -> Finding:
    if spoilt := why_spoilt(trials, hypothesis, heard, found):
        return spoilt
    weak, other = _too_weak(found), _other_signal(trials.spectrum, trials.settings)
    ours = sum({one.user: 10 ** (one.power_db / 10) for one in heard}.values())
    if other and trials.spectrum.signal_power > _INTERFERENCE * ours:
        return Finding(Cause.INTERFERENCE, f"{weak.text}, under interference: {other}")
    return weak


def _too_weak(found: Reception) -> Finding:
    text = f"user {found.user}'s bursts fail their CRC at an Eb/N0 of {round(found.snr_db)} dB"
    return Finding(Cause.WEAK, text)


def _differences(
    found: Hypothesis, heard: list[Reception], settings: Settings
) -> Iterator[Finding]:
    symbol_rate = settings.fmt.symbol_rate
    if found.antennas != settings.antennas:
        text = f"the samples are those of {found.antennas} antennas, interleaved"
        text = text if found.antennas > 1 else "the samples are those of one antenna"
        yield Finding(Cause.ANTENNAS, text, found.antennas)
    if found.skew:
        yield Finding(Cause.OUT_OF_STEP, OUT_OF_STEP)
    swapped = found.swapped != (settings.corrected and settings.swapped)
    if swapped != settings.swapped:
        text = "are swapped, which mirrors the spectrum" if swapped else "need no swapping"
        yield Finding(Cause.SWAPPED, f"I and Q {text}", swapped)
    rate, stated = found.samples_per_symbol, settings.sample_rate / symbol_rate
    if rate != stated:
        text = f"the signal has {rate:.5g} samples a symbol, not {stated:.5g}"
        yield Finding(Cause.RATE, text, rate)
    rest = float(np.median([reception.carrier_offset_hz for reception in heard])) / symbol_rate
    offset_hz = wrapped(found.centre + rest / rate) * rate * symbol_rate
    if settings.corrected:
        offset_hz += -settings.offset_hz if found.swapped else settings.offset_hz
    if abs(offset_hz - settings.offset_hz) > HARMLESS_OFFSET * symbol_rate:
        # A thousandth of the symbol rate is finer than the receiver needs.
        offset_hz = round(offset_hz, 3 - math.floor(math.log10(symbol_rate)))
        given = f" at {with_prefix(rate * symbol_rate, gap=' ')}S/s" if rate != stated else ""
        yield Finding(Cause.CARRIER, f"the signal is {place(offset_hz)}{given}", offset_hz)
    yield from _unlistened(heard, settings)


def _unlistened(heard: list[Reception], settings: Settings) -> Iterator[Finding]:
    if users := sorted({reception.user for reception in heard} - set(settings.users)):
        names = ", ".join(map(str, users))
        who = f"user {names}, who is" if len(users) == 1 else f"users {names}, who are"
        yield Finding(Cause.USER, f"bursts come from {who} not listened to", users[-1])


def _other_signal(spectrum: Spectrum, settings: Settings) -> str | None:
    """Describe what stands out of the noise, if anything does."""
    band, bursts = spectrum.band, spectrum.bursts
    when = f" for {100 * bursts.duty:.0f} % of the time" if bursts else ""
    if band and band.over_floor_db > _SIGNAL_DB:
        centre, width = band.centre * settings.sample_rate, band.width * settings.sample_rate
        if settings.corrected:
            centre += settings.offset_hz
        elif settings.swapped:
            centre = -centre
        where = place(centre if abs(centre) > width / 20 else 0, 2)
        return (
            f"a signal {with_prefix(width, 2, ' ')}Hz wide, {where}, "
            f"{band.over_floor_db:.0f} dB over the rest of the band{when}"
        )
    return bursts and f"a wideband signal {bursts.over_pauses_db:.0f} dB over the rest{when}"
