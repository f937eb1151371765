"""From what the trials decode, to what is wrong."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np

from gr_dsk.arrays import ComplexArray
from gr_dsk.link.bursts.settings import BurstFormat
from gr_dsk.link.diagnosis._spectrum import Spectrum, wrapped
from gr_dsk.link.diagnosis._trials import Hypothesis, Trials, best_snr_db
from gr_dsk.link.receiver.reception import Reception
from gr_dsk.units import with_prefix

# Of the symbol rate. The receiver takes a tenth, so an offset under this is not the cause.
_HARMLESS_OFFSET = 0.08
# If bursts fail under every hypothesis, one must beat the settings by this much to be believed.
_TRUST_DB = 6.0
# A band this far over the floor is a signal. With this many times the power of the DSK bursts
# that lie in the same samples, it is interference.
_SIGNAL_DB = 1.5
_INTERFERENCE = 3.0


class Cause(enum.Enum):
    """Why nothing decodes. The comments say what a Finding's `value` is."""

    TOO_SHORT = enum.auto()
    SILENCE = enum.auto()
    NOISE = enum.auto()
    NOT_DSK = enum.auto()
    INTERFERENCE = enum.auto()
    WEAK = enum.auto()
    ANTENNAS = enum.auto()  # how many are interleaved
    SWAPPED = enum.auto()  # 1 if I and Q are swapped, 0 if they are not
    RATE = enum.auto()  # samples a symbol
    CARRIER = enum.auto()  # the offset from the centre, in Hz
    USER = enum.auto()  # the highest number that is sending and not listened to


# Those with which no burst was seen. Each tells more than the one before.
NO_DSK = (Cause.TOO_SHORT, Cause.SILENCE, Cause.NOISE, Cause.NOT_DSK)


@dataclass(frozen=True)
class Finding:
    """One fault: what was measured in words, and the value that mends it, if one does."""

    cause: Cause
    text: str
    value: float = 0.0


def explain(findings: list[Finding], remedy: Callable[[Finding], str]) -> str:
    """Join the findings in one line, each with its remedy."""
    return ". Also, ".join(f"{finding.text}; {remedy(finding)}" for finding in findings)


@dataclass(frozen=True)
class Settings:
    """What the receiver takes its input to be.

    corrected: whether the samples have already been swapped back and shifted accordingly.
    """

    fmt: BurstFormat
    sample_rate: float
    users: Collection[int]
    antennas: int = 1
    offset_hz: float = 0.0
    swapped: bool = False
    corrected: bool = False


def diagnose(samples: ComplexArray, settings: Settings) -> list[Finding]:
    """Say why a receiver with these settings gets nothing from its input [A, n].

    A fault that a setting mends is reported only if a burst was found with that setting. No
    findings mean that the samples do decode.
    """
    fmt = settings.fmt
    samples = np.where(np.abs(samples) < 1e18, samples, 0).astype(np.complex64)
    if not samples.any():
        return [Finding(Cause.SILENCE, "the input is all zeros")]
    rate = settings.sample_rate / fmt.symbol_rate
    burst = fmt.burst_samples / fmt.samples_per_symbol * rate
    if samples.shape[1] < 0.5 * burst:
        text = f"the input has {samples.shape[1]} samples, and one burst takes {burst:.0f}"
        return [Finding(Cause.TOO_SHORT, text)]
    level_db = 10 * math.log10(float(np.square(np.abs(samples), dtype=np.float64).mean()))
    samples /= np.abs(samples).max()
    samples -= samples.mean(axis=1, keepdims=True, dtype=np.complex128).astype(np.complex64)
    assumed = Hypothesis(settings.antennas, rate, 0.0, False)
    if not settings.corrected:
        centre = settings.offset_hz / settings.sample_rate
        assumed = Hypothesis(settings.antennas, rate, centre, settings.swapped)
    trials = Trials(samples, fmt, assumed)
    failed: list[tuple[Hypothesis, list[Reception]]] = []
    for hypothesis in trials.hypotheses():
        heard = trials.receive(hypothesis)
        if good := [found for found in heard if found.payload is not None]:
            return list(_differences(*trials.refined(hypothesis, good), settings))
        if heard:
            failed.append((hypothesis, heard))
    other = _other_signal(trials.spectrum, settings)
    if failed:
        hypothesis, heard = max(
            failed, key=lambda pair: best_snr_db(pair[1]) + _TRUST_DB * (pair[0] == assumed)
        )
        best = max(heard, key=lambda found: found.snr_db)
        wrong = list(_differences(hypothesis, [best], settings))
        text = f"user {best.user}'s bursts fail their CRC at an Eb/N0 of {best.snr_db:.0f} dB"
        ours = sum({found.user: 10 ** (found.power_db / 10) for found in heard}.values())
        if other and trials.spectrum.signal_power > _INTERFERENCE * ours:
            return [*wrong, Finding(Cause.INTERFERENCE, f"{text}, under interference: {other}")]
        return [*wrong, Finding(Cause.WEAK, text)]
    if not other:
        return [Finding(Cause.NOISE, f"the input looks like noise alone, at {level_db:.0f} dBFS")]
    if heard := trials.receive(assumed, whitened=True):
        text = f"user {heard[0].user}'s bursts lie under interference: {other}"
        return [Finding(Cause.INTERFERENCE, text)]
    return [Finding(Cause.NOT_DSK, f"there is {other}, which is not DSK")]


def _differences(
    found: Hypothesis, heard: list[Reception], settings: Settings
) -> Iterator[Finding]:
    symbol_rate = settings.fmt.symbol_rate
    if found.antennas != settings.antennas:
        text = f"the samples are those of {found.antennas} antennas, interleaved"
        text = text if found.antennas > 1 else "the samples are those of one antenna"
        yield Finding(Cause.ANTENNAS, text, found.antennas)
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
    if abs(offset_hz - settings.offset_hz) > _HARMLESS_OFFSET * symbol_rate:
        # A thousandth of the symbol rate is finer than the receiver needs.
        offset_hz = round(offset_hz, 3 - math.floor(math.log10(symbol_rate)))
        given = f" at {with_prefix(rate * symbol_rate, gap=' ')}S/s" if rate != stated else ""
        yield Finding(Cause.CARRIER, f"the signal is {_place(offset_hz)}{given}", offset_hz)
    users = sorted({reception.user for reception in heard})
    if not set(users) & set(settings.users):
        names = ", ".join(map(str, users))
        who = f"user {names}, who is" if len(users) == 1 else f"users {names}, who are"
        yield Finding(Cause.USER, f"the bursts come from {who} not listened to", users[-1])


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
        where = _place(centre if abs(centre) > width / 20 else 0, 2)
        return (
            f"a signal {with_prefix(width, 2, ' ')}Hz wide, {where}, "
            f"{band.over_floor_db:.0f} dB over the rest of the band{when}"
        )
    return bursts and f"a wideband signal {bursts.over_pauses_db:.0f} dB over the rest{when}"


def _place(offset_hz: float, digits: int = 5) -> str:
    if not offset_hz:
        return "at the centre"
    side = "above" if offset_hz > 0 else "below"
    return f"{with_prefix(abs(offset_hz), digits, ' ')}Hz {side} the centre"
