"""The paper's baseline: BPSK on ODDM at DSK's rate and energy per bit, with an LMMSE detector.

Each user sends N_b symbols a row, of energy 1/N_b. Symbols are numbered by user, then Doppler
bin, then row, and y = H·x + w. H is never dense: on the grid it has one entry a path in each
column, and off the grid it is applied through FFTs.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse

from gr_dsk.arrays import BitArray, ComplexArray, IntArray
from gr_dsk.channel import Paths
from gr_dsk.channel.operator import ChannelOperator
from gr_dsk.detection import Detection
from gr_dsk.detection.lmmse import ChannelMatrix, Vector, solve
from gr_dsk.experiments.waveforms.interface import Waveform, decided
from gr_dsk.waveform.format import FrameFormat
from gr_dsk.waveform.oddm import oddm_demodulate, oddm_modulate


class Bpsk(Waveform):
    """Its LMMSE is the paper's, which takes the symbols for complex, and is solved exactly."""

    def __init__(self, fmt: FrameFormat, users: int, layout: str) -> None:
        super().__init__(fmt, users)
        self._bins, self.frame_energy = doppler_bins(layout, fmt, users), fmt.n_rows

    def modulate(self, bits: BitArray) -> ComplexArray:
        symbols = (1 - 2.0 * bits).astype(np.complex64) / math.sqrt(self.fmt.index_bits)
        return oddm_modulate(bpsk_grids(symbols, self._bins, self.fmt))

    def detect(self, samples: ComplexArray, paths: list[Paths], noise_var: float) -> Detection:
        fmt = self.fmt
        heard = oddm_demodulate(samples, fmt) if all(own.on_grid for own in paths) else samples
        # Scaled to symbols of ±1, the noise variance is 1/(Eb/N0).
        received = heard.ravel().astype(np.complex128) * math.sqrt(fmt.index_bits)
        matrix = channel_matrix(paths, self._bins, fmt)
        estimate, converged = solve_signs(matrix, received, noise_var * fmt.index_bits)
        return decided(estimate.real.reshape(self.users, -1) < 0, converged)


def doppler_bins(layout: str, fmt: FrameFormat, users: int) -> IntArray:
    """The bins [K, N_b] that each user's symbols sit in."""
    width = fmt.index_bits
    if layout == "bpsk-interleaved":
        if users > 1:
            raise ValueError(f"{layout} serves one user: use bpsk-subband for {users}")
        return np.arange(width)[None] * (fmt.n_doppler // width)
    if users * width > fmt.n_doppler:
        raise ValueError(
            f"{layout} has room for {fmt.n_doppler // width} users, not {users}: "
            "use fewer, or raise n_doppler"
        )
    return np.arange(users)[:, None] * (fmt.n_doppler // users) + np.arange(width)


def bpsk_grids(symbols: ComplexArray, bins: IntArray, fmt: FrameFormat) -> ComplexArray:
    """Place the symbols in each user's delay-Doppler grid [K, N, M]."""
    grids = np.zeros((len(bins), fmt.n_doppler, fmt.n_delay), np.result_type(symbols, 1j))
    grids[np.arange(len(bins))[:, None], bins, : fmt.n_rows] = symbols.reshape(*bins.shape, -1)
    return grids


def channel_matrix(paths: list[Paths], bins: IntArray, fmt: FrameFormat) -> ChannelMatrix:
    """H, onto the antennas' grids [A·N·M] for paths on the grid, and their samples otherwise."""
    energy = np.repeat([(np.abs(p.gain) ** 2).sum() for p in paths], bins.shape[1] * fmt.n_rows)
    if all(p.on_grid for p in paths):
        matrix = _sparse_matrix(paths, bins, fmt)
        return ChannelMatrix(matrix.dot, matrix.conj().T.dot, energy)
    channel, users = ChannelOperator(paths, fmt, np.complex128), np.arange(len(bins))[:, None]

    def apply(symbols: Vector) -> Vector:
        return channel.apply(oddm_modulate(bpsk_grids(symbols, bins, fmt))).ravel()

    def adjoint(received: Vector) -> Vector:
        return oddm_demodulate(channel.adjoint(received), fmt)[users, bins, : fmt.n_rows].ravel()

    return ChannelMatrix(apply, adjoint, energy)


def _sparse_matrix(paths: list[Paths], bins: IntArray, fmt: FrameFormat) -> scipy.sparse.csc_matrix:
    entries, places, lengths = [], [], []
    for of_user, own_bins in zip(paths, bins, strict=True):
        # Axes: Doppler bin, row, antenna, path.
        row = np.arange(fmt.n_rows)[:, None, None] + of_user.delay.astype(int)
        shifted = (own_bins[:, None, None, None] + of_user.doppler.astype(int)) % fmt.n_doppler
        antenna = np.arange(of_user.antennas)[:, None]
        place = (antenna * fmt.n_doppler + shifted) * fmt.n_delay + row
        entry = of_user.gain * np.exp(2j * np.pi / fmt.frame_samples * of_user.doppler * row)
        places.append(place.ravel())
        entries.append(np.broadcast_to(entry, place.shape).ravel())
        lengths.append(np.full(len(own_bins) * fmt.n_rows, of_user.gain.size))
    starts = np.concatenate([[0], *lengths]).cumsum()
    return scipy.sparse.csc_matrix(
        (np.concatenate(entries), np.concatenate(places), starts),
        shape=(paths[0].antennas * fmt.frame_samples, len(starts) - 1),
    )


def solve_signs(matrix: ChannelMatrix, received: Vector, ridge: float) -> tuple[Vector, bool]:
    """The LMMSE estimate, taken far enough that the signs of its real parts are exact."""
    target = matrix.adjoint(received)
    return solve(matrix, target, ridge, lambda x: ridge * np.abs(x.real).min(), 2 * len(target))
