"""The receiver in its textbook form: successive interference cancellation.

The *residual* is the received stream, less what has been cancelled of every burst. Until nothing
changes any more, the receiver

1. finds the places where both chirps suggest a burst, and searches each for every user's pilots;
2. estimates each burst's channel from what is known of its symbols;
3. detects and decodes the burst, with all else as noise;
4. cancels it as far as it is known, which uncovers the others.

This file is yours to change. It runs where the kernels are missing. With GR_DSK_RECEIVER=textbook
it runs on their engines too, in place of the tuned receiver of include/gr_dsk/link/receiver.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from gr_dsk.arrays import BitArray, to_bits
from gr_dsk.link.bursts.layout import CHIRP_SYMBOLS
from gr_dsk.link.bursts.scheme import Packet, Scheme
from gr_dsk.link.bursts.schemes import PACKET_LAYOUT, SCHEMES, headers, training
from gr_dsk.link.bursts.settings import BurstFormat
from gr_dsk.link.estimation.engine import make_engine
from gr_dsk.link.estimation.flattening import flattening
from gr_dsk.link.estimation.residual import Residual
from gr_dsk.link.estimation.response import Response
from gr_dsk.link.front_end.intake import InputCounts
from gr_dsk.link.receiver._policy import DISPENSABLE, FINAL_SILENCE, OVERLAP, Effort, Progress
from gr_dsk.link.receiver.reception import Outcome
from gr_dsk.link.sync.acquisition import Acquisition
from gr_dsk.link.sync.search import SEARCH_REACH, PilotPeak, PilotSearch
from gr_dsk.link.sync.stream import STEP_SYMBOLS, SymbolStream

SPAN = PACKET_LAYOUT.span


class Burst:
    """One user's burst on the residual.

    scheme:   its mode, once the header has been read; None if it is of a later version.
    packet:   None until it passes its CRC. That is final.
    level:    of the residual under it after the last visit; infinite if another is due at once.
    absorbed: the share of the residual that all channel estimates here take for channel.
    """

    def __init__(self, peak: PilotPeak, residual: Residual) -> None:
        self.user, self.start, self.frequency, self.score = peak
        self.residual, self.engine = residual, make_engine(PACKET_LAYOUT, residual.antennas)
        self.engine.start(self.frequency)
        self.engine.train(training(self.user))
        self.scheme: Scheme | None = None
        self.packet: Packet | None = None
        self.level, self.absorbed, self.information = math.inf, 0.0, 0.0
        self.visits, self.reported = 0, False

    def estimate(self, reach: int) -> None:
        """Estimate the channel anew, with echoes up to `reach` lags beyond the known ones."""
        self.engine.estimate(self.residual.window(self.start, SPAN), reach)

    def expect(self, scheme: Scheme) -> None:
        """Read the burst as one of this scheme."""
        self.scheme, layout = scheme, scheme.layout
        carrier = scheme.carrier(self.user)
        self.engine.expect(carrier, layout.data_rows, layout.n_doppler, layout.phases)

    def read_header(self) -> bool:
        """Choose the scheme, and return whether the header proves that somebody sent this."""
        self.estimate(reach=10)
        self._match()
        heard = self.engine.matched_rows(PACKET_LAYOUT.header_rows)
        scores = np.sum(headers(self.user).conj() * heard, axis=(1, 2)).real
        if (number := int(scores.argmax())) < len(SCHEMES):
            self.expect(SCHEMES[number])
        # Noise matches a header by 5.3 standard deviations once in a million bursts.
        return bool(scores.max() > 5.3 * math.sqrt(np.sum(np.abs(heard) ** 2, dtype=float) / 2))

    def visit(self, thorough: bool, rolloff: float) -> None:
        """Estimate, detect, decode and cancel. A thorough visit looks and decodes for longer."""
        self.estimate(reach=24 if thorough else 4)
        self.visits, progress = self.visits + 1, False
        if self.scheme and not self.packet:
            self._match()
            likelihoods, symbols, information = self.engine.likelihoods()
            reader = self.scheme.reader(self.user)
            beliefs, self.packet = reader.read(likelihoods, symbols, information, thorough)
            window = self.residual.window(self.start, SPAN)
            self.engine.cancel(window, beliefs, bool(self.packet))
            if self.packet:
                self.engine.cancel_flat(window, flattening(rolloff))
            # Better known symbols make better pilots. The information is in bits a symbol.
            progress = bool(self.packet) or information > self.information + 0.03
            self.information = information
        self.residual.changed(self.start, SPAN)
        self.level = math.inf if progress else self.residual.level(self.start, SPAN)

    def withdraw(self) -> None:
        """Give back to the residual what was cancelled of it."""
        self.engine.withdraw(self.residual.window(self.start, SPAN))
        self.residual.changed(self.start, SPAN)

    def decisions(self) -> BitArray:
        """Decide each symbol by itself, without the code, and return the bits."""
        if self.scheme is None:
            return np.zeros(0, np.uint8)
        self._match()
        return to_bits(self.engine.likelihoods()[1], self.scheme.layout.bits_per_symbol)

    def outcome(self, most_noise: float = math.inf) -> Outcome | None:
        """Describe the burst as it stands; None if no channel is left of it."""
        lags, gains = self.engine.response()
        if not len(lags):
            return None
        response = Response.of(lags, gains)
        noise = self.residual.power(self.start + CHIRP_SYMBOLS, PACKET_LAYOUT.body_symbols)
        noise = min(noise, most_noise) / (1 - self.absorbed) + 1e-12 * response.power
        start = self.start + self.residual.phase_at(self.start)
        measured = response, response.power / noise, self.frequency, start
        return Outcome(self.user, self.scheme, self.packet, *measured, self.decisions())

    def _match(self) -> None:
        echoes = (self.scheme or SCHEMES[0]).echo_share * PACKET_LAYOUT.n_doppler
        self.engine.match(self.residual.window(self.start, SPAN), echoes, 1 - self.absorbed)


@dataclass
class Place:
    """A start and a carrier offset to search at, and the residual's level at the last search."""

    start: int
    frequency: float
    level: float = math.inf


class Canceller:
    """Finds, decodes and cancels the bursts of users 0 to users − 1 on one residual.

    A level is the logarithm of a power, so a fall of 0.1 is 0.43 dB.

    hurried: do not estimate a decoded burst again when others have been cancelled under it.
    """

    def __init__(
        self, residual: Residual, users: int, rolloff: float = BurstFormat.rolloff
    ) -> None:
        self.residual, self.users, self.hurried = residual, range(users), False
        self.rolloff = rolloff
        self.bursts: list[Burst] = []
        self.places: list[Place] = []
        trainings = [training(user) for user in self.users]
        self._pilots = PilotSearch(PACKET_LAYOUT, trainings, residual.antennas)

    def add_place(self, start: int, frequency: float) -> None:
        """Search here from now on, unless a known place is as good."""
        near = (place for place in self.places if abs(place.start - start) <= SEARCH_REACH // 4)
        if all(abs(place.frequency - frequency) > 0.006 for place in near):
            self.places.append(Place(start, frequency))

    def run(self) -> None:
        """Work until nothing is left to gain, the cheapest steps first."""
        while self.sweep() or self.search():
            pass

    def search(self) -> bool:
        """Search the first place whose level has fallen by 0.5 dB; return whether there was one."""
        for place in self.places:
            if (level := self.residual.level(place.start, SPAN)) < place.level - 0.12:
                place.level = level
                decoded = {b.user for b in self.near(place.start, SEARCH_REACH // 2) if b.packet}
                users = [user for user in self.users if user not in decoded]
                found = self._pilots.find(self.residual, users, place.start, place.frequency, True)
                for peak in found:
                    self._admit(peak)
                return True
        return False

    def sweep(self, thorough: bool = False) -> bool:
        """Visit each burst that stands to gain; return whether there was one."""
        visited = False
        for burst in self.bursts:
            if burst.packet:
                worth = 1e9 if self.hurried else 0.1
            else:
                worth = -math.inf if thorough else 0.03
            # The limit on the visits bounds the time that an overload takes.
            if burst.visits < 40 and self.residual.level(burst.start, SPAN) < burst.level - worth:
                burst.absorbed = self._absorbed(burst.start)
                burst.visit(thorough and not burst.packet, self.rolloff)
                visited = True
        return visited

    def try_harder(self) -> None:
        """Give each burst that has stalled a thorough visit, and go on from there."""
        self.sweep(thorough=True)
        self.run()

    def near(self, start: int, reach: int) -> list[Burst]:
        """Return the bursts that start less than `reach` symbols from here."""
        return [burst for burst in self.bursts if abs(burst.start - start) < reach]

    def _admit(self, peak: PilotPeak) -> None:
        for known in self.near(peak.start, 20):
            if known.user == peak.user:
                if known.packet or known.score >= peak.score:
                    return
                # That was a sidelobe of these pilots, at a wrong carrier offset.
                known.withdraw()
                self.bursts.remove(known)
        if all(burst.start + OVERLAP <= peak.start for burst in self.bursts):
            self.residual.retime(peak.start, SPAN)
        burst = Burst(peak, self.residual)
        self.add_place(peak.start, peak.frequency)  # for users whose chirps go with this one's
        if burst.read_header():
            self.bursts = sorted([*self.bursts, burst], key=lambda burst: burst.start)
        else:
            burst.withdraw()

    def _absorbed(self, start: int) -> float:
        """D numbers that are fitted to n samples take D/n of whatever else is in them."""
        near = self.near(start, SPAN)
        fitted = sum(b.engine.fitted() * (1 - abs(b.start - start) / SPAN) for b in near)
        return min(fitted / (SPAN * self.residual.antennas), 0.5)


class TextbookReceiver:
    """A `Policy` that steps through a stream, and reports each burst when it is finished."""

    def __init__(self, fmt: BurstFormat, users: int, antennas: int, counts: InputCounts) -> None:
        self._stream = SymbolStream(fmt, antennas, counts)
        self.intake = self._stream.intake
        self._chirps = Acquisition(self._stream, PACKET_LAYOUT)
        self._canceller = Canceller(self._stream, users, fmt.rolloff)
        self._closed = self._stream.start  # no burst that starts before this is worked on
        self._unclaimed: list[int] = []  # where evident chirps have no burst yet

    def push(self, samples: npt.ArrayLike, effort: Effort) -> Iterator[Progress]:
        return (self._step(effort) for _ in self._stream.feed(samples))

    def finish(self, effort: Effort) -> Iterator[Progress]:
        yield from (self._step(effort) for _ in self._stream.drain(FINAL_SILENCE))
        yield self._step(effort, ending=True)

    def _step(self, effort: Effort, ending: bool = False) -> Progress:
        canceller, whole_to = self._canceller, self._chirps.limit
        canceller.hurried = effort.hurried
        self._find_and_cancel()
        # Later bursts can help an earlier one to decode, but it waits only so long for them.
        closed = whole_to + SPAN if ending else max(whole_to - 3 * SPAN, self._closed)
        if any(not burst.packet and burst.start < closed for burst in canceller.bursts):
            canceller.try_harder()
            self._find_and_cancel()
        progress = Progress()
        for burst in canceller.bursts:
            settled = effort.prompt or burst.start + OVERLAP < whole_to
            if burst.start >= closed and not (burst.packet and settled):
                if effort.prompt:
                    continue
                break
            # Where samples were lost, the head of a user's burst can lie on the tail of a later.
            heads = [b for b in canceller.near(burst.start, OVERLAP) if _precedes(b, burst)]
            for own in (*heads, burst):
                self._report(own, progress, ending or effort.prompt)
        self._close_before(closed, progress)
        return progress

    def _find_and_cancel(self) -> None:
        while True:
            self._canceller.run()
            if not (candidates := self._chirps.candidates(self._closed)):
                return
            for start, frequency, score in candidates[:12]:
                self._canceller.add_place(start, frequency)
                if score > self._chirps.evident:
                    self._unclaimed.append(start)

    def _report(self, burst: Burst, progress: Progress, early: bool) -> None:
        reported, burst.reported = burst.reported, True
        near = self._canceller.near(burst.start, OVERLAP)
        # Neither a far echo of a good burst nor one that the stream's end cuts off is a loss.
        echo = any(other.packet and other.user == burst.user for other in near)
        cut_off = burst.start + SPAN > self.intake.received + DISPENSABLE
        if reported or (not burst.packet and (echo or cut_off)):
            return
        if outcome := burst.outcome(self._noise_before_unfinished() if early else math.inf):
            progress.outcomes.append(outcome)
            lost = sum(not other.packet for other in near)
            progress.overloaded += not burst.packet and lost > 2 and lost * outcome.sinr > 0.5

    def _noise_before_unfinished(self) -> float:
        """Bursts that have only begun cannot be cancelled yet, and are not to count as noise."""
        end = self._chirps.next_start(evident=True)
        first = self._canceller.bursts[0].start + CHIRP_SYMBOLS
        if not 2 * PACKET_LAYOUT.block < end - first < math.inf:
            return math.inf
        length = min(SPAN // 2, int(end) - first)
        starts = range(int(end) - length, first - 1, -length)
        return min(self._stream.power(start, length) for start in starts)

    def _close_before(self, position: int, progress: Progress) -> None:
        canceller = self._canceller
        waiting = sorted(start for start in self._unclaimed if not canceller.near(start, SPAN))
        while waiting and waiting[0] < position:
            progress.unclaimed += 1
            waiting = [start for start in waiting if start >= waiting[0] + OVERLAP]
        self._unclaimed, self._closed = waiting, position
        canceller.bursts = [burst for burst in canceller.bursts if burst.start >= position]
        canceller.places = [place for place in canceller.places if place.start >= position]
        self._stream.forget_before(position - 2 * STEP_SYMBOLS)


def _precedes(head: Burst, tail: Burst) -> bool:
    """Whether one user sent both, and `head` first, going by when each one's power arrived."""
    if head is tail or head.user != tail.user or not (head.packet and tail.packet):
        return False
    times = []
    for burst in (head, tail):
        power = np.sum(np.abs(burst.engine.response()[1]) ** 2, axis=(0, 2), dtype=float) + 1e-60
        times.append(burst.start + np.average(np.linspace(0, SPAN, len(power)), weights=power))
    return bool(times[0] < times[1])
