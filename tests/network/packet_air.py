"""Runs the network's protocol with no signal processing, over an air that mistreats packets."""

import heapq
import itertools
import math
import random
from collections import defaultdict

from gr_dsk.network import air
from gr_dsk.network.base_protocol import BaseProtocol
from gr_dsk.network.node_protocol import NodeProtocol
from gr_dsk.network.records import drain

BASE = 0
BURST = 17728 / 740e3


class PacketAir:
    """Stations by name: BASE, and each node's address unless it is given another name.

    A burst arrives if its SNR reaches its mode's threshold, and it is not lost at random. The
    uplink takes four more bursts' time, the most that a receiver does. Bursts do not interfere,
    unless `capacity` is set: then all are lost while more than that many overlap.
    """

    def __init__(self, addresses=(), seed=0, burst=BURST, loss=0.0, mischief=0.0, **settings):
        self.timing, self.settings = air.Timing(burst), settings
        self.loss, self.mischief, self.capacity = loss, mischief, math.inf
        self.rng, self.now = random.Random(seed), 0.0
        self.stations, self.snr_db, self.uplink_extra_db = {}, {}, 0.0
        self.up = self.down = True
        self.sent = []  # (name, Transmission), if `recording`
        self.recording = False
        self.datagrams, self.receipts, self.events = (defaultdict(list) for _ in range(3))
        self._flying, self._order, self._ends = [], itertools.count(), []
        self.start(BASE)
        for address in addresses:
            self.start(address)

    @property
    def base(self):
        return self.stations[BASE]

    def start(self, name, address=None, snr_db=20.0, seed=None, **settings):
        """Switch a station on, or restart it. Its clock begins at 0, as a real one's does."""
        seed = self.rng.getrandbits(32) if seed is None else seed
        settings = self.settings | settings | {"seed": seed}
        if name == BASE:
            station = BaseProtocol(self.timing, **settings)
        else:
            station = NodeProtocol(self.timing, address or name, **settings)
            self.snr_db[name] = snr_db
        station.began = self.now
        self.stations[name] = station
        return station

    def send(self, source, data, to=None, reliable=False):
        station = self.stations[source]
        given = (data, to, reliable) if source == BASE else (data, reliable)
        station.send(*given, self.now - station.began)

    def nodes(self):
        return {row.address: row for row in self.base.nodes(self.now - self.base.began)}

    def kinds(self, name):
        return [event.kind for event in self.events[name]]

    def data(self, name):
        return [datagram.data for _, datagram in self.datagrams[name]]

    def join(self, within=10.0):
        end = self.now + within
        while any(self.stations[name].state != "joined" for name in self.stations if name != BASE):
            assert self.now < end, "not all have joined"
            self.step()
        return self

    def run(self, seconds, each_step=None):
        for _ in range(round(seconds / self.timing.burst)):
            if each_step:
                each_step()
            self.step()

    def step(self):
        self.now += self.timing.burst
        while self._flying and self._flying[0][0] <= self.now:
            _, _, name, arrival, company = heapq.heappop(self._flying)
            if station := self.stations.get(name):
                payload = arrival.payload if company[0] <= self.capacity else None
                arrival = arrival._replace(time=arrival.time - station.began, payload=payload)
                station.receive(arrival, self.now - station.began)
        for name, station in self.stations.items():
            now = self.now - station.began
            if burst := station.transmit(now, now + self.timing.burst):
                self.emit(name, burst._replace(time=burst.time + station.began))
            box = station.mailbox
            if box.datagrams or box.receipts or box.events:
                self.collect(name, box)

    def collect(self, name, box):
        self.datagrams[name] += [(self.now, datagram) for datagram in drain(box.datagrams)]
        self.receipts[name] += [(self.now, receipt) for receipt in drain(box.receipts)]
        self.events[name] += drain(box.events)

    def emit(self, source, burst):
        assert len(burst.payload) <= air.PAYLOAD_BYTES[burst.mode]
        if self.recording:
            self.sent.append((source, burst))
        if source == BASE and self.down:
            for name in self.stations:
                if name != BASE:
                    self._carry(burst, name, self.snr_db[name], 1.2, [0])
        elif source != BASE and self.up:
            company = [0]
            if self.capacity < math.inf:
                self._ends = [own for own in self._ends if own[0] > burst.time]
                self._ends.append((burst.time + self.timing.burst, company))
                for _, count in self._ends:
                    count[0] = max(count[0], len(self._ends))
            snr_db = self.snr_db[source] + self.uplink_extra_db + burst.level_db
            self._carry(burst, BASE, snr_db, 4.6, company)

    def _carry(self, burst, name, snr_db, bursts, company):
        rng = self.rng
        if snr_db < air.NEEDED_DB[burst.mode] or rng.random() < self.loss:
            return
        time = burst.time + 0.02
        arrival = air.Arrival(time, burst.payload, burst.sequence, burst.mode, snr_db, snr_db)
        lateness = [rng.expovariate(0.1) if rng.random() < self.mischief else 0]
        if rng.random() < self.mischief:
            lateness.append(rng.expovariate(rng.choice([0.3, 0.001])))
        for late in lateness:
            due = time + (bursts + late) * self.timing.burst
            heapq.heappush(self._flying, (due, next(self._order), name, arrival, company))
