"""OFDM uplinks with DSK's band and frame length.

A frame holds as many OFDM symbols as fit, each with a cyclic prefix as long as DSK's guard. Users
own disjoint resource elements, and spend those that their bits do not need on diversity. The
receiver drops the prefixes and equalises all users jointly by LMMSE, knowing the interference
between subcarriers that Doppler shifts cause.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import scipy.fft

from gr_dsk.arrays import ComplexArray, IntArray, RealArray
from gr_dsk.channel import Paths
from gr_dsk.channel.operator import delay_responses
from gr_dsk.detection.lmmse import ChannelMatrix, Vector
from gr_dsk.experiments.waveforms.linear import LinearWaveform
from gr_dsk.waveform.format import FrameFormat

# π/2-BPSK's spectrum is shaped to 1 + 2·this·cos(2πf). Neighbouring chips are in quadrature, so
# that costs no orthogonality. The edges are 12.8 dB down, and the envelope nearly constant.
CHIP_CORRELATION = 0.45
# A Doppler phasor within one symbol is expanded in a basis, which is cut off this far (50 dB) down.
_BASIS_TOLERANCE = 3e-3


class Ofdm(LinearWaveform, ABC):
    """What all share. Each spreads a user's real symbols of ±1 onto its elements, unitarily."""

    _places: IntArray  # [K, elements], as indices into the flattened grid [symbols, subcarriers]

    def __init__(self, fmt: FrameFormat, users: int, subcarriers: int, bits: int) -> None:
        super().__init__(fmt, users, bits, order=2, prefix=fmt.guard)
        self._shape = _grid_shape(fmt, subcarriers)

    @abstractmethod
    def _spread(self, symbols: Vector) -> ComplexArray:
        """From [K, bits] to [K, elements]."""

    @abstractmethod
    def _despread(self, elements: ComplexArray) -> Vector:
        """The adjoint of `_spread`, which is real."""

    def _llrs(self, matched: Vector, means: Vector, powers: RealArray, noise: float) -> Vector:
        """The LLRs of `soft_equalizer`, from Hᵀ·(y − H·means) and each element's power gain."""
        raise NotImplementedError

    def transmit(self, symbols: Vector) -> ComplexArray:
        grids = np.zeros((self.users, math.prod(self._shape)), np.complex64)
        np.put_along_axis(grids, self._places, self._spread(symbols), axis=1)
        return np.asarray(scipy.fft.ifft(grids.reshape(-1, *self._shape), norm="ortho"))

    def adjoint(self, blocks: ComplexArray) -> Vector:
        grids = scipy.fft.fft(blocks, norm="ortho").reshape(self.users, -1)
        return self._despread(np.take_along_axis(grids, self._places, axis=1))

    def matrix(self, paths: list[Paths]) -> ChannelMatrix:
        # All users share one grid, so this is several times as fast as the general form.
        return self._matrix(paths, *self._responses(paths))

    def soft_equalizer(
        self, samples: ComplexArray, paths: list[Paths], noise_var: float
    ) -> Callable[[Vector], Vector]:
        """A function from the symbols' means [K, bits] to each one's ln(P(+1)/P(−1)).

        It cancels the means of all other symbols, and equalises what is left by LMMSE.
        """
        basis, responses = self._responses(paths)
        matrix, bodies = self._matrix(paths, basis, responses), self.bodies(samples)
        steady = np.sum(basis.mean(axis=-1, keepdims=True) * responses, axis=0)
        powers = np.sum(np.abs(steady) ** 2, axis=0).ravel()[self._places]

        def equalize(means: Vector) -> Vector:
            matched = matrix.adjoint(bodies - matrix.apply(means))
            return self._llrs(matched, means, powers, noise_var / 2)

        return equalize

    def _matrix(
        self, paths: list[Paths], basis: ComplexArray, responses: ComplexArray
    ) -> ChannelMatrix:
        mirrored_basis, mirrored = basis.conj(), responses.conj()

        def apply(symbols: Vector) -> Vector:
            grid = np.zeros(self._shape, np.complex64)
            grid.ravel()[self._places] = self._spread(symbols)
            bodies: Vector = scipy.fft.ifft(responses * grid, norm="ortho", overwrite_x=True)
            return np.asarray((basis * bodies).sum(axis=0))

        def adjoint(bodies: Vector) -> Vector:
            grids = scipy.fft.fft(mirrored_basis * bodies, norm="ortho", overwrite_x=True)
            return self._despread((mirrored * grids).sum(axis=(0, 1)).ravel()[self._places])

        energy = np.array([(np.abs(p.gain) ** 2).sum() for p in paths])
        return ChannelMatrix(apply, adjoint, energy[:, None])

    def _responses(self, paths: list[Paths]) -> tuple[ComplexArray, ComplexArray]:
        """A basis expansion of the channel: Q functions of the time in a symbol [Q, 1, 1, F], and
        the weight of each at every antenna and element [Q, A, S, F]."""
        fmt, (symbols, subcarriers) = self.fmt, self._shape
        turn, time = 2j * np.pi / fmt.frame_samples, np.arange(subcarriers)
        reach = max(float(np.abs(p.doppler).max(initial=0)) for p in paths)
        count = 8 + 4 * math.ceil(reach * subcarriers / fmt.frame_samples)
        phasors = np.exp(turn * np.linspace(-reach, reach, count)[:, None] * time)
        _, strengths, basis = np.linalg.svd(phasors, full_matrices=False)
        basis = basis[strengths > _BASIS_TOLERANCE * strengths[0]]
        starts = np.arange(symbols) * (subcarriers + fmt.guard) + fmt.guard
        responses = np.zeros((len(basis), paths[0].antennas, symbols * subcarriers), np.complex64)
        for own, places in zip(paths, self._places, strict=True):
            within = basis.conj() @ np.exp(turn * time[:, None] * own.doppler)
            gains = np.atleast_2d(own.gain)[:, None] * np.exp(turn * starts[:, None] * own.doppler)
            delays = delay_responses(own.delay, fmt.rolloff, subcarriers).astype(np.complex64)
            everywhere = (within[:, None, None] * gains).astype(np.complex64) @ delays
            responses[..., places] = everywhere.reshape(responses.shape)[..., places]
        shape = (len(basis), -1, *self._shape)
        return basis[:, None, None].astype(np.complex64), responses.reshape(shape)


def _grid_shape(fmt: FrameFormat, subcarriers: int) -> tuple[int, int]:
    """The OFDM symbols in a frame, and their subcarriers."""
    symbols = fmt.frame_samples // (subcarriers + fmt.guard)
    if fmt.guard > subcarriers or not symbols:
        raise ValueError(
            f"subcarriers={subcarriers} does not fit the frame: give from {max(2, fmt.guard)} "
            f"to {fmt.frame_samples - fmt.guard}"
        )
    return symbols, subcarriers


def _in_turn(shape: tuple[int, int], users: int) -> IntArray:
    """Elements [K, elements] that the users take in turn, along both time and frequency."""
    owners = np.add.outer(*map(np.arange, shape)).ravel() % users
    return np.argsort(owners, kind="stable")[: len(owners) // users * users].reshape(users, -1)


class PlainCpOfdm(Ofdm):
    """QPSK on every element, which leaves the diversity to a code."""

    def __init__(self, fmt: FrameFormat, users: int, subcarriers: int) -> None:
        self._places = _in_turn(_grid_shape(fmt, subcarriers), users)
        super().__init__(fmt, users, subcarriers, 2 * self._places.shape[1])

    def _spread(self, symbols: Vector) -> ComplexArray:
        return np.ascontiguousarray(symbols, np.float32).view(np.complex64)

    def _despread(self, elements: ComplexArray) -> Vector:
        return np.ascontiguousarray(elements, np.complex64).view(np.float32)

    def _llrs(self, matched: Vector, means: Vector, powers: RealArray, noise: float) -> Vector:
        return np.asarray(2 * (matched + powers.repeat(2, axis=1) * means) / noise)


class CpOfdm(Ofdm):
    """QPSK at DSK's bit rate.

    A DFT between two fixed shuffles spreads each symbol over all of its user's elements. So every
    symbol sees every fade, as a DSK row does, where plain repetition would see only a few.
    """

    def __init__(self, fmt: FrameFormat, users: int, subcarriers: int) -> None:
        super().__init__(fmt, users, subcarriers, fmt.bits_per_frame)
        total, needed = math.prod(self._shape), -(-self.bits_per_frame // 2)
        if total // users < needed:
            raise ValueError(
                f"cp-ofdm has room for {total // needed} users, not {users}: use fewer"
            )
        rng = np.random.default_rng(0)
        self._places = rng.permuted(_in_turn(self._shape, users), axis=1)
        chosen = rng.permutation(self._places.shape[1])[:needed]
        self._parts = (2 * chosen[:, None] + [0, 1]).ravel()[: self.bits_per_frame]

    def _spread(self, symbols: Vector) -> ComplexArray:
        padded = np.zeros(self._places.shape, np.complex64)
        padded.view(np.float32)[:, self._parts] = symbols
        return np.asarray(scipy.fft.fft(padded, norm="ortho", overwrite_x=True))

    def _despread(self, elements: ComplexArray) -> Vector:
        return np.asarray(scipy.fft.ifft(elements, norm="ortho").view(np.float32)[:, self._parts])


class DftSpreadOfdm(Ofdm):
    """π/2-BPSK through a DFT and spectral shaping, which is 5G's uplink of the lowest PAPR.

    5G gives a user adjacent subcarriers. Here each has a comb across the whole band, which keeps
    the envelope and adds frequency diversity. Bits are repeated, scrambled and far apart in time,
    as often as they fit. There are as many as DSK has, or with `fill` one for every chip.
    """

    def __init__(self, fmt: FrameFormat, users: int, subcarriers: int, fill: bool = False) -> None:
        symbols = _grid_shape(fmt, subcarriers)[0]
        # An even number of teeth keeps the chips in quadrature where a symbol wraps around.
        teeth = [n for n in range(2, subcarriers + 1, 2) if subcarriers % n == 0]
        widest = max((n for n in teeth if n * users <= subcarriers), default=2)
        bits = widest * symbols if fill else fmt.bits_per_frame
        super().__init__(fmt, users, subcarriers, bits)
        teeth = [n for n in teeth if n * symbols >= bits]
        if not teeth or teeth[0] * users > subcarriers:
            room = subcarriers // teeth[0] if teeth else 0
            raise ValueError(
                f"dft-s-ofdm has room for {room} users, not {users}, in subcarriers={subcarriers}: "
                "use fewer, or an even number of subcarriers with more divisors"
            )
        self.copies = widest * symbols // bits
        width = min(n for n in teeth if n * symbols >= self.copies * bits)
        spacing, frequency = subcarriers // width, scipy.fft.fftfreq(width)
        offsets = np.arange(users) * spacing // users - (spacing - 1) // 2
        combs = (offsets[:, None] + spacing * np.arange(width)) % subcarriers
        places = combs[:, None] + subcarriers * np.arange(symbols)[:, None]
        self._places = places.reshape(users, -1)
        shaping = np.sqrt(1 + 2 * CHIP_CORRELATION * np.cos(2 * np.pi * frequency))
        self._shaping = shaping.astype(np.float32)
        signs = np.random.default_rng(0).choice([-1, 1], (users, self.copies * bits))
        chips = signs * 1j ** (np.arange(self.copies * bits) % 2) / math.sqrt(self.copies)
        self._chips = chips.astype(np.complex64)

    def _spread(self, symbols: Vector) -> ComplexArray:
        chips = np.zeros(self._places.shape, np.complex64)
        chips[:, : self._chips.shape[1]] = np.tile(symbols, self.copies) * self._chips
        spectra = scipy.fft.fft(chips.reshape(-1, len(self._shaping)), norm="ortho")
        return np.asarray(spectra * self._shaping).reshape(self._places.shape)

    def _despread(self, elements: ComplexArray) -> Vector:
        spectra = elements.reshape(-1, len(self._shaping)) * self._shaping
        chips = scipy.fft.ifft(spectra, norm="ortho").reshape(self._places.shape)
        copies = (chips[:, : self._chips.shape[1]] * self._chips.conj()).real
        return np.asarray(copies.reshape(self.users, self.copies, -1).sum(axis=1))

    def _llrs(self, matched: Vector, means: Vector, powers: RealArray, noise: float) -> Vector:
        # Turbo equalisation (Tüchler, Singer and Koetter, 2002) tooth by tooth, for `fill`.
        # Real symbols on chips in quadrature make tooth k and tooth W/2 − k carry the same value.
        width = len(self._shaping)
        chips, matched, means = (
            own.reshape(self.users, -1, width) for own in (self._chips, matched, means)
        )
        powers = powers.reshape(means.shape) * self._shaping**2
        powers = (powers + powers[..., (width // 2 - np.arange(width)) % width]) / 2
        variance = 1 - np.mean(means**2, axis=-1, keepdims=True)
        weights = 1 / (variance * powers + noise)
        filtered = (scipy.fft.ifft(weights * scipy.fft.fft(matched * chips)) * chips.conj()).real
        own = np.mean(weights * powers, axis=-1, keepdims=True)
        llrs = 2 * (filtered + own * means) / (noise * weights.mean(axis=-1, keepdims=True))
        return np.asarray(llrs.reshape(self.users, -1))
