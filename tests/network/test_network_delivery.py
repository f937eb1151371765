"""What the protocol promises about datagrams, on packets alone."""

import itertools
import random
from collections import Counter, defaultdict

import pytest
from packet_air import BASE, PacketAir

from gr_dsk.network import BROADCAST, MAX_DATAGRAM, wire
from gr_dsk.network.records import MOST_UNTAKEN

BOTH_WAYS = pytest.mark.parametrize(("source", "sink"), [(7, BASE), (BASE, 7)])


def numbered(number, size):
    return number.to_bytes(4, "big") + random.Random(number).randbytes(size - 4)


class Ledger:
    """Sends numbered datagrams, and checks every promise against what came out."""

    def __init__(self, net):
        self.net, self.sent = net, []

    def send(self, source, sink, size, reliable):
        data = numbered(len(self.sent), size)
        self.sent.append((source, sink, size, reliable, self.net.now))
        self.net.send(source, data, sink, reliable)

    def check(self):
        """Return how many reliable datagrams were confirmed, and how many were not."""
        arrived, last = set(), defaultdict(lambda: -1)
        for name, datagrams in self.net.datagrams.items():
            for _, datagram in datagrams:
                number = int.from_bytes(datagram.data[:4], "big")
                source, sink, size, reliable, _ = self.sent[number]
                assert datagram.data == numbered(number, size)
                assert (datagram.address, datagram.reliable) == (source or name, reliable)
                assert sink == (BROADCAST if datagram.broadcast else name)
                assert (name, number) not in arrived, "delivered twice"
                arrived.add((name, number))
                if reliable:
                    assert number > last[source, sink], "out of order"
                    last[source, sink] = number
        settled = {}
        for time, receipt in itertools.chain(*self.net.receipts.values()):
            number = int.from_bytes(receipt.data[:4], "big")
            assert number not in settled, "two receipts"
            assert not receipt.confirmed or (self.sent[number][1], number) in arrived
            assert time - self.sent[number][4] < 10 + 2 * self.net.timing.beacon
            settled[number] = receipt.confirmed
        self.unsettled = [s for n, s in enumerate(self.sent) if s[3] and n not in settled]
        outcomes = Counter(settled.values())
        return outcomes[True], outcomes[False]


@BOTH_WAYS
@pytest.mark.parametrize("reliable", [False, True])
@pytest.mark.parametrize("snr_db", [-10, 20])
def test_every_size_arrives_whole(source, sink, reliable, snr_db):
    net = PacketAir()
    net.start(7, snr_db=snr_db)
    net.join().run(0.5)
    sizes = [0, 1, *range(50, 62), 238, 239, 240, 241, 917, 918, MAX_DATAGRAM]
    datagrams = [random.Random(size).randbytes(size) for size in sizes]
    for data in datagrams:
        net.send(source, data, sink, reliable)
        net.run(1.2 if len(data) > 900 else 0.3)
    assert net.data(sink) == datagrams


@BOTH_WAYS
def test_small_datagrams_share_a_burst(source, sink):
    net = PacketAir([7]).join()
    net.run(1)
    for number in range(20):
        net.send(source, numbered(number, 20), sink)
    net.run(0.3)
    assert len(net.datagrams[sink]) == 20
    assert len({time for time, _ in net.datagrams[sink]}) == 1


def test_a_broadcast_reaches_near_and_far_once():
    net = PacketAir([1])
    net.start(2, snr_db=-8)
    net.join().run(0.5)
    net.send(BASE, numbered(0, 700), BROADCAST)
    net.run(1)
    for name in (1, 2):
        assert [(d.data, d.broadcast) for _, d in net.datagrams[name]] == [(numbered(0, 700), True)]


@BOTH_WAYS
@pytest.mark.parametrize("size", [40, MAX_DATAGRAM])
def test_an_overload_drops_the_stale_and_still_fills_the_link(source, sink, size):
    net = PacketAir()
    net.start(7, snr_db=-2)  # carries normal, 109 bytes a burst
    ledger = Ledger(net.join())
    began, counts = net.now, net.stations[source].counts
    net.run(10, lambda: [ledger.send(source, sink, size, False) for _ in range(1 + 400 // size)])
    net.run(1.5)
    ledger.check()
    ages = [time - ledger.sent[int.from_bytes(d.data[:4])][4] for time, d in net.datagrams[sink]]
    assert 0.5 < max(ages) < 1.2
    assert len(ages) * size > 0.6 * 109 * (net.now - 1.5 - began) / net.timing.burst
    assert len(ages) + counts["expired"] + counts["queue_full"] == len(ledger.sent)


@BOTH_WAYS
def test_neither_kind_starves_the_other(source, sink):
    net = PacketAir([7]).join()
    ledger = Ledger(net)
    net.run(5, lambda: [ledger.send(source, sink, 1000, kind) for kind in (False, False, True)])
    kinds = Counter(datagram.reliable for _, datagram in net.datagrams[sink])
    assert min(kinds[True], kinds[False]) > 0.4 * kinds.total() > 40


@pytest.mark.parametrize("seed", range(3))
def test_reliable_datagrams_survive_a_fifth_lost_and_outages_of_a_second(seed):
    net = PacketAir([1, 2], seed, loss=0.2)
    net.start(3, snr_db=0.9)
    ledger, rng = Ledger(net), random.Random(seed)

    def traffic():
        net.up = net.down = net.now % 5 < 4
        if rng.random() < 0.2:
            ends = [BASE, rng.randint(1, 3)]
            rng.shuffle(ends)
            ledger.send(*ends, rng.choice([4, 30, 200, MAX_DATAGRAM]), True)

    net.run(60, traffic)
    net.up = net.down = True
    net.run(10)
    assert ledger.check() == (len(ledger.sent), 0)


@BOTH_WAYS
def test_a_sender_is_told_after_ten_seconds_and_the_stream_goes_on(source, sink):
    net = PacketAir([7]).join()
    net.run(1)
    net.loss, began = 1.0, net.now
    net.send(source, b"lost", sink, True)
    net.run(9)
    net.send(source, b"late", sink, True)
    net.run(1.5)
    net.loss = 0.0
    net.run(3)
    (told, first), (_, second) = net.receipts[source]
    assert (first.data, first.confirmed, second.confirmed) == (b"lost", False, True)
    assert 10 <= told - began < 10.3
    assert net.data(sink) == [b"late"]


@BOTH_WAYS
def test_a_reliable_overload_still_confirms(source, sink):
    net = PacketAir()
    net.start(7, snr_db=-2)
    ledger, steps = Ledger(net.join()), itertools.count()
    net.run(40, lambda: next(steps) % 5 or ledger.send(source, sink, MAX_DATAGRAM, True))
    net.run(10.5)
    confirmed, _ = ledger.check()
    assert confirmed * MAX_DATAGRAM > 0.6 * 109 * 40 / net.timing.burst
    assert not ledger.unsettled


def test_nothing_is_confirmed_that_the_user_cannot_take():
    net = PacketAir([7]).join()
    net.base.mailbox.datagrams.extend([None] * MOST_UNTAKEN)
    collect, net.collect = net.collect, lambda name, box: name and collect(name, box)
    net.send(7, b"waits", reliable=True)
    net.run(3)
    assert not net.receipts[7]
    assert net.base.counts["untaken"] > 0
    net.base.mailbox.datagrams.clear()
    net.collect = collect
    net.run(1)
    assert net.data(BASE) == [b"waits"]
    assert net.receipts[7][0][1].confirmed


def soak(seed, hours, burst):
    """Random traffic, loss, duplication, reordering, outages and restarts."""
    net = PacketAir([1, 2], seed, burst, loss=0.2, mischief=0.05)
    ledger, rng, restarts = Ledger(net), random.Random(seed), []

    def chaos():
        chance = rng.random() / burst
        if chance < 1 / 60:
            name = rng.choice([BASE, 1, 2])
            restarts.append((name, net.now))
            # A node is safe even if it draws the same random numbers each time.
            net.start(name, seed=None if name == BASE else 0)
        elif chance < 3 / 60:
            net.up, net.down = rng.random() < 0.5, rng.random() < 0.5
        elif chance < 0.3:
            net.up = net.down = True
        elif chance < 1.5:
            ends = rng.choice([(1, BASE), (2, BASE), (BASE, 1), (BASE, 2), (BASE, BROADCAST)])
            size, reliable = rng.choice([4, 40, 400, MAX_DATAGRAM]), rng.random() < 0.6
            ledger.send(*ends, size, reliable and BROADCAST not in ends)

    net.run(3600 * hours, chaos)
    net.run(12)
    confirmed, unconfirmed = ledger.check()
    for source, *_, time in ledger.unsettled:
        assert any(name == source and 0 <= when - time < 11 for name, when in restarts)
    return confirmed, unconfirmed, len(restarts)


def test_two_hours_of_loss_duplicates_reordering_and_restarts():
    # Bursts of 0.1 s, a band of 240 kHz, make the hours cheaper.
    confirmed, unconfirmed, restarts = soak(seed=1, hours=2, burst=0.1)
    assert restarts > 80
    assert confirmed > 5 * unconfirmed > 100


def test_every_counter_wraps_without_harm():
    net = PacketAir([7], loss=0.1, mischief=0.05)
    net.base._packet = (5 << 32) - 200
    net.join().run(1)
    (session,) = net.base._sessions.values()
    net.up = net.down = False
    net.run(0.3)
    node = net.stations[7]
    node._session.sent = session.window.newest = (1 << 16) - 200
    near = (1 << wire.OFFSET_BITS) - 20_000
    for peer in (node._peer, session.peer):
        peer._plain._number = (1 << 16) - 20
        peer._reliable._floor = peer._reliable._acked = peer._reliable._next = near
        peer._stream._start, peer._stream._ranges = near, [(0, near)]
    net.up = net.down = True
    ledger, rng = Ledger(net), random.Random(0)
    for _ in range(500):
        ledger.send(*rng.sample([7, BASE], 2), 600, rng.random() < 0.5)
        net.run(0.07)
    net.run(5)
    assert ledger.check() == (sum(own[3] for own in ledger.sent), 0)
    assert sum(map(len, net.datagrams.values())) > 0.85 * len(ledger.sent)
    assert net.kinds(7) == ["joined"]
    assert net.base._packet > 5 << 32
    assert node._session.sent > 1 << 16
    for peer in (node._peer, session.peer):
        assert peer._plain._number > 1 << 16
        assert peer._reliable._acked > 1 << wire.OFFSET_BITS
