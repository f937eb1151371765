"""Bits to delay-Doppler grids, and back."""

from collections.abc import Callable

import numpy as np

from gr_dsk.arrays import BitArray, ComplexArray
from gr_dsk.blocks._checks import check_format
from gr_dsk.blocks._framed import FramedBlock, Frames, Ports
from gr_dsk.blocks._tags import CHANNEL_KEY, is_dispersive
from gr_dsk.waveform import demap_grid, map_bits
from gr_dsk.waveform.format import FrameFormat


class GridMapper(FramedBlock):
    """A block around any function from bits [frames, n] to grids [frames, N, M]."""

    def __init__(
        self, name: str, fmt: FrameFormat, bits: Ports, rule: Callable[[BitArray], ComplexArray]
    ) -> None:
        super().__init__(name, bits, Ports(np.complex64, fmt.frame_samples))
        self._rule = rule

    def _process(self, inputs: Frames, outputs: Frames) -> None:
        [bits], [grids] = inputs, outputs
        if wrong := int((bits > 1).any(axis=1).sum()):
            self._faults.report(
                "bad_bits",
                "the input holds values other than 0 and 1, and only their lowest bit is sent: "
                "for whole bytes, set packed",
                wrong,
            )
        grids[:] = self._rule(np.asarray(bits & 1, np.uint8)).reshape(grids.shape)


class GridDemapper(FramedBlock):
    """A block around any function from grids [frames, N, M] to bits [frames, n]."""

    def __init__(
        self, name: str, fmt: FrameFormat, bits: Ports, rule: Callable[[ComplexArray], BitArray]
    ) -> None:
        super().__init__(name, Ports(np.complex64, fmt.frame_samples), bits)
        self._fmt, self._rule = fmt, rule

    def _process(self, inputs: Frames, outputs: Frames) -> None:
        [grids], [bits], fmt = inputs, outputs, self._fmt
        bits[:] = self._rule(grids.reshape(-1, fmt.n_doppler, fmt.n_delay))
        for frame in np.flatnonzero(~np.isfinite(grids).all(axis=1)).tolist():
            bits[frame] = 0
            self._flag(frame, "bad_samples", "a frame holds NaN or infinity: sending zeros")


class Mapper(GridMapper):
    """One user's bits in, delay-Doppler grids out: item k·M + l is Doppler bin k of row l.

    Args:
        user: chooses the basis sequence.
        packed: take eight bits a byte, most significant first, and not one.
    """

    def __init__(self, fmt: FrameFormat, user: int = 0, packed: bool = False) -> None:
        bits = _bits(fmt, user, packed)
        super().__init__("dsk_mapper", fmt, bits, lambda own: map_bits(own, fmt, user))


class Demapper(GridDemapper):
    """Undoes Mapper, by each row's strongest Doppler shift. After multipath, use Detector."""

    def __init__(self, fmt: FrameFormat, user: int = 0, packed: bool = False) -> None:
        bits = _bits(fmt, user, packed)
        super().__init__("dsk_demapper", fmt, bits, lambda grids: demap_grid(grids, fmt, user))
        self._user = user

    def _process(self, inputs: Frames, outputs: Frames) -> None:
        super()._process(inputs, outputs)
        if self.counts["unequalized"]:
            return
        tags = self._worker.get_tags_in_window(0, 0, inputs[0].size, CHANNEL_KEY)
        if tags and is_dispersive(tags[0].value, self._user):
            self._faults.report(
                "unequalized",
                "the input has crossed a channel with delay or Doppler shift, which this block "
                "does not undo, so expect many bit errors: use a DSK Detector in its place",
            )


def _bits(fmt: FrameFormat, user: int, packed: bool) -> Ports:
    check_format(fmt)
    fmt.sequence(user)
    return Ports(np.uint8, fmt.bits_per_frame, packed=packed)
