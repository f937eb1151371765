"""Waveforms that are a linear map of QAM symbols, and the joint LMMSE receiver that they share."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from gr_dsk.arrays import BitArray, ComplexArray
from gr_dsk.channel import Paths
from gr_dsk.channel.operator import ChannelOperator
from gr_dsk.detection import Detection
from gr_dsk.detection.lmmse import ChannelMatrix, Vector, lmmse
from gr_dsk.experiments.waveforms.interface import Waveform, decided
from gr_dsk.waveform.format import FrameFormat

_BITS = {2: 1, 4: 2, 16: 4}
_STEP_16QAM = 1 / math.sqrt(10)  # half the distance between its points


class LinearWaveform(Waveform):
    """A waveform that is given by `transmit` and its `adjoint`.

    It maps the bits, puts a cyclic prefix on each block, and fills the frame up with zeros. Its
    receiver drops the prefixes and equalises all users and antennas jointly by LMMSE.

    Args:
        symbols: of one user in a frame.
        order: 2 for BPSK, which is equalised widely linearly, 4 for QPSK or 16 for 16-QAM.
        prefix: in samples.
    """

    def __init__(
        self, fmt: FrameFormat, users: int, symbols: int, order: int = 4, prefix: int = 0
    ) -> None:
        super().__init__(fmt, users)
        if order not in _BITS:
            raise ValueError(f"order={order!r} is not usable: give 2, 4 or 16")
        if symbols < 1:
            raise ValueError(f"{type(self).__name__} has no room for {users} users: use fewer")
        self.symbols, self.order, self.prefix = symbols, order, prefix
        self.bits_per_frame = symbols * _BITS[order]

    def transmit(self, symbols: Vector) -> ComplexArray:
        """From symbols [K, symbols] to each user's blocks [K, blocks, length], without prefixes."""
        raise NotImplementedError(f"{type(self).__name__} needs a method transmit(symbols)")

    def adjoint(self, blocks: ComplexArray) -> Vector:
        """The conjugate transpose of `transmit`, which for a unitary map is its inverse."""
        raise NotImplementedError(f"{type(self).__name__} needs a method adjoint(blocks)")

    @property
    def efficiency(self) -> float:
        """The share of a block that is not prefix."""
        length = self._layout[1]
        return length / (length + self.prefix)

    def modulate(self, bits: BitArray) -> ComplexArray:
        groups = bits.reshape(self.users, self.symbols, -1).astype(np.float32)
        levels: Vector = 1 - 2 * groups[..., :2]
        if self.order == 2:
            return self._framed(self.transmit(levels[..., 0]))
        levels *= (1 + 2 * groups[..., 2:]) * _STEP_16QAM if self.order == 16 else math.sqrt(0.5)
        return self._framed(self.transmit(levels.view(np.complex64)[..., 0]))

    def detect(self, samples: ComplexArray, paths: list[Paths], noise_var: float) -> Detection:
        symbols, converged = self.equalize(samples, paths, noise_var)
        if self.order == 2:
            return decided(symbols < 0, converged)
        levels = np.stack([symbols.real, symbols.imag], axis=-1)
        bits = levels < 0
        if self.order == 16:
            bits = np.concatenate([bits, np.abs(levels) > 2 * _STEP_16QAM], axis=-1)
        return decided(bits.reshape(self.users, -1), converged)

    def equalize(
        self, samples: ComplexArray, paths: list[Paths], noise_var: float
    ) -> tuple[Vector, bool]:
        """The LMMSE estimate of the symbols [K, symbols], and whether it converged."""
        # A real symbol meets only half of the noise.
        noise_var /= 2 if self.order == 2 else 1
        return lmmse(self.matrix(paths), self.bodies(samples), noise_var, self.order == 16)

    def bodies(self, frames: ComplexArray) -> ComplexArray:
        """View frames [n, N·M] as blocks [n, blocks, length], without their prefixes."""
        return self._blocks(frames)[..., self.prefix :]

    def matrix(self, paths: list[Paths]) -> ChannelMatrix:
        """H, from all users' symbols to the `bodies` of the antennas' frames."""
        channel, length = ChannelOperator(paths, self.fmt), self._layout[1]

        def apply(symbols: Vector) -> Vector:
            return self.bodies(channel.apply(self._framed(self.transmit(symbols))))

        def adjoint(bodies: Vector) -> Vector:
            received = np.zeros((len(bodies), self.fmt.frame_samples), np.complex64)
            self.bodies(received)[:] = bodies
            blocks = self._blocks(channel.adjoint(received))
            blocks[..., length:] += blocks[..., : self.prefix]
            return self._symbols_of(blocks[..., self.prefix :])

        gains = np.array([(np.abs(own.gain) ** 2).sum() for own in paths])
        energy = self.frame_energy * self.efficiency / self.symbols
        return ChannelMatrix(apply, adjoint, energy * gains[:, None])

    def _symbols_of(self, blocks: ComplexArray) -> Vector:
        symbols = np.asarray(self.adjoint(blocks), np.complex64).reshape(self.users, -1)
        return symbols.real if self.order == 2 else symbols

    def _blocks(self, frames: ComplexArray) -> ComplexArray:
        count, length = self._layout
        return frames[:, : count * (self.prefix + length)].reshape(len(frames), count, -1)

    def _framed(self, bodies: ComplexArray) -> ComplexArray:
        frames = np.zeros((self.users, self.fmt.frame_samples), np.complex64)
        blocks = self._blocks(frames)
        blocks[..., self.prefix :] = bodies
        blocks[..., : self.prefix] = blocks[..., self._layout[1] :]
        return frames

    @cached_property
    def _layout(self) -> tuple[int, int]:
        """The blocks and their length. A wrong adjoint would pass for noise, so it is tested."""
        rng, name = np.random.default_rng(0), type(self).__name__
        symbols: Vector = rng.normal(size=(self.users, self.symbols, 2)).astype(np.float32)
        symbols = symbols[..., 0] if self.order == 2 else symbols.view(np.complex64)[..., 0]
        blocks = np.array(self.transmit(symbols.copy()), np.complex64)
        if blocks.ndim != 3 or len(blocks) != self.users:
            raise ValueError(
                f"{name}.transmit returned shape {blocks.shape}: return [users, blocks, length]"
            )
        _, count, length = blocks.shape
        if count * (self.prefix + length) > self.fmt.frame_samples or self.prefix > length:
            raise ValueError(
                f"{count} blocks of {length} samples and a prefix of {self.prefix} do not fit a "
                f"frame of {self.fmt.frame_samples}: send fewer blocks, or a shorter prefix"
            )
        back, energy = self._symbols_of(blocks.copy()), np.vdot(blocks, blocks)
        if back.shape != symbols.shape or not abs(np.vdot(symbols, back) - energy) < 1e-3 * energy:
            raise ValueError(
                f"{name}.adjoint is not the conjugate transpose of transmit: undo its steps in "
                'reverse order, and give each FFT norm="ortho"'
            )
        return count, length
