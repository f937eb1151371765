"""Linear algebra across antennas. It avoids BLAS, whose threads would spin once woken.

Without kernels `eigen` does call LAPACK, which stays on one thread for matrices this small.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import numpy.typing as npt

from gr_dsk import native
from gr_dsk.arrays import ComplexArray

Matrix = npt.NDArray[np.complex128]
Values = npt.NDArray[np.float64]


def covariance(rows: ComplexArray) -> Matrix:
    """Return the mean of x·xᴴ over the columns of rows [A, 8·k]."""
    if kernels := native.kernels():
        return np.asarray(kernels.covariance(rows))
    return np.asarray(np.einsum("an,bn->ab", rows, rows.conj(), dtype=complex) / rows.shape[1])


def mix(weights: Matrix, rows: ComplexArray) -> ComplexArray:
    """Return weights [K, A] times rows [A, 8·k]."""
    if kernels := native.kernels():
        return np.asarray(kernels.mix(weights, rows))
    return np.asarray(np.einsum("ka,an->kn", weights.astype(np.complex64), rows))


def eigen(matrix: Matrix) -> tuple[Values, Matrix]:
    """Return a Hermitian matrix's eigenvalues in ascending order, and its vectors as columns."""
    kernels = native.kernels()
    values, vectors = kernels.eigen(matrix) if kernels else np.linalg.eigh(matrix)
    return values, vectors


def product(*matrices: npt.NDArray[Any]) -> Matrix:
    """Multiply small matrices."""
    return functools.reduce(lambda left, right: np.einsum("ij,jk->ik", left, right), matrices)


def from_sources(directions: Matrix, powers: Values) -> Matrix:
    """Return the covariance of independent sources, whose directions are the columns."""
    return product(directions * powers, directions.conj().T)
