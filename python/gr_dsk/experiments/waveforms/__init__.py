"""What a scenario's users can send, one file a waveform. A new one is a row of RIVALS."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable

from gr_dsk.experiments.waveforms.afdm import Afdm
from gr_dsk.experiments.waveforms.bpsk import Bpsk
from gr_dsk.experiments.waveforms.coded_dsk import CodedDsk
from gr_dsk.experiments.waveforms.coded_ofdm import CodedCpOfdm, CodedDftSpreadOfdm
from gr_dsk.experiments.waveforms.interface import Waveform
from gr_dsk.experiments.waveforms.oddm import Oddm
from gr_dsk.experiments.waveforms.ofdm import CpOfdm, DftSpreadOfdm
from gr_dsk.experiments.waveforms.otfs import Otfs

# The values of `detector` that replace the paper's DSK by another waveform.
RIVALS: dict[str, Callable[..., Waveform]] = {
    "bpsk-interleaved": functools.partial(Bpsk, layout="bpsk-interleaved"),
    "bpsk-subband": functools.partial(Bpsk, layout="bpsk-subband"),
    "oddm-qpsk": Oddm,
    "oddm-16qam": functools.partial(Oddm, order=16),
    "otfs-qpsk": Otfs,
    "afdm-qpsk": Afdm,
    "cp-ofdm": CpOfdm,
    "dft-s-ofdm": DftSpreadOfdm,
    "dsk-ldpc": CodedDsk,
    "cp-ofdm-ldpc": CodedCpOfdm,
    "dft-s-ofdm-ldpc": CodedDftSpreadOfdm,
}


def waveform_class(maker: object) -> type[Waveform] | None:
    """The waveform that `maker` is, or binds arguments of; None if it is anything else."""
    while isinstance(maker, functools.partial):
        maker = maker.func
    return maker if isinstance(maker, type) and issubclass(maker, Waveform) else None


def further_arguments(maker: Callable[..., Waveform]) -> list[str]:
    """The constructor's arguments after `fmt` and `users` that have no value yet."""
    arguments = list(inspect.signature(maker).parameters.values())[2:]
    named = [own for own in arguments if own.kind not in (own.VAR_POSITIONAL, own.VAR_KEYWORD)]
    return [own.name for own in named if own.default is own.empty]
