"""QPSK on OTFS (Hadani et al., 2017) in its OFDM form, with a cyclic prefix on each symbol."""

import numpy as np
from scipy.fft import fft, ifft

from gr_dsk.arrays import ComplexArray
from gr_dsk.experiments.waveforms.linear import LinearWaveform
from gr_dsk.waveform.format import FrameFormat


class Otfs(LinearWaveform):
    """N OFDM symbols of M' subcarriers. Each user owns adjacent Doppler bins of the grid.

    The inverse symplectic FFT takes a DFT along the delay, and the OFDM modulator undoes it. That
    leaves an inverse DFT along the Doppler axis (Raviteja et al., 2018).
    """

    def __init__(self, fmt: FrameFormat, users: int, order: int = 4, cyclic: bool = True) -> None:
        width = fmt.n_doppler // users
        super().__init__(fmt, users, width * fmt.n_rows, order, prefix=fmt.guard if cyclic else 0)
        self._own = np.arange(users)[:, None], np.arange(users * width).reshape(users, width)

    def transmit(self, symbols: ComplexArray) -> ComplexArray:
        grids = np.zeros((self.users, self.fmt.n_doppler, self.fmt.n_rows), np.complex64)
        grids[self._own] = symbols.reshape(self.users, -1, self.fmt.n_rows)
        return ifft(grids, axis=1, norm="ortho")

    def adjoint(self, blocks: ComplexArray) -> ComplexArray:
        return fft(blocks, axis=1, norm="ortho")[self._own]
