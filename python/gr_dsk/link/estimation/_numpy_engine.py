"""A burst's engine in NumPy. Its C++ twin is include/gr_dsk/link/estimation/engine.h.

Channel estimation is decision-directed: whatever is known of the data serves as pilots. Detection
is expectation propagation (T. Minka, 2001) behind a matched filter, on all rows at once.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gr_dsk.arrays import ComplexArray, IntArray, RealArray, phasor
from gr_dsk.link.estimation._numpy_smoother import smooth
from gr_dsk.link.estimation.flattening import Flattening, cubic_term, rebuild
from gr_dsk.link.estimation.interface import CHUNK, BurstTuning, Sizes, Window

# The square of exp of this is still a normal float.
_LEAST_LOG_LIKELIHOOD = -40.0


@dataclass
class _Stream:
    """Symbols [span] that have been cancelled through taps: gains [A, knots, D] at lags [D]."""

    sent: ComplexArray
    lags: IntArray
    gains: ComplexArray
    echo: ComplexArray  # what that took out of the window
    fitted: float = 0.0
    band: float = 1.0  # the share of the band that the symbols fill


class NumpyBurstEngine:
    """See BurstEngine."""

    def __init__(self, sizes: Sizes, tuning: BurstTuning) -> None:
        self._sizes, self._tuning = sizes, tuning
        self._inner = slice(sizes.margin, sizes.margin + sizes.span)
        self._in_body = np.pad(np.ones(sizes.blocks * sizes.block, bool), sizes.chirp)
        self.start(0.0)

    def start(self, frequency: float) -> None:
        self._frequency, self._turn = frequency, phasor(frequency * np.arange(self._sizes.span))
        self._main = self._stream(np.zeros_like(self._turn))
        self._streams = [self._main]  # and then the excess of a flat burst
        self._variance = 1.0

    def train(self, symbols: ComplexArray) -> None:
        self._main.sent = symbols * self._turn * self._in_body
        self._chirps = symbols * self._turn * ~self._in_body

    def expect(
        self, carrier: ComplexArray, rows: IntArray, n_doppler: int, phases: ComplexArray
    ) -> None:
        self._carrier, self._phases = carrier * self._turn * self._in_body, phases
        blocks = np.arange(self._sizes.blocks).reshape(-1, 1, n_doppler)
        times = self._sizes.chirp + blocks * self._sizes.block + rows[:, None]
        self._times = times.reshape(-1, n_doppler)  # [symbol, n]

    def estimate(self, window: Window, reach: int) -> bool:
        better = [self._fit(window, stream, reach) for stream in self._streams[::-1]]
        self._cancel_chirps(window)
        return better[-1]

    def impose(self, window: Window, lags: IntArray, gains: ComplexArray) -> None:
        self._replace(window, self._main, lags, gains, self._main.sent, np.inf)
        self._cancel_chirps(window)

    def match(self, window: Window, echo_share: float, kept: float) -> None:
        sizes = self._sizes
        self._matched, self._power = np.zeros(sizes.span, np.complex64), np.zeros(sizes.span)
        for residual, knots in zip(window.samples, self._main.gains, strict=True):
            by_tap = np.mean(np.abs(knots) ** 2, axis=0, dtype=float)
            echoes = max(by_tap.sum() - by_tap @ by_tap / (by_tap.sum() + 1e-60), 0)
            most = 1 / (echo_share * self._variance * echoes + 1e-36)
            precision = np.minimum(self._precisions(residual, window.least_noise), most)
            gains = self._interpolated(knots)[:, self._inner]
            late = sliding_window_view(residual, sizes.span)[self._main.lags + sizes.margin]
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
        if not self._change_symbols(window, sent, np.inf if certain else self._tuning.most_rise):
            return False
        self._variance = float(variance.mean())
        return True

    def cancel_flat(self, window: Window, how: Flattening) -> bool:
        term = how.cubic * cubic_term(self._main.sent, self._frequency)
        # The matched filter's output holds all of this term or none of it.
        found = np.sum(self._matched * term.conj()).real
        if not 2 * found > np.sum(self._power * np.abs(term) ** 2):
            return False
        symbols = (self._main.sent + self._chirps) * self._turn.conj()
        main, excess = rebuild(symbols, how) * self._turn * self._in_body
        if not self._change_symbols(window, main, 1.0):
            return False
        self._streams.append(self._stream(excess, how.excess_power))
        self._fit(window, self._streams[1], self._tuning.excess_reach)
        return True

    def withdraw(self, window: Window) -> None:
        for own in self._streams:
            self._replace(window, own, own.lags[:0], own.gains[..., :0], own.sent, np.inf)
            own.fitted = 0.0

    def fitted(self) -> float:
        return sum(stream.fitted * stream.band for stream in self._streams)

    def response(self) -> tuple[IntArray, ComplexArray]:
        return self._main.lags, self._main.gains

    def _stream(self, sent: ComplexArray, band: float = 1.0) -> _Stream:
        """Return one that has no taps yet."""
        sizes = self._sizes
        gains = np.zeros((sizes.antennas, sizes.knots, 0), np.complex64)
        echo = np.zeros((sizes.antennas, sizes.span + 2 * sizes.margin), np.complex64)
        return _Stream(sent, np.zeros(0, np.intp), gains, echo, band=band)

    def _fit(self, window: Window, stream: _Stream, reach: int) -> bool:
        sizes, sent, lags = self._sizes, stream.sent, self._lags_within(reach)
        gains, fitted = np.zeros((sizes.antennas, sizes.knots, len(lags)), np.complex64), 0.0
        for antenna, residual in enumerate(window.samples):
            filters = sent.conj() * self._precisions(residual, window.least_noise)
            # Symbols in a part of the band are alike at neighbouring lags: steps must be shorter.
            weight = (filters * sent).real.reshape(-1, sizes.block).sum(axis=1) / stream.band
            products = sliding_window_view(residual, sizes.span)[lags + sizes.margin] * filters
            seen = products.reshape(len(lags), -1, sizes.block).sum(axis=2) / (weight + 1e-36)
            seen[stream.lags - lags[0]] += stream.gains[antenna, 2:-1:2].T
            power = np.sum(np.abs(stream.gains[antenna]) ** 2, dtype=float) / sizes.knots + 1e-60
            enough = self._tuning.ample_snr * sizes.block / power
            knots, own = smooth(seen, weight, enough, sizes, self._tuning)
            gains[antenna], fitted = knots.T, fitted + own
        kept, most_rise = gains.any(axis=(0, 1)), self._tuning.most_rise
        if better := self._replace(window, stream, lags[kept], gains[..., kept], sent, most_rise):
            stream.fitted = fitted
        return better

    def _change_symbols(self, window: Window, sent: ComplexArray, most_rise: float) -> bool:
        return self._replace(window, self._main, self._main.lags, self._main.gains, sent, most_rise)

    def _lags_within(self, reach: int) -> IntArray:
        lags = np.concatenate([stream.lags for stream in self._streams])
        first = max(lags.min(initial=0) - reach, -self._sizes.margin)
        return np.arange(first, min(lags.max(initial=0) + reach, self._sizes.margin) + 1)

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
        return np.asarray(self._matched[times] + self._power[times] * self._main.sent[times])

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
        stream: _Stream,
        lags: IntArray,
        gains: ComplexArray,
        sent: ComplexArray,
        most_rise: float,
    ) -> bool:
        """Cancel these symbols through these taps instead, unless the residual rises more."""
        margin, residual = self._sizes.margin, window.samples
        early = sliding_window_view(np.pad(sent, 2 * margin), residual.shape[1])[margin - lags]
        echo = np.array([(self._interpolated(knots) * early).sum(axis=0) for knots in gains])
        left = residual + (stream.echo - echo)
        before, after = (
            np.mean(np.abs(r[:, self._sizes.chirp : -self._sizes.chirp]) ** 2, dtype=float)
            for r in (residual, left)
        )
        if most_rise < np.inf and not after < most_rise * before + window.least_noise:
            return False
        residual[:] = left
        stream.echo, stream.lags, stream.gains, stream.sent = echo, lags, gains, sent
        return True
