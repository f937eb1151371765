"""The users of one slot: finds each, estimates its channel from the gaps, and reads its header."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gr_dsk.arrays import ComplexArray, RealArray, phasor
from gr_dsk.link.bursts.layout import CHIRP_SYMBOLS
from gr_dsk.link.estimation.engine import make_engine
from gr_dsk.link.estimation.interface import MARGIN, BurstEngine, BurstTuning, Window
from gr_dsk.link.estimation.residual import Residual
from gr_dsk.link.frames import _header, geometry
from gr_dsk.link.frames._header import Description, Stamp
from gr_dsk.link.frames.framing import gap_symbols
from gr_dsk.link.frames.geometry import (
    AT_GAPS,
    COUNTER_WORD,
    FIRST_GAP,
    FORMAT_WORD,
    GAP,
    GAP_ROW,
    PERIOD,
)
from gr_dsk.link.sync.search import SEARCH_REACH, SURE, PilotPeak, PilotSearch

# How many lags beside its known taps a user's echoes are looked for: at first, and as a rule.
_FIRST_REACH, _REACH = 12, 2
# In a wide look, the others' frames would drown a user with less than this share of the power.
_WIDE_SHARE = 0.1
# Two places this near, in symbols and in cycles a symbol, fall within one search.
_SAME_START, _SAME_FREQUENCY = SEARCH_REACH // 4, 1 / PERIOD
# The aliases that are tried about the search's, unless its score leaves no doubt. Wrong ones were
# seen up to a score of 27. Each row counts by the noise of this many about it.
_ALIASES, _BEYOND_ALIASES, _NOISE_ROWS = (0, -1, 1, -2, 2), 60.0, 5
# With the packets' lower limit on a block's weight, decisions gain little in short bursts.
_TUNING = BurstTuning(ample_snr=1.0)
# Each estimate is one step toward the joint fit of all users. More gain under 0.05 dB.
_LAST_ROUNDS = 2
# The evidence from which a format word that cannot be decoded counts as the expected one, unless
# the pilots already leave no doubt that the user sent.
_CONFIRMED = 12.0


@dataclass(eq=False)
class Sender:
    """One user's burst.

    description: its frame format; None while nothing shows that it really sent.
    stamp:       None if the counter word could not be decoded. Then only `stamp_llrs` are known.
    refined_fit: the degrees of freedom of an estimate from whole blocks, over their rows.
    """

    peak: PilotPeak
    engine: BurstEngine
    description: Description | None = None
    stamp: Stamp | None = None
    stamp_llrs: RealArray | None = None
    refined_fit: float = 0.0


def with_taps(senders: Sequence[Sender]) -> list[Sender]:
    """Leave out those of whom no channel is left."""
    return [sender for sender in senders if sender.engine.response()[1][:, AT_GAPS].any()]


class SlotReader:
    """Reads slots as bursts of `pieces`, from users who are expected to send `descriptions`."""

    def __init__(self, pieces: int, descriptions: Sequence[Description], antennas: int) -> None:
        self.pieces, self.layout = pieces, geometry.layout_of(pieces)
        self._expected, self._antennas = descriptions, antennas
        self._pilots = [self._span(gap_symbols(user, pieces)) for user in range(len(descriptions))]
        self._search = PilotSearch(self.layout, self._pilots, antennas)
        self._engines: dict[int, BurstEngine] = {}

    def __deepcopy__(self, memo: object) -> SlotReader:
        return self  # Nothing lasts from one slot to the next.

    def read(self, stream: Residual, places: Sequence[tuple[int, float]]) -> list[Sender]:
        """Return who sent near these starts and frequencies, with their gaps cancelled."""
        senders = self._find(stream, places)
        if not senders:
            return []
        self._read_headers(stream, senders)
        self._estimate(stream, senders, MARGIN)
        self._read_headers(stream, senders)
        for phantom in [sender for sender in senders if sender.description is None]:
            self.withdraw(stream, [phantom])
            senders.remove(phantom)
        if senders:
            self._estimate(stream, senders, _REACH)
        if [sender for sender in senders if self._leave_alias(stream, sender)]:
            self._read_headers(stream, senders)
        self.settle(stream, senders)
        return senders

    def settle(self, stream: Residual, senders: Sequence[Sender]) -> None:
        """Fit these users' taps to the gaps as they are now."""
        for _ in range(_LAST_ROUNDS if senders else 0):
            self._estimate(stream, senders, _REACH)

    def refine(
        self, stream: Residual, senders: Sequence[Sender], frames: Sequence[ComplexArray]
    ) -> None:
        """Estimate anew with these frames, of magnitude 1, as further pilots. They stay in."""
        for sender, frame in zip(senders, frames, strict=True):
            span = self._known(sender)
            # What fills a short frame's burst is known too.
            body = span[FIRST_GAP:][: self.pieces * PERIOD].reshape(-1, PERIOD)
            body[:, GAP:] = geometry.carrier(sender.peak.user, self.pieces)[:-1, GAP:]
            span[FIRST_GAP + geometry.frame_places(len(frame))] = frame
            self._train(stream, sender, span)
        for reach in (_FIRST_REACH, *[_REACH] * _LAST_ROUNDS):
            for sender in senders:
                sender.engine.estimate(self._window(stream, sender), reach)
        for sender in senders:
            sender.refined_fit = sender.engine.fitted() / PERIOD
            self._train(stream, sender, self._known(sender))

    def withdraw(self, stream: Residual, senders: Sequence[Sender]) -> None:
        """Give back what was cancelled of these."""
        for sender in senders:
            sender.engine.withdraw(self._window(stream, sender))

    def _find(self, stream: Residual, places: Sequence[tuple[int, float]]) -> list[Sender]:
        senders: list[Sender] = []
        absent = list(range(len(self._expected)))

        def admit(peak: PilotPeak) -> None:
            if not senders:
                stream.retime(peak.start, self.layout.span)
            absent.remove(peak.user)
            senders.append(self._begin(stream, peak))

        # A wrong place can still show a user, at a Doppler alias. So each takes its best.
        seen = [
            own for place in _distinct(places) for own in self._search.find(stream, absent, *place)
        ]
        for peak in sorted(seen, key=lambda own: -own.score):
            if peak.user in absent:
                admit(peak)
        if not senders or len(self._expected) == 1:
            return senders
        # With the strong users' pilots gone, weak ones show, and so do wrong Doppler aliases.
        self._estimate(stream, senders, _REACH)
        _, start, frequency, _ = senders[0].peak
        for user in list(absent):
            if found := self._search.locate(stream, user, start, frequency):
                admit(found)
        if len(senders) > 1:
            for index, sender in enumerate(senders):
                self.withdraw(stream, [sender])
                user, start, frequency, _ = sender.peak
                again = self._search.locate(stream, user, start, frequency) or sender.peak
                senders[index] = self._begin(stream, again)
        return senders

    def _begin(self, stream: Residual, peak: PilotPeak) -> Sender:
        if peak.user not in self._engines:
            self._engines[peak.user] = make_engine(self.layout, self._antennas, _TUNING)
        sender = Sender(peak, self._engines[peak.user])
        sender.engine.start(peak.frequency)
        sender.engine.train(self._pilots[peak.user])
        leak = stream.power(peak.start, self.layout.span) * _FIRST_REACH / GAP
        sender.engine.estimate(self._window(stream, sender, leak), _FIRST_REACH)
        return sender

    def _leave_alias(self, stream: Residual, sender: Sender) -> bool:
        """Move a sender to the Doppler alias that fits its gaps best; return whether it moved.

        Aliases agree in the middle of every gap, and differ in how the phase runs along it. The
        search had to judge that without the channel, the header or the other users' taps.
        """
        if sender.peak.score > _BEYOND_ALIASES:
            return False
        window, (lags, gains) = self._window(stream, sender), sender.engine.response()
        body = window.samples[:, MARGIN + CHIRP_SYMBOLS :][:, : self.layout.body_symbols]
        left = body.copy()
        sender.engine.withdraw(window)
        echo = body - left
        shape = (-1, PERIOD)
        noise = np.mean(np.abs(left.reshape(shape)) ** 2, axis=0) + window.least_noise
        noise = np.convolve(noise, np.ones(_NOISE_ROWS), "same")
        fit = np.sum((body * echo.conj()).reshape(shape), axis=0) / noise
        turns = np.outer(_ALIASES, np.arange(PERIOD)) / PERIOD
        alias = _ALIASES[np.argmax(np.abs(np.sum(fit * phasor(-turns), axis=1)))]
        if not alias:
            sender.engine.impose(window, lags, gains)
            return False
        frequency = sender.peak.frequency + alias / PERIOD
        sender.peak = sender.peak._replace(frequency=frequency)
        self._begin(stream, sender.peak)
        self._train(stream, sender, self._known(sender))
        return True

    def _estimate(self, stream: Residual, senders: Sequence[Sender], reach: int) -> None:
        """Estimate every user anew, with the others cancelled.

        At a lag beside a path, some of the pilots are compared with samples of the frame, which is
        not cancelled. That leak counts as noise, or at a high SNR it would be fitted with taps.
        """
        taps = [sender.engine.response() for sender in senders]
        places = [s.peak.start + lags for s, (lags, _) in zip(senders, taps, strict=True)]
        powers = [np.mean(np.abs(gains[:, AT_GAPS]) ** 2, axis=(0, 1)) for _, gains in taps]
        everyones, all_powers = np.concatenate(places), np.concatenate(powers)
        for sender, own, power in zip(senders, places, powers, strict=True):
            near = reach if power.sum() >= _WIDE_SHARE * all_powers.sum() else _REACH
            known = np.append(own, sender.peak.start)
            distances = np.abs(everyones - [[known.min() - near], [known.max() + near]])
            leak = np.sum(np.minimum(distances / GAP, 1) * all_powers, axis=1).max()
            sender.engine.estimate(self._window(stream, sender, leak), near)

    def _read_headers(self, stream: Residual, senders: Sequence[Sender]) -> None:
        """Read what is still unread, and from then on use it as pilots."""
        for sender in senders:
            if sender.stamp is not None:
                continue
            user, engine = sender.peak.user, sender.engine
            engine.match(self._window(stream, sender), 0.0, 1.0)
            matched = engine.matched_rows(GAP_ROW + np.arange(GAP))
            matched *= geometry.carrier(user, self.pieces)[:, :GAP].conj()
            sender.stamp_llrs = _header.word_llrs(matched[:, COUNTER_WORD], _header.COUNTER_BYTES)
            expected = self._expected[user]
            if word := _header.decode(sender.stamp_llrs, bytes([user]) + expected.pack()):
                sender.description, sender.stamp = expected, Stamp.unpack(word)
            elif sender.description is None:
                sender.description = self._read_format(matched, sender.peak)
            if sender.description is not None:
                self._train(stream, sender, self._known(sender))

    def _known(self, sender: Sender) -> ComplexArray:
        user = sender.peak.user
        return self._span(gap_symbols(user, self.pieces, sender.description, sender.stamp))

    def _train(self, stream: Residual, sender: Sender, span: ComplexArray) -> None:
        """Cancel these symbols in place of the last, through the same taps."""
        window, taps = self._window(stream, sender), sender.engine.response()
        sender.engine.withdraw(window)
        sender.engine.train(span)
        sender.engine.impose(window, *taps)

    def _read_format(self, matched: ComplexArray, peak: PilotPeak) -> Description | None:
        user, needed = peak.user, 0.0 if peak.score > SURE else _CONFIRMED
        llrs = _header.word_llrs(matched[:, FORMAT_WORD], _header.FORMAT_BYTES)
        word = _header.decode(llrs, bytes([user]))
        likeliest = Description.unpack(word) if word else self._expected[user]
        bits = _header.code_bits(likeliest.pack(), bytes([user]))
        return likeliest if _header.evidence(llrs, bits) > needed else None

    def _window(self, stream: Residual, sender: Sender, leak: float = 0.0) -> Window:
        samples, least_noise = stream.window(sender.peak.start, self.layout.span)
        return Window(samples, least_noise + float(leak))

    def _span(self, gaps: ComplexArray) -> ComplexArray:
        span = np.zeros(self.layout.span, np.complex64)
        self.layout.body(span)[:, GAP_ROW : GAP_ROW + GAP] = gaps
        return span


def _distinct(places: Sequence[tuple[int, float]]) -> list[tuple[int, float]]:
    kept: list[tuple[int, float]] = []
    for start, frequency in places:
        if all(
            abs(start - s) > _SAME_START or abs(frequency - f) > _SAME_FREQUENCY for s, f in kept
        ):
            kept.append((start, frequency))
    return kept
