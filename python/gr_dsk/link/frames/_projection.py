"""From a slot's symbols and taps to a frame, and to paths on its delay-Doppler grid.

The gaps are cut out, so the frame's time runs slower than the burst's, and in steps. Each tap's
gain is read at the times when the frame's samples passed it, and expanded in a Fourier series over
the frame. Its terms are paths with whole Dopplers, whatever the carrier offset and the fading.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from gr_dsk.arrays import ComplexArray, IntArray, RealArray, phasor
from gr_dsk.channel.paths import Paths
from gr_dsk.link.estimation.buffer import StreamBuffer
from gr_dsk.link.estimation.residual import Residual
from gr_dsk.link.frames._sender import Sender, Taps, gap_noise
from gr_dsk.link.frames.geometry import FIRST_GAP, GAP, MOST_DOPPLER, PERIOD, PIECE, pieces_for
from gr_dsk.waveform.format import FrameFormat

# Gains are sampled often enough for this many harmonics of their steps at the gaps.
_FEW_HARMONICS, _MANY_HARMONICS, _LEAST_POINTS = 4, 8, 64
# Cells are left out while their sum is under this share of the noise, and of the user's power.
_SPARED_SHARE = 0.004
# A detector's time grows with the paths, and the estimate is no better than these.
_MOST_PATHS, _LEAST_ERROR = 512, 1e-4
# Echoes that cross a gap are given up below the noise and below this share of their user's power.
_FAINT_ECHO = 0.05


class Projection:
    """One slot, seen as a frame. Powers and gains are in the stream's units.

    origin:    the position of a span's start that counts as delay 0. It keeps the most of every
               user's power within the guard.
    frequency: what is taken out of the samples, in cycles a symbol. It is near the users' mean, and
               puts the strongest path on the grid.
    noise:     what the taps leave of the gaps.
    """

    def __init__(
        self, stream: Residual, senders: Sequence[Sender], frame: FrameFormat, guard_filled: bool
    ) -> None:
        users = [sender.taps for sender in senders]
        self._users, self._frame, self._guard_filled = users, frame, guard_filled
        pieces, own = pieces_for(frame.frame_samples)
        self._pieces, self._first_gap = len(own), FIRST_GAP + own.start * PERIOD
        first = min(int(taps.positions[0]) for taps in users)
        profile = np.zeros(max(int(taps.positions[-1]) for taps in users) - first + 1)
        for taps in users:
            profile[taps.positions - first] += taps.powers / taps.power
        within = np.convolve(profile, np.ones(frame.guard + 1))[frame.guard :]
        self.origin = first + int(within.argmax())

        mean = sum(u.mean_frequency() * u.power for u in users) / sum(u.power for u in users)
        line = max(users, key=lambda taps: taps.powers.max()).strongest_line()
        bin_width = PIECE / (PERIOD * frame.frame_samples)
        self.frequency = line - round((line - mean) / bin_width) * bin_width

        self.noise = gap_noise(stream, senders, self.origin, pieces)

    def beyond_guard(self, taps: Taps) -> float:
        """Return the power of the taps that the guard does not hold."""
        return max(taps.power - float(taps.powers[self._held(taps)].sum()), 0.0)

    def samples(self, heard: StreamBuffer, scale: float) -> ComplexArray:
        """Return the frame [A, N·M] times `scale`, from symbols whose gaps have been cancelled.

        Echoes that ran into a gap are added where they belong.
        """
        start, count = self.origin + self._first_gap, self._pieces
        blocks = heard.read(start, start + count * PERIOD).reshape(-1, count, PERIOD)
        by_block = phasor(-self.frequency * (self._first_gap + PERIOD * np.arange(count)))[:, None]
        by_row = phasor(-self.frequency * np.arange(PERIOD)) * np.float32(scale)
        pieces = blocks[..., GAP:] * by_row[GAP:]
        empty = _empty_rows(self._frame, self._guard_filled)
        if empty.min(initial=PIECE) < self._frame.guard:
            # Adding doubles the noise, so it is done only from the first echo to the last.
            earliest, latest = self._echo_range()
            rows = np.arange(GAP)
            spilled = rows + empty[:, None] < latest
            pieces[:, 1:, :GAP] *= ~(spilled & (rows < earliest))
            pieces[:, 1:, :GAP] += blocks[:, 1:, :GAP] * by_row[:GAP] * spilled
        pieces *= by_block
        return pieces.reshape(len(pieces), -1)[:, : self._frame.frame_samples]

    def paths(self, taps: Taps, scale: float) -> tuple[Paths, float]:
        """Return a user's strongest cells with gains times `scale`, and the power left out."""
        length, held = self._frame.frame_samples, self._held(taps)
        delays = taps.positions[held] - self.origin
        offset = taps.carrier - self.frequency
        allowed = max(_SPARED_SHARE * min(self.noise.typical / taps.power, 1), _LEAST_ERROR)
        times, gaps = _sampling(self._frame, self._guard_filled, _harmonics(offset, allowed))
        points = len(times)
        # The series is centred on the user's own offset, and whole turns within a gap do not show.
        centre, step = round(offset * length), offset * GAP - round(offset * GAP)
        turns = offset * self._first_gap + (offset - centre / length) * times + step * gaps
        gains = taps.at(self._first_gap + times + GAP * gaps, held)
        # At a power of 1, no square leaves the range of single precision.
        unit = math.sqrt(taps.power)
        gains *= (phasor(turns) / np.float32(unit * points))[:, None]
        cells = scipy.fft.fft(gains, axis=1, overwrite_x=True).reshape(len(gains), -1)
        kept, left_out = _strongest(cells, allowed)
        term, tap = np.divmod(kept, max(len(delays), 1))
        bins = (term + points // 2) % points - float(points // 2)
        delay, doppler = delays[tap].astype(float), bins + centre
        # A path's phase runs with the receive time, and the series with the time of sending.
        turns = (bins * times[0] + doppler * delay) / length + self.frequency * delay
        gain = (cells[:, kept] * phasor(-turns)).astype(complex) * (scale * unit)
        paths = Paths.unchecked(gain, delay, doppler)
        return paths, left_out * taps.power + self.beyond_guard(taps)

    def _held(self, taps: Taps) -> slice:
        limits = (self.origin, self.origin + self._frame.guard + 1)
        return slice(*taps.positions.searchsorted(limits).tolist())

    def _echo_range(self) -> tuple[int, int]:
        """Return the least and the largest delay that matter."""
        delays = []
        for taps in self._users:
            faint, before = min(_FAINT_ECHO * taps.power, self.noise.typical), taps.powers.cumsum()
            matter = (before > faint) & (taps.power - before + taps.powers > faint)
            delays += (taps.positions[matter] - self.origin).tolist()
        return min(delays), min(max(delays), self._frame.guard)


def _harmonics(offset: float, allowed: float) -> int:
    """Return how many are needed at this carrier offset, if this share of the power may be lost."""
    # The steps are a sawtooth in the phase. Its harmonics beyond the nth hold 2·step²/n.
    step = GAP * (abs(offset) + MOST_DOPPLER)
    return _FEW_HARMONICS if 2 * step**2 / _FEW_HARMONICS < allowed else _MANY_HARMONICS


def _strongest(cells: ComplexArray, allowed: float) -> tuple[IntArray, float]:
    """Return the fewest cells, of [A, n], that leave at most this power, and what they leave."""
    squares = np.square(cells.view(np.float32))
    squares = squares[0] if len(squares) == 1 else squares.mean(axis=0)
    powers = squares[::2] + squares[1::2]
    # All that lie under this floor together are within the allowance, and need no sorting.
    some = np.flatnonzero(powers > allowed / max(len(powers), 1))
    if len(some) > _MOST_PATHS:
        some = some[np.argpartition(powers[some], -_MOST_PATHS)[-_MOST_PATHS:]]
    some = some[np.argsort(-powers[some])]
    total, sums = float(powers.sum()), powers[some].cumsum()
    count = min(int(sums.searchsorted(total - allowed)) + 1, len(some))
    return some[:count], max(total - float(sums[count - 1]), 0.0) if count else total


@functools.lru_cache(maxsize=8)
def _empty_rows(frame: FrameFormat, guard_filled: bool) -> IntArray:
    """Return how many rows are empty before each gap inside the frame."""
    rows = (np.arange(PIECE, frame.frame_samples, PIECE) - 1) % frame.n_delay
    return np.clip(rows + 1 - frame.n_rows, 0, 0 if guard_filled else PIECE - 1)


@functools.lru_cache(maxsize=8)
def _sampling(
    frame: FrameFormat, guard_filled: bool, harmonics: int
) -> tuple[RealArray, RealArray]:
    """Return the frame's times at which gains are read, and the gaps that lie before each.

    Over empty rows that count rises evenly, as a step would take more cells.
    """
    empty = _empty_rows(frame, guard_filled)
    points = scipy.fft.next_fast_len(max(2 * harmonics * (len(empty) + 1), _LEAST_POINTS))
    times = (np.arange(points) + 0.5) * frame.frame_samples / points - 0.5
    ends = np.arange(PIECE, frame.frame_samples, PIECE) - 0.5
    corners = np.append(-1, np.column_stack([ends - empty - 1e-3, ends]))
    return times, np.interp(times, corners, np.arange(len(corners)) // 2 + 1)
