"""The chirp correlator, which has an FFT of its own, beside the libraries' FFTs."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from gr_dsk.channel import complex_noise
from gr_dsk.cli._bench._fftw import best_ffts, scipy_ffts
from gr_dsk.cli._bench._measure import Row, WrongBitsError, cpu_seconds, in_turns
from gr_dsk.link.bursts.layout import UP_CHIRP
from gr_dsk.link.sync.chirps import BLOCK, HOP, LAGS, chirp_scores

_BLOCKS = 8
# For each block: one forward, and one backward for each chirp.
_TRANSFORMS = 3
_CHIRP_AT = 5000


def beside_libraries(calls: int, rounds: int) -> list[Row]:
    """Time a block of the whole correlator, and the libraries on its transforms alone."""
    symbols = complex_noise((1, BLOCK + (_BLOCKS - 1) * HOP), 1.0, np.random.default_rng(1))
    symbols[0, _CHIRP_AT : _CHIRP_AT + len(UP_CHIRP)] += UP_CHIRP
    if abs(chirp_scores(symbols)[0].argmax() - _CHIRP_AT) >= LAGS:
        raise WrongBitsError("the correlator did not find its chirp: run scripts/test.sh")
    libraries = dict(make(_TRANSFORMS * _BLOCKS, BLOCK) for make in (best_ffts, scipy_ffts))
    works: dict[str, Callable[[], object]] = {
        "Our correlator, FFTs and all": functools.partial(chirp_scores, symbols),
        **{f"{name}, the FFTs alone": transform for name, transform in libraries.items()},
    }
    times = in_turns([functools.partial(cpu_seconds, own, calls) for own in works.values()], rounds)
    return [
        {"work": work, "us": 1e6 * seconds / _BLOCKS}
        for work, seconds in zip(works, times, strict=True)
    ]
