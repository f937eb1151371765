"""The received symbols, less what has been cancelled of every burst."""

from __future__ import annotations

import numpy as np

from gr_dsk import native
from gr_dsk.arrays import ComplexArray, RealArray
from gr_dsk.link.bursts.layout import BLOCK_SYMBOLS
from gr_dsk.link.estimation.buffer import StreamBuffer
from gr_dsk.link.estimation.interface import MARGIN, Window

_CELL = BLOCK_SYMBOLS
# The channel model is exact to about −45 dB. What is left below that is no signal.
LEAST_SHARE = 3e-5
_LEAST_NOISE = 1e-30


class Residual:
    """Symbols [A, time], addressed by their position in the stream. It begins with zeros.

    A stretch's *level* is the mean logarithm of its power. Differences of levels tell how much
    cancelling has gained there, however uneven the power is.

    changes: how often `changed` has been called.
    """

    def __init__(self, antennas: int, start: int, end: int) -> None:
        self.antennas, self.changes = antennas, 0
        self._symbols = StreamBuffer(antennas, np.complex64, start, end)
        # For each cell from this one on: the least noise, and the logarithm of the power.
        self._first = -(-start // _CELL)
        self._least: list[float] = []
        self._logs: list[float] = []
        self.append(np.zeros((antennas, 0), np.complex64))

    @property
    def start(self) -> int:
        """The first position that is kept."""
        return self._symbols.start

    @property
    def end(self) -> int:
        """The position of the next symbol to come."""
        return self._symbols.end

    def append(self, symbols: ComplexArray) -> None:
        """Add received symbols [A, n]."""
        self._symbols.append(symbols)
        if (last := self.end // _CELL) > (first := self._first + len(self._logs)):
            power = self._powers(first, last) + np.float32(_LEAST_NOISE)
            self._least += (power * LEAST_SHARE + _LEAST_NOISE).tolist()
            self._logs += np.log(power).tolist()

    def forget_before(self, position: int) -> None:
        """Free what lies before `position`."""
        self._symbols.forget_before(position)
        gone = -(-self.start // _CELL) - self._first
        del self._least[:gone], self._logs[:gone]
        self._first += gone

    def read(self, start: int, end: int) -> ComplexArray:
        """Return a view, which holds until the next `append`."""
        return self._symbols.read(start, end)

    def holds(self, start: int, span: int) -> bool:
        """Whether all of a burst's window is here."""
        return self.start + MARGIN <= start <= self.end - span - MARGIN

    def window(self, start: int, span: int) -> Window:
        """Return the window of a burst. Call `changed` once it has been changed."""
        # The median of a few cells will do: a stronger neighbour at either end must not count.
        first, count = -(-start // _CELL) - self._first, span // _CELL - 1
        least = sorted(self._least[first : first + count : max(count // 8, 1)])
        return Window(self.read(start - MARGIN, start + span + MARGIN), least[len(least) // 2])

    def changed(self, start: int, span: int) -> None:
        """Measure this stretch anew."""
        first, last = max(start // _CELL, self._first), (start + span) // _CELL
        cells = slice(first - self._first, last - self._first)
        self._logs[cells] = np.log(self._powers(first, last) + self._least[cells]).tolist()
        self.changes += 1

    def level(self, start: int, span: int) -> float:
        """Return the level of this stretch, as far as it is here."""
        first, last = start // _CELL - self._first, (start + span) // _CELL - self._first
        logs = self._logs[first if first > 0 else 0 : last if last > 0 else 0]
        return sum(logs) / len(logs) if logs else 0.0

    def power(self, start: int, span: int) -> float:
        """Return the mean power of the whole cells in this stretch."""
        powers = self._powers(-(-start // _CELL), (start + span) // _CELL).tolist()
        return float(sum(powers) / len(powers))

    def retime(self, start: int, span: int) -> None:
        """Sample from `start` on at the phase that suits the burst there, if that can be done.

        The phase is judged by `span` symbols. Nothing may have been cancelled from there on.
        """

    def phase_at(self, position: int) -> float:
        """Return the fraction of a symbol by which this position was sampled late."""
        return 0.0

    def _powers(self, first: int, last: int) -> RealArray:
        symbols = self.read(first * _CELL, last * _CELL)
        if (kernels := native.kernels()) is not None:
            powers: RealArray = kernels.cell_powers(symbols, _CELL)
            return powers
        return np.asarray(
            np.mean(np.abs(symbols.reshape(self.antennas, -1, _CELL)) ** 2, axis=(0, 2))
        )
