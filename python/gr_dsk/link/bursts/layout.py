"""Where a burst's parts lie, in symbols. docs/burst-format.md is the specification.

Every burst is silence, an up chirp, a body of blocks, a down chirp and silence. Its *span* runs
from the first chirp's start to the second's end. Recordings depend on every value here.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gr_dsk.arrays import ComplexArray, IntArray
from gr_dsk.waveform.mapping import row_waveforms

LEAD_SYMBOLS = 8
CHIRP_SYMBOLS = 640
TAIL_SYMBOLS = 56
BLOCK_SYMBOLS = 256
PULSE_HALF_SPAN = 6
MAX_USERS = 32

# The chirp keeps off the band's edges, where its strength would depend on the sampling phase.
CHIRP_BAND = 0.8
UP_CHIRP = np.exp(
    1j * np.pi * CHIRP_BAND * (np.arange(CHIRP_SYMBOLS) - CHIRP_SYMBOLS / 2) ** 2 / CHIRP_SYMBOLS
).astype(np.complex64)


@dataclass(frozen=True)
class Layout:
    """One kind of burst. Symbol `block·n + l` of its body is row l of block n.

    blocks:     of the body.
    pilots:     the rows by which a user is found, as ranges. They best lie about row 0.
    data:       the rows that the receiver does not know, as ranges.
    n_doppler:  N, the blocks that one DSK symbol fills; 0 if the data are not ours to read.
    phase_bits: PSK bits on each DSK symbol's phase.
    block:      the rows of a block. Both chirps together must be whole blocks long.

    Rows that are neither pilots nor data are a header, which tells layouts apart.
    """

    blocks: int
    pilots: tuple[range, ...]
    data: tuple[range, ...]
    n_doppler: int = 0
    phase_bits: int = 0
    block: int = BLOCK_SYMBOLS

    @property
    def body_symbols(self) -> int:
        """The length of the body."""
        return self.blocks * self.block

    @property
    def span(self) -> int:
        """The length of the body with both chirps."""
        return self.body_symbols + 2 * CHIRP_SYMBOLS

    @property
    def burst_symbols(self) -> int:
        """The length of the burst, silence included."""
        return LEAD_SYMBOLS + self.span + TAIL_SYMBOLS

    @cached_property
    def pilot_rows(self) -> IntArray:
        """`pilots` as row numbers."""
        return np.concatenate(self.pilots)

    @cached_property
    def data_rows(self) -> IntArray:
        """`data` as row numbers."""
        return np.concatenate(self.data)

    @cached_property
    def header_rows(self) -> IntArray:
        """All other rows."""
        return np.setdiff1d(np.arange(self.block), np.append(self.pilot_rows, self.data_rows))

    @property
    def dsk_symbols(self) -> int:
        """How many DSK symbols a burst holds: frame after frame, and row after row in each."""
        return self.blocks // self.n_doppler * len(self.data_rows)

    @property
    def bits_per_symbol(self) -> int:
        """The bits of a DSK symbol: its Doppler shift, then its phase."""
        return self.n_doppler.bit_length() - 1 + self.phase_bits

    @property
    def phases(self) -> ComplexArray:
        """The PSK symbols that multiply a row."""
        return row_waveforms(self.n_doppler, self.phase_bits)[: 1 << self.phase_bits, 0]

    def body(self, span: ComplexArray) -> ComplexArray:
        """View the body within symbols [span] as [blocks, rows]."""
        return span[CHIRP_SYMBOLS:-CHIRP_SYMBOLS].reshape(self.blocks, self.block)

    def chirps(self, user: int) -> ComplexArray:
        """Return a user's symbols [span] with an empty body."""
        span = np.zeros(self.span, np.complex64)
        span[:CHIRP_SYMBOLS] = UP_CHIRP
        # With a phase for each user, two users never cancel both chirps. 13 is coprime to 32 and
        # near its golden section, so neighbouring numbers differ widely.
        span[-CHIRP_SYMBOLS:] = UP_CHIRP.conj() * np.exp(2j * np.pi * 13 * user / MAX_USERS)
        return span


def random_bytes(label: str, count: int) -> bytes:
    """Return the specification's pseudo-random bytes for a label such as "dsk1 pilots 3"."""
    return hashlib.shake_128(label.encode()).digest(count)


_PHASES = np.exp(2j * np.pi / 256 * np.arange(256.0)).astype(np.complex64)


def random_phases(label: str, count: int) -> ComplexArray:
    """Return exp(j2π·p/256) for each of those bytes p."""
    return _PHASES[np.frombuffer(random_bytes(label, count), np.uint8)]
