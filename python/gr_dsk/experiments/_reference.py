"""The link's receiver when it is told the channel and the timing: the mark for the real one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gr_dsk.arrays import BitArray, ComplexArray, IntArray
from gr_dsk.channel.paths import Paths
from gr_dsk.link import BurstFormat
from gr_dsk.link.bursts.layout import LEAD_SYMBOLS
from gr_dsk.link.estimation.interface import KNOT_SYMBOLS, MARGIN, Sizes
from gr_dsk.link.receiver.textbook import Burst, Canceller
from gr_dsk.link.sync.search import PilotPeak
from gr_dsk.link.sync.stream import SymbolStream
from gr_dsk.waveform.pulse import raised_cosine

# Taps with less of the strongest path's power are left out.
_FAINTEST_TAP = 1e-5


class _KnownBurst(Burst):
    def estimate(self, reach: int) -> None:
        """Keep the true channel."""


def reference_bits(samples: ComplexArray, fmt: BurstFormat, paths: Sequence[Paths]) -> BitArray:
    """Return every user's channel bits [K, bits], as `Reception.channel_bits` would.

    samples: [A, n], holding one whole burst of each user.
    paths:   each gives h·exp(j2π·k·t/(NM))·burst(t − delay), with t and the delay in symbols
             from the first sample.
    """
    layout, stream = fmt.scheme.layout, SymbolStream(fmt, len(samples))
    for steps in (stream.feed(samples), stream.drain(2 * MARGIN)):
        list(steps)
    starts = [round(own.delay.min()) + LEAD_SYMBOLS for own in paths]
    stream.retime(min(starts), layout.span)
    canceller = Canceller(stream, len(paths))
    for user, (own, start) in enumerate(zip(paths, starts, strict=True)):
        frequency = _carrier_offset(own, fmt)
        burst = _KnownBurst(PilotPeak(user, start, frequency, np.inf), stream)
        taps = _taps(own, fmt, start + stream.phase_at(start), frequency)
        burst.engine.impose(stream.window(start, layout.span), *taps)
        burst.expect(fmt.scheme)
        canceller.bursts.append(burst)
    canceller.run()
    canceller.try_harder()
    return np.array([burst.decisions() for burst in canceller.bursts])


def _carrier_offset(paths: Paths, fmt: BurstFormat) -> float:
    """The frequency, in cycles a symbol, about which an engine can follow the most power.

    It joins its gains by straight lines, which keep sinc² of a path that turns between two knots.
    """
    shifts = paths.doppler / fmt.scheme.layout.body_symbols
    power = np.sum(np.abs(np.atleast_2d(paths.gain)) ** 2, axis=0) + 1e-300
    choices = np.append(np.average(shifts, weights=power), shifts)
    kept = np.sinc((choices[:, None] - shifts) * KNOT_SYMBOLS) ** 2 @ power
    return float(choices[kept.argmax()])


def _taps(
    paths: Paths, fmt: BurstFormat, origin: float, frequency: float
) -> tuple[IntArray, ComplexArray]:
    """Return the taps that an engine should have, whose symbol 0 was sampled at `origin`."""
    layout, lags = fmt.scheme.layout, np.arange(-MARGIN, MARGIN + 1)
    shift = paths.doppler / layout.body_symbols
    late = lags[:, None] - (paths.delay + LEAD_SYMBOLS - origin)
    # The matched filter averages a path's rotation over the pulse.
    turns = frequency * lags[:, None] - shift * late / 2
    pulses = raised_cosine(late, fmt.rolloff) * np.exp(2j * np.pi * turns)
    # A path that turns by more than half a cycle between two knots would alias, so it is noise.
    followed = np.abs(shift - frequency) * KNOT_SYMBOLS < 0.5
    gain = np.atleast_2d(paths.gain) * fmt.amplitude * followed
    power = np.sum(np.abs(gain) ** 2, axis=0)
    kept = np.sum(np.abs(pulses) ** 2 * power, axis=1) > _FAINTEST_TAP * power.max()
    times = (np.arange(Sizes.of(layout, len(gain)).knots)[:, None] - 1) * KNOT_SYMBOLS - 0.5
    ramps = np.exp(2j * np.pi * (shift * (times + origin) - frequency * times))
    return lags[kept], np.einsum("akp,dp->akd", gain[:, None] * ramps, pulses[kept])
