"""From a radio's samples to the residual stream: cleaning, matched filter and symbol timing."""

from __future__ import annotations

import bisect
import cmath
import functools
import math
from collections.abc import Iterator

import numpy as np
import numpy.typing as npt

from gr_dsk.arrays import ComplexArray, RealArray
from gr_dsk.link.bursts.filters import fir_filter
from gr_dsk.link.bursts.layout import PULSE_HALF_SPAN
from gr_dsk.link.bursts.settings import BurstFormat
from gr_dsk.link.estimation.buffer import StreamBuffer
from gr_dsk.link.estimation.residual import Residual
from gr_dsk.link.front_end.cleaning import FrontEnd
from gr_dsk.link.front_end.intake import InputCounts, Intake
from gr_dsk.link.sync.chirps import BLOCK, HOP
from gr_dsk.waveform.pulse import root_raised_cosine

# The stream advances in steps of whole HOPs, however it is cut. Longer steps cost fewer calls, and
# more delay. The longest is shorter than a packet's burst, so none can begin and end within it.
STEP_SYMBOLS, LONGEST_STEP = 2 * HOP, 5 * HOP
# Symbol timing is chosen in ninths, which loses under 0.03 dB.
_PHASES = 9
_REACH = PULSE_HALF_SPAN + 1
# Before a burst's start, the pulses of its first echo begin.
PRECURSOR = 16


class SymbolStream(Residual):
    """A residual whose symbol i is the matched filter's output near sample i·samples_per_symbol."""

    def __init__(self, fmt: BurstFormat, antennas: int, counts: InputCounts | None = None) -> None:
        self.intake = Intake(fmt, antennas, LONGEST_STEP, counts)
        self.counts, antennas = self.intake.counts, self.intake.antennas
        self.pause_after(STEP_SYMBOLS)
        self.front_end = FrontEnd(fmt, antennas)
        self._rate = rate = fmt.samples_per_symbol
        self._pulses = matched_filters(fmt.rolloff, rate)
        # Silence before the stream lets a burst that has lost its preamble be found. It is as long
        # as keeps the correlator's blocks in step.
        end = -self.front_end.latency // rate - _REACH
        super().__init__(antennas, end - BLOCK, end)
        first = (self.start - _REACH) * rate
        self._samples = StreamBuffer(antennas, np.complex64, first, -self.front_end.latency)
        self._phases = [(self.start, 0)]  # from which position on each holds

    def feed(self, samples: npt.ArrayLike) -> Iterator[None]:
        """Take the next samples, [n] or [A, n], and pause after each step that they complete."""
        for step in self.intake.feed(samples):
            self._step(step)
            yield

    def drain(self, silence: int) -> Iterator[None]:
        """End the stream: step on until `silence` symbols after its last sample are here."""
        while self.end < self.intake.received + silence:
            self._step(self.intake.pad())
            yield

    def pause_after(self, symbols: float) -> None:
        """From a pause of `feed` on, step by about this much: at least that, if it can be done."""
        step = HOP * math.ceil(min(max(symbols, 1), LONGEST_STEP) / HOP)
        self.intake.least = self.intake.most = step

    def forget_before(self, position: int) -> None:
        super().forget_before(position)
        self._samples.forget_before((self.start - _REACH) * self._rate)
        del self._phases[: max(bisect.bisect(self._phases, (self.start, _PHASES)) - 1, 0)]

    def retime(self, start: int, span: int) -> None:
        # The filter's output power has one cycle a symbol, and peaks at the best phase (Oerder and
        # Meyr's square timing). Three phases fix that cycle.
        now, line = self._phases[-1][1], 0j
        for third in range(3):
            phase = _wrapped(now + third * _PHASES // 3)
            symbols = (
                self._filter(start, start + span, phase)
                if third
                else self.read(start, start + span)
            )
            parts = symbols.view(np.float32)
            line += cmath.rect(
                float(np.einsum("ai,ai->", parts, parts)), math.tau * phase / _PHASES
            )
        best = _wrapped(round(cmath.phase(line) / math.tau * _PHASES))
        if best != now and (first := start - PRECURSOR) > self._phases[-1][0]:
            self._phases.append((first, best))
            self.read(first, self.end)[:] = self._filter(first, self.end, best)
            self.changed(first, self.end - first)

    def phase_at(self, position: int) -> float:
        return (
            self._phases[max(bisect.bisect(self._phases, (position, _PHASES)) - 1, 0)][1] / _PHASES
        )

    def _step(self, samples: ComplexArray) -> None:
        self._samples.append(self.front_end.process(samples))
        self.append(
            self._filter(self.end, self.end + samples.shape[1] // self._rate, self._phases[-1][1])
        )

    def _filter(self, start: int, end: int, phase: int) -> ComplexArray:
        first, last = (start - _REACH) * self._rate, (end - 1 + _REACH) * self._rate
        return fir_filter(self._samples.read(first, last + 1), self._pulses[phase], self._rate)


def _wrapped(phase: int) -> int:
    return (phase + _PHASES // 2) % _PHASES - _PHASES // 2


@functools.lru_cache(maxsize=16)
def matched_filters(rolloff: float, rate: int) -> dict[int, RealArray]:
    """Return the matched filter for each phase, as taps of unit energy over ±_REACH symbols."""
    fine = root_raised_cosine(rolloff, rate * _PHASES, _REACH + 1) * np.float32(_PHASES**0.5)
    places = (np.arange(2 * _REACH * rate + 1) + rate) * _PHASES
    return {phase: fine[places - phase * rate] for phase in map(_wrapped, range(_PHASES))}
