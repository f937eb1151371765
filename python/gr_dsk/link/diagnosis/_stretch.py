"""Keeps parts of a stream: the one most likely to hold a signal, or the latest."""

from __future__ import annotations

import numpy as np

from gr_dsk.arrays import ComplexArray
from gr_dsk.link.bursts.settings import BurstFormat

# The shortest holds three bursts of a sender with 16 samples a symbol, whatever we expect.
_SHORTEST, _LONGEST = 1 << 20, 1 << 23
_BURSTS = 3
_MOST_ANTENNAS = 4  # bounds the memory


def energy(samples: ComplexArray) -> float:
    """Return the energy of contiguous samples [A, n], or 0 if it is not finite."""
    parts = samples.view(np.float32)
    total = float(np.einsum("ai,ai->", parts, parts))
    return total if np.isfinite(total) else 0.0


class RecentSamples:
    """The last `size` samples of a stream since its last break: those from `start` to `end`."""

    def __init__(self, size: int) -> None:
        self.start = self.end = 0
        self._size = size
        self._ring = np.empty((0, size), np.complex64)

    def push(self, samples: ComplexArray, position: int) -> None:
        """Take samples [A, n] from this position on."""
        if position != self.end:
            self.start = position
        self.end = position + samples.shape[1]
        self.start = max(self.start, self.end - self._size)
        samples = samples[:_MOST_ANTENNAS, -self._size :]
        if not len(self._ring):
            self._ring = np.empty((len(samples), self._size), np.complex64)
        first, rest = self._parts(self.end - samples.shape[1], self.end)
        first[:], rest[:] = np.split(samples, [first.shape[1]], axis=1)

    def read(self, start: int, end: int) -> ComplexArray:
        """Return a copy of what is held of these."""
        return np.concatenate(self._parts(max(start, self.start), min(end, self.end)), axis=1)

    def _parts(self, start: int, end: int) -> tuple[ComplexArray, ComplexArray]:
        first = self._ring[:, start % self._size :][:, : end - start]
        return first, self._ring[:, : end - start - first.shape[1]]


class LoudestStretch:
    """Cuts a stream into stretches, and keeps the one with the most energy.

    size:   the samples in a stretch.
    energy: of the loudest whole one; negative until there is one.
    """

    def __init__(self, fmt: BurstFormat, sample_rate: float) -> None:
        burst = fmt.burst_samples * sample_rate / fmt.sample_rate
        self.size = min(max(round(_BURSTS * burst), _SHORTEST), _LONGEST)
        self._loudest: list[ComplexArray] = []
        self.energy = -1.0
        self._parts: list[ComplexArray] = []
        self._count, self._energy = 0, 0.0

    def push(self, samples: ComplexArray) -> None:
        """Take the next samples [A, n]."""
        while samples.shape[1]:
            room = self.size - self._count
            part = np.array(samples[:_MOST_ANTENNAS, :room], np.complex64, order="C")
            samples = samples[:, room:]
            self._parts.append(part)
            self._count += part.shape[1]
            self._energy += energy(part)
            if self._count == self.size:
                self._end_stretch()

    def take(self) -> ComplexArray:
        """Return the loudest stretch [A, n] since the last call, and forget the rest."""
        self._end_stretch()
        parts = self._loudest
        self.clear()
        return np.concatenate(parts, axis=1) if parts else np.zeros((1, 0), np.complex64)

    def clear(self) -> None:
        """Forget all samples so far."""
        self._loudest, self.energy = [], -1.0
        self._parts, self._count, self._energy = [], 0, 0.0

    def _end_stretch(self) -> None:
        if self._energy > self.energy:
            self._loudest, self.energy = self._parts, self._energy
        self._parts, self._count, self._energy = [], 0, 0.0
