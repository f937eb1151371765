"""One burst on the residual stream: the steps that estimate, demodulate and cancel it.

The signal model, at one sample a symbol, is

    r[a, t] = Σ_d g[a, d](t) · exp(j2π·f·(t − d)) · x[t − d] + everything else,

with the burst's carrier frequency offset f, and taps g that vary slowly. Everything else counts as
Gaussian noise whose power is measured along the burst.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

from gr_dsk.arrays import ComplexArray, IntArray, RealArray
from gr_dsk.link.bursts.layout import BLOCK_SYMBOLS, CHIRP_BAND, CHIRP_SYMBOLS, Layout
from gr_dsk.link.estimation.flattening import Flattening

# The farthest lag to either side. It fits the silence between two bursts.
MARGIN = 48
# Noise is measured, and gains are held, over chunks of this many symbols.
CHUNK = 16
# Gains are given this far apart, from one such step before the span to one after it.
KNOT_SYMBOLS = BLOCK_SYMBOLS // 2


class Sizes(NamedTuple):
    """A layout as the kernels take it, in symbols."""

    blocks: int
    antennas: int
    block: int = BLOCK_SYMBOLS
    chirp: int = CHIRP_SYMBOLS
    margin: int = MARGIN

    @classmethod
    def of(cls, layout: Layout, antennas: int) -> Sizes:
        return cls(layout.blocks, antennas, layout.block)

    @property
    def span(self) -> int:
        return self.blocks * self.block + 2 * self.chirp

    @property
    def knots(self) -> int:
        return 2 * self.span // self.block + 3


class Window(NamedTuple):
    """The residual [A, MARGIN + span + MARGIN] under a burst, which the steps change in place.

    least_noise: the power below which what is left is the model's own error.
    """

    samples: ComplexArray
    least_noise: float


class BurstTuning(NamedTuple):
    """The engines' constants. Powers are in units of one Doppler bin's noise."""

    # More rounds gain under 0.2 dB of estimation error.
    smoothing_rounds: int = 3
    # Stretches with this SNR a symbol, 11 dB a block, all count alike. Otherwise one that the last
    # estimates of a few bursts fitted badly would pass for noisy, and be fitted worse.
    ample_snr: float = 0.05
    # Smoothed noise seldom passes 2, so only power above it says where signal is to be expected.
    noise_excess: float = 2.0
    # Wiener's threshold of 1 rises by this much for a bin where no signal is expected...
    lone_threshold: float = 3.0
    # ...and falls back at this rate. The two gave the least error on EVA with 1 and 32 rays.
    expectation_weight: float = 2.0
    # Every tap costs time. One is kept if it holds this much, and this share of all: −45 dB.
    least_tap: float = 12.0
    least_tap_share: float = 3e-5
    # No block counts as quieter than this quantile of all, so blanked samples get no extra weight.
    quiet_share: float = 0.125
    # A row that holds this many standard errors more than its noise is trusted less. That undoes
    # decisions which are confidently wrong.
    row_caution: float = 3.5
    # Expectation propagation divides by 1 − feedback, and diverges if that comes near 0.
    most_feedback: float = 0.5
    # A step that raises the residual by more is taken back. A sound one can raise it this much,
    # when it stops fitting noise.
    most_rise: float = 1.03
    # A chirp's neighbouring lags are alike, so a full step toward their gains would overshoot.
    chirp_step: float = CHIRP_BAND
    # Doppler moves a chirp's echoes by a fraction of a lag, which takes this many more taps.
    chirp_reach: int = 3
    # A flat burst's excess fills only the roll-off band, which spreads each path over more lags.
    excess_reach: int = 2


class BurstEngine(Protocol):
    """What is known of one burst, and what has been cancelled of it. `copy.deepcopy` works.

    `match`, `likelihoods`, `cancel` and `cancel_flat` follow each other, with no other burst's
    steps between them on the same thread.
    """

    def start(self, frequency: float) -> None:
        """Begin a new burst, whose carrier offset is `frequency` cycles a symbol."""

    def train(self, symbols: ComplexArray) -> None:
        """Take these symbols [span] as sent, with zeros for the unknown. No tap may be known."""

    def expect(
        self, carrier: ComplexArray, rows: IntArray, n_doppler: int, phases: ComplexArray
    ) -> None:
        """Announce the DSK symbols: tones times `phases` that multiply `rows` of `carrier` [span].

        Rows come in runs of 16, and n_doppler·len(phases) is 64.
        """

    def estimate(self, window: Window, reach: int) -> bool:
        """Estimate the taps anew, up to `reach` lags beyond lag 0 and those known, and cancel.

        Return False, and keep the old taps, if that would raise the residual. The chirps are no
        part of the estimate, since every user sends them; whatever looks like them is removed.
        """

    def impose(self, window: Window, lags: IntArray, gains: ComplexArray) -> None:
        """Take these taps [D] with gains [A, knots, D] in place of an estimate, and cancel."""

    def match(self, window: Window, echo_share: float, kept: float) -> None:
        """Run the matched filter, with at least this share of uncertain echoes taken as noise.

        kept: the share of any signal in the residual that the estimates here have left in it.
        """

    def matched_rows(self, rows: IntArray) -> ComplexArray:
        """Return its output for these rows [blocks, rows], without the carrier offset."""

    def likelihoods(self) -> tuple[RealArray, IntArray, float]:
        """Return likelihoods [symbols, 64], the likeliest values, and their mean information."""

    def cancel(self, window: Window, beliefs: RealArray, certain: bool) -> bool:
        """Cancel the symbols as far as `beliefs` [symbols, 64] know them.

        Unless they are `certain`, return False, with nothing changed, if that raises the residual.
        """

    def cancel_flat(self, window: Window, how: Flattening) -> bool:
        """Return whether the burst is a flat one, and if so cancel its distortion from now on.

        Call it once, after its symbols have been cancelled as certain. A plain burst costs little.
        """

    def withdraw(self, window: Window) -> None:
        """Give back all that was cancelled of the body, and forget the taps."""

    def fitted(self) -> float:
        """Return the estimate's degrees of freedom."""

    def response(self) -> tuple[IntArray, ComplexArray]:
        """Return the taps' lags [D] and their gains [A, knots, D]."""
