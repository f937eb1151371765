"""Finds clipping at any level: a converter need not fill its integers, nor its floats reach 1."""

from __future__ import annotations

import numpy as np

from gr_dsk.arrays import ComplexArray, RealArray

_JUDGED_SAMPLES = 4096
# A rail is an extreme value on which this many of those lie, and this many times as many as just
# inside it: within _INSIDE of it, or on the next value of a coarse converter.
_LEAST_ON_RAIL = 6
_PILE = 2
_INSIDE = 0.02


@np.errstate(invalid="ignore")
def count_clipped(samples: ComplexArray) -> int:
    """Return how many of the samples [A, n] have their I or their Q on a rail."""
    count = 0
    for row in samples if samples.size else ():
        judged = row[:: 1 + len(row) // _JUDGED_SAMPLES]
        rails = [
            values == sign * rail
            for values, some in ((row.real, judged.real), (row.imag, judged.imag))
            for sign in (1, -1)
            if (rail := _upper_rail(sign * some))
        ]
        count += int(np.count_nonzero(np.any(rails, axis=0)))
    return count


def _upper_rail(values: RealArray) -> float | None:
    top = values.max()
    piled = np.count_nonzero(values == top)
    if not (top > 0 and _LEAST_ON_RAIL <= piled < len(values)):
        return None
    below = values[values < top]
    edge = min(max(below.max(), 0), (1 - _INSIDE) * top)
    return float(top) if piled > _PILE * np.count_nonzero(below >= edge) else None
