"""Where the parts of a frame's burst lie. docs/burst-format.md is the specification.

After both chirps, *gaps* of pilots and header alternate with *pieces* of the frame. A gap comes
first and last. Pieces are a power of two long, so that for most M every gap follows a guard.
"""

from __future__ import annotations

import functools

import numpy as np

from gr_dsk.arrays import ComplexArray, IntArray
from gr_dsk.link.bursts.layout import CHIRP_SYMBOLS, Layout, random_phases

PIECE = 256
GAP = 64
PERIOD = GAP + PIECE
# Every burst has this many, so its header can be read without knowing its length.
LEAST_PIECES = 16
# In cycles a symbol. The gaps sample the channel once in PERIOD symbols, and paths at both ends of
# the Nyquist range could not be told apart.
MOST_DOPPLER = 0.3 / PERIOD

# Places in a gap. Pilots at both ends tell Doppler aliases apart best, and leave the header the
# middle, which no echo of the frame reaches.
PILOTS = (range(16), range(40, GAP))
FORMAT_WORD = range(16, 24)
COUNTER_WORD = range(24, 40)
# A receiver measures the noise here, away from the frame's echoes and precursors.
QUIET = slice(24, 56)

# The chirps are neighbours, so acquisition does not depend on the frame's size either.
PREAMBLE = Layout(blocks=0, pilots=(), data=())

# The estimator takes one gain from each block, as of the block's middle. So its span is laid over
# the burst with a gap in the middle of each block.
GAP_ROW = PIECE // 2
FIRST_GAP = CHIRP_SYMBOLS + GAP_ROW  # from the span's start
SPAN_OFFSET = PREAMBLE.span - FIRST_GAP  # from the up chirp's start to the span's
# Its gains come at knots, from one before the span on. Every other one is a gap's middle.
KNOT = PERIOD // 2
_FIRST_KNOT = (FIRST_GAP + GAP // 2) // KNOT + 1
AT_GAPS = slice(_FIRST_KNOT, -_FIRST_KNOT, 2)


@functools.cache
def layout_of(pieces: int) -> Layout:
    """Return the estimator's view of a burst."""
    return Layout(
        blocks=pieces + 1,
        pilots=tuple(range(GAP_ROW + run.start, GAP_ROW + run.stop) for run in PILOTS),
        data=(range(GAP_ROW), range(GAP_ROW + GAP, PERIOD)),
        block=PERIOD,
    )


@functools.lru_cache(maxsize=64)
def carrier(user: int, pieces: int) -> ComplexArray:
    """Return the user's random phases [pieces + 1, PERIOD], each row a gap and a piece."""
    return random_phases(f"dsk frame1 {user}", (pieces + 1) * PERIOD).reshape(-1, PERIOD)


def pieces_for(samples: int) -> tuple[int, range]:
    """Return the pieces of a burst, and those that hold a frame of this length.

    A short frame lies in the middle, where the channel is known best.
    """
    own = -(-samples // PIECE)
    pieces = max(own, LEAST_PIECES)
    first = (pieces - own) // 2
    return pieces, range(first, first + own)


def frame_places(samples: int) -> IntArray:
    """Return where each of a frame's samples lies, counted from the first gap."""
    index = np.arange(samples) + pieces_for(samples)[1].start * PIECE
    return index + GAP * (index // PIECE + 1)
