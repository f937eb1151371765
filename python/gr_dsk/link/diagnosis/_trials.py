"""Guesses at how a DSK signal lies in the samples, and tries each by decoding."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage

from gr_dsk.arrays import ComplexArray, RealArray
from gr_dsk.link.diagnosis._findings import Settings
from gr_dsk.link.diagnosis._spectrum import BINS, Spectrum, loudest_part, power, wrapped
from gr_dsk.link.receiver.reception import Reception
from gr_dsk.link.receiver.streaming import receive

_BURSTS_TRIED = 3.2
# A user's only burst, if it fails and is weaker than this Eb/N0, may be a false alarm.
_LEAST_SNR_DB = -6.0
_ANTENNA_COUNTS = (1, 2, 3, 4, 8)
# Fading can shift the apparent centre by more than the receiver takes: a tenth of the symbol rate.
_CENTRE_STEPS = (-0.15, 0.15)
# What differs by less than this from the assumed needs no trial of its own.
_SAME_CENTRE, _SAME_RATE = 0.04, 1e-4
# How far the symbol rate may lie from its spectral line, without and with Doppler, and from what
# the band's width suggests.
_LINE_TOLERANCES, _WIDTH_TOLERANCE = (2e-5, 0.003), 0.12
# Strong bursts decode at a rate this far off. The nearest gives the best Eb/N0, by this much.
_SIMILAR_RATE, _CLEARLY_BETTER_DB = 0.01, 1.0
_ROUND_RATES_TRIED = 4
# A gain is measured over so many samples, which leaves an error of about −24 dB under multipath.
_LEVELLED_SAMPLES = 128


@dataclass(frozen=True)
class Hypothesis:
    """How the samples hold the signal. `centre` is in cycles a sample, once I and Q are right.

    skew:     by how many samples Q is ahead of I, and in its place, since a value was lost.
    levelled: whether the gain changes, and is undone by holding the power constant.
    drift:    of the carrier, in cycles a sample squared at two samples a symbol.
    """

    antennas: int
    samples_per_symbol: float
    centre: float
    swapped: bool
    skew: float = 0.0
    levelled: bool = False
    drift: float = 0.0


class Trials:
    """Decodes samples [A, n] under one hypothesis after another, for every user number."""

    def __init__(self, samples: ComplexArray, settings: Settings) -> None:
        self.fmt = dataclasses.replace(settings.fmt, samples_per_symbol=2)
        self.settings = settings
        rate = settings.sample_rate / self.fmt.symbol_rate
        self.assumed = Hypothesis(settings.antennas, rate, 0.0, False)
        if not settings.corrected:
            centre = settings.offset_hz / settings.sample_rate
            self.assumed = Hypothesis(settings.antennas, rate, centre, settings.swapped)
        samples = samples / np.abs(samples).max()
        samples -= samples.mean(axis=1, keepdims=True, dtype=np.complex128).astype(np.complex64)
        self._samples = samples
        self.spectrum = Spectrum(_loudest_row(samples))

    def hypotheses(self) -> Iterator[Hypothesis]:
        """Yield what is worth trying, the likeliest first."""
        assumed, stated = self.assumed, self.assumed.samples_per_symbol
        # Before other rates, since interleaved antennas can pass for a higher one.
        for antennas in _ANTENNA_COUNTS:
            if antennas > assumed.antennas == 1 and self.spectrum.has_images(antennas):
                yield dataclasses.replace(assumed, antennas=antennas)
        rates = self._rates()
        for rate in rates if stated in rates else [*rates, stated]:
            if rate == stated:
                yield assumed
                yield dataclasses.replace(assumed, swapped=not assumed.swapped)
            if rates:
                yield from self._where_seen(rate, 0.0)
        for step in _CENTRE_STEPS if rates else ():
            yield from self._where_seen(stated, step)
        for antennas in _ANTENNA_COUNTS if assumed.antennas > 1 else ():
            if antennas != assumed.antennas:
                yield dataclasses.replace(assumed, antennas=antennas)

    def realigned(self, hypothesis: Hypothesis) -> Hypothesis:
        """Return a hypothesis like this one, but that the source has lost one value."""
        settings = self.settings
        skew = settings.sample_rate / (settings.source_rate or settings.sample_rate)
        swapped = settings.corrected and settings.swapped
        return dataclasses.replace(hypothesis, skew=skew, swapped=swapped)

    def baseband(self, hypothesis: Hypothesis, whitened: bool = False) -> ComplexArray:
        """Return a few bursts' time of one antenna, in `fmt`. `whitened` damps interference."""
        rows, rate = self._samples, hypothesis.samples_per_symbol
        if hypothesis.antennas != self.assumed.antennas:
            stream = rows.T.ravel()
            rows = stream[: len(stream) - len(stream) % hypothesis.antennas]
            rows = rows.reshape(-1, hypothesis.antennas).T
        burst = self.fmt.burst_samples / 2 * rate
        part = loudest_part(_loudest_row(rows), round(_BURSTS_TRIED * burst))
        if hypothesis.skew:
            delay = np.exp(-2j * np.pi * hypothesis.skew * scipy.fft.rfftfreq(len(part)))
            late = scipy.fft.irfft(scipy.fft.rfft(part.imag) * delay, len(part))
            part = (late + 1j * part.real).astype(np.complex64)
        part = part.conj() if hypothesis.swapped else part
        if whitened and self.spectrum.bursts:
            # No further down than the rest, or the front end would blank the pauses as pulses.
            part = part * np.sqrt(_wiener_gains(part, round(16 * rate)))
        # Shift and resample in one, by picking bins. Rounding the size costs under 10 ppm.
        size = scipy.fft.next_fast_len(max(len(part), round(2 * burst)))
        spectrum = scipy.fft.fft(part, size, norm="forward")
        picked = np.zeros(round(2 * size / rate), np.complex64)
        half = min(size, len(picked)) // 2
        bins = np.arange(-half, half)
        picked[bins] = spectrum.take(bins + round(hypothesis.centre * size), mode="wrap")
        if whitened and self.spectrum.band:
            picked *= _wiener_gains(picked, len(picked) // 256)
        part = scipy.fft.ifft(picked, norm="forward")
        if hypothesis.levelled:
            local = _local_power(part, _LEVELLED_SAMPLES)
            part *= (0.1 / np.sqrt(np.maximum(local, 1e-8 * local.max()))).astype(np.float32)
        if hypothesis.drift:
            times = np.arange(len(part)) - len(part) / 2
            part *= np.exp(-1j * np.pi * hypothesis.drift * times**2).astype(np.complex64)
        return part

    def receive(self, hypothesis: Hypothesis, whitened: bool = False) -> list[Reception]:
        """Decode the `baseband`."""
        heard = receive(self.baseband(hypothesis, whitened), self.fmt, self.fmt.max_users)
        bursts = Counter(found.user for found in heard)
        return [
            found
            for found in heard
            if found.payload is not None or found.snr_db > _LEAST_SNR_DB or bursts[found.user] > 1
        ]

    def refined(
        self, hypothesis: Hypothesis, heard: list[Reception]
    ) -> tuple[Hypothesis, list[Reception]]:
        """Return the best of a hypothesis that gave these receptions and those similar to it."""
        # I and Q that are out of step pass for swapped ones, but for an image.
        if hypothesis.swapped and not self.assumed.swapped:
            again = self.receive(realigned := self.realigned(hypothesis))
            if best_snr_db(again) > best_snr_db(heard) + _CLEARLY_BETTER_DB:
                hypothesis, heard = realigned, again
        first = hypothesis.samples_per_symbol
        if first == self.assumed.samples_per_symbol:
            return hypothesis, heard
        for rate in self._rates():
            if 0 < abs(rate / first - 1) < _SIMILAR_RATE:
                similar = dataclasses.replace(hypothesis, samples_per_symbol=rate)
                again = self.receive(similar)
                if best_snr_db(again) > best_snr_db(heard) + _CLEARLY_BETTER_DB:
                    hypothesis, heard = similar, again
        return hypothesis, heard

    def _where_seen(self, rate: float, step: float) -> Iterator[Hypothesis]:
        """Yield the signal at this rate, `step` symbol rates from where the spectrum shows it."""
        assumed = self.assumed
        seen = self.spectrum.centre((1 + self.fmt.rolloff / 2) / rate) + step / rate
        for swapped in (assumed.swapped, not assumed.swapped):
            centre = wrapped(-seen if swapped else seen)
            near = abs(centre - assumed.centre) < _SAME_CENTRE / rate
            if not (near and rate == assumed.samples_per_symbol):
                yield Hypothesis(assumed.antennas, rate, centre, swapped)

    def _rates(self) -> list[float]:
        """Return the samples a symbol that the spectrum suggests, the likeliest first."""
        band, line = self.spectrum.band, self.spectrum.symbol_rate
        stated, rolloff = self.assumed.samples_per_symbol, self.fmt.rolloff
        guesses: list[float] = []
        # Under two samples a symbol, the line is an alias.
        for guess in (1 / line, 1 / (1 - line)) if line else ():
            if guess > 1 + rolloff / 2:
                guesses += self._rates_near(guess)
        if band or line:
            guesses.append(stated)
        if band:
            guess = (1 + 0.6 * rolloff) / band.width
            guesses += self._round_rates(guess, _WIDTH_TOLERANCE)[:_ROUND_RATES_TRIED]
            guesses += [float(whole) for whole in range(2, 17) if abs(whole / guess - 1) < 0.25]
        longest = self._samples.shape[1] / (self.fmt.burst_samples / 2 - BINS)
        rates = (stated if abs(rate / stated - 1) < _SAME_RATE else rate for rate in guesses)
        return [rate for rate in dict.fromkeys(rates) if rate < longest]

    def _rates_near(self, guess: float) -> list[float]:
        """Return what a spectral line may stand for. Unless Doppler spreads it, it is exact."""
        exact, near = (self._round_rates(guess, reach) for reach in _LINE_TOLERANCES)
        if exact and exact[0].is_integer():
            return exact[:1]
        return [*exact[:1], *near[:3], guess]

    def _round_rates(self, guess: float, tolerance: float) -> list[float]:
        """Return the samples a symbol near a guess that people would choose, the roundest first.

        They are whole, or come from a round sample rate or a round symbol rate.
        """
        symbol_rate = self.fmt.symbol_rate
        sample_rate = symbol_rate * self.assumed.samples_per_symbol
        rates = [float(round(guess))]
        for digits in (1, 2, 3):
            rates.append(float(f"{guess * symbol_rate:.{digits}g}") / symbol_rate)
            rates.append(sample_rate / float(f"{sample_rate / guess:.{digits}g}"))
        return [rate for rate in dict.fromkeys(rates) if abs(rate / guess - 1) < tolerance]


def best_snr_db(heard: list[Reception]) -> float:
    """Return the Eb/N0 of the best reception."""
    return max((found.snr_db for found in heard), default=-np.inf)


def _loudest_row(rows: ComplexArray) -> ComplexArray:
    return np.ascontiguousarray(rows[power(rows).sum(axis=1).argmax()])


def _local_power(values: ComplexArray, width: int) -> RealArray:
    local = scipy.ndimage.uniform_filter1d(power(values).astype(np.float64), width, mode="wrap")
    return np.asarray(local)


def _wiener_gains(values: ComplexArray, width: int) -> RealArray:
    """Return the usual power over that around each value, and at most 1."""
    local = _local_power(values, width)
    usual = np.quantile(local, 0.15) + 1e-9 * local.max() + 1e-30
    return np.asarray(usual / np.maximum(local, usual), np.float32)
