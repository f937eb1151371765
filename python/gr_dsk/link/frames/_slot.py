"""The users of one slot: finds each, estimates its channel from the gaps, and reads its header."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gr_dsk.arrays import ComplexArray, RealArray, phasor
from gr_dsk.link.bursts.layout import CHIRP_SYMBOLS
from gr_dsk.link.estimation.engine import make_engine
from gr_dsk.link.estimation.interface import MARGIN, BurstEngine, BurstTuning
from gr_dsk.link.estimation.residual import Residual
from gr_dsk.link.frames import _header, geometry
from gr_dsk.link.frames._header import Description, Stamp
from gr_dsk.link.frames._sender import FIRST_REACH, REACH, Sender
from gr_dsk.link.frames.framing import gap_symbols
from gr_dsk.link.frames.geometry import (
    COUNTER_WORD,
    FORMAT_WORD,
    GAP,
    GAP_ROW,
    PERIOD,
)
from gr_dsk.link.sync.search import DETECTED, SEARCH_REACH, SURE, PilotPeak, PilotSearch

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
# The evidence from which a format word that cannot be decoded counts as the expected one. It
# falls to 0 as the pilots' score rises from where they are just detected to where they are sure.
_CONFIRMED = 12.0


class SlotReader:
    """Reads slots as bursts of `pieces`, from users who are expected to send `descriptions`."""

    def __init__(self, pieces: int, descriptions: Sequence[Description], antennas: int) -> None:
        self.pieces, self.layout = pieces, geometry.layout_of(pieces)
        self._expected, self._antennas = descriptions, antennas
        self._pilots = [self._span(gap_symbols(user, pieces)) for user in range(len(descriptions))]
        self._search = PilotSearch(self.layout, self._pilots, antennas)
        self._engines: dict[int, BurstEngine] = {}
        self._carriers: dict[int, float] = {}  # of the last slot's users

    def __deepcopy__(self, memo: object) -> SlotReader:
        return self  # What a copy learns of the carriers holds for this one too.

    def read(self, stream: Residual, places: Sequence[tuple[int, float]]) -> list[Sender]:
        """Return who sent near these starts and frequencies, with their gaps cancelled."""
        senders = self._confirm(stream, self._find(stream, places))
        self._carriers = {sender.user: sender.peak.frequency for sender in senders}
        return senders

    def read_beside(self, stream: Residual, senders: Sequence[Sender]) -> list[Sender]:
        """Return who else sent in this slot, and shows now that these senders are cancelled."""
        present = {sender.user for sender in senders}
        absent = [user for user in range(len(self._expected)) if user not in present]
        _, start, frequency, _ = senders[0].peak
        peaks = self._search.find(stream, absent, start, frequency)
        return self._confirm(stream, [self._begin(stream, peak) for peak in peaks])

    def _confirm(self, stream: Residual, senders: list[Sender]) -> list[Sender]:
        """Return those whose headers show that they sent, with their estimates improved."""
        self._read_headers(senders)
        _estimate(senders, MARGIN)
        self._read_headers(senders)
        for phantom in [sender for sender in senders if sender.description is None]:
            phantom.withdraw()
            senders.remove(phantom)
        if len(senders) > 1 and not all(self._beyond_doubt(sender.peak) for sender in senders):
            _estimate(senders, REACH)
        if [sender for sender in senders if self._leave_alias(stream, sender)]:
            self._read_headers(senders)
            _estimate(senders, REACH)
        return senders

    def _find(self, stream: Residual, places: Sequence[tuple[int, float]]) -> list[Sender]:
        senders: list[Sender] = []
        absent = list(range(len(self._expected)))

        def admit(peak: PilotPeak) -> None:
            if not senders:
                stream.retime(peak.start, self.layout.span)
            absent.remove(peak.user)
            senders.append(self._begin(stream, peak))

        # A wrong place can still show a user, at a Doppler alias. So each takes its best.
        seen = [peak for place in _distinct(places) for peak in self._look(stream, *place)]
        for peak in sorted(seen, key=lambda own: -own.score):
            if peak.user in absent:
                admit(peak)
        if not senders or len(self._expected) == 1:
            return senders
        if not absent and all(self._beyond_doubt(sender.peak) for sender in senders):
            return senders
        # With the strong users' pilots gone, weak ones show, and so do wrong Doppler aliases.
        _estimate(senders, REACH)
        _, start, frequency, _ = senders[0].peak
        for user in list(absent):
            if found := self._search.locate(stream, user, start, frequency):
                admit(found)
        for index, sender in enumerate(senders if len(senders) > 1 else ()):
            if not self._beyond_doubt(sender.peak):
                user, start, frequency, _ = sender.peak
                sender.withdraw()
                again = self._search.locate(stream, user, start, frequency) or sender.peak
                senders[index] = self._begin(stream, again)
        return senders

    def _look(self, stream: Residual, start: int, frequency: float) -> list[PilotPeak]:
        """Return who is near this place. The last slot's users are spared the quick search."""
        others = [user for user in range(len(self._expected)) if user not in self._carriers]
        again = [self._search.locate(stream, user, start, frequency) for user in self._carriers]
        return [*filter(None, again), *self._search.find(stream, others, start, frequency)]

    def _beyond_doubt(self, peak: PilotPeak) -> bool:
        """Whether this is the right Doppler alias, by its score or as that of the last burst."""
        moved = abs(peak.frequency - self._carriers.get(peak.user, np.inf))
        return peak.score > (SURE if moved < 0.5 / PERIOD else _BEYOND_ALIASES)

    def _begin(self, stream: Residual, peak: PilotPeak) -> Sender:
        if peak.user not in self._engines:
            self._engines[peak.user] = make_engine(self.layout, self._antennas, _TUNING)
        window = stream.window(peak.start, self.layout.span)
        sender = Sender(peak, self._engines[peak.user], window, self._pilots[peak.user])
        self._first_look(stream, sender)
        return sender

    def _first_look(self, stream: Residual, sender: Sender) -> None:
        power = stream.power(sender.peak.start, self.layout.span)
        sender.estimate(FIRST_REACH, leak=power * FIRST_REACH / GAP)

    def _leave_alias(self, stream: Residual, sender: Sender) -> bool:
        """Move a sender to the Doppler alias that fits its gaps best; return whether it moved.

        Aliases agree in the middle of every gap, and differ in how the phase runs along it. The
        search had to judge that without the channel, the header or the other users' taps.
        """
        if self._beyond_doubt(sender.peak):
            return False
        window, taps = sender.window, sender.taps
        body = window.samples[:, MARGIN + CHIRP_SYMBOLS :][:, : self.layout.body_symbols]
        left = body.copy()
        sender.withdraw()
        echo = body - left
        shape = (-1, PERIOD)
        noise = np.mean(np.abs(left.reshape(shape)) ** 2, axis=0) + window.least_noise
        noise = np.convolve(noise, np.ones(_NOISE_ROWS), "same")
        fit = np.sum((body * echo.conj()).reshape(shape), axis=0) / noise
        turns = np.outer(_ALIASES, np.arange(PERIOD)) / PERIOD
        alias = _ALIASES[np.argmax(np.abs(np.sum(fit * phasor(-turns), axis=1)))]
        if not alias:
            sender.engine.impose(window, taps.lags, taps.gains)
            return False
        sender.retune(sender.peak.frequency + alias / PERIOD)
        self._first_look(stream, sender)
        return True

    def _read_headers(self, senders: Sequence[Sender]) -> None:
        """Read what is still unread, and from then on use it as pilots."""
        for sender in senders:
            if sender.stamp is not None:
                continue
            user, before = sender.user, sender.description
            sender.engine.match(sender.window, 0.0, 1.0)
            sender.stamp_llrs = self._word(sender, COUNTER_WORD, _header.COUNTER_BYTES)
            expected = self._expected[user]
            if word := _header.decode(sender.stamp_llrs, bytes([user]) + expected.pack()):
                sender.description, sender.stamp = expected, Stamp.unpack(word)
            elif before is None:
                sender.description = self._read_format(sender)
            if sender.stamp is not None or sender.description != before:
                gaps = gap_symbols(user, self.pieces, sender.description, sender.stamp)
                sender.train(self._span(gaps))

    def _word(self, sender: Sender, rows: range, word_bytes: int) -> RealArray:
        matched = sender.engine.matched_rows(GAP_ROW + np.arange(rows.start, rows.stop))
        matched *= geometry.carrier(sender.user, self.pieces)[:, rows.start : rows.stop].conj()
        return _header.word_llrs(matched, word_bytes)

    def _read_format(self, sender: Sender) -> Description | None:
        user, _, _, score = sender.peak
        needed = _CONFIRMED * max(SURE - score, 0) / (SURE - DETECTED)
        llrs = self._word(sender, FORMAT_WORD, _header.FORMAT_BYTES)
        word = _header.decode(llrs, bytes([user]))
        likeliest = Description.unpack(word) if word else self._expected[user]
        bits = _header.code_bits(likeliest.pack(), bytes([user]))
        return likeliest if _header.evidence(llrs, bits) > needed else None

    def _span(self, gaps: ComplexArray) -> ComplexArray:
        span = np.zeros(self.layout.span, np.complex64)
        self.layout.body(span)[:, GAP_ROW : GAP_ROW + GAP] = gaps
        return span


def settle(senders: Sequence[Sender]) -> None:
    """Fit these users' taps to the gaps as they are now."""
    for _ in range(_LAST_ROUNDS):
        _estimate(senders, REACH)


def _estimate(senders: Sequence[Sender], reach: int) -> None:
    """Estimate every user anew, with the others cancelled.

    At a lag beside a path, some of the pilots are compared with samples of the frame, which is
    not cancelled. That leak counts as noise, or at a high SNR it would be fitted with taps.
    """
    if not senders:
        return
    everyones = np.concatenate([sender.taps.positions for sender in senders])
    powers = np.concatenate([sender.taps.powers for sender in senders])
    wide_from = _WIDE_SHARE * powers.sum()
    for sender in senders:
        near = reach if sender.taps.power >= wide_from else REACH
        known = [sender.peak.start, *sender.taps.positions.tolist()]
        distances = np.abs(everyones - [[min(known) - near], [max(known) + near]])
        sender.estimate(near, leak=float((np.minimum(distances, GAP) @ powers).max()) / GAP)


def _distinct(places: Sequence[tuple[int, float]]) -> list[tuple[int, float]]:
    kept: list[tuple[int, float]] = []
    for start, frequency in places:
        if all(
            abs(start - s) > _SAME_START or abs(frequency - f) > _SAME_FREQUENCY for s, f in kept
        ):
            kept.append((start, frequency))
    return kept
