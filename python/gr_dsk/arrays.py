"""Array types, and the checks that every folder makes on its arguments."""

from __future__ import annotations

import functools
import math
import numbers
from typing import Any

import numpy as np
import numpy.typing as npt

ComplexArray = npt.NDArray[np.complexfloating[Any, Any]]
RealArray = npt.NDArray[np.floating[Any]]
IntArray = npt.NDArray[np.signedinteger[Any]]
BitArray = npt.NDArray[np.uint8]

# Of one receiver, wherever antennas are counted. Memory grows with them.
MAX_ANTENNAS = 64


def check_int(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int if it is a whole number from `low` to `high`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number: Any = value
        if low <= number < math.inf and number == int(number) and (high is None or number <= high):
            return int(number)
    span = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise ValueError(f"{name}={value!r} is not usable: give a whole number {span}")


def check_real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float if it is a finite number from `low` to `high`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and low <= number <= high:
            return number
    span = f" of at least {low:g}" if low > -math.inf else ""
    if high < math.inf:
        span = f" from {low:g} to {high:g}"
    raise ValueError(f"{name}={value!r} is not usable: give a finite number{span}")


def numeric_array(name: str, values: npt.ArrayLike) -> npt.NDArray[Any]:
    """Return `values` as an array of numbers with at least one axis."""
    try:
        array = np.atleast_1d(np.asarray(values))
    except ValueError as error:
        raise ValueError(f"{name} is ragged: give rows of equal length") from error
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} holds {array.dtype} values: give an array of numbers")
    return array


def phasor(turns: RealArray) -> ComplexArray:
    """Return exp(j2π·turns) as complex64."""
    # Dropping whole turns first keeps the fast single-precision sine exact enough for ever.
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    values = np.empty(angle.shape, np.complex64)
    values.real, values.imag = np.cos(angle), np.sin(angle)
    return values


def to_bits(values: IntArray, width: int) -> BitArray:
    """Write numbers [..., n] as bits [..., n·width], most significant first."""
    bits = _bit_table(width).take(values, axis=0)
    return bits.reshape(*values.shape[:-1], values.shape[-1] * width)


@functools.cache
def _bit_table(width: int) -> BitArray:
    return ((np.arange(1 << width)[:, None] >> np.arange(width - 1, -1, -1)) & 1).astype(np.uint8)


def from_bits(bits: BitArray, width: int) -> IntArray:
    """Read bits [..., n·width], most significant first, as numbers [..., n]."""
    # In integers, which keeps the product away from BLAS and its spinning threads.
    values = bits.reshape(-1, width) @ (1 << np.arange(width - 1, -1, -1, dtype=np.int16))
    return np.asarray(values.reshape(*bits.shape[:-1], bits.shape[-1] // width), np.int64)


def byte_view(name: str, value: bytes) -> memoryview:
    """Return a view of bytes, or of an array whose items are bytes. Refuse anything else."""
    try:
        view = memoryview(value)
    except TypeError:
        view = None
    if view is None or view.itemsize != 1:
        raise ValueError(f"{name} is a {type(value).__name__}: give bytes, or a uint8 array")
    return view
