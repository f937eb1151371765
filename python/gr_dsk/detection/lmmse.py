"""Linear minimum mean square error (LMMSE) equalisation, and with it the receiver for QAM.

For y = H·x + w with symbols of unit energy, the estimate solves (HᴴH + σ²·I)·x = Hᴴy. H is never
formed: conjugate gradients only need its products with vectors.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import scipy.fft

from gr_dsk.arrays import BitArray, ComplexArray, RealArray, check_real
from gr_dsk.channel.frame import check_paths
from gr_dsk.channel.operator import ChannelOperator
from gr_dsk.channel.paths import Paths
from gr_dsk.waveform.format import FrameFormat
from gr_dsk.waveform.oddm import checked_frames
from gr_dsk.waveform.qam import bins_per_user, demap_qam, qam_bits_per_frame

Vector = npt.NDArray[Any]

# With the residual at this many σ² a symbol, the cost that LMMSE minimises is within this
# squared (0.25 %) of its least.
_TOLERANCE = 0.05
# The steps needed grow with the root of the SNR, so σ² is taken as at most this far (35 dB) below
# the weakest user. 16-QAM gains nothing from more.
_LEAST_NOISE = 3e-4
_MOST_STEPS = 1000
# A residual of this much a symbol leaves the bias known to within its square, 1 %.
_BIAS_TOLERANCE = 0.1


class ChannelMatrix(NamedTuple):
    """H as two functions, and about the energy of each column."""

    apply: Callable[[Vector], Vector]
    adjoint: Callable[[Vector], Vector]
    energy: RealArray


def solve(
    matrix: ChannelMatrix,
    target: Vector,
    ridge: float,
    allowed: Callable[[Vector], float],
    most_steps: int = _MOST_STEPS,
) -> tuple[Vector, bool]:
    """Solve (HᴴH + ridge·I)·x = target until ‖residual‖ ≤ allowed(x), and say if that was reached.

    This is Jacobi-preconditioned conjugate gradients, written out for its stopping rule: no
    eigenvalue is below `ridge`, so no element is further than ‖residual‖/ridge from the solution.
    """
    residual = target.copy()
    inverse_diagonal = (1 / (matrix.energy + ridge)).astype(residual.real.dtype)
    estimate = np.zeros_like(residual)
    direction = residual * inverse_diagonal
    progress = np.vdot(residual, direction).real
    rounding = 50 * np.finfo(residual.dtype).eps * np.linalg.norm(residual)
    if not progress:
        return estimate, True
    for _ in range(most_steps):
        image = matrix.adjoint(matrix.apply(direction))
        image += ridge * direction
        step = progress / np.vdot(direction, image).real
        estimate += step * direction
        residual -= step * image
        size = np.sqrt(np.vdot(residual, residual).real)
        if not size > max(rounding, allowed(estimate)):
            return estimate, bool(np.isfinite(size))
        scaled = residual * inverse_diagonal
        previous, progress = progress, np.vdot(residual, scaled).real
        direction *= progress / previous
        direction += scaled
    return estimate, False


def lmmse(
    matrix: ChannelMatrix, received: Vector, noise_var: float, unbiased: bool
) -> tuple[Vector, bool]:
    """The estimate of the users' symbols [K, ...] of unit energy, and whether it converged.

    LMMSE shrinks its estimates towards 0. If `unbiased`, that is undone for each user.
    """
    target, ridge = matrix.adjoint(received), _ridge(matrix, noise_var)
    allowed = _TOLERANCE * ridge * math.sqrt(target.size)
    symbols, converged = solve(matrix, target, ridge, lambda _: allowed)
    if unbiased:
        symbols /= _shrinkage(matrix, symbols.shape, ridge)
    return symbols, converged


def _ridge(matrix: ChannelMatrix, noise_var: float) -> float:
    heard = matrix.energy[matrix.energy > 0]
    return max(noise_var, _LEAST_NOISE * float(heard.min()) if heard.size else 1.0)


def equalize(
    samples: npt.ArrayLike, fmt: FrameFormat, paths: Sequence[Paths], noise_var: float
) -> ComplexArray:
    """Estimate the grid [N, M] that all users' `map_qam` add up to, from one received frame.

    LMMSE shrinks its estimates towards 0. This undoes that, so the points lie where they were sent.

    samples:   [N·M], or [A, N·M] from A antennas.
    paths:     one Paths for each user, on the grid or off it.
    noise_var: σ² a sample.
    """
    return equalize_frame(samples, fmt, paths, noise_var)[0]


def detect_qam(
    samples: npt.ArrayLike,
    fmt: FrameFormat,
    paths: Sequence[Paths],
    noise_var: float,
    order: int = 4,
) -> BitArray:
    """Return every user's bits [K, qam_bits_per_frame]: `equalize`, then `demap_qam`."""
    paths = [paths] if isinstance(paths, Paths) else paths
    qam_bits_per_frame(fmt, order)
    grid, _ = equalize_frame(samples, fmt, paths, noise_var, unbiased=order > 4)
    return np.array([demap_qam(grid, fmt, order, user, len(paths)) for user in range(len(paths))])


def equalize_frame(
    samples: npt.ArrayLike,
    fmt: FrameFormat,
    paths: Sequence[Paths],
    noise_var: float,
    unbiased: bool = True,
) -> tuple[ComplexArray, bool]:
    """`equalize`, and whether it converged."""
    paths = [paths] if isinstance(paths, Paths) else list(paths)
    width = bins_per_user(fmt, len(paths))
    received = np.atleast_2d(checked_frames(samples, fmt))
    if received.shape[:-1] != (antennas := check_paths(paths, fmt),):
        raise ValueError(
            f"samples have shape {np.shape(samples)} and the paths {antennas} antennas: "
            "give one frame for each antenna"
        )
    if not np.isfinite(received).all():
        raise ValueError("samples hold NaN or infinity: give finite values")
    # Scaled to a strongest path of 1, so that single precision serves at any level.
    level = max(float(np.abs(p.gain).max(initial=0)) for p in paths) or 1.0
    matrix = _qam_matrix([Paths.unchecked(p.gain / level, p.delay, p.doppler) for p in paths], fmt)
    noise_var = check_real("noise_var", noise_var, 0) * width / level**2
    received = (received * (math.sqrt(width) / level)).astype(np.complex64)
    symbols, converged = lmmse(matrix, received, noise_var, unbiased)
    grid = np.zeros((fmt.n_doppler, fmt.n_delay), np.complex64)
    grid[: len(paths) * width, : fmt.n_rows] = symbols.reshape(-1, fmt.n_rows) / math.sqrt(width)
    return grid, converged


def _qam_matrix(paths: list[Paths], fmt: FrameFormat) -> ChannelMatrix:
    """H from the users' symbols [K, bins, rows] to the antennas' samples."""
    channel, users = ChannelOperator(paths, fmt), np.arange(len(paths))[:, None]
    bins = np.arange(len(paths) * bins_per_user(fmt, len(paths))).reshape(len(paths), -1)
    shape = (len(paths), fmt.n_doppler, fmt.n_delay)

    def apply(symbols: Vector) -> Vector:
        grids = np.zeros(shape, np.complex64)
        grids[users, bins, : fmt.n_rows] = symbols
        frames = scipy.fft.ifft(grids, axis=1, norm="ortho", overwrite_x=True)
        return channel.apply(frames.reshape(len(paths), -1))

    def adjoint(received: Vector) -> Vector:
        frames = channel.adjoint(received).reshape(shape)
        grids: Vector = scipy.fft.fft(frames, axis=1, norm="ortho", overwrite_x=True)
        return grids[users, bins, : fmt.n_rows]

    energy = np.array([(np.abs(p.gain) ** 2).sum() for p in paths])
    return ChannelMatrix(apply, adjoint, energy[:, None, None])


def _shrinkage(matrix: ChannelMatrix, shape: tuple[int, ...], ridge: float) -> RealArray:
    """Each user's mean of diag(I − σ²·(HᴴH + σ²·I)⁻¹), by Hutchinson's estimator of a trace."""
    probe = np.random.default_rng(0).choice(np.array([1, 1j, -1, -1j], np.complex64), shape)
    image, _ = solve(matrix, probe, ridge, lambda _: _BIAS_TOLERANCE * math.sqrt(probe.size))
    own = tuple(range(1, len(shape)))
    kept = 1 - ridge * (probe.conj() * image).real.mean(axis=own, keepdims=True)
    return np.asarray(np.maximum(kept, _BIAS_TOLERANCE**2))
