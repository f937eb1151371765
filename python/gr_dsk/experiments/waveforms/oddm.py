"""Ordinary ODDM, as `gr_dsk.waveform.map_qam` sends it: QAM in every cell outside the guard."""

import numpy as np

from gr_dsk.arrays import ComplexArray
from gr_dsk.experiments.waveforms.otfs import Otfs
from gr_dsk.waveform.format import FrameFormat


class Oddm(Otfs):
    """The samples of OTFS, with zeros after each block in place of a prefix before it."""

    def __init__(self, fmt: FrameFormat, users: int, order: int = 4) -> None:
        super().__init__(fmt, users, order, cyclic=False)

    def transmit(self, symbols: ComplexArray) -> ComplexArray:
        return np.pad(super().transmit(symbols), ((0, 0), (0, 0), (0, self.fmt.guard)))

    def adjoint(self, blocks: ComplexArray) -> ComplexArray:
        return super().adjoint(blocks[..., : self.fmt.n_rows])
