"""The yardstick for our own loops: a library's FFTs."""

from __future__ import annotations

import ctypes
import ctypes.util
import functools
from collections.abc import Callable

import numpy as np
import scipy.fft

_FORWARD, _MEASURE = -1, 0

# A library's name, and a call that transforms rows of complex numbers in single precision.
Transform = tuple[str, Callable[[], object]]


def scipy_ffts(rows: int, size: int) -> Transform:
    """Return SciPy's transform."""
    values = np.random.default_rng(0).standard_normal((rows, 2 * size), np.float32)
    return "SciPy", functools.partial(scipy.fft.fft, values.view(np.complex64))


@functools.cache
def best_ffts(rows: int, size: int) -> Transform:
    """Return FFTW's transform, or SciPy's where FFTW is not installed."""
    if (name := ctypes.util.find_library("fftw3f")) is None:
        return scipy_ffts(rows, size)
    values = np.random.default_rng(0).standard_normal((rows, 2 * size), np.float32)
    fftw = ctypes.CDLL(name)
    fftw.fftwf_malloc.restype = fftw.fftwf_plan_many_dft.restype = ctypes.c_void_p
    source, target = (
        ctypes.c_void_p(fftw.fftwf_malloc(ctypes.c_size_t(values.nbytes))) for _ in range(2)
    )
    layout = (None, 1, size)
    sizes = ctypes.byref(ctypes.c_int(size))
    plan = fftw.fftwf_plan_many_dft(
        1, sizes, rows, source, *layout, target, *layout, _FORWARD, _MEASURE
    )
    ctypes.memmove(source, values.ctypes.data, values.nbytes)  # planning overwrites the input
    return "FFTW", functools.partial(fftw.fftwf_execute, ctypes.c_void_p(plan))
