"""The sinusoids that make up each tap of a FadingChannel.

Both classes have:

delays:     [users, taps], in samples.
cosines:    [users, antennas, taps, sinusoids], each Doppler shift over the model's largest.
weights_at: for an output sample's number, each sinusoid's gain at sample 0, in that shape, and the
            number of the first sample for which they no longer hold.
"""

import math
import sys

import numpy as np

from gr_dsk.arrays import ComplexArray, RealArray
from gr_dsk.channel.model import ChannelModel
from gr_dsk.channel.profiles import LINE_OF_SIGHT_DOPPLER

PAPER_MAX_DELAY_S = 10 / 3.84e6
_SINUSOIDS = 32
# Sampled gains are fitted for this many cycles at a time, which takes about as many sinusoids.
_CYCLES_A_FIT = 6


class RandomScatterers:
    """A profile's, drawn once."""

    def __init__(self, model: ChannelModel, users: int, rng: np.random.Generator) -> None:
        drawn = [_draw(model, rng) for _ in range(users)]
        self.delays, self.cosines, self._weights = map(np.array, zip(*drawn, strict=True))

    def weights_at(self, sample: int) -> tuple[ComplexArray, int]:
        return self._weights, sys.maxsize


class TableScatterers:
    """A table's, whose time 0 is the output sample `latency`."""

    def __init__(
        self, model: ChannelModel, users: range, rng: np.random.Generator, latency: int
    ) -> None:
        table, self._rate, self._latency = model.table, model.sample_rate, latency
        assert table
        self._links = [table.draw_link(user, model.antennas, rng) for user in users]
        # In samples: how long the gains last before they repeat, and how long one fit does.
        self._period = self._stretch = sys.maxsize // 2
        if table.band_hz:
            self._period = max(round(table.duration_s * self._rate), 1)
            self._stretch = min(math.ceil(_CYCLES_A_FIT * self._rate / table.band_hz), self._period)
        self._first = 0
        self._weights, shifts_hz = self._fit(0)
        self.delays = np.array([link.delay_s for link in self._links]) * self._rate
        self.cosines = np.broadcast_to(shifts_hz / (model.max_doppler_hz or 1), self._weights.shape)

    def weights_at(self, sample: int) -> tuple[ComplexArray, int]:
        time = max(sample - self._latency, 0)
        first = time - time % self._period % self._stretch
        if first != self._first:
            self._first, self._weights = first, self._fit(first)[0]
        length = min(self._stretch, self._period - first % self._period)
        return self._weights, first + length + self._latency

    def _fit(self, first: int) -> tuple[ComplexArray, RealArray]:
        start_s, duration_s = first % self._period / self._rate, self._stretch / self._rate
        fits = [link.sinusoids(start_s, duration_s) for link in self._links]
        gains, shifts_hz = map(np.array, zip(*fits, strict=True))
        turns = shifts_hz[:, None] * (first + self._latency) / self._rate
        return gains * np.exp(-2j * np.pi * turns), shifts_hz[:, None]


def _draw(
    model: ChannelModel, rng: np.random.Generator
) -> tuple[RealArray, RealArray, ComplexArray]:
    """One user's delays [P], and each sinusoid's direction cosine and gain [A, P, S]."""
    if model.profile == "AWGN":
        shape = (model.antennas, 1, 1)
        return np.zeros(1), np.zeros(shape), np.ones(shape, np.complex128)
    if model.profile == "paper":
        delays = np.sort(rng.uniform(0, PAPER_MAX_DELAY_S * model.sample_rate, model.n_paths))
        powers = np.full(model.n_paths, 1 / model.n_paths)
    else:
        delays, powers = model.tap_delays, model.tap_powers
    shape = (model.antennas, len(delays), _SINUSOIDS)
    # One direction from each equal sector gives every single run the Jakes spectrum, and not
    # only the average over seeds.
    cosines = np.cos(np.pi * (np.arange(_SINUSOIDS) + rng.random(shape)) / _SINUSOIDS)
    weights = np.exp(2j * np.pi * rng.random(shape)) * np.sqrt(powers[:, None] / _SINUSOIDS)
    if model.standard and model.standard.line_of_sight:
        cosines[:, 0] = LINE_OF_SIGHT_DOPPLER
        weights[:, 0, 0] *= math.sqrt(_SINUSOIDS)
        weights[:, 0, 1:] = 0
    return delays, cosines, weights
