"""Blind measurements of a signal: its band, its symbol rate, and when it is on.

Frequencies are in cycles a sample.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import scipy.fft
import scipy.ndimage

from gr_dsk.arrays import ComplexArray, RealArray

BINS = 1024
_SHORT_CELL = 64
# The quietest tenth, of the time or of the band, is taken for noise. Where the loudest part is
# this many times as strong, something comes and goes.
_QUIET = 0.1
_SWING = 3.0
# A band stands out if it is this many standard deviations of the spectrum's estimate over the
# floor, and ends where it has fallen to this share of its level.
_SIGNIFICANT = 8.0
_EDGE = 0.1
# Noise that has passed a radio's filter is a plateau about the centre, at least this wide.
_FILTERED_NOISE = 0.72
# The line that a symbol rate leaves in the spectrum of |x|², over the median beside it. Noise
# gets there in one bin of 2^40. Below the lowest rate lie the lines of the burst's own rhythm.
_LINE = 40.0
_LOWEST_RATE = 1 / 200
# Interleaved antennas leave images of the spectrum, at least this far over the gaps between.
_IMAGE = 1.03
# A rhythm has this many periods, most of them within this share of their median.
_LEAST_PERIODS, _JITTER = 8, 0.2


class Band(NamedTuple):
    """Where a signal lies, and its spectral density over the floor's."""

    centre: float
    width: float
    over_floor_db: float


class Bursts(NamedTuple):
    """The share of the time that a signal is on, and its level and power over the pauses'."""

    duty: float
    over_pauses_db: float
    power: float


class Spectrum:
    """The spectrum of samples [n ≥ BINS], taken while they are loud.

    density: [BINS], in the order of an FFT. Its mean is their power then.
    """

    def __init__(self, samples: ComplexArray) -> None:
        self._samples = samples
        segments = samples[: len(samples) // BINS * BINS].reshape(-1, BINS)
        self._energies = power(segments).mean(axis=1)
        loud = segments[_loud(self._energies)]
        window = np.hanning(BINS).astype(np.float32)
        spectra = power(scipy.fft.fft(loud * (window / np.linalg.norm(window))))
        self.density: RealArray = spectra.mean(axis=0, dtype=np.float64) + 1e-30
        self._averaged = len(loud)

    @cached_property
    def bursts(self) -> Bursts | None:
        """How the samples come and go, if they do."""
        cells = self._energies
        if not self.band:  # a narrow signal's power fluctuates by itself in short cells
            cells = power(self._samples[: len(cells) * BINS]).reshape(-1, _SHORT_CELL).mean(axis=1)
        loud = _loud(cells)
        if loud.mean() > 1 - _QUIET:
            return None
        level, quiet = float(cells[loud].mean()), float(cells[~loud].mean())
        return Bursts(float(loud.mean()), _decibels(level, quiet), level - quiet)

    def on_and_off(self) -> tuple[int, float] | None:
        """Return the period, in samples, and the duty of a signal that comes and goes regularly."""
        size = len(self._energies) * BINS
        loud = _loud(power(self._samples[:size]).reshape(-1, _SHORT_CELL).mean(axis=1))
        rises = np.flatnonzero(loud[1:] & ~loud[:-1])
        if len(periods := np.diff(rises)) < _LEAST_PERIODS:
            return None
        regular = np.abs(periods / np.median(periods) - 1) < _JITTER
        if regular.mean() < 1 / 2:
            return None
        on = np.add.reduceat(loud, rises, dtype=int)[:-1]
        period = float(periods[regular].mean())
        return round(period * _SHORT_CELL), float(on[regular].mean()) / period

    @property
    def signal_power(self) -> float:
        """The power of what stands out of the noise, in time or in frequency, while it is on."""
        steady = float(self.density.mean() - np.quantile(self.density, _QUIET))
        return max(steady, self.bursts.power if self.bursts else 0.0)

    @cached_property
    def band(self) -> Band | None:
        """The band that holds all that stands out of the noise, if anything does."""
        smoothing = 9
        density = scipy.ndimage.uniform_filter1d(self.density, smoothing, mode="wrap")
        floor = float(np.quantile(density, _QUIET))
        excess = density - floor
        excess[excess < _SIGNIFICANT * floor / math.sqrt(self._averaged * smoothing / 2)] = 0
        if not excess.any():
            return None
        level = float((excess**2).sum() / excess.sum())
        inside = np.flatnonzero(excess > _EDGE * level)
        gaps = np.diff(inside, append=inside[0] + BINS)
        width = BINS - int(gaps.max())
        centre = wrapped((inside[gaps.argmax()] - width / 2) / BINS)
        if width > _FILTERED_NOISE * BINS and abs(centre) < 0.5 - _FILTERED_NOISE / 2:
            return None
        return Band(centre, max(width - smoothing, 1) / BINS, _decibels(level + floor, floor))

    def centre(self, width: float) -> float:
        """Return where a band of this width fits best. On a log scale, a peak counts for little."""
        # The pedestal keeps a noise-free floor from counting for much.
        logs = np.log(self.density + 1e-4 * np.quantile(self.density, 1 - min(width, 1) / 2))
        bins = max(round(min(width, 0.9) * BINS), 1)
        return wrapped(int(scipy.ndimage.uniform_filter1d(logs, bins, mode="wrap").argmax()) / BINS)

    @cached_property
    def symbol_rate(self) -> float | None:
        """The strongest cyclic frequency of the power (Oerder and Meyr's spectral line)."""
        size = 1 << (len(self._samples).bit_length() - 1)
        strongest = loudest_part(self._samples, size)
        lines = power(scipy.fft.rfft(power(strongest)))[1:].reshape(-1, min(BINS, size // 2))
        lines = (lines / (np.median(lines, axis=1, keepdims=True) + 1e-30)).ravel()
        lines[: round(_LOWEST_RATE * size)] = 0
        best = int(lines.argmax())
        return (best + 1) / size if lines[best] > _LINE else None

    def has_images(self, antennas: int) -> bool:
        """Say whether this may be so many interleaved streams, and not one at a higher rate."""
        cycles = np.abs(scipy.fft.fftfreq(BINS)) * antennas
        image = self.density[np.abs(cycles - 1) < 0.25].mean()
        return bool(image > _IMAGE * self.density[np.abs(cycles - 0.5) < 0.1].mean())


def loudest_part(samples: ComplexArray, size: int) -> ComplexArray:
    """Return about the `size` consecutive samples with the most energy."""
    step = max(size // 64, 1)
    cells = power(samples[: len(samples) // step * step]).reshape(-1, step).sum(axis=1)
    if len(cells) <= size // step + 1:
        return samples[:size]
    # Tapered, so that a lone burst comes to lie in the middle.
    start = step * int(np.convolve(cells, np.hanning(size // step + 1), "valid").argmax())
    return samples[start : start + size]


def _loud(energies: RealArray) -> npt.NDArray[np.bool_]:
    # The loudest few may be a click.
    quiet, loudest = np.quantile(energies, [_QUIET, 0.99])
    if loudest <= _SWING * quiet:
        return np.ones(len(energies), bool)
    return np.asarray(energies >= math.sqrt(max(quiet, 1e-4 * loudest) * loudest))


def power(values: ComplexArray) -> RealArray:
    """Return |values|²."""
    return np.asarray(np.square(values.real) + np.square(values.imag))


def wrapped(frequency: float) -> float:
    """Return the alias of a frequency from −1/2 to 1/2."""
    return float((frequency + 0.5) % 1 - 0.5)


def _decibels(value: float, reference: float) -> float:
    return 10 * math.log10(value / max(reference, 1e-10 * value)) if value else 0.0
