"""gr-dsk air: its paths, and stations that come, go and hang."""

import json
import signal

import numpy as np
import pytest
import zmq
from fleet import Fleet, place, udp_port
from link_support import wait_until

from gr_dsk.channel import ChannelModel
from gr_dsk.cli._air import _BasePath, _NodePath
from gr_dsk.radios.air import Air

RATE = 100e3
BLOCK = 2000


class Wire:
    def to_station(self, samples):
        return samples

    from_station = to_station


class Client:
    """A station that sends a constant, and keeps what it hears."""

    def __init__(self, air, address, level=0, **hello):
        self.level, self.heard, self.refusals = level, [], []
        fields = {"version": 1, "address": address, "symbol_rate": RATE} | hello
        self.hello = json.dumps(fields).encode()
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.linger = 0
        self.socket.connect(air.address)
        self.socket.send_multipart([self.hello, b""])

    def answer(self, patience_ms=0):
        while self.socket.poll(patience_ms):
            refusal, samples = self.socket.recv_multipart()
            patience_ms = 0
            if refusal:
                self.refusals.append(refusal.decode())
            else:
                self.heard.append(np.frombuffer(samples, np.complex64))
                self.socket.send_multipart([self.hello, np.full(BLOCK, self.level, np.complex64)])


@pytest.fixture
def air(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = []
    made = Air("ipc://air", lambda hello: Wire(), said.append)
    made.said = said
    yield made
    made.close()


def admit(air, *clients):
    wait_until(lambda: air._listen(0.01) or len(air) == len(clients))
    return clients


def steps(air, count, *clients):
    for _ in range(count):
        air.step()
        for client in clients:
            client.answer(60_000)


def test_the_base_hears_the_sum_of_the_nodes_20_ms_later(air):
    base, one, two = admit(air, Client(air, 0, 4), Client(air, 1, 1), Client(air, 2, 2j))
    steps(air, 5, base, one, two)
    for client, level in ((base, 1 + 2j), (one, 4), (two, 4)):
        heard = np.concatenate(client.heard)
        first = np.flatnonzero(heard)[0]
        assert first / (2 * RATE) == pytest.approx(0.02, abs=1e-3)
        assert len(heard) == 5 * BLOCK and (heard[first:] == level).all()


def test_a_station_that_hangs_is_waited_for_and_then_left_out(air):
    base, node = admit(air, Client(air, 0), Client(air, 1, 1))
    steps(air, 3, base, node)
    steps(air, 4, base)
    assert air.said == ["node 1 stopped answering"]
    assert np.concatenate(base.heard)[2 * BLOCK + 200 : 5 * BLOCK].all()
    assert not base.heard[-1].any()

    node.answer()
    node.socket.send_multipart([node.hello, b""])
    admit(air, base, node)
    assert [member.patience_s for member in air._members.values()] == [2, 20]
    steps(air, 4, base, node)
    assert base.heard[-1].all()


@pytest.mark.parametrize(
    ("hello", "reason"),
    [({"symbol_rate": 2e5}, "--symbol-rate 100000"), ({"version": 2, "new": 1}, "another release")],
)
def test_a_station_that_does_not_fit_is_told_why(air, hello, reason):
    admit(air, Client(air, 0))
    stranger = Client(air, 1, **hello)
    wait_until(lambda: air._listen(0.01) or stranger.answer() or stranger.refusals)
    assert reason in stranger.refusals[0]
    assert len(air) == 1


def test_a_node_that_echoes_gives_back_as_many_samples_and_the_same_carrier():
    rate, rng = 1e6, np.random.default_rng(4)
    path = _NodePath(0, rng, 20, ChannelModel("AWGN", carrier_hz=915e6, sample_rate=rate))
    heard = [path.to_station(np.ones(200_000, np.complex64)) for _ in range(10)]
    ppm = 1e6 * ((sum(map(len, heard)) + 12) / 2e6 - 1)
    turn = np.angle(np.vdot(heard[1][:-1], heard[1][1:]))
    assert 2 < abs(ppm) <= 10
    assert turn / (2 * np.pi) * rate == pytest.approx(-915 * ppm, abs=915)
    np.testing.assert_allclose(np.abs(heard[1]), 0.1, rtol=0.01)
    echo = np.concatenate([path.from_station(samples) for samples in heard])
    assert len(echo) == pytest.approx(2e6 - 25, abs=2)
    assert abs(np.angle(np.vdot(echo[100:-1], echo[101:]))) / (2 * np.pi) * rate < 1
    noise = _BasePath(0.5, rng).to_station(np.zeros(100_000, np.complex64))
    assert np.var(noise) == pytest.approx(0.5, rel=0.02)


def test_the_network_outlives_a_late_air_a_hang_and_a_restart(spawn, tmp_path):
    fleet = Fleet(spawn, tmp_path, "--symbol-rate", "200k", "--reliable", "--max-age", 60)
    with udp_port() as ground, udp_port() as vehicle:

        def assert_round_trip(data):
            vehicle.sendto(data, place(node.joined()["peer"]))
            question, peer = ground.recvfrom(2000)
            ground.sendto(question[::-1], peer)
            assert vehicle.recv(2000) == data[::-1]
            return peer

        base = fleet.start("base", "--udp", ground.getsockname()[1])
        node = fleet.start("node", "--address", 9, "--udp", 0)
        wait_until(lambda: "start `gr-dsk air ipc://air`" in node.said())
        fleet.start_air()
        peer = assert_round_trip(bytes(range(250)) * 6)

        node.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: "node 9 stopped answering" in fleet.air_said())
        paused_at = base.reports[-1]["time_s"]
        base.until(lambda report: report["time_s"] > paused_at + 0.5)
        node.process.send_signal(signal.SIGCONT)
        assert assert_round_trip(b"after a hang") == peer

        fleet.air.kill()
        fleet.air.wait()
        fleet.start_air()
        assert assert_round_trip(b"on another air") == peer
    node.stop()
    wait_until(lambda: "node 9 left" in fleet.air_said())
    fleet.air.terminate()
    assert fleet.air.wait(60) == 0
