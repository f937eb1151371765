"""The burst formats, one file each. A new mode is a row of SCHEMES."""

from __future__ import annotations

import functools
from fractions import Fraction

import numpy as np

from gr_dsk.arrays import ComplexArray
from gr_dsk.link.bursts.scheme import Scheme
from gr_dsk.link.bursts.version1 import LAYOUT as PACKET_LAYOUT
from gr_dsk.link.bursts.version1 import Version1
from gr_dsk.link.bursts.version2 import Version2, header

# By the number of the header that announces each.
SCHEMES: tuple[Scheme, ...] = (
    Version1(),
    Version2("robust", 1, 64, Fraction(1, 2)),
    Version2("normal", 2, 64, Fraction(3, 4)),
    Version2("fast", 3, 16, Fraction(3, 4)),
    Version2("fastest", 4, 8, Fraction(3, 4)),
)
BY_MODE = {scheme.mode: scheme for scheme in SCHEMES if scheme.mode}
MODES = tuple(BY_MODE)
# The headers after those of SCHEMES are kept for later versions.
_HEADERS = 16


@functools.cache
def headers(user: int) -> ComplexArray:
    """Return every header that a user may send [headers, blocks, rows]."""
    first = PACKET_LAYOUT.body(Version1().carrier(user))[:, PACKET_LAYOUT.header_rows]
    return np.array([first, *(header(number, user) for number in range(1, _HEADERS))])


@functools.cache
def training(user: int) -> ComplexArray:
    """Return what every burst of a user's has [span]: its chirps and pilots, and zeros between."""
    layout, span = PACKET_LAYOUT, Version1().carrier(user).copy()
    layout.body(span)[:, np.append(layout.header_rows, layout.data_rows)] = 0
    return span
