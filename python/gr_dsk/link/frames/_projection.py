"""From a slot's symbols and taps to a frame, and to paths on its delay-Doppler grid.

The gaps are cut out, so the frame's time runs slower than the burst's, and in steps. Each tap's
gain is read at the times when the frame's samples passed it, and expanded in a Fourier series over
the frame. Its terms are paths with whole Dopplers, whatever the carrier offset and the fading.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from gr_dsk.arrays import ComplexArray, IntArray, RealArray, phasor
from gr_dsk.channel.paths import Paths
from gr_dsk.link.estimation.residual import Residual
from gr_dsk.link.frames._slot import Sender
from gr_dsk.link.frames.geometry import (
    AT_GAPS,
    FIRST_GAP,
    GAP,
    KNOT,
    PERIOD,
    PIECE,
    QUIET,
    pieces_for,
)
from gr_dsk.waveform.format import FrameFormat

# Gains are sampled this often in a piece, which holds eight harmonics of the steps at the gaps.
_POINTS_PER_PIECE, _LEAST_POINTS = 16, 64
# The strongest Doppler line is placed to this fraction of a bin.
_OVERSAMPLING = 64
# Cells are left out while their sum is under this share of the noise, and of the user's power.
_SPARED_SHARE = 0.004
# A detector's time grows with the paths, and the estimate is no better than these.
_MOST_PATHS, _LEAST_ERROR = 512, 1e-4
# Echoes that cross a gap are given up below the noise and below this share of their user's power.
_FAINT_ECHO = 0.05
# The median of a mean of n exponential variables lies 1/(3n) below their expectation.
_MEDIAN_SHORTFALL = 1 / (3 * (QUIET.stop - QUIET.start))
# An estimate that takes more of the noise than this is not to be corrected for it.
_MOST_FITTED_SHARE = 0.5


class UserTaps:
    """One user's estimated taps, which lie at `positions` [D] of the stream.

    powers:    [D], the mean over time and antennas.
    frequency: the carrier offset plus the mean Doppler shift, in cycles a symbol.
    fitted:    the estimate's degrees of freedom, over the known rows of a block.
    """

    def __init__(self, sender: Sender) -> None:
        self.user, start, self.carrier, _ = sender.peak
        self.lags, self.gains = sender.engine.response()
        self.positions: IntArray = start + self.lags.astype(np.int64)
        self.fitted = sender.refined_fit or sender.engine.fitted() / GAP
        self._at_gaps = self.gains[:, AT_GAPS].astype(complex)
        self.powers: RealArray = np.mean(np.abs(self._at_gaps) ** 2, axis=(0, 1))
        self.power = float(self.powers.sum())
        turn = cmath.phase(np.sum(self._at_gaps[:, 1:] * self._at_gaps[:, :-1].conj()))
        self.frequency = self.carrier + turn / (math.tau * PERIOD)

    def strongest_line(self) -> float:
        """Return the frequency of the strongest Doppler line of the strongest tap."""
        gains = self._at_gaps[..., self.powers.argmax()]
        size = scipy.fft.next_fast_len(_OVERSAMPLING * gains.shape[1])
        spectrum = np.sum(np.abs(scipy.fft.fft(gains, size)) ** 2, axis=0)
        return self.carrier + float(scipy.fft.fftfreq(size, PERIOD)[spectrum.argmax()])

    def at(self, places: RealArray, taps: IntArray) -> ComplexArray:
        """Return the gains [A, taps, places] that symbols from these places of the span meet."""
        index, share = np.divmod((places + self.lags[taps, None]) / KNOT + 1, 1)
        knots = index.astype(np.intp)
        before, after = self.gains[:, knots, taps[:, None]], self.gains[:, knots + 1, taps[:, None]]
        return np.asarray(before + (after - before) * share.astype(np.float32))


class Projection:
    """One slot, seen as a frame. Powers and gains are in the stream's units.

    origin:    the position of a span's start that counts as delay 0. It keeps the most of every
               user's power within the guard.
    frequency: what is taken out of the samples, in cycles a symbol. It is near the users' mean, and
               puts the strongest path on the grid.
    noise:     its power in a typical gap. The fit is worse at a burst's ends, and under pulses.
    disturbance: the mean power of all that the taps leave of the frame. That includes the noise
               which went into them, and comes back with every symbol.
    """

    def __init__(
        self, stream: Residual, users: Sequence[UserTaps], frame: FrameFormat, guard_filled: bool
    ) -> None:
        self._users, self._frame = users, frame
        pieces, own = pieces_for(frame.frame_samples)
        self._pieces, self._first_gap = len(own), FIRST_GAP + own.start * PERIOD
        first = min(int(taps.positions[0]) for taps in users)
        profile = np.zeros(max(int(taps.positions[-1]) for taps in users) - first + 1)
        for taps in users:
            profile[taps.positions - first] += taps.powers / taps.power
        within = np.convolve(profile, np.ones(frame.guard + 1))[frame.guard :]
        self.origin = first + int(within.argmax())

        mean = float(np.average([u.frequency for u in users], weights=[u.power for u in users]))
        line = max(users, key=lambda taps: taps.powers.max()).strongest_line()
        bin_width = PIECE / (PERIOD * frame.frame_samples)
        self.frequency = line - round((line - mean) / bin_width) * bin_width

        start = self.origin + FIRST_GAP
        blocks = stream.read(start, start + (pieces + 1) * PERIOD).reshape(-1, pieces + 1, PERIOD)
        self._blocks = blocks[:, own.start : own.stop + 1]
        fitted = min(sum(taps.fitted for taps in users) / blocks[..., 0].size, _MOST_FITTED_SHARE)
        left = np.mean(np.abs(blocks[..., QUIET]) ** 2, axis=(0, 2), dtype=float) / (1 - fitted)
        self.noise = float(np.median(left)) / (1 - _MEDIAN_SHORTFALL / len(blocks))
        self.disturbance = max(float(left.mean()), self.noise) * (1 + fitted)

        # The empty rows before each gap inside the frame.
        rows = (PIECE * np.arange(1, self._pieces) - 1) % frame.n_delay
        self._empty = np.clip(rows + 1 - frame.n_rows, 0, 0 if guard_filled else PIECE - 1)

    def beyond_guard(self, taps: UserTaps) -> float:
        """Return the power of the taps that the guard does not hold."""
        return float(np.delete(taps.powers, self._held(taps)).sum())

    def samples(self) -> ComplexArray:
        """Return the frame [A, N·M]. Echoes that ran into a gap are added where they belong."""
        times = np.arange(self._blocks[0].size).reshape(-1, PERIOD) + self._first_gap
        blocks = self._blocks * phasor(-self.frequency * times)
        pieces = blocks[:, :-1, GAP:].copy()
        # Adding doubles the noise, so it is done only from the first echo to the last.
        earliest, latest = self._echo_range()
        rows = np.arange(GAP)
        spilled = rows + self._empty[:, None] < latest
        pieces[:, 1:, :GAP] *= ~(spilled & (rows < earliest))
        pieces[:, 1:, :GAP] += blocks[:, 1:-1, :GAP] * spilled
        return pieces.reshape(len(pieces), -1)[:, : self._frame.frame_samples]

    def paths(self, taps: UserTaps, scale: float) -> tuple[Paths, float]:
        """Return a user's strongest cells with gains times `scale`, and the power left out."""
        length, held = self._frame.frame_samples, self._held(taps)
        delays = taps.positions[held] - self.origin
        points = scipy.fft.next_fast_len(max(_POINTS_PER_PIECE * self._pieces, _LEAST_POINTS))
        times = (np.arange(points) + 0.5) * length / points - 0.5
        gaps = self._gaps_before(times)
        offset = taps.carrier - self.frequency
        # The series is centred on the user's own offset, and whole turns within a gap do not show.
        centre, step = round(offset * length), offset * GAP - round(offset * GAP)
        turns = offset * self._first_gap + (offset - centre / length) * times + step * gaps
        gains = taps.at(self._first_gap + times + GAP * gaps, held) * phasor(turns)
        cells = scipy.fft.fft(gains, norm="forward").reshape(len(gains), -1)
        powers = np.mean(np.abs(cells) ** 2, axis=0, dtype=float)
        order = np.argsort(powers)
        allowed = max(_SPARED_SHARE * min(self.noise, taps.power), _LEAST_ERROR * taps.power)
        spared = max(np.searchsorted(powers[order].cumsum(), allowed), len(order) - _MOST_PATHS)
        kept = order[spared:][::-1]
        tap, term = np.divmod(kept, points)
        bins = scipy.fft.fftfreq(points, 1 / points).round()[term]
        delay, doppler = delays[tap].astype(float), bins + centre
        # A path's phase runs with the receive time, and the series with the time of sending.
        turns = (bins * times[0] + doppler * delay) / length + self.frequency * delay
        paths = Paths.unchecked(
            cells[:, kept] * np.exp(-2j * np.pi * turns) * scale, delay, doppler
        )
        return paths, float(powers[order[:spared]].sum()) + self.beyond_guard(taps)

    def _held(self, taps: UserTaps) -> IntArray:
        delays = taps.positions - self.origin
        return np.flatnonzero((delays >= 0) & (delays <= self._frame.guard))

    def _gaps_before(self, times: RealArray) -> RealArray:
        """Count them. Over empty rows the count rises evenly, as a step would take more cells."""
        ends = PIECE * np.arange(1, self._pieces) - 0.5
        corners = np.append(-1, np.column_stack([ends - self._empty - 1e-3, ends]))
        return np.asarray(np.interp(times, corners, np.arange(len(corners)) // 2 + 1))

    def _echo_range(self) -> tuple[int, int]:
        """Return the least and the largest delay that matter."""
        delays = []
        for taps in self._users:
            faint, before = min(_FAINT_ECHO * taps.power, self.noise), taps.powers.cumsum()
            matter = (before > faint) & (taps.power - before + taps.powers > faint)
            delays += (taps.positions[matter] - self.origin).tolist()
        return min(delays), min(max(delays), self._frame.guard)
