"""QPSK on AFDM (Bemani, Ksairi and Kountouris, 2023), as one block that fills the frame."""

import math

import numpy as np
from scipy.fft import fft, ifft

from gr_dsk.arrays import ComplexArray
from gr_dsk.experiments.waveforms.linear import LinearWaveform
from gr_dsk.waveform.format import FrameFormat


class Afdm(LinearWaveform):
    """s[n] = Σ x[m]·exp(j2π·(c₁n² + c₂m² + nm/N))/√N. Each user owns adjacent chirps m.

    c₁ keeps paths of different delays apart, with one spare bin for fractional Doppler, and c₂ is
    irrational. N is even and 2Nc₁ whole, so the chirp-periodic prefix is a cyclic one.
    """

    def __init__(self, fmt: FrameFormat, users: int, max_doppler: float) -> None:
        size = (fmt.frame_samples - fmt.guard) // 2 * 2
        super().__init__(fmt, users, size // users, prefix=fmt.guard)
        c1, c2 = (2 * math.ceil(max_doppler + 1) + 1) / (2 * size), 1 / (2 * math.pi * size)
        chirps = np.exp(2j * np.pi * np.outer([c1, c2], np.arange(size) ** 2))
        self._over_time, self._over_index = chirps.astype(np.complex64)
        self._own = np.arange(users)[:, None], np.arange(users * self.symbols).reshape(users, -1)

    def transmit(self, symbols: ComplexArray) -> ComplexArray:
        x = np.zeros((self.users, len(self._over_index)), np.complex64)
        x[self._own] = symbols
        return (self._over_time * ifft(self._over_index * x, norm="ortho"))[:, None]

    def adjoint(self, blocks: ComplexArray) -> ComplexArray:
        x = fft(self._over_time.conj() * blocks[:, 0], norm="ortho") * self._over_index.conj()
        return x[self._own]
