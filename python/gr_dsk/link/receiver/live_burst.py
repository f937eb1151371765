"""One burst while the receiver works on it: estimate, detect, decode, cancel."""

from __future__ import annotations

import math

import numpy as np

from gr_dsk.arrays import BitArray, to_bits
from gr_dsk.link.bursts.layout import CHIRP_SYMBOLS
from gr_dsk.link.bursts.scheme import Packet, Scheme
from gr_dsk.link.bursts.schemes import PACKET_LAYOUT, SCHEMES, headers, training
from gr_dsk.link.estimation.interface import BurstEngine, Window
from gr_dsk.link.estimation.residual import Residual
from gr_dsk.link.estimation.response import Response
from gr_dsk.link.receiver.reception import Report
from gr_dsk.link.sync.search import PilotPeak

# How many lags beside its known taps a burst's echoes are looked for: at first, once most of the
# data are known, as a rule, and when nothing else is left to try. Wide looks cost time.
_FIRST_REACH, _SECOND_REACH, _REACH, _WIDE_REACH = 10, 4, 2, 24
# A header that matches by this many standard deviations is no chance: noise gets there once in a
# million bursts. It shows that somebody really sent this burst, and in which format.
_CONFIRMED = 5.3
# Interference can pass that and the search as well, but not with this score.
_GENUINE_SCORE = 8.0
# A visit that adds less information to a symbol, in bits, has stalled.
_PROGRESS = 0.03


class LiveBurst:
    """A burst that has been found. Each step is handed the window under it.

    Guessing the `likely` scheme right saves a pass of the matched filter.

    scheme:      what it is read as; None if it is of a later version.
    confirmed:   whether its header has been read for sure.
    packet:      None until it passes its CRC. That is final.
    information: the bits a symbol that the last visit saw.
    improving:   whether that was more than the visit before.
    fitted_share: of the noise, and of any wrong symbol, that the estimates of all bursts here take
                  for channel. D numbers fitted to n samples take D/n.
    """

    def __init__(self, peak: PilotPeak, engine: BurstEngine, likely: Scheme = SCHEMES[0]) -> None:
        self.engine, self._likely = engine, likely
        self.user = peak.user
        self.packet: Packet | None = None
        self.visits, self.fitted_share = 0, 0.0
        self.move_to(peak)

    def move_to(self, peak: PilotPeak) -> None:
        """Start afresh at this place, with nothing cancelled."""
        _, self.start, self.frequency, self.score = peak
        self.engine.start(self.frequency)
        self.engine.train(training(self.user))
        self.scheme: Scheme | None = None
        self.confirmed, self.improving, self.information = False, True, 0.0
        self._estimates = 0

    @property
    def genuine(self) -> bool:
        """Whether its user has sent it beyond doubt."""
        return self.packet is not None or (
            self.confirmed and (self.score > _GENUINE_SCORE or self.promising)
        )

    @property
    def promising(self) -> bool:
        """Whether the code had a chance at the last visit."""
        return self.scheme is not None and self.information >= self.scheme.least_information

    def estimate(self, window: Window, reach: int = _REACH) -> None:
        """Estimate the channel from all that is known, and cancel that."""
        if self._estimates == 0:
            reach = max(reach, _FIRST_REACH)
        elif self.visits == 1:
            reach = max(reach, _SECOND_REACH)
        self.engine.estimate(window, reach)
        self._estimates += 1

    def visit(self, window: Window, thorough: bool = False) -> None:
        """Take a turn at the packet. A `thorough` one looks for late echoes and decodes longer."""
        self.estimate(window, _WIDE_REACH if thorough else _REACH)
        self.visits += 1
        matched = self._match(window)
        if not self.confirmed:
            self._read_header()
        if self.scheme is None:
            self.improving = False
            return
        if self.scheme.echo_share != matched:
            self._match(window)
        likelihoods, self._symbols, information = self.engine.likelihoods()
        beliefs, self.packet = self._reader.read(likelihoods, self._symbols, information, thorough)
        self.improving = information > self.information + _PROGRESS
        self.information = information
        self.confirmed |= self.packet is not None
        self.engine.cancel(window, beliefs, self.packet is not None)

    def loosen(self, window: Window, share: float) -> None:
        """Detect as if the noise had this share of a whole row's energy."""
        gains = self.engine.response()[1]
        power = float(np.sum(np.abs(gains) ** 2, dtype=float)) / gains.shape[1]
        noisy = window._replace(
            least_noise=share * power * PACKET_LAYOUT.n_doppler + window.least_noise
        )
        self._match(noisy)
        self.engine.cancel(noisy, self.engine.likelihoods()[0], False)
        self.improving, self.information = True, 0.0

    def decisions(self, window: Window, renew: bool = True) -> BitArray:
        """Decide each symbol by itself, without the code, and return the bits.

        Unless told to `renew` them, it takes those of the last visit.
        """
        if self.scheme is None:
            return np.zeros(0, np.uint8)
        if renew:
            self._match(window)
            self._symbols = self.engine.likelihoods()[1]
        return to_bits(self._symbols, self.scheme.layout.bits_per_symbol)

    def report(self, residual: Residual, renew: bool) -> Report | None:
        """Describe the burst as it stands; None if no channel is left of it."""
        lags, gains = self.engine.response()
        if not len(lags):
            return None
        bits = self.decisions(residual.window(self.start, PACKET_LAYOUT.span), renew)
        response = Response.of(lags, gains)
        noise = residual.power(self.start + CHIRP_SYMBOLS, PACKET_LAYOUT.body_symbols)
        sinr = response.power / (noise / (1 - self.fitted_share) + 1e-12 * response.power)
        start = self.start + residual.phase_at(self.start)
        return Report(
            self.user, self.scheme, self.packet, response, sinr, self.frequency, start, bits
        )

    def _match(self, window: Window) -> float:
        share = (self.scheme or self._likely).echo_share
        self.engine.match(window, share * PACKET_LAYOUT.n_doppler, 1 - self.fitted_share)
        return share

    def _read_header(self) -> None:
        heard = self.engine.matched_rows(PACKET_LAYOUT.header_rows).view(np.float32).ravel()
        known = headers(self.user).view(np.float32).reshape(-1, len(heard))
        needed = _CONFIRMED * math.sqrt(float(np.einsum("i,i->", heard, heard)) / 2)
        scores = np.einsum("hi,i->h", known[: len(SCHEMES)], heard).tolist()
        if max(scores) < 2 * needed:
            later = np.einsum("hi,i->h", known[len(SCHEMES) :], heard).tolist()
            scores += later if max(later) > needed else []
        self.confirmed, number = max(scores) > needed, scores.index(max(scores))
        scheme = SCHEMES[number] if number < len(SCHEMES) else None
        if scheme is not None and scheme is not self.scheme:
            layout, self.information = scheme.layout, 0.0
            self.engine.expect(
                scheme.carrier(self.user), layout.data_rows, layout.n_doppler, layout.phases
            )
            self._reader = scheme.reader(self.user)
        self.scheme = scheme
