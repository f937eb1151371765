"""Spatial whitening: turns each direction that brings wideband interference down to the noise.

The antennas' covariance holds our users too, and whitening all of it would null the strongest of
them. So interference is first told from them:

- Most of it is wider than our signal, and so is a noisy antenna's noise. The generalised
  eigenvectors of the covariances beside and within our band separate such sources from the rest.
- A direction that then still dominates the band is checked for our `Signature`.

Directions are found anew in each piece, so the nulls follow an interferer that moves.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import scipy.fft

from gr_dsk.arrays import ComplexArray
from gr_dsk.link.bursts.settings import BurstFormat
from gr_dsk.link.front_end._algebra import (
    Matrix,
    Values,
    covariance,
    eigen,
    from_sources,
    mix,
    product,
)
from gr_dsk.link.front_end._signature import Signature

# The covariances come from short transforms, spread over the piece. The bins to each side of the
# band lie where radios' filters still pass, and each transform gives about _SNAPSHOTS independent
# values there. With A antennas and K values, a null costs (A − 1)/K of the SINR (Reed, Mallett and
# Brennan, 1974).
_SEGMENTS, _SEGMENT_SYMBOLS, _SIDE_BINS, _SNAPSHOTS = 16, 64, 7, 8
# A direction is turned down if it holds this many times the noise. With many antennas the limit is
# _OVER_CHANCE times the spread that noise alone gives the eigenvalues (Marchenko and Pastur).
_SIGNIFICANT, _OVER_CHANCE = 4.0, 1.6
# A source is wide if its density beside the band is this share of that within. Ours reaches 0.03,
# with its carrier a tenth of the symbol rate off.
_WIDE = 0.1
# Directions dominate the band if they stand this far over the next. Ours do that only if they have
# few paths, and then their signature is clear.
_DOMINANT = 8.0
# A gain's estimate stays within this share of the truth. The gain follows it by this share a piece.
_JITTER, _FOLLOWING = 0.35, 0.1
# An antenna with this share of the others' noise may be dead.
_QUIET = 0.5
# Single precision leaves a covariance this uncertain.
_PRECISION = 1e-6
# Interference is steady if each transform has this share of its mean power. Otherwise it is on in
# each cell of this many symbols that has this share of its usual power.
_STEADY = 1 / 4
_CELL_SYMBOLS, _ON = 8, 1 / 8


class _Sources(NamedTuple):
    """Orthogonal directions [A, K], and the spectral density that comes from each."""

    directions: Matrix
    powers: Values

    @classmethod
    def over(cls, level: float, covariances: Matrix) -> _Sources:
        """Return those of a covariance that exceed a level."""
        powers, directions = eigen(covariances)
        return cls(directions[:, powers > level], powers[powers > level])

    def power_of(self, covariances: Matrix) -> Values:
        """Return what another covariance has in these directions."""
        return product(self.directions.conj().T, covariances, self.directions).diagonal().real

    def are_steady(self, sides: ComplexArray) -> npt.NDArray[np.bool_]:
        """Tell which show beside the band in every transform."""
        if not len(self.powers):
            return np.zeros(0, bool)
        energies = _energies(mix(self.directions.conj().T, sides), 2 * _SIDE_BINS)
        return np.asarray(energies.min(axis=1) > _STEADY * 2 * _SIDE_BINS * self.powers)


class Whitener:
    """Whitens a stream from several antennas at fmt.sample_rate, in pieces of `symbols` symbols."""

    def __init__(self, fmt: BurstFormat, antennas: int, symbols: int) -> None:
        self._cell = _CELL_SYMBOLS * fmt.samples_per_symbol
        self._signature = Signature(fmt, symbols)
        size = _SEGMENT_SYMBOLS * fmt.samples_per_symbol
        # Hann's, with each value twice: for I and for Q.
        hann = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
        self._window = hann.repeat(2).astype(np.float32)
        edge = min(math.ceil(_SEGMENT_SYMBOLS * (1 + fmt.rolloff) / 2), size // 2 - _SIDE_BINS)
        side = edge + np.arange(_SIDE_BINS)
        self._beside = np.concatenate([side, size - side])
        self._within = np.arange(1 - _SEGMENT_SYMBOLS // 2, _SEGMENT_SYMBOLS // 2, 2) % size
        self._steady = self._none = _Sources(np.zeros((antennas, 0), np.complex128), np.zeros(0))
        self._gains: Values = np.zeros(0)

    def whiten(self, piece: ComplexArray) -> bool:
        """Change a piece [A, n] in place, and tell whether it needed that."""
        parts = piece.view(np.float32).reshape(len(piece), _SEGMENTS, -1)[..., : len(self._window)]
        # Zeros, as after the stream's end, are no evidence.
        load = len(piece) / max(_SNAPSHOTS * np.count_nonzero(parts.any(axis=(0, 2))), 1)
        spectra = scipy.fft.fft((parts * self._window).view(np.complex64), overwrite_x=True)
        sides = spectra.take(self._beside, axis=2).reshape(len(piece), -1)
        beside = covariance(sides)
        within = covariance(spectra.take(self._within, axis=2).reshape(len(piece), -1))
        if load > 1 / 2 or not min(beside.trace().real, within.trace().real) > 0:
            return False
        powers = eigen(beside)[0]
        noise = _noise_level(beside, powers)
        chance = ((1 + math.sqrt(load)) / (1 - math.sqrt(load))) ** 2
        limit = noise * max(_SIGNIFICANT, _OVER_CHANCE * chance)

        def gains_of(sources: _Sources) -> Values:
            # They set in gradually, or a direction near the limit would flicker.
            return np.maximum(np.sqrt(noise / sources.powers), limit / sources.powers)

        foreign = self._find_wide(beside, within, limit, load) if powers[-1] > limit else self._none
        steady = foreign.are_steady(sides)
        self._steady = _Sources(foreign.directions[:, steady], foreign.powers[steady])
        passed = np.eye(len(piece)) - from_sources(foreign.directions, 1 - gains_of(foreign))
        inside = self._find_within(piece, passed, product(passed, within, passed))
        if inside is not None:
            foreign = _Sources.over(limit, from_sources(*foreign) + inside)
        if len(foreign.powers):
            self._turn_down(piece, foreign, self._smoothed(gains_of(foreign)), bool(steady.any()))
        return bool(len(foreign.powers))

    def _find_wide(self, beside: Matrix, within: Matrix, limit: float, load: float) -> _Sources:
        """Return what lies both beside the band and within it."""
        powers, axes = eigen(within)
        scales = np.sqrt(np.maximum(powers, _PRECISION * powers[-1]))
        shares, turned = eigen(product((axes / scales).conj().T, beside, axes / scales))
        sources, wide = product(axes * scales, turned), shares > _WIDE
        # By chance, a part of what our users leak beside the band goes with a wide source.
        leakage = float((np.square(np.abs(sources)) * (shares * ~wide)).sum())
        matrix = from_sources(sources, np.minimum(shares, 1) * wide)
        found = _Sources.over(limit + 2 * _SIGNIFICANT * load * leakage, matrix)
        # So a strong user can hide a source. A steady one is taken to go on while the sides have
        # room for it, since weaker users would suffer from a step in their gain.
        last, matrix = self._steady, from_sources(*found)
        seen = last.power_of(matrix)
        hidden = (seen < last.powers / 2) & (last.power_of(beside) > last.powers / 2 + seen)
        if hidden.any():
            matrix += from_sources(last.directions, (last.powers - seen) * hidden)
            found = _Sources.over(limit, matrix)
        return found

    def _find_within(self, piece: ComplexArray, passed: Matrix, within: Matrix) -> Matrix | None:
        """Return the covariance of foreign sources that dominate the band of `passed`·`piece`."""
        powers, directions = eigen(within)
        powers = np.maximum(powers, _noise_level(within, powers))
        (steps,) = (powers[1:] > _DOMINANT * powers[:-1]).nonzero()
        if not len(steps):
            return None
        powers, directions = powers[steps[0] + 1 :], directions[:, steps[0] + 1 :]
        beams = mix(product(directions.conj().T, passed), piece)
        foreign = [self._signature.is_foreign(beam) for beam in beams]
        return from_sources(directions, powers * foreign) if any(foreign) else None

    def _smoothed(self, gains: Values) -> Values:
        """Average gains that differ from the last by chance: their jitter would modulate users."""
        last = self._gains
        if len(last) == len(gains) and np.abs(gains / last - 1).max() < _JITTER:
            gains = last + _FOLLOWING * (gains - last)
        self._gains = gains
        return gains

    def _turn_down(
        self, piece: ComplexArray, foreign: _Sources, gains: Values, steady: bool
    ) -> None:
        """Apply the gains to the piece, for as long as any of the sources is on."""
        beams = mix(foreign.directions.conj().T, piece)
        if not steady:
            cells = _energies(beams, self._cell) + 1e-100
            usual = np.square(cells).sum(axis=1) / cells.sum(axis=1)
            on = (cells > _ON * usual[:, None]).any(axis=0)
            beams.reshape(len(beams), len(on), -1)[:, ~on] = 0
            # The gains are for the mean power, and it is higher while the interference is on.
            gains = gains * np.sqrt(cells.mean(axis=1) / cells[:, on].mean(axis=1))
        piece -= mix(foreign.directions * (1 - gains), beams)


def _energies(rows: ComplexArray, size: int) -> Values:
    """Return those of each `size` values in rows [K, n]."""
    parts = rows.view(np.float32).reshape(len(rows), -1, 2 * size)
    return np.asarray(np.einsum("kci,kci->kc", parts, parts), np.float64)


def _noise_level(covariances: Matrix, powers: Values) -> float:
    """Return the least of a covariance's eigenvalues, but for those of dead antennas.

    Quiet antennas are dead if they are the fewer. Otherwise the rest may be noisy, so they are dead
    only if they give next to nothing.
    """
    own, dead = sorted(covariances.diagonal().real.tolist()), 0
    for count, power in enumerate(powers[1:].tolist(), 1):
        if own[count - 1] < (_QUIET if count < len(own) / 2 else _PRECISION) * power:
            dead = count
    return float(max(powers[dead], _PRECISION * powers[-1]))
