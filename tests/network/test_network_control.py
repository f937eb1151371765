"""Joining, leaving, and the base's control of power, mode and load, on packets alone."""

import random
from collections import Counter

import numpy as np
import pytest
from packet_air import BASE, PacketAir

from gr_dsk.network import MAX_NODES, air


def fleet(count, **settings):
    net = PacketAir(**settings)
    for address, snr_db in enumerate(np.linspace(0.9, 55.9, count), 1):
        net.start(address, snr_db=snr_db)
    return net


def flood(net, size=200):
    return lambda: [net.send(name, bytes(size)) for name in net.stations if name != BASE]


def bursts_of(net, seconds, each_step=None):
    net.sent, net.recording = [], True
    net.run(seconds, each_step)
    return [(name, burst) for name, burst in net.sent if name != BASE]


def test_the_most_nodes_join_despite_collisions_and_one_more_is_told():
    net = fleet(MAX_NODES, loss=0.1)
    net.capacity = 20
    net.join(within=10)
    late = net.start(MAX_NODES + 1)
    net.run(2)
    assert len(net.nodes()) == MAX_NODES
    assert late.state == "joining"
    assert "full" in net.kinds(MAX_NODES + 1)
    assert "full" in net.kinds(BASE)


@pytest.mark.parametrize("extra_db", [0, -20, -50])
def test_a_node_starts_low_and_raises_its_power_until_it_is_heard(extra_db):
    net = PacketAir()
    net.start(7, snr_db=50)
    net.uplink_extra_db, net.recording = extra_db, True
    net.join(within=5)
    assert next(burst for name, burst in net.sent if name == 7).level_db < -45


def test_powers_arrive_spread_over_10_db_and_each_mode_has_a_margin():
    net = fleet(40).join()
    net.run(2)
    bursts = bursts_of(net, 1, flood(net))
    margins = [net.snr_db[n] + b.level_db - air.NEEDED_DB[b.mode] for n, b in bursts]
    assert 6 <= min(margins) < 9
    assert 15 < max(margins) < 18.5
    modes = {name: burst.mode for name, burst in bursts}
    assert modes[1] == air.NORMAL < modes[40]


@pytest.mark.parametrize("when", np.arange(2, 4, 0.25))
def test_a_node_follows_a_sudden_shadow_and_the_base_a_weaker_uplink(when):
    net = PacketAir()
    net.start(7, snr_db=55)
    net.join().run(when)
    net.snr_db[7] -= 25
    net.run(1.5)
    net.send(7, b"shadowed")
    net.run(0.3)
    net.run(10)
    net.uplink_extra_db = -20
    net.run(3)
    net.send(7, b"weaker")
    net.run(0.3)
    assert net.data(BASE) == [b"shadowed", b"weaker"]
    assert net.kinds(7) == ["joined"]


def test_datagrams_that_all_come_at_once_leave_spread_out():
    net = fleet(100).join()
    net.run(1)
    net.capacity = 20
    flood(net, 40)()
    net.run(0.4)
    assert len(net.data(BASE)) == 100


def test_a_busy_node_gets_what_idle_ones_leave():
    net = fleet(50).join()
    net.run(3, lambda: net.send(50, bytes(1000)))
    bursts = [b for n, b in bursts_of(net, 2, lambda: net.send(50, bytes(1000))) if n == 50]
    assert sum(len(burst.payload) for burst in bursts) * 8 / 2 > 280e3


def test_the_load_backs_off_from_a_cliff_and_is_shared_fairly():
    net = fleet(30).join()
    net.capacity = 8
    net.run(5, flood(net))
    net.datagrams.clear()
    bursts = bursts_of(net, 10, flood(net))
    assert len(bursts) * net.timing.burst / 10 > 4
    delivered = Counter(datagram.address for _, datagram in net.datagrams[BASE])
    assert delivered.total() * 200 > 0.6 * sum(len(burst.payload) for _, burst in bursts)
    assert min(delivered[address] for address in range(1, 31)) > delivered.total() / 30 / 4


def test_loss_under_a_light_load_is_not_taken_for_overload():
    net = fleet(3, loss=0.3).join()
    net.run(10, flood(net, 20))
    assert net.base.status().period_s == net.timing.burst
    assert all(0.15 < row.loss < 0.45 for row in net.nodes().values())


def test_the_load_fits_the_processor_and_comes_back():
    net = fleet(30).join()
    counts, offer = net.base.counts, flood(net, 40)

    def step(seconds_a_burst):
        offer()
        net.base.control.note_busy(seconds_a_burst * counts.pop("bursts_heard", 0))

    net.run(4, lambda: step(0.006))
    busy = []
    net.run(6, lambda: (step(0.006), busy.append(net.base.status().busy)))
    assert 0.6 < np.mean(busy) < 0.85
    assert max(busy) < 1
    net.run(12, lambda: step(0.001))
    assert net.base.status().load_limit == pytest.approx(10, rel=0.03)


def test_a_node_falls_silent_without_its_base_and_resumes():
    net = PacketAir([7]).join()
    net.down = False
    net.run(1.25, flood(net))
    assert not bursts_of(net, 5, flood(net))
    assert net.stations[7].status().state == "searching"
    net.down = True
    assert bursts_of(net, 0.5)
    assert net.kinds(7) == ["joined", "left", "joined"]
    assert net.kinds(BASE) == ["joined"]


def test_a_silent_node_leaves_the_table_and_may_come_back():
    net = PacketAir([7]).join()
    net.up = False
    net.run(19)
    assert net.nodes()[7].silent_s > 18
    net.run(2)
    assert not net.nodes()
    net.up = True
    net.run(8)
    assert net.kinds(BASE) == ["joined", "left", "joined"]


@pytest.mark.parametrize("name", [BASE, 7])
@pytest.mark.parametrize("age", [1, 30])
def test_a_restart_is_over_in_three_seconds_even_with_the_same_seed(name, age):
    net = PacketAir()
    for station in (BASE, 7):
        net.start(station, seed=0)
    net.run(age)
    net.start(name, seed=0)
    net.run(3)
    net.send(7, b"up")
    net.send(BASE, b"down", 7)
    net.run(0.4)
    assert (net.data(BASE), net.data(7)) == ([b"up"], [b"down"])
    assert "duplicate_address" not in net.kinds(BASE)


@pytest.mark.parametrize("delay", [0, 5])
def test_two_nodes_with_one_address_are_reported_and_one_keeps_it(delay):
    net = PacketAir([7], loss=0.1)
    net.run(delay)
    net.start("twin", address=7)
    net.run(4)
    (refused,) = [name for name in (7, "twin") if net.kinds(name) == ["duplicate_address"]]
    assert refused == "twin" or not delay
    assert net.kinds(BASE) == ["joined", "duplicate_address"]
    assert net.nodes()[7].duplicate
    net.send(BASE, b"for one", 7, True)
    net.run(3)
    assert len(net.data(7) + net.data("twin")) == 1
    assert not net.data(refused)


def test_another_network_is_ignored_and_named():
    net = PacketAir(network=1)
    stranger = net.start(7, network=2)
    assert not bursts_of(net, 3)
    assert stranger.counts["foreign"] > 10
    (event,) = net.events[7]
    assert (event.kind, "network 1" in event.text) == ("other_network", True)


def test_the_table_estimates_latency():
    net, rng, sent = fleet(60).join(), random.Random(0), {}

    def traffic():
        sent[data := rng.randbytes(8)] = net.now
        net.send(1, data)

    net.run(4, traffic)
    true = np.mean([time - sent[datagram.data] for time, datagram in net.datagrams[BASE]])
    assert net.nodes()[1].latency_s == pytest.approx(true + 0.02, abs=0.02)
