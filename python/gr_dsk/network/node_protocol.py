"""A node's side of the protocol.

| state     | sends                    | until                           | then      |
|-----------|--------------------------|---------------------------------|-----------|
| searching | nothing                  | it hears the base of its session| joined    |
|           |                          | it hears a base, and has none   | joining   |
| joining   | Join, louder each time   | Accept                          | joined    |
| joined    | packets, as it is granted| Reset, or no Grant for long     | joining   |
| any       |                          | the base falls silent           | searching |

A base is known by its packet numbers, which start at random. Other numbers are ignored while that
base is heard. After that they mean that it has restarted, which ends the session.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from gr_dsk.arrays import check_int
from gr_dsk.link import MODES
from gr_dsk.network import air, wire
from gr_dsk.network._peer import ReplayWindow
from gr_dsk.network._protocol import Protocol
from gr_dsk.network.air import Arrival, Average, Timing, Transmission
from gr_dsk.network.records import LinkStatus

_DOWNLINK_MARGIN_DB = 2.0
# A Join aims this far above its mode's threshold, supposing that both directions are alike.
_JOIN_MARGIN_DB = 8.0
# Each try adds this. The steps grow, since the uplink may be much the weaker. Then it starts over.
_JOIN_RAMP_DB = (0, 4, 10, 18, 28, 40, 60, 60)
_REFUSED_PAUSE = 5.0  # seconds
_SLACK_PACKETS = 64  # numbers further ahead than the time allows, by this, are another base's
_JITTER = 1 / 16  # of a burst; it keeps two nodes from starting together again and again
_UPLINK_BYTES = wire.SIZE[wire.Uplink] + wire.CHECK_BYTES


@dataclass
class _Session:
    number: int
    first: int  # the downlink packet that accepted it
    granted: float  # when the last grant came
    grant: wire.Grant | None = None
    # The downlink's power during this node's bursts, smoothed as the base smooths the uplink's.
    # So this is the state of the path that the base knows of, and `granted_db` that of its grant.
    known: Average = field(default_factory=lambda: Average(air.GAIN_MEMORY))
    granted_db: float = 0.0
    sent: int = 0
    last_sent: float = -math.inf
    turn: float = -math.inf  # when the last turn began
    credit: int = 0  # the bursts left in it


class NodeProtocol(Protocol):
    """A node without its signal processing. `mode` is the one in which it asks to join.

    noise_db: set it to the receiver's noise level, if known, on the scale of `Arrival.power_db`.
    """

    def __init__(
        self,
        timing: Timing,
        address: int,
        mode: int = air.NORMAL,
        network: int = 0,
        max_age: float = 1.0,
        timeout: float = 10.0,
        seed: int = 0,
    ) -> None:
        super().__init__(timing, network, max_age, timeout, seed)
        self.address = check_int("address", address, 1, wire.BROADCAST - 1)
        self.stir(self.address.to_bytes(2, "big"))
        self.noise_db = math.inf
        self._join_mode = self._mode = mode
        self._level = air.LOWEST_LEVEL_DB
        self._peer = self._peer_at(self.address)
        self._everyone = self._peer_at(self.address, broadcast=True)
        self._session: _Session | None = None
        self._searching = True
        self._window = ReplayWindow(1 << 48)  # beyond every base's numbers
        # The newest downlink header, when its burst began, and when it was decoded.
        self._header, self._header_time, self._heard = wire.Downlink(0, 0, 0, 0, 0), 0.0, 0.0
        self._power, self._snr, self._loss = Average(4), Average(8), Average(50)
        self._nonce, self._tries, self._join_time = 0, 0, 0.0

    @property
    def state(self) -> str:
        return "searching" if self._searching else "joined" if self._session else "joining"

    def send(self, data: bytes, reliable: bool, now: float) -> None:
        self._peer.put(self._accepted(data), reliable, now)

    def status(self) -> LinkStatus:
        snr_db = None if self._searching else self._snr.mean + air.PAYLOAD_BIT_DB[air.NORMAL]
        mode, level = MODES[self._mode], float(self._level)
        return LinkStatus(self.state, mode, level, snr_db, self._loss.mean, self._peer.queued)

    # Receiving

    def receive(self, arrival: Arrival, now: float) -> None:
        if arrival.payload is None and arrival.mode <= self._hears():
            self._loss.add(1)
        super().receive(arrival, now)

    def _take(
        self, header: wire.Header, frames: list[wire.Frame], arrival: Arrival, now: float
    ) -> None:
        if not isinstance(header, wire.Downlink):
            self.counts["foreign"] += 1
            return
        number = header.run << 16 | arrival.sequence
        reach = (now - self._header_time) / self.timing.burst + _SLACK_PACKETS
        if number > self._window.newest + reach or not self._window.admit(number):
            if not self._searching:
                self.counts["replayed"] += 1
                return
            self._window = ReplayWindow(number)
            self._power, self._snr = Average(4), Average(8)
            self._end_session()
        if self._searching and self._session:
            self._report(now, "joined", "hears its base again")
        elif self._searching:
            self._begin_joining(number, now)
        self._searching, self._heard = False, now
        if number == self._window.newest:
            self._header, self._header_time = header, arrival.time
        self._power.add(arrival.power_db)
        self._snr.add(arrival.snr_db)
        self._loss.add(0)
        self._take_frames(frames, number, now)

    def _take_frames(self, frames: list[wire.Frame], number: int, now: float) -> None:
        addressee = wire.EVERYONE
        for frame in frames:
            session = self._session
            if isinstance(frame, wire.To):
                addressee = frame.session
            elif isinstance(frame, wire.Accept | wire.Refuse):
                if not session and frame.nonce == self._nonce:
                    self._answered(frame, number, now)
            elif not session or number < session.first:
                continue
            elif isinstance(frame, wire.Reset):
                if frame.session == session.number:
                    self._report(now, "left", "is unknown to its base, and joins again")
                    self._begin_joining(number, now)
            elif addressee == wire.EVERYONE:
                self._everyone.take(frame)
            elif addressee == session.number and isinstance(frame, wire.Grant):
                session.grant, session.granted, session.granted_db = frame, now, session.known.mean
            elif addressee == session.number:
                self._peer.take(frame)

    def _hears(self) -> int:
        """The fastest mode in which the base should send to this node."""
        return air.fastest_at(self._snr.low - _DOWNLINK_MARGIN_DB)

    def _advance(self, now: float) -> None:
        self._peer.expire(now)
        if not self._searching and now - self._heard > self.timing.silence:
            self._searching = True
            self._report(now, "left", "no longer hears its base, and has stopped sending")
        if self._session and now - self._session.granted > self.timing.session:
            if not self._searching:
                self._report(now, "left", "gets no answer from its base, and joins again")
            self._begin_joining(self._window.newest, now)

    def _report(self, now: float, kind: str, text: str) -> None:
        self.mailbox.report(now, kind, self.address, f"Node {self.address} {text}.")

    # Joining

    def _end_session(self) -> None:
        self._session = None
        self._peer.restart()
        self._everyone.restart()

    def _begin_joining(self, packet: int, now: float) -> None:
        self._end_session()
        self.stir(packet.to_bytes(6, "big"))
        self._nonce, self._tries = self._random.getrandbits(32), 0
        self._join_time = now + self._random.uniform(0, 12 * self.timing.burst)

    def _answered(self, answer: wire.Accept | wire.Refuse, number: int, now: float) -> None:
        if isinstance(answer, wire.Accept):
            self._session = _Session(answer.session, number, now)
            self._session.known.add(self._power.mean)
            self._report(now, "joined", f"has joined network {self.network}")
            return
        self._tries = max(self._tries - 1, 0)  # that level was heard
        if answer.reason != wire.WAIT:
            self._join_time = now + _REFUSED_PAUSE
            kind, why = "full", "the base has all the nodes that it can take"
            if answer.reason == wire.DUPLICATE:
                kind, why = "duplicate_address", "another node has that address. Change one of them"
            self.counts[kind] += 1
            self._report_seldom(now, kind, self.address, f"Node {self.address} is refused: {why}.")

    def _join(self, start: float, until: float) -> Transmission | None:
        if self._join_time >= until:
            return None
        time = self._join_time if self._join_time >= start else self._random.uniform(start, until)
        rounds, step = divmod(self._tries, len(_JOIN_RAMP_DB))
        snr_db = max(self._snr.mean, self._power.mean - self.noise_db)
        level = max(air.NEEDED_DB[self._join_mode] + _JOIN_MARGIN_DB - snr_db, air.LOWEST_LEVEL_DB)
        level += _JOIN_RAMP_DB[step]
        self._set(air.ROBUST if level > 0 else self._join_mode, level)
        self._tries += 1
        pause = self.timing.round_trip * min(1 + rounds, 4)
        self._join_time = time + pause * self._random.uniform(1, 2)
        echo, signature = self._window.newest, self._random.randrange(air.SIGNATURES)
        join = wire.Join(self.network, self.address, self._nonce, echo, -self._level, self._hears())
        sequence = self._random.getrandbits(16)
        return Transmission(time, wire.encode([join]), sequence, self._mode, signature, self._level)

    # Sending

    def _next_burst(self, start: float, until: float) -> Transmission | None:
        session = self._session
        if self._searching:
            return None
        if not session:
            return self._join(start, until)
        if not (grant := session.grant):
            return None
        period = self.timing.period(self._header.period)
        if not session.credit:
            turn = self._next_turn(session.turn, grant, period, start)
            if turn >= until:
                return None
            session.turn, session.credit = turn, grant.bursts
            if start > self._free:
                start = max(start, turn) + self._random.uniform(0, _JITTER * self.timing.burst)
        overdue = start - self.timing.round_trip - period
        acks = self._peer.acks()
        wanted = len(acks) + self._peer.pending(overdue)
        due = wanted or start - session.last_sent >= self.timing.keepalive(period)
        if not (due and session.credit):
            session.credit = 0
            return None
        holds = (
            mode for mode, size in enumerate(air.PAYLOAD_BYTES) if size >= wanted + _UPLINK_BYTES
        )
        mode = min(next(holds, grant.mode), grant.mode)
        # The path's loss is the same both ways, so follow the downlink until the next grant.
        level = grant.level - 128 + session.granted_db - self._power.mean
        session.known.add(self._power.mean)
        self._set(mode, level + air.LEVEL_STEP_DB[mode])
        payload = self._packet(session, acks, start, overdue)
        return Transmission(
            start, payload, session.sent % (1 << 16), mode, grant.signature, self._level
        )

    def _next_turn(self, last: float, grant: wire.Grant, period: float, start: float) -> float:
        """Return when the base's cycle next reaches this node's phase, or just has."""
        if grant.bursts * self.timing.burst >= period:
            return start
        origin = self._header_time + (grant.phase - self._header.position) / 256 * period
        earliest = max(last + period / 2, start - period / 4)
        return origin + math.ceil((earliest - origin) / period) * period

    def _packet(self, session: _Session, acks: bytes, time: float, overdue: float) -> bytes:
        ages: list[float] = []
        room = air.PAYLOAD_BYTES[self._mode] - _UPLINK_BYTES - len(acks)
        frames = acks + self._peer.fill(room, time, overdue, ages)
        self._peer.acked()
        left = self._peer.pending(overdue) > 0
        more = left and session.credit == 1
        session.credit = session.credit - 1 if left else 0
        session.sent, session.last_sent = session.sent + 1, time
        step = self.timing.clock_step
        queued = time - min(sum(ages) / max(len(ages), 1), 96 * step)
        clock = self._header.clock + round((queued - self._header_time) / step)
        header = wire.Uplink(self.network, session.number, -self._level, self._hears(), more, clock)
        body = wire.encode([header]) + frames
        return body + wire.check(body, self._nonce, session.sent)

    def _set(self, mode: int, level_db: float) -> None:
        self._mode, self._level = mode, round(min(max(level_db, air.LOWEST_LEVEL_DB), 0))
