"""5G's two uplinks behind its LDPC code, with the payload of coded DSK and a turbo receiver."""

from __future__ import annotations

import numpy as np

from gr_dsk.arrays import BitArray, ComplexArray
from gr_dsk.channel import Paths
from gr_dsk.detection import Detection
from gr_dsk.experiments.waveforms.coded_dsk import PAYLOAD_BITS
from gr_dsk.experiments.waveforms.interface import Waveform, decided
from gr_dsk.experiments.waveforms.nr_ldpc import NrLdpc
from gr_dsk.experiments.waveforms.ofdm import DftSpreadOfdm, Ofdm, PlainCpOfdm
from gr_dsk.waveform.format import FrameFormat

_PASSES, _DECODER_ROUNDS = 12, 8


class CodedOfdm(Waveform):
    """A word is repeated until it fills the user's share of the frame, interleaved and scrambled.

    The receiver takes turns between equaliser and decoder. What the decoder believes of each bit
    is cancelled: its echoes, and its interference with other subcarriers and users.
    """

    coded = True

    def __init__(self, modem: Ofdm) -> None:
        super().__init__(modem.fmt, modem.users)
        self.bits_per_frame, self._modem = PAYLOAD_BITS, modem
        if modem.symbols < 1.1 * PAYLOAD_BITS:
            raise ValueError(
                f"each user has room for {modem.symbols} bits, too few to code {PAYLOAD_BITS}: "
                "use fewer users, or raise n_delay"
            )
        self._code = NrLdpc(PAYLOAD_BITS, modem.symbols)
        rng = np.random.default_rng(0)
        self._sources = rng.permutation(modem.symbols) % self._code.length
        self._signs = rng.choice(np.array([-1, 1], np.float32), (modem.users, modem.symbols))

    def modulate(self, bits: BitArray) -> ComplexArray:
        return self._modem.modulate(self._code.encode(bits)[:, self._sources] ^ (self._signs < 0))

    def detect(self, samples: ComplexArray, paths: list[Paths], noise_var: float) -> Detection:
        equalize = self._modem.soft_equalizer(samples, paths, noise_var)
        decoders = [self._code.decoder() for _ in paths]
        means = np.zeros(self._signs.shape, np.float32)
        for _ in range(_PASSES):
            llrs = equalize(means * self._signs) * self._signs
            for user, decoder in enumerate(decoders):
                if not decoder.valid:
                    combined = np.bincount(self._sources, llrs[user]).astype(np.float32)
                    posterior = decoder.run(combined, _DECODER_ROUNDS)
                    believed = np.sign(posterior) if decoder.valid else np.tanh(posterior / 2)
                    means[user] = believed[self._sources]
            if converged := all(decoder.valid for decoder in decoders):
                break
        return decided([own.posterior[:PAYLOAD_BITS] < 0 for own in decoders], converged)


class CodedCpOfdm(CodedOfdm):
    """QPSK on CP-OFDM."""

    def __init__(self, fmt: FrameFormat, users: int, subcarriers: int) -> None:
        super().__init__(PlainCpOfdm(fmt, users, subcarriers))


class CodedDftSpreadOfdm(CodedOfdm):
    """π/2-BPSK on DFT-spread OFDM, on the widest comb that every user can have."""

    def __init__(self, fmt: FrameFormat, users: int, subcarriers: int) -> None:
        super().__init__(DftSpreadOfdm(fmt, users, subcarriers, fill=True))
