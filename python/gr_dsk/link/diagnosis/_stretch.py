"""Keeps the part of a stream that is most likely to hold a signal."""

from __future__ import annotations

import numpy as np

from gr_dsk.arrays import ComplexArray
from gr_dsk.link.bursts.settings import BurstFormat

# The shortest holds three bursts of a sender with 16 samples a symbol, whatever we expect.
_SHORTEST, _LONGEST = 1 << 20, 1 << 23
_BURSTS = 3
_MOST_ANTENNAS = 4  # bounds the memory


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
            parts = part.view(np.float32)
            energy = float(np.einsum("ai,ai->", parts, parts))
            self._parts.append(part)
            self._count += part.shape[1]
            self._energy += energy if np.isfinite(energy) else 0.0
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
