"""A base's side of the protocol: its sessions, and what goes into each downlink burst.

| a Join for an address                     | is answered with                          |
|-------------------------------------------|-------------------------------------------|
| that has no session                       | Accept, or Refuse if the table is full    |
| whose session this Join began             | the same Accept                           |
| whose node has fallen silent              | Accept: the node has restarted            |
| whose node was heard after the first Join | Refuse: two nodes have the address        |
| otherwise                                 | Refuse, and wait: it is too early to tell |
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from gr_dsk.arrays import check_int
from gr_dsk.link import MODES
from gr_dsk.network import air, wire
from gr_dsk.network._control import Control, Sender
from gr_dsk.network._peer import Peer, ReplayWindow
from gr_dsk.network._protocol import Protocol
from gr_dsk.network.air import Arrival, Average, Timing, Transmission
from gr_dsk.network.records import BaseStatus, NodeStatus, Receipt

MAX_NODES = 256
_MOST_ANSWERS = 256
_FRESH_PACKETS = 256  # a Join that echoes an older downlink packet is a replay
_LEVEL_TOLERANCE_DB = 2  # a smaller change waits for the next regular grant
_TO_BYTES = wire.SIZE[wire.To]


class _Claim(NamedTuple):
    """A Join for an address that is in use: when it came, and the next downlink packet then."""

    nonce: int
    time: float
    packet: int


@dataclass
class _Session:
    number: int
    nonce: int
    peer: Peer
    sender: Sender
    hears: int  # the fastest downlink mode that the node reads
    window: ReplayWindow = field(default_factory=lambda: ReplayWindow(0))
    grant: wire.Grant | None = None
    grant_due: float = -math.inf
    owes_accept: bool = True
    owes_grant: bool = True
    served: float = -math.inf
    claim: _Claim | None = None
    contested: float = -math.inf
    mode: int = air.ROBUST
    attenuation: int = 0
    snr: Average = field(default_factory=lambda: Average(8))
    loss: Average = field(default_factory=lambda: Average(100))
    latency: Average = field(default_factory=lambda: Average(16))

    def signalling(self) -> bytes:
        """Return the frames that it is owed, other than data."""
        acks = self.peer.acks()
        if not (self.grant and (self.owes_grant or acks)):
            return b""
        accept = [wire.Accept(self.nonce, self.number)] * self.owes_accept
        return wire.encode([*accept, wire.To(self.number), *[self.grant] * self.owes_grant]) + acks


class BaseProtocol(Protocol):
    """A base station without its signal processing."""

    def __init__(
        self,
        timing: Timing,
        network: int = 0,
        max_age: float = 1.0,
        timeout: float = 10.0,
        seed: int = 0,
    ) -> None:
        super().__init__(timing, network, max_age, timeout, seed)
        self.control = Control(timing)
        self._peers: dict[int, Peer] = {}  # by address: those in a session, or with a queue
        self._sessions: dict[int, _Session] = {}  # by number
        # The datagrams for all nodes take their turn on the downlink like any node's.
        self._everyone = _Session(wire.EVERYONE, 0, self._peer_at(wire.BROADCAST), Sender(0, 0), 0)
        self._answers: dict[wire.Refuse | wire.Reset, None] = {}
        self._packet: int | None = None  # the next one's number
        self._beacon_due = self._step_due = 0.0
        self._cycle, self._cycle_time = 0.0, 0.0

    def send(self, data: bytes, address: int, reliable: bool, now: float) -> None:
        address = check_int("address", address, 1, wire.BROADCAST)
        if address == wire.BROADCAST and reliable:
            raise ValueError("a datagram to all nodes cannot be reliable: give a node's address")
        data = self._accepted(data)
        if address == wire.BROADCAST:
            self._everyone.peer.put(data, False, now)
        elif address in self._peers or len(self._peers) - len(self._sessions) < MAX_NODES:
            self._peer(address).put(data, reliable, now)
        else:
            self.counts["queue_full"] += 1
            if reliable:
                self.mailbox.settle(Receipt(data, address, False))

    def nodes(self, now: float) -> list[NodeStatus]:
        return [
            NodeStatus(
                address=session.peer.address,
                mode=MODES[session.mode],
                snr_db=session.snr.mean,
                power_db=float(-session.attenuation),
                loss=session.loss.mean,
                latency_s=session.latency.mean if session.latency.count else None,
                silent_s=now - session.sender.heard,
                delivered=session.peer.delivered,
                delivered_bytes=session.peer.delivered_bytes,
                queued=session.peer.queued,
                duplicate=now - session.contested < self.timing.session,
            )
            for session in sorted(self._sessions.values(), key=lambda own: own.peer.address)
        ]

    def status(self) -> BaseStatus:
        nodes, control = len(self._sessions), self.control
        limit = nodes * self.timing.burst / control.period
        return BaseStatus(nodes, control.load.mean, limit, control.busy.mean, control.period)

    def _peer(self, address: int) -> Peer:
        if address not in self._peers:
            self._peers[address] = self._peer_at(address)
        return self._peers[address]

    # Receiving

    def receive(self, arrival: Arrival, now: float) -> None:
        self.control.note(arrival)
        super().receive(arrival, now)

    def _take(
        self, header: wire.Header, frames: list[wire.Frame], arrival: Arrival, now: float
    ) -> None:
        if isinstance(header, wire.Downlink):
            self.counts["foreign"] += 1
        elif isinstance(header, wire.Join):
            self._take_join(header, arrival, now)
        elif session := self._sessions.get(header.session):
            self._take_uplink(session, header, frames, arrival, now)
        else:
            self.counts["no_session"] += 1
            self._answer(wire.Reset(header.session))

    def _take_uplink(
        self,
        session: _Session,
        header: wire.Uplink,
        frames: list[wire.Frame],
        arrival: Arrival,
        now: float,
    ) -> None:
        packet, newest = arrival.payload or b"", session.window.newest
        body, check = packet[: -wire.CHECK_BYTES], packet[-wire.CHECK_BYTES :]
        number = max(wire.unwrap(arrival.sequence, 16, newest), 0)
        if check != wire.check(body, session.nonce, number) or not session.window.admit(number):
            self.counts["replayed"] += 1
            return
        missed = max(number - newest - 1, 0)
        self.counts["bursts_lost"] += missed if number > newest else -1
        for lost in [1] * min(missed, 100) + [0]:
            session.loss.add(lost)
        self._measure(session, header, arrival, missed, now)
        if header.more:
            session.sender.hungry = now
        delivered = session.peer.delivered
        for frame in frames:
            session.peer.take(frame)
        if session.peer.delivered > delivered:
            step = self.timing.clock_step
            clock = wire.unwrap(header.clock, 7, round(now / step) - 60)
            session.latency.add(max(now - clock * step, 0))

    def _measure(
        self,
        session: _Session,
        header: wire.Join | wire.Uplink,
        arrival: Arrival,
        missed: int,
        now: float,
    ) -> None:
        session.sender.heard, session.hears = now, header.hears
        session.mode, session.attenuation = arrival.mode, header.attenuation
        # The receiver's own figure counts the bursts that it has not yet cancelled as noise.
        snr_db = max(arrival.snr_db, arrival.power_db - self.control.noise_db)
        session.snr.add(snr_db + air.PAYLOAD_BIT_DB[arrival.mode])
        self.control.note_from(session.sender, arrival, header.attenuation, missed)

    # Joining

    def _take_join(self, join: wire.Join, arrival: Arrival, now: float) -> None:
        if not 0 < join.address < wire.BROADCAST:
            self.counts["malformed"] += 1
            return
        if self._packet is None or (self._packet - 1 - join.echo) % (1 << 32) >= _FRESH_PACKETS:
            self.counts["replayed"] += 1
            return
        session = next((s for s in self._sessions.values() if s.peer.address == join.address), None)
        if session and session.nonce != join.nonce:
            patience = 2 * self.timing.keepalive(self.control.period) + self.timing.round_trip
            if now - session.sender.heard < patience:
                self._contest(session, join, self._packet, now)
                return
            self._end(session, now, "has restarted")
            session = None
        if not session and len(self._sessions) >= MAX_NODES:
            self.counts["full"] += 1
            text = f"Node {join.address} is refused: a base takes {MAX_NODES} nodes."
            self._report_seldom(now, "full", join.address, text)
            self._answer(wire.Refuse(join.nonce, wire.FULL))
            return
        session = session or self._begin(join, now)
        session.owes_accept = session.owes_grant = True
        self._measure(session, join, arrival, 0, now)
        self._step_due = min(self._step_due, now + self.timing.beacon / 2)

    def _contest(self, session: _Session, join: wire.Join, packet: int, now: float) -> None:
        claim = session.claim
        if not claim or (claim.nonce != join.nonce and now - claim.time > self.timing.silence):
            session.claim = claim = _Claim(join.nonce, now, packet)
        both_alive = (
            claim.nonce == join.nonce
            and session.sender.heard > claim.time + self.timing.round_trip
            and wire.unwrap(join.echo, 32, packet) >= claim.packet
        )
        self._answer(wire.Refuse(join.nonce, wire.DUPLICATE if both_alive else wire.WAIT))
        if both_alive:
            self.counts["duplicate_address"] += 1
            if now - session.contested >= self.timing.session:
                text = f"Two nodes have address {join.address}, and the later one is refused."
                self.mailbox.report(now, "duplicate_address", join.address, text)
            session.claim, session.contested = None, now

    def _begin(self, join: wire.Join, now: float) -> _Session:
        self.stir(wire.encode([join]))
        number = wire.EVERYONE
        while number == wire.EVERYONE or number in self._sessions:
            number = self._random.getrandbits(16)
        taken = {session.sender.slot for session in self._sessions.values()}
        sender = Sender(next(slot for slot in itertools.count() if slot not in taken), now)
        session = _Session(number, join.nonce, self._peer(join.address), sender, join.hears)
        self._sessions[number] = session
        self.mailbox.report(now, "joined", join.address, f"Node {join.address} has joined.")
        return session

    def _end(self, session: _Session, now: float, why: str) -> None:
        del self._sessions[session.number]
        session.peer.restart()
        self._answer(wire.Reset(session.number))
        address = session.peer.address
        self.mailbox.report(now, "left", address, f"Node {address} {why}.")

    def _answer(self, frame: wire.Refuse | wire.Reset) -> None:
        if len(self._answers) < _MOST_ANSWERS:
            self._answers[frame] = None
        else:
            self.counts["unanswered"] += 1

    # Timers

    def _advance(self, now: float) -> None:
        if now < self._step_due:
            return
        self._step_due = now + self.timing.beacon
        for session in list(self._sessions.values()):
            if now - session.sender.heard > self.timing.session:
                self._end(session, now, f"has not been heard for {self.timing.session:.0f} s")
        joined = {session.peer.address for session in self._sessions.values()}
        for peer in [*self._peers.values(), self._everyone.peer]:
            peer.expire(now)
            if not peer.queued and peer.address not in joined:
                self._peers.pop(peer.address, None)

        senders = [session.sender for session in self._sessions.values()]
        self._cycle, self._cycle_time = self._position(now), now
        period_code = self.control.period_code
        self.control.step(senders, now)
        if self.control.period_code > period_code:
            self._beacon_due = now
        grants = self.control.grants(senders, now)
        for session, grant in zip(self._sessions.values(), grants, strict=True):
            old = session.grant or grant
            changed = old[1:] != grant[1:] or abs(old.level - grant.level) > _LEVEL_TOLERANCE_DB
            if changed or session.owes_grant or now >= session.grant_due:
                session.grant, session.owes_grant = grant, True
                session.grant_due = now + self.timing.session / 10 * self._random.uniform(0.8, 1)

    def _position(self, time: float) -> float:
        """How far the present period has gone, from 0 to 1."""
        return (self._cycle + (time - self._cycle_time) / self.control.period) % 1

    # Sending

    def _next_burst(self, start: float, until: float) -> Transmission | None:
        overdue = start - self.timing.round_trip - self.control.period
        sessions = self._sessions.values()
        self._everyone.hears = min((session.hears for session in sessions), default=air.ROBUST)
        wants = []
        for session in (self._everyone, *sessions):
            if session.peer.idle and not session.owes_grant:
                continue
            # Data waits until its node has shown that it knows its session.
            ready = bool(sessions if session is self._everyone else session.window.newest)
            signalling, pending = session.signalling(), ready and session.peer.pending(overdue)
            if signalling or pending:
                wants.append(_Want(session, signalling, pending and pending + _TO_BYTES))
        beacon = start >= self._beacon_due - bool(self._answers) * self.timing.beacon / 2
        if not (wants or beacon):
            return None
        wants.sort(key=lambda want: want.session.served)
        mode = air.ROBUST if beacon else _mode_for(wants)
        if mode == air.ROBUST:
            # At uneven times, or the beacons of two networks could collide for ever.
            self._beacon_due = start + self.timing.beacon * self._random.uniform(0.8, 1)
        if self._packet is None:
            self._packet = self._random.getrandbits(47)
        run, sequence = divmod(self._packet, 1 << 16)
        self._packet += 1
        position, clock = int(256 * self._position(start)), round(start / self.timing.clock_step)
        out = wire.encode(
            [wire.Downlink(self.network, run, self.control.period_code, position, clock)]
        )
        readers = [want for want in wants if want.session.hears >= mode]
        out += self._frames(readers, mode, air.PAYLOAD_BYTES[mode] - len(out), start, overdue)
        return Transmission(start, out, sequence, mode, 0, 0)

    def _frames(
        self, wants: list[_Want], mode: int, room: int, now: float, overdue: float
    ) -> bytes:
        """Fill a packet: answers to strangers, then signalling, then data, each in turn."""
        out = b""
        while mode == air.ROBUST and self._answers and len(out) < room // 2:
            out += wire.encode([answer := next(iter(self._answers))])
            del self._answers[answer]
        for session, signalling, pending in wants:
            if signalling and len(out) + len(signalling) <= room:
                out += signalling
                session.owes_accept = session.owes_grant = False
                session.peer.acked()
                session.served = session.served if pending else now
        for session, _, pending in wants:
            left = room - len(out) - _TO_BYTES
            if pending and left > 0 and (frames := session.peer.fill(left, now, overdue, [])):
                out += wire.encode([wire.To(session.number)]) + frames
                session.served = now
        return out


class _Want(NamedTuple):
    session: _Session
    signalling: bytes
    data: int  # bytes


def _mode_for(wants: list[_Want]) -> int:
    """Return the slowest mode that holds everything, of those that the first in turn reads."""
    fastest = wants[0].session.hears
    for mode in range(fastest):
        size = sum(len(w.signalling) + w.data for w in wants if w.session.hears >= mode)
        if wire.SIZE[wire.Downlink] + size <= air.PAYLOAD_BYTES[mode]:
            return mode
    return fastest
