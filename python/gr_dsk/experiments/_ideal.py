"""One frame of the paper's system, in which the receiver is told the channel and the timing."""

from __future__ import annotations

import numpy as np

from gr_dsk.arrays import BitArray, ComplexArray
from gr_dsk.channel import Paths, apply_paths, complex_noise
from gr_dsk.detection.genie import genie_detect, synthesize
from gr_dsk.detection.plugins import checked_bits
from gr_dsk.experiments._fades import ChannelSource
from gr_dsk.experiments._statistics import FrameOutcome
from gr_dsk.experiments._transmitter import frame_transmitter
from gr_dsk.experiments.scenario import Scenario
from gr_dsk.experiments.waveforms.interface import random_bits


class IdealSystem:
    """Users of any waveform, through their paths and noise, into its receiver."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._waveform = scenario, scenario.waveform
        self._channels = ChannelSource(scenario)
        self._transmitter = frame_transmitter(scenario)
        energy_per_bit = self._waveform.frame_energy / self._waveform.bits_per_frame
        self._noise_var = energy_per_bit * 10 ** (-scenario.snr / 10)

    def run_frame(self, rng: np.random.Generator) -> FrameOutcome:
        scenario, fmt = self._scenario, self._scenario.frame_format
        paths, weight = self._channels.draw(rng)
        bits = random_bits(scenario.users, self._waveform.bits_per_frame, rng)
        received = np.atleast_2d(self._arriving(bits, paths))
        received += complex_noise(received.shape, self._noise_var, rng)
        paths, noise_var = self._as_heard(paths)
        reported = self._channels.reported(paths, rng)
        # First, because a user's detector may work in place.
        genie = genie_detect(received, fmt, paths, bits) if scenario.has_genie else bits
        answer = self._waveform.detect(received, reported, noise_var)
        decided, converged = checked_bits(scenario.detector, answer, bits.shape)
        wrong = decided != bits
        return FrameOutcome(
            errors=int(np.count_nonzero(wrong)),
            genie_errors=int(np.count_nonzero(genie != bits)),
            unconverged=not converged,
            packets_lost=int(wrong.any(axis=1).sum()) if self._waveform.coded else 0,
            weight=weight,
        )

    def _arriving(self, bits: BitArray, paths: list[Paths]) -> ComplexArray:
        fmt = self._scenario.frame_format
        if self._transmitter:
            return self._transmitter.send(self._waveform.modulate(bits), paths)
        if self._scenario.rival:
            return apply_paths(self._waveform.modulate(bits), paths, fmt)
        return synthesize(bits, fmt, paths)  # the same for DSK, and faster

    def _as_heard(self, paths: list[Paths]) -> tuple[list[Paths], float]:
        """The paths and the noise as a receiver would measure them, behind the transmitter."""
        if not (transmitter := self._transmitter):
            return paths, self._noise_var
        gains = sum(float(np.sum(np.abs(own.gain) ** 2)) / own.antennas for own in paths)
        power = gains * self._waveform.frame_energy / self._waveform.fmt.frame_samples
        heard = [Paths.unchecked(transmitter.gain * p.gain, p.delay, p.doppler) for p in paths]
        return heard, self._noise_var + transmitter.distortion * power
