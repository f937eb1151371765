"""The air between a base and its nodes: path loss, crystals, fading, buffers and noise."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from gr_dsk.arrays import ComplexArray, phasor
from gr_dsk.channel import Paths, complex_noise
from gr_dsk.experiments._link_channel import propagate
from gr_dsk.experiments.network._scenario import NetworkScenario
from gr_dsk.network.stations import TICK_SYMBOLS
from gr_dsk.waveform.format import FrameFormat

_DRAW_FORMAT = FrameFormat(guard=128)  # only its guard and its Doppler bin matter
_PROBES = np.linspace(0, 1, 6)  # of a burst's time and of its band, for its mean power


class Path:
    """One direction between the base and a node. Each end counts samples by its own crystal.

    gain_db: the mean, where the farthest node has 0.
    ppm:     by how much the receiver's crystal is faster than the transmitter's.
    """

    def __init__(
        self,
        scenario: NetworkScenario,
        gain_db: float,
        ppm: float,
        antennas: int,
        rng: np.random.Generator,
    ) -> None:
        self._fmt = fmt = scenario.burst_format
        self._ppm = ppm
        (paths,) = scenario.channel_model(antennas).draw(_DRAW_FORMAT, rng)
        self._gain = np.atleast_2d(paths.gain) * 10 ** (gain_db / 20)
        self._doppler_hz = paths.doppler * fmt.symbol_rate / _DRAW_FORMAT.frame_samples
        self._doppler_hz -= ppm * 1e-6 * scenario.carrier
        self._echoes = paths.delay
        # The stations take turns a tick at a time, so nothing may arrive sooner than that.
        drift = scenario.clock_offset * 1e-6 * (scenario.seconds + 30)
        self.delay = max(scenario.buffers, 1.01 * TICK_SYMBOLS / fmt.symbol_rate + drift)
        self.delay += rng.random() / fmt.symbol_rate

    def carry(self, samples: ComplexArray, start: int, to: Antenna) -> None:
        """Add to an antenna what arrives of samples that were sent from sample `start` on."""
        fmt = self._fmt
        late = start * (1 + self._ppm * 1e-6) / fmt.samples_per_symbol
        delays = self._echoes + late + self.delay * fmt.symbol_rate
        paths = Paths.unchecked(self._gain, delays, self._doppler_hz / fmt.doppler_bin_hz)
        to.add(*propagate(samples, paths, self._ppm, fmt))

    def gain_db(self, time: float) -> float:
        """Return the mean gain over the band, during a burst that starts at this time."""
        burst = self._fmt.burst_samples / self._fmt.sample_rate
        turned = self._gain[0] * phasor(np.outer(time + burst * _PROBES, self._doppler_hz))
        response = np.einsum("tp,pf->tf", turned, phasor(np.outer(self._echoes, _PROBES - 0.5)))
        return 10 * math.log10(float(np.mean(np.abs(response) ** 2)))


class Antenna:
    """Sums what arrives ahead of time, and gives it out a tick at a time with noise."""

    def __init__(self, scenario: NetworkScenario, rows: int, rng: np.random.Generator) -> None:
        normal = dataclasses.replace(scenario.burst_format, mode="normal")
        self._variance = normal.noise_var(scenario.snr - normal.overhead_db)
        self._shape, self._rng = (rows, TICK_SYMBOLS * normal.samples_per_symbol), rng
        self._ticks: dict[int, ComplexArray] = {}
        self._next = 0

    def add(self, first: int, samples: ComplexArray) -> None:
        size = self._shape[1]
        for tick in range(first // size, (first + samples.shape[1] - 1) // size + 1):
            at = tick * size - first
            part = samples[:, max(at, 0) : at + size]
            self._tick(tick)[:, max(-at, 0) : max(-at, 0) + part.shape[1]] += part

    def next_tick(self) -> ComplexArray:
        self._tick(self._next)
        self._next += 1
        return self._ticks.pop(self._next - 1)

    def _tick(self, number: int) -> ComplexArray:
        if number not in self._ticks:
            self._ticks[number] = complex_noise(self._shape, self._variance, self._rng)
        return self._ticks[number]
