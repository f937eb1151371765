"""The parts of gr-dsk base and node that need no network: options, sockets and the table."""

import json
from pathlib import Path
from types import SimpleNamespace

import pytest
from fleet import place, udp_port
from link_support import wait_until

from gr_dsk.cli._station import udp
from gr_dsk.cli._station.report import table
from gr_dsk.network import BROADCAST

FROZEN = Path(__file__).parent / "frozen/reports-v1.jsonl"


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("base air.cf32", "give uhd, soapy, or an address"),
        ("base uhd --uplink 905M", "--downlink 925M"),
        ("node soapy --address 1 --uplink 915M --downlink 915M", "cannot share one frequency"),
        ("base ipc://air --tx-gain 3", "--tx-gain is for a radio"),
        ("base ipc://air --udp 0", "the port on which the ground station listens"),
        ("base ipc://air --tun --broadcast 9", "send to 10.77.255.255"),
        ("node ipc://air --address 254 --tun 192.168.7.0/24", "room for nodes 1 to 253"),
        ("node tcp://127.0.0.1 --address 1 --udp 0", "such as tcp://127.0.0.1:5555"),
        ("air 5555", "such as tcp://127.0.0.1:5555"),
        ("air ipc://air --spread -3", "--spread"),
        ("air ipc://air --speed -3", "--speed"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(refused, line, remedy):
    assert remedy in refused(line)


def test_a_port_that_is_taken_is_refused(refused):
    with udp_port() as taken:
        line = f"node ipc://air --address 1 --udp {taken.getsockname()[1]}"
        assert "give --udp a free port" in refused(line)


def datagram(data, address=1):
    return SimpleNamespace(data=data, address=address)


def polled(bridge, condition):
    wait_until(lambda: bridge.poll() or condition())


def test_each_node_is_a_peer_that_only_the_ground_station_can_answer(monkeypatch):
    monkeypatch.setattr(udp, "_MOST_PEERS", 3)
    sent = []
    with udp_port() as ground, udp_port() as stranger:
        places = udp.endpoint(str(ground.getsockname()[1])), udp.endpoint("0")
        with udp.BaseUdp(lambda *pair: sent.append(pair), *places) as bridge:
            (everyone,) = [key.fileobj.getsockname() for key in bridge._selector.get_map().values()]
            peers = {}
            for address in (5, 6, 7, 5, 8):
                bridge.deliver(datagram(b"up", address))
                peer = ground.recvfrom(9)[1]
                assert peers.setdefault(address, peer) == peer == place(bridge.peer(address))
            assert list(bridge._peers) == [7, 5, 8]
            stranger.sendto(b"no", peers[5])
            for data, peer in ((bytes(1501), peers[5]), (bytes(1500), peers[5]), (b"", peers[8])):
                ground.sendto(data, peer)
            ground.sendto(b"all", everyone)
            polled(bridge, lambda: len(sent) == 3)
    assert everyone[0] == "127.0.0.1"
    assert sorted(sent) == [(b"", 8), (bytes(1500), 5), (b"all", BROADCAST)]
    assert bridge.counts == {"oversized": 1}


def test_a_ground_station_that_is_away_is_counted_and_may_come_back():
    with udp_port() as ground, udp_port() as elsewhere:
        # Connected to another, it keeps its port but refuses the base.
        ground.connect(elsewhere.getsockname())
        with udp.BaseUdp(print, udp.Endpoint(*ground.getsockname()), None) as bridge:
            bridge.deliver(datagram(b"lost"))
            polled(bridge, lambda: bridge.counts["no_listener"])
            ground.connect(place(bridge.peer(1)))
            bridge.deliver(datagram(b"found"))
            assert ground.recv(9) == b"found"


def test_a_node_answers_whoever_sent_last():
    sent = []
    with udp.NodeUdp(lambda data, _: sent.append(data), udp.endpoint("0")) as bridge:
        assert bridge.peer(1).startswith("127.0.0.1:")
        bridge.deliver(datagram(b"too early"))
        assert bridge.counts == {"no_listener": 1}
        for data in (b"first", b"second"):
            with udp_port() as client:
                client.sendto(data, place(bridge.peer(1)))
                polled(bridge, lambda data=data: data in sent)
                bridge.deliver(datagram(data))
                assert client.recv(9) == data


def test_the_frozen_reports_still_make_tables():
    base, node = map(json.loads, FROZEN.read_text().splitlines())
    assert [line.split()[0] for line in table(base)[2:-1]] == ["1", "2"]
    assert "joined, Eb/N0" in table(node)[0]


def test_a_table_that_is_too_long_shows_the_nodes_in_trouble():
    base = json.loads(FROZEN.read_text().splitlines()[0])
    nodes = [base["nodes"][0] | {"address": n, "loss": 0, "silent_s": 0} for n in range(100)]
    nodes[90]["duplicate"], nodes[70]["silent_s"], nodes[50]["loss"] = True, 8, 0.25
    nodes[70]["latency_s"] = None
    head, _, lossy, silent, double, foot = lines = table(base | {"nodes": nodes}, height=6)
    assert "nodes: 100" in head and "the worst 3" in foot
    assert lossy.startswith("   50") and "25.0 %" in lossy
    assert silent.endswith("silent 8 s") and double.endswith("TWO NODES")
    assert max(map(len, lines)) <= 80
