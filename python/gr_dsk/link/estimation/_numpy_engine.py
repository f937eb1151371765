"""A burst's engine in NumPy. Its C++ twin is include/gr_dsk/link/estimation/engine.h.

Channel estimation is decision-directed: whatever is known of the data serves as pilots. Detection
is expectation propagation (T. Minka, 2001) behind a matched filter, on all rows at once.
"""

from __future__ import annotations

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gr_dsk.arrays import ComplexArray, IntArray, RealArray, phasor
from gr_dsk.link.estimation._numpy_smoother import smooth
from gr_dsk.link.estimation.interface import CHUNK, BurstTuning, Sizes, Window

# The square of exp of this is still a normal float.
_LEAST_LOG_LIKELIHOOD = -40.0


class NumpyBurstEngine:
    """See BurstEngine."""

    def __init__(self, sizes: Sizes, tuning: BurstTuning) -> None:
        self._sizes, self._tuning = sizes, tuning
        self._inner = slice(sizes.margin, sizes.margin + sizes.span)
        self._in_body = np.pad(np.ones(sizes.blocks * sizes.block, bool), sizes.chirp)
        self.start(0.0)

    def start(self, frequency: float) -> None:
        sizes = self._sizes
        self._turn = phasor(frequency * np.arange(sizes.span))
        self._echo = np.zeros((sizes.antennas, sizes.span + 2 * sizes.margin), np.complex64)
        self._lags: IntArray = np.zeros(0, np.intp)
        self._gains: ComplexArray = np.zeros((sizes.antennas, sizes.knots, 0), np.complex64)
        self._fitted, self._variance = 0.0, 1.0

    def train(self, symbols: ComplexArray) -> None:
        self._sent: ComplexArray = symbols * self._turn * self._in_body
        self._chirps = symbols * self._turn * ~self._in_body

    def expect(
        self, carrier: ComplexArray, rows: IntArray, n_doppler: int, phases: ComplexArray
    ) -> None:
        self._carrier, self._phases = carrier * self._turn * self._in_body, phases
        blocks = np.arange(self._sizes.blocks).reshape(-1, 1, n_doppler)
        times = self._sizes.chirp + blocks * self._sizes.block + rows[:, None]
        self._times = times.reshape(-1, n_doppler)  # [symbol, n]

    def estimate(self, window: Window, reach: int) -> bool:
        sizes, sent, lags = self._sizes, self._sent, self._lags_within(reach)
        gains, fitted = np.zeros((sizes.antennas, sizes.knots, len(lags)), np.complex64), 0.0
        for antenna, residual in enumerate(window.samples):
            filters = sent.conj() * self._precisions(residual, window.least_noise)
            weight = (filters * sent).real.reshape(-1, sizes.block).sum(axis=1)
            products = sliding_window_view(residual, sizes.span)[lags + sizes.margin] * filters
            seen = products.reshape(len(lags), -1, sizes.block).sum(axis=2) / (weight + 1e-36)
            seen[self._lags - lags[0]] += self._gains[antenna, 2:-1:2].T
            power = np.sum(np.abs(self._gains[antenna]) ** 2, dtype=float) / sizes.knots + 1e-60
            enough = self._tuning.ample_snr * sizes.block / power
            knots, own = smooth(seen, weight, enough, sizes, self._tuning)
            gains[antenna], fitted = knots.T, fitted + own
        kept = gains.any(axis=(0, 1))
        if better := self._replace(window, lags[kept], gains[..., kept], sent):
            self._fitted = fitted
        self._cancel_chirps(window)
        return better

    def impose(self, window: Window, lags: IntArray, gains: ComplexArray) -> None:
        self._replace(window, lags, gains, self._sent, regardless=True)
        self._cancel_chirps(window)

    def match(self, window: Window, echo_share: float, kept: float) -> None:
        sizes = self._sizes
        self._matched, self._power = np.zeros(sizes.span, np.complex64), np.zeros(sizes.span)
        for residual, knots in zip(window.samples, self._gains, strict=True):
            by_tap = np.mean(np.abs(knots) ** 2, axis=0, dtype=float)
            echoes = max(by_tap.sum() - by_tap @ by_tap / (by_tap.sum() + 1e-60), 0)
            most = 1 / (echo_share * self._variance * echoes + 1e-36)
            precision = np.minimum(self._precisions(residual, window.least_noise), most)
            gains = self._interpolated(knots)[:, self._inner]
            late = sliding_window_view(residual, sizes.span)[self._lags + sizes.margin]
            self._matched += kept * precision * (gains.conj() * late).sum(axis=0)
            self._power += kept**2 * precision * (np.abs(gains) ** 2).sum(axis=0)

    def matched_rows(self, rows: IntArray) -> ComplexArray:
        sizes = self._sizes
        times = sizes.chirp + np.arange(sizes.blocks)[:, None] * sizes.block + rows
        return np.asarray(self._with_own(times) * self._turn[times].conj(), np.complex64)

    def likelihoods(self) -> tuple[RealArray, IntArray, float]:
        times = self._times
        caution = 1 + self._tuning.row_caution / np.sqrt(times.shape[1])
        expected = caution * self._power[times].sum(axis=1, keepdims=True) + 1e-30
        found = np.sum(np.abs(self._matched[times]) ** 2, axis=1, keepdims=True)
        self._trust = expected / np.maximum(found, expected)
        spectra = scipy.fft.fft(self._with_own(times) * self._carrier[times].conj()) * self._trust
        scores = 2 * (spectra[..., None] * self._phases.conj()).real.reshape(len(times), -1)
        scores = np.maximum(scores - scores.max(axis=1, keepdims=True), _LEAST_LOG_LIKELIHOOD)
        likelihoods = np.exp(scores)
        total = likelihoods.sum(axis=1)
        entropy = np.mean(np.log(total) - np.sum(likelihoods * scores, axis=1) / total)
        information = float(np.log2(scores.shape[1]) - entropy / np.log(2))
        return likelihoods.astype(np.float32), scores.argmax(axis=1), information

    def cancel(self, window: Window, beliefs: RealArray, certain: bool) -> bool:
        times = self._times
        posterior = beliefs / (beliefs.sum(axis=1, keepdims=True) + 1e-30)
        bins = np.sum(posterior.reshape(*times.shape, -1) * self._phases, axis=2)
        mean = scipy.fft.ifft(bins, norm="forward") * self._carrier[times]
        variance = np.maximum(1 - np.sum(np.abs(bins) ** 2, axis=1, keepdims=True), 0)
        if not certain:
            # The mean follows the noise that it was computed from. Taking that share out (the
            # Onsager correction) leaves the extrinsic mean, so that neither other rows nor the
            # estimate hear their echo.
            power = self._power[times]
            most = self._tuning.most_feedback / (power.max(axis=1, keepdims=True) + 1e-30)
            onsager = np.minimum(variance * self._trust, most)
            rescale = 1 / (1 - onsager * power.mean(axis=1, keepdims=True))
            mean = mean - (self._with_own(times) - power * mean) * onsager * rescale
            variance *= rescale
        sent = self._carrier.copy()
        sent[times] = mean
        if not self._replace(window, self._lags, self._gains, sent, regardless=certain):
            return False
        self._variance = float(variance.mean())
        return True

    def withdraw(self, window: Window) -> None:
        self._replace(window, self._lags[:0], self._gains[..., :0], self._sent, regardless=True)
        self._fitted = 0.0

    def fitted(self) -> float:
        return self._fitted

    def response(self) -> tuple[IntArray, ComplexArray]:
        return self._lags, self._gains

    def _lags_within(self, reach: int) -> IntArray:
        first = max(self._lags.min(initial=0) - reach, -self._sizes.margin)
        return np.arange(first, min(self._lags.max(initial=0) + reach, self._sizes.margin) + 1)

    def _cancel_chirps(self, window: Window) -> None:
        """Project the residual off both chirps, at the lags about the taps.

        To a chirp a Doppler shift is as good as a delay, so taps that do not vary fit any channel.
        """
        length, margin = self._sizes.chirp, self._sizes.margin
        places = margin - self._lags_within(self._tuning.chirp_reach)
        for start in (0, self._sizes.span - length):
            chirp = self._chirps[start : start + length]
            echoes = sliding_window_view(np.pad(chirp, 2 * margin), length + 2 * margin)[places]
            residual = window.samples[:, start : start + length + 2 * margin]
            step = self._tuning.chirp_step / (np.sum(np.abs(chirp) ** 2) + 1e-20)
            gains = np.einsum("at,dt->ad", residual, echoes.conj()) * step
            residual -= np.einsum("ad,dt->at", gains, echoes)

    def _with_own(self, times: IntArray) -> ComplexArray:
        """Return the matched filter's output, with what was cancelled of each symbol put back."""
        return np.asarray(self._matched[times] + self._power[times] * self._sent[times])

    def _precisions(self, residual: ComplexArray, least_noise: float) -> RealArray:
        """Return one over the noise of each symbol [span].

        In the body the noise is a level for each block times a profile over the rows: other bursts
        come and go, and those that share a slot leave the pilot rows quiet.
        """
        sizes = self._sizes
        power = np.abs(residual[self._inner].reshape(-1, CHUNK)) ** 2
        noise, edge = power.mean(axis=1, dtype=float) + least_noise, sizes.chirp // CHUNK
        body = noise[edge:-edge].reshape(sizes.blocks, -1)
        profile = np.mean(body / body.mean(axis=1, keepdims=True), axis=0)
        levels = np.mean(body / profile, axis=1)
        quiet = np.sort(levels)[int(self._tuning.quiet_share * sizes.blocks)]
        body[:] = np.outer(np.maximum(levels, quiet), profile)
        return np.repeat(1 / noise, CHUNK)

    def _interpolated(self, knots: ComplexArray) -> ComplexArray:
        """Return the gains [D, window] along straight lines between knots [knots, D]."""
        sizes = self._sizes
        middles = np.arange(-sizes.margin, sizes.span + sizes.margin, CHUNK) + CHUNK / 2
        index, share = np.divmod(middles / (sizes.block / 2) + 1, 1)
        before, after = knots[index.astype(int)].T, knots[index.astype(int) + 1].T
        return np.repeat((before + (after - before) * share).astype(np.complex64), CHUNK, axis=1)

    def _replace(
        self,
        window: Window,
        lags: IntArray,
        gains: ComplexArray,
        sent: ComplexArray,
        regardless: bool = False,
    ) -> bool:
        """Cancel these symbols through these taps instead, unless that raises the residual."""
        margin, residual = self._sizes.margin, window.samples
        early = sliding_window_view(np.pad(sent, 2 * margin), residual.shape[1])[margin - lags]
        echo = np.array([(self._interpolated(knots) * early).sum(axis=0) for knots in gains])
        left = residual + (self._echo - echo)
        before, after = (
            np.mean(np.abs(r[:, self._sizes.chirp : -self._sizes.chirp]) ** 2, dtype=float)
            for r in (residual, left)
        )
        allowed = np.inf if regardless else self._tuning.most_rise * before + window.least_noise
        if not after < allowed:
            return False
        residual[:] = left
        self._echo, self._lags, self._gains, self._sent = echo, lags, gains, sent
        return True
