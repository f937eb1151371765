"""Gives back what the front end took for interference, where the pilots show that there was none.

A frame may hold anything. Even a DSK frame's first block is one constant, which looks like a tone,
and a frame of equal bits is a narrowband signal throughout.
"""

from __future__ import annotations

import numpy as np

from gr_dsk.arrays import ComplexArray
from gr_dsk.link.bursts.filters import fir_filter
from gr_dsk.link.bursts.settings import BurstFormat
from gr_dsk.link.estimation.buffer import StreamBuffer
from gr_dsk.link.frames._sender import block_powers
from gr_dsk.link.frames.geometry import GAP, PERIOD, QUIET
from gr_dsk.link.sync.stream import SymbolStream

# A gap was free of interference if cleaning took less than this from what its pilots leave.
_GAP_RISE = 1.5
# A piece with more than this many times the expected power may hold a pulse that missed the gaps.
_PIECE_RISE = 3.0
# Nothing could be received if this share of a burst were interference. If it was blanked, the
# pilots about a faint frame have been taken for pulses.
_MOST_BLANKED = 1 / 3
# But for blanking, the front end changes hundreds of samples in a row, or none.
_PROBE_STEP = 64


class RestoringStream(SymbolStream):
    """A symbol stream that also keeps the samples as they came."""

    def __init__(self, fmt: BurstFormat, antennas: int) -> None:
        super().__init__(fmt, antennas)
        self._raw = StreamBuffer(self.antennas, np.complex64, self._samples.start)
        self._blanked_to = self._samples.start  # no later sample has been blanked

    def forget_before(self, position: int) -> None:
        super().forget_before(position)
        self._raw.forget_before(self._samples.start)

    def unblank(self, start: int, end: int) -> None:
        """Undo all cleaning of a burst that has been blanked away. Nothing may be cancelled yet."""
        if self._blanked_to < start * self._rate:
            return
        cleaned = self._samples.read(start * self._rate, end * self._rate)
        raw = self._raw.read(start * self._rate, end * self._rate)
        if np.count_nonzero((cleaned.real == 0) & (raw.real != 0)) > _MOST_BLANKED * raw.size:
            cleaned[:] = raw
            self.read(start, end)[:] = self._filter(start, end, self._phase(start))
            self.changed(start, end - start)

    def restore(self, start: int, count: int, power: float) -> bool:
        """Restore what is sound of `count` gaps from `start` on, and of the pieces between them.

        The gaps must have been cancelled. Return whether any of them has changed.

        power: what the users together are received with.
        """
        shape, end = (self.antennas, count, PERIOD), start + count * PERIOD
        cleaned = self.read(start, end).reshape(shape)
        pulse = self._pulses[self._phase(start)]
        reach = len(pulse) // 2
        first, last = start * self._rate - reach, (end - 1) * self._rate + reach + 1
        before, after = self._raw.read(first, last), self._samples.read(first, last)
        unblanked = self._blanked_to <= first
        if unblanked and (before[:, ::_PROBE_STEP] == after[:, ::_PROBE_STEP]).all():
            return False
        raw = cleaned + fir_filter(before - after, pulse, self._rate).reshape(shape)
        left, left_raw, in_piece = (
            block_powers(part) for part in (cleaned[..., QUIET], raw[..., QUIET], raw[..., GAP:])
        )
        most = _PIECE_RISE * (power + np.median(left))
        # The taps fit a blanked gap with zeros, so only its power can tell that it held no pulse.
        middles = self._samples.read(start * self._rate, end * self._rate)[
            :, GAP // 2 * self._rate :
        ]
        blanked = (middles[:, :: PERIOD * self._rate] == 0).all(axis=0)
        free = left_raw < np.where(blanked, most, _GAP_RISE * left)
        restored = np.zeros(shape[1:], bool)
        restored[:, :GAP] = free[:, None]
        restored[:-1, GAP:] = (free[:-1] & free[1:] & (in_piece[:-1] < most))[:, None]
        self.read(start, end)[:] = np.where(restored, raw, cleaned).reshape(self.antennas, -1)
        return bool(np.any(free & (left_raw != left)))

    def _phase(self, position: int) -> int:
        return round(self.phase_at(position) * len(self._pulses))

    def _step(self, samples: ComplexArray) -> None:
        self._raw.append(samples)
        blanked = self.front_end.counts.blanked
        super()._step(samples)
        if self.front_end.counts.blanked > blanked:
            self._blanked_to = self._samples.end
