"""Finds wideband pulses, which the front end then blanks."""

from __future__ import annotations

from typing import Any

import numpy as np
import numpy.typing as npt

from gr_dsk.arrays import ComplexArray, RealArray

# A short pulse is a sample this far over the local power. Gaussian samples get there once in
# e^20. The local power is the median of small cells in a block, which dense pulses do not lift.
_SPIKE = 20.0
_SMALL_CELL_SYMBOLS = 4
_BLOCK_SYMBOLS = 128

# A long pulse is a step up and a step down, in cells of this many symbols. Fading has no steps,
# and a burst of ours does not end so soon.
CELL_SYMBOLS = 16
_STEP = 8.0
_LONGEST_CELLS = 54  # 225 µs at the default rate
# A step is measured against the strongest of the nearest cells, so that the flank of a fade is
# none, and against the median of more, so that a chirp that sweeps through a notch makes none.
_NEAR_CELLS = 5
_FAR_CELLS = 32
# So far from a sample lies what decides whether it is blanked.
REACH_SYMBOLS = (_LONGEST_CELLS + _FAR_CELLS + 2) * CELL_SYMBOLS


def find_pulses(samples: ComplexArray, rate: int, kernels: Any) -> npt.NDArray[np.bool_]:
    """Mark the pulses in samples [B·128·rate], at `rate` samples a symbol."""
    power = np.square(samples.real) + np.square(samples.imag)
    small = _SMALL_CELL_SYMBOLS * rate
    cells = np.einsum("ci->c", power.reshape(-1, small))
    cells = cells.reshape(-1, _BLOCK_SYMBOLS // _SMALL_CELL_SYMBOLS)
    medians = np.sort(cells)[:, cells.shape[1] // 2] / small
    # The strongest of three blocks, as a burst may begin or end in the middle one.
    local = medians.copy()
    local[1:] = np.maximum(local[1:], medians[:-1])
    local[:-1] = np.maximum(local[:-1], medians[1:])
    marked = (power.reshape(len(local), -1) > _SPIKE * local[:, None]).ravel()
    power[marked] = 0
    cell = CELL_SYMBOLS * rate
    for first, end in long_pulses(np.einsum("ci->c", power.reshape(-1, cell)), kernels):
        marked[first * cell : end * cell] = True
    return marked


def long_pulses(cells: RealArray, kernels: Any) -> list[tuple[int, int]]:
    """Return the first cell of each long pulse and the one after it, given the cells' powers."""
    rises = _steps_up(cells, kernels)
    if not rises:
        return []
    falls = [len(cells) - 1 - cell for cell in reversed(_steps_up(cells[::-1], kernels))]
    # The cell beside a step may hold a part of the pulse.
    return [
        (rise - 1, fall + 2)
        for rise in rises
        for fall in falls
        if 0 <= fall - rise < _LONGEST_CELLS
    ]


def _steps_up(cells: RealArray, kernels: Any) -> list[int]:
    """Return the cells that stand far above all that came before their neighbour."""
    if kernels:
        return list(kernels.steps_up(cells, _STEP, _NEAR_CELLS, _FAR_CELLS))
    skipped = _NEAR_CELLS + 1
    (steep,) = (cells[skipped:] > _STEP * cells[skipped - 2 : -2]).nonzero()
    steps = []
    for cell in (steep + skipped).tolist():
        before = cells[max(cell - 1 - _FAR_CELLS, 0) : cell - 1].tolist()
        level = max(*before[-_NEAR_CELLS:], sorted(before)[len(before) // 2])
        if cells[cell] > _STEP * level:
            steps.append(cell)
    return steps
