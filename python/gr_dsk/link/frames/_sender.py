"""One user's burst in a slot: what is known of it, and its channel as estimated so far."""

from __future__ import annotations

import cmath
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from gr_dsk.arrays import ComplexArray, IntArray, RealArray
from gr_dsk.link.estimation.interface import BurstEngine, Window
from gr_dsk.link.estimation.residual import Residual
from gr_dsk.link.frames._header import Description, Stamp
from gr_dsk.link.frames.geometry import AT_GAPS, FIRST_GAP, GAP, KNOT, PERIOD, QUIET
from gr_dsk.link.sync.search import PilotPeak
from gr_dsk.waveform.format import FrameFormat

# How many lags beside its known taps a user's echoes are looked for: at first, and as a rule.
FIRST_REACH, REACH = 12, 2
# The strongest Doppler line is found to this fraction of a bin, and then placed by a parabola.
_OVERSAMPLING = 4
# The median of a mean of n exponential variables lies 1/(3n) below their expectation.
_MEDIAN_SHORTFALL = 1 / (3 * (QUIET.stop - QUIET.start))
# An estimate that takes more of the noise than this is not to be corrected for it.
_MOST_FITTED_SHARE = 0.5
# From this SNR a sample on, what the first estimates leave of the users costs over 0.05 dB.
_FAINT = 6.0
# Of the users' power. It keeps ratios finite without noise.
_LEAST_NOISE = 1e-12


class Taps:
    """A user's estimated taps, which lie at `positions` [D] of the stream.

    gains:  [A, knots, D], as the engine gives them.
    powers: [D], the mean over the gaps and antennas.
    """

    def __init__(self, peak: PilotPeak, lags: IntArray, gains: ComplexArray) -> None:
        self.carrier, self.lags, self.gains = peak.frequency, lags, gains
        self.positions: IntArray = peak.start + lags.astype(np.int64)
        self._at_gaps = at_gaps = gains[:, AT_GAPS].astype(complex)
        energies = np.einsum("akd,akd->d", at_gaps, at_gaps.conj()).real
        self.powers: RealArray = energies / math.prod(at_gaps.shape[:2])
        self.power = float(self.powers.sum())

    def mean_frequency(self) -> float:
        """Return the carrier offset plus the mean Doppler shift, in cycles a symbol."""
        turn = cmath.phase(np.vdot(self._at_gaps[:, :-1], self._at_gaps[:, 1:]))
        return self.carrier + turn / (math.tau * PERIOD)

    def strongest_line(self) -> float:
        """Return the frequency of the strongest Doppler line of the strongest tap."""
        gains = self._at_gaps[..., self.powers.argmax()]
        size = 1 << (_OVERSAMPLING * gains.shape[1]).bit_length()
        spectra = scipy.fft.fft(gains, size)
        spectrum = (spectra * spectra.conj()).real.sum(axis=0)
        best = int(spectrum.argmax())
        below, top, above = spectrum.take([best - 1, best, best + 1], mode="wrap").tolist()
        peak = best + (above - below) / ((4 * top - 2 * below - 2 * above) or math.inf)
        return self.carrier + ((peak / size + 0.5) % 1 - 0.5) / PERIOD

    def at(self, places: RealArray, taps: slice) -> ComplexArray:
        """Return the gains [A, places, taps] that symbols from these places of the span meet."""
        gains = self.gains[..., taps].copy()
        # A symbol meets a tap its lag later, which is a small step along the gain's slope.
        steps = (self.lags[taps] / (2 * KNOT)).astype(np.float32)
        gains[:, 1:-1] += (gains[:, 2:] - gains[:, :-2]) * steps
        knots = places / KNOT + 1
        before = knots.astype(np.intp)
        parts = gains.view(np.float32)
        values = (parts[:, 1:] - parts[:, :-1]).take(before, axis=1)
        values *= (knots - before).astype(np.float32)[:, None]
        values += parts.take(before, axis=1)
        return np.asarray(values.view(np.complex64))


class Sender:
    """A user's burst, on a window of the stream that holds until the stream goes on.

    symbols:     [span], what is known to have been sent, and is cancelled. The rest is 0.
    description: its frame format; None while nothing shows that it really sent.
    stamp:       None if the counter word could not be decoded. Then only `stamp_llrs` are known.
    fitted:      the estimate's degrees of freedom, over the known rows of a block.
    """

    def __init__(
        self, peak: PilotPeak, engine: BurstEngine, window: Window, pilots: ComplexArray
    ) -> None:
        self.peak, self.engine, self.window, self.symbols = peak, engine, window, pilots
        self.description: Description | None = None
        self.stamp: Stamp | None = None
        self.stamp_llrs: RealArray | None = None
        self.fitted, self._known_rows = 0.0, GAP
        self._taps: Taps | None = None
        self.retune(peak.frequency)

    @property
    def user(self) -> int:
        return self.peak.user

    @property
    def taps(self) -> Taps:
        """The present estimate."""
        if self._taps is None:
            self._taps = Taps(self.peak, *self.engine.response())
        return self._taps

    def retune(self, frequency: float) -> None:
        """Start anew at this carrier offset. Nothing of the burst may be cancelled."""
        self.peak = self.peak._replace(frequency=frequency)
        self.engine.start(frequency)
        self.engine.train(self.symbols)
        self._taps = None

    def estimate(self, reach: int, leak: float = 0.0) -> None:
        """Fit taps up to `reach` lags beyond those known. Power up to `leak` counts as noise."""
        samples, least_noise = self.window
        if self.engine.estimate(Window(samples, least_noise + leak), reach):
            self._taps, self.fitted = None, self.engine.fitted() / self._known_rows

    def train(self, symbols: ComplexArray, known_rows: int = GAP) -> None:
        """Cancel these symbols, so many in each block, in place of the last. The taps stay."""
        taps, self.symbols, self._known_rows = self.taps, symbols, known_rows
        self.engine.withdraw(self.window)
        self.engine.train(symbols)
        self.engine.impose(self.window, taps.lags, taps.gains)

    def remove(self, symbols: ComplexArray) -> None:
        """Cancel these further symbols for good: later estimates neither use nor follow them."""
        # The second step only brings the engine back to where it was, so it works on a copy.
        taps, spare = self.taps, self.window._replace(samples=self.window.samples.copy())
        for own, into in ((symbols, self.window), (self.symbols, spare)):
            self.engine.start(self.peak.frequency)
            self.engine.train(own)
            self.engine.impose(into, taps.lags, taps.gains)

    def withdraw(self) -> None:
        """Give back what was cancelled, and forget the taps."""
        self.engine.withdraw(self.window)
        self._taps = None


class Noise(NamedTuple):
    """What the senders' taps leave of the gaps, as powers.

    typical: the noise in a typical gap. The fit is worse at a burst's ends, and under pulses.
    mean:    all that the taps will leave of the frame. That includes the noise which went into
             them, and comes back with every symbol.
    """

    typical: float
    mean: float

    def is_faint(self, senders: Sequence[Sender]) -> bool:
        """Whether these are so strong that estimates must be repeated to get down to the noise."""
        return sum(sender.taps.power for sender in senders) > _FAINT * self.typical

    def eb_n0_db(self, power: float, frame: FrameFormat) -> float:
        """Return the Eb/N0 of a DSK frame that is received with this power."""
        return 10 * math.log10(power * frame.n_doppler / frame.bits_per_row / self.typical)


def gap_noise(stream: Residual, senders: Sequence[Sender], start: int, pieces: int) -> Noise:
    """Measure the noise in the gaps of the span at `start`, from which `senders` are cancelled."""
    first, count = start + FIRST_GAP, pieces + 1
    blocks = stream.read(first, first + count * PERIOD).reshape(-1, count, PERIOD)
    fitted = sum(sender.fitted for sender in senders) / (len(blocks) * count)
    fitted = min(fitted, _MOST_FITTED_SHARE)
    left = (block_powers(blocks[..., QUIET]) / (1 - fitted)).tolist()
    least = _LEAST_NOISE * sum(sender.taps.power for sender in senders)
    typical = statistics.median(left) / (1 - _MEDIAN_SHORTFALL / len(blocks)) + least
    return Noise(typical, max(statistics.fmean(left), typical) * (1 + fitted))


def block_powers(blocks: ComplexArray) -> RealArray:
    """Return the mean power [count] of each of these blocks [A, count, rows]."""
    parts = blocks.view(np.float32)
    energies = np.einsum("anr,anr->n", parts, parts).astype(float)
    return np.asarray(energies / (blocks.shape[0] * blocks.shape[2]))


def with_taps(senders: Sequence[Sender]) -> list[Sender]:
    """Leave out those of whom no channel is left."""
    return [sender for sender in senders if sender.taps.power]
