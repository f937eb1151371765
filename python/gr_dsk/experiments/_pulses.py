"""Two ways from a frame's samples to continuous time and back: ODDM's and OTFS's.

Continuous time is `rate` points a sample. Shaping keeps the energy, and matching undoes it.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from gr_dsk.arrays import ComplexArray
from gr_dsk.channel import Paths, apply_paths
from gr_dsk.channel.amplifier import OVERSAMPLING
from gr_dsk.waveform.format import FrameFormat


class RootRaisedCosine:
    """ODDM: one such pulse on each sample. It is not cut off, and wraps around the frame."""

    def __init__(self, fmt: FrameFormat, rolloff: float) -> None:
        self._fmt, self.rate = fmt, _rate(rolloff)
        frequency = np.abs(scipy.fft.fftfreq(self.rate * fmt.frame_samples, 1 / self.rate))
        edge = np.clip((frequency - 0.5) / max(rolloff, 1e-12) + 0.5, 0, 1)
        self._response = np.cos(np.pi / 2 * edge).astype(np.float32)

    def shape(self, frames: ComplexArray) -> ComplexArray:
        """From [..., N·M] to [..., rate·N·M]."""
        spectra = np.tile(scipy.fft.fft(frames.astype(np.complex64), norm="ortho"), self.rate)
        return np.asarray(scipy.fft.ifft(spectra * self._response, norm="ortho", overwrite_x=True))

    def match(self, signals: ComplexArray) -> ComplexArray:
        """From [..., rate·N·M] to [..., N·M]."""
        spectra = scipy.fft.fft(signals, norm="ortho") * self._response
        folded = spectra.reshape(*spectra.shape[:-1], self.rate, -1).sum(axis=-2)
        return np.asarray(scipy.fft.ifft(folded, norm="ortho"))

    def receive(self, signals: ComplexArray, paths: list[Paths]) -> ComplexArray:
        """The users' signals through their paths, matched."""
        # A fractional delay of the samples acts through the raised cosine already.
        return apply_paths(self.match(signals), paths, self._fmt)


class Rectangular:
    """OTFS: each block of M samples is an OFDM symbol of M subcarriers, in a rectangular window."""

    def __init__(self, fmt: FrameFormat, rolloff: float) -> None:
        self._blocks, self.rate = fmt.n_doppler, _rate(rolloff)
        self._subcarriers = np.rint(scipy.fft.fftfreq(fmt.n_delay, 1 / fmt.n_delay)).astype(int)
        self._fine = FrameFormat(
            fmt.n_doppler, self.rate * fmt.n_delay, self.rate * fmt.guard, rolloff=0.5
        )

    def shape(self, frames: ComplexArray) -> ComplexArray:
        """Heisenberg's transform."""
        blocks = frames.reshape(*frames.shape[:-1], self._blocks, -1)
        spectra = np.zeros((*blocks.shape[:-1], self._fine.n_delay), np.complex64)
        spectra[..., self._subcarriers] = scipy.fft.fft(blocks, norm="ortho")
        return np.asarray(scipy.fft.ifft(spectra, norm="ortho").reshape(*frames.shape[:-1], -1))

    def match(self, signals: ComplexArray) -> ComplexArray:
        """Wigner's transform."""
        blocks = signals.reshape(*signals.shape[:-1], self._blocks, -1)
        spectra = scipy.fft.fft(blocks, norm="ortho")[..., self._subcarriers]
        return np.asarray(scipy.fft.ifft(spectra, norm="ortho").reshape(*signals.shape[:-1], -1))

    def receive(self, signals: ComplexArray, paths: list[Paths]) -> ComplexArray:
        """The users' signals through their paths, matched. An echo overruns its window."""
        fine = [Paths.unchecked(own.gain, own.delay * self.rate, own.doppler) for own in paths]
        return self.match(apply_paths(signals, fine, self._fine))


PULSES: dict[str, type[RootRaisedCosine | Rectangular]] = {
    "oddm": RootRaisedCosine,
    "otfs": Rectangular,
}


def _rate(rolloff: float) -> int:
    return math.ceil(OVERSAMPLING * (1 + rolloff))
