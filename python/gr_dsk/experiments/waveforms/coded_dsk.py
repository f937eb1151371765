"""DSK behind the code of the link's `robust` mode, for a receiver that is told the channel."""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from gr_dsk.arrays import BitArray, ComplexArray, RealArray, from_bits, phasor, to_bits
from gr_dsk.channel import Paths
from gr_dsk.channel.operator import ChannelOperator
from gr_dsk.coding.ldpc import ldpc_code
from gr_dsk.detection import Detection
from gr_dsk.experiments.waveforms.interface import Waveform, decided
from gr_dsk.waveform.format import FrameFormat

_ROWS, _BITS, _TONES = 208, 6, 64
PAYLOAD_BITS = _ROWS // 2 * _BITS
_CERTAIN = np.eye(_TONES, dtype=np.float32)
_MOST_PASSES, _DECODER_ROUNDS = 20, 50
# A pass that lowers the residual by less than this share has stalled.
_PROGRESS = 2e-4


class CodedDsk(Waveform):
    """208 rows that fill the frame, each one of 64 tones, and together a word of rate 1/2.

    As on the link, every row has a pseudo-random sequence of its own, so it needs no guard and its
    echoes are as good as noise. The receiver is approximate message passing (Donoho, Maleki and
    Montanari, 2009), with the decoder's beliefs as its estimates of the symbols.
    """

    coded = True

    def __init__(self, fmt: FrameFormat, users: int) -> None:
        super().__init__(fmt, users)
        self.bits_per_frame, self._code = PAYLOAD_BITS, ldpc_code(_ROWS, _ROWS // 2)
        self._chips = (fmt.frame_samples - fmt.guard) // _ROWS
        if self._chips < _TONES:
            raise ValueError(
                f"dsk-ldpc needs a frame of {_ROWS * _TONES + fmt.guard} samples, not "
                f"{fmt.frame_samples}: raise n_doppler or n_delay"
            )
        rng = np.random.default_rng(0)
        self._sequences = phasor(rng.random((users, self._chips, _ROWS))) / math.sqrt(self._chips)
        self.frame_energy = _ROWS

    def modulate(self, bits: BitArray) -> ComplexArray:
        words = [self._code.encode(from_bits(own, _BITS)) for own in bits]
        return self._frames(_CERTAIN[np.array(words)])

    def detect(self, samples: ComplexArray, paths: list[Paths], noise_var: float) -> Detection:
        channel = ChannelOperator(paths, self.fmt)
        # The energy that each user's row brings, by Hutchinson's estimator of a trace.
        probe = phasor(np.random.default_rng(1).random(samples.shape))
        energy = np.mean(np.abs(channel.adjoint(probe)) ** 2, axis=1)
        beliefs = np.zeros((self.users, _ROWS, _TONES), np.float32)
        words, left = np.zeros((self.users, _ROWS), np.intp), list(range(self.users))
        residual, before = samples, math.inf
        for _ in range(_MOST_PASSES):
            power = max(float(np.mean(np.abs(residual) ** 2)), 1e-6 * noise_var)
            scores = self._correlate(channel.adjoint(residual)) + energy[:, None, None] * beliefs
            likelihoods = np.exp(2 / power * (scores - scores.max(axis=2, keepdims=True)))
            for user in list(left):
                decoded = self._code.decode(likelihoods[user], _DECODER_ROUNDS)
                words[user], beliefs[user] = decoded.word, decoded.posterior
                if decoded.valid:
                    beliefs[user] = _CERTAIN[decoded.word]
                    left.remove(user)
            if not left or abs(before - power) < _PROGRESS * power:
                break
            # Onsager's term takes out what the beliefs have learnt from the residual's own noise.
            doubt = float(energy @ (1 - np.sum(beliefs**2, axis=2)).sum(axis=1))
            onsager = doubt / samples.size / power * residual
            residual, before = samples - channel.apply(self._frames(beliefs)) + onsager, power
        data = words[:, self._code.data_positions]
        return decided([to_bits(own, _BITS) for own in data], not left)

    def _frames(self, weights: RealArray) -> ComplexArray:
        """From the weight of each row's tones [K, rows, tones] to frames [K, N·M]."""
        tones = scipy.fft.ifft(weights.swapaxes(1, 2), self._chips, axis=1, norm="forward")
        frames = (tones * self._sequences).reshape(self.users, -1)
        return np.pad(frames, ((0, 0), (0, self.fmt.frame_samples - frames.shape[1])))

    def _correlate(self, frames: ComplexArray) -> RealArray:
        """The adjoint of `_frames`."""
        rows = frames[:, : self._chips * _ROWS].reshape(self._sequences.shape)
        tones: ComplexArray = scipy.fft.fft(rows * self._sequences.conj(), axis=1)
        return tones[:, :_TONES].real.swapaxes(1, 2)
