"""Decision-directed estimation: DSK frames are detected, cancelled, and used as further pilots.

Detection is coherent successive cancellation, behind each sender's matched filter on the burst as
it came. So it needs neither the frame cut out nor paths on its grid.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import scipy.fft

from gr_dsk.arrays import ComplexArray, IntArray, RealArray
from gr_dsk.link.bursts.layout import MAX_USERS
from gr_dsk.link.estimation.interface import MARGIN
from gr_dsk.link.frames import geometry
from gr_dsk.link.frames._sender import FIRST_REACH, REACH, Noise, Sender, block_powers
from gr_dsk.link.frames.geometry import FIRST_GAP, GAP, GAP_ROW, PERIOD, PIECE
from gr_dsk.waveform.format import FrameFormat
from gr_dsk.waveform.mapping import psk_points, row_waveforms

# The few rows that more passes would mend do no harm.
_MOST_PASSES = 4
# More estimates, where the noise is faint.
_FAINT_ROUNDS = 2
# A rival is a symbol within this log-likelihood of its row's best. With this many rivals a row,
# about one row in 100 is wrong, and so few wrong or changed rows do not show in the estimate.
_RIVAL, _FEW_RIVALS, _FEW_ROWS = 3.0, 0.04, 0.01
# Decisions may leave this many times the noise, as a deeply faded user's errors do, and this share
# of the users' power, which at a high SNR is the error of the pilots' estimate.
_NOISE_ALLOWANCE, _POWER_ALLOWANCE = 1.4, 0.05
_BESIDE_GAP = np.delete(np.arange(PERIOD), slice(GAP_ROW, GAP_ROW + GAP))


def refine(senders: Sequence[Sender], frame: FrameFormat, noise: Noise) -> bool:
    """Estimate anew with the senders' frames as further pilots, and leave those cancelled.

    Return False, and keep the taps, if they leave more than this noise: as when the senders are
    too many, or a part of the burst was lost.
    """
    users = [_Decisions(own, frame) for own in sorted(senders, key=lambda own: -own.taps.power)]
    power = sum(sender.taps.power for sender in senders)
    faint = noise.is_faint(senders)
    for user in users if faint else ():
        user.leave_out_first_block()
    for user in users * _MOST_PASSES:
        if not user.settled:
            user.update()
    if users[0].residual_power() > _NOISE_ALLOWANCE * noise.mean + _POWER_ALLOWANCE * power:
        for user in users:
            user.undo()
        return False
    for user in users:
        user.sender.estimate(FIRST_REACH)
    # A second round serves the joint fit of several users, and those whose decisions it can mend.
    for user in users:
        if user.doubtful:
            user.update()
        if user.doubtful or len(users) > 1:
            user.sender.estimate(REACH)
    for user in users * (_FAINT_ROUNDS if faint else 0):
        user.sender.estimate(REACH)
    return True


class _Decisions:
    """One sender's frame, as far as it has been decided and cancelled.

    doubtful: whether more than a few rows may be wrong.
    settled:  whether another pass with the same taps would change little.
    """

    def __init__(self, sender: Sender, frame: FrameFormat) -> None:
        self.sender, self._frame = sender, frame
        self.doubtful, self.settled = True, False
        self._pieces, own = geometry.pieces_for(frame.frame_samples)
        self._inside = slice(own.start * PIECE, own.start * PIECE + frame.frame_samples)
        self._waveforms = _waveforms(frame, sender.user)
        self._symbols: IntArray = np.full(frame.n_rows, -1)
        self._gaps = sender.symbols
        self._first_block = 0

    def leave_out_first_block(self) -> None:
        """Cancel it once, and take no pilots from it.

        Without phase bits it is one constant, which looks alike at every lag and for every user.
        Each tap would take the whole error there for its own, and the estimates would diverge.
        """
        frame, first = self._frame, np.zeros_like(self._gaps)
        if not frame.phase_bits:
            places = geometry.frame_places(frame.frame_samples)[: frame.n_rows]
            first[FIRST_GAP + places] = self._waveforms[0, 0]
            self.sender.remove(first)
            self._first_block = 1

    def update(self) -> None:
        """Decide every row against what is now cancelled, and cancel that."""
        scores, rows = self._scores(), self._frame.n_rows
        symbols = scores.argmax(axis=1)
        best = scores[np.arange(rows), symbols][:, None]
        self.doubtful = np.count_nonzero(scores > best - _RIVAL) > (1 + _FEW_RIVALS) * rows
        changed = np.count_nonzero(symbols != self._symbols)
        self.settled = not self.doubtful or changed <= _FEW_ROWS * rows
        if changed:
            self._symbols = symbols
            self.sender.train(self._span(), known_rows=PERIOD)

    def undo(self) -> None:
        """Give back the decided symbols, and go on with the gaps alone."""
        self.sender.train(self._gaps)

    def residual_power(self) -> float:
        """Return the mean power of what is left under the burst."""
        body = self.sender.window.samples[:, MARGIN + FIRST_GAP :][:, : self._pieces * PERIOD]
        return float(block_powers(body[:, None])[0])

    def _scores(self) -> RealArray:
        """Return the log-likelihoods [rows, symbols]."""
        frame, engine = self._frame, self.sender.engine
        engine.match(self.sender.window, 0.0, 1.0)
        # The engine's blocks begin in the middle of a piece.
        matched = engine.matched_rows(_BESIDE_GAP).ravel()[GAP_ROW:][self._inside]
        rows = matched.reshape(frame.n_doppler, -1)[:, : frame.n_rows]
        spectra = scipy.fft.fft(
            rows * (2 * self._waveforms[:, :1].conj()), axis=0, overwrite_x=True
        )
        spectra = spectra[: 1 << frame.index_bits]
        if frame.phase_bits:
            turned = spectra[:, None] * psk_points(frame.phase_bits).conj()[:, None]
            spectra = turned.reshape(-1, frame.n_rows)
        return np.ascontiguousarray(spectra.real.T)

    def _span(self) -> ComplexArray:
        frame, span = self._frame, self._gaps.copy()
        # What fills a short frame's burst is known too.
        pieces = geometry.carrier(self.sender.user, self._pieces)[:-1, GAP:].copy()
        blocks = pieces.ravel()[self._inside].reshape(frame.n_doppler, -1)
        blocks[:, : frame.n_rows] = self._waveforms.take(self._symbols, axis=1)
        blocks[:, frame.n_rows :] = blocks[: self._first_block] = 0
        span[FIRST_GAP:][: self._pieces * PERIOD].reshape(-1, PERIOD)[:, GAP:] = pieces
        return span


@functools.lru_cache(maxsize=MAX_USERS)
def _waveforms(frame: FrameFormat, user: int) -> ComplexArray:
    """Return the samples [N, symbols], of magnitude 1, of all that a user's row can carry."""
    signature = scipy.fft.ifft(frame.sequence(user), norm="forward").astype(np.complex64)
    return np.ascontiguousarray((row_waveforms(frame.n_doppler, frame.phase_bits) * signature).T)
