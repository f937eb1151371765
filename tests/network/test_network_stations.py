"""BaseStation and Node through `exchange`, over a channel that this file makes itself."""

import dataclasses
import math

import numpy as np
import pytest

from gr_dsk import link, network
from gr_dsk.network import air

FMT = link.BurstFormat(mode="normal", symbol_rate=740e3)


class Bench:
    """The farthest node has 14 dB a payload bit. Each output is heard one step later."""

    def __init__(self, gains_db, fmt=FMT, late=0.05, level=1.0, noise=1.0):
        self.base = network.BaseStation(fmt)
        self.nodes = [network.Node(fmt, 65534 - index) for index in range(len(gains_db))]
        self.stations, self.rng = [self.base, *self.nodes], np.random.default_rng(0)
        self.step, self.level = round(late * fmt.sample_rate), level
        self.sigma = noise * math.sqrt(fmt.noise_var(14 - fmt.overhead_db) / 2)
        # Whole turns in a step, near 10 ppm of 915 MHz.
        turns = np.round(self.rng.uniform(-1, 1, len(gains_db)) * 9150 * late)
        ramps = np.exp(2j * np.pi * np.outer(turns, np.arange(self.step) / self.step))
        self.paths = (10 ** (np.array(gains_db)[:, None] / 20) * ramps).astype(np.complex64)
        self.out = np.zeros((len(self.stations), self.step), np.complex64)
        self.heard, self.sent = [], []  # by the base and the first node

    def run(self, seconds):
        for _ in range(round(seconds * self.base.fmt.sample_rate / self.step)):
            heard = np.vstack([(self.paths * self.out[1:]).sum(0), self.paths.conj() * self.out[0]])
            noise = self.rng.standard_normal((len(heard), 2 * self.step), np.float32)
            heard = (heard + self.sigma * noise.view(np.complex64)) * self.level
            self.out = np.array([s.exchange(x) for s, x in zip(self.stations, heard, strict=True)])
            assert self.out.dtype == np.complex64
            assert np.abs(self.out).max() <= 1
            self.heard.append(heard[:2])
            self.sent.append(self.out[:2])
        return self

    def talk(self, seconds):
        """Send all kinds of datagram, and check that they arrive."""
        long = self.rng.bytes(network.MAX_DATAGRAM)
        self.base.send(b"all")
        for node in self.nodes:
            assert node.joined
            node.send(b"up")
            node.send(long, reliable=True)
            self.base.send(long[::-1], address=node.address, reliable=True)
        self.run(seconds)
        got = {(datagram.address, datagram.data) for datagram in self.base.take()}
        assert got == {(node.address, data) for node in self.nodes for data in (b"up", long)}
        for node in self.nodes:
            assert {datagram.data for datagram in node.take()} == {b"all", long[::-1]}
            assert node.take_receipts() == [network.Receipt(long, node.address, True)]
        assert [own.confirmed for own in self.base.take_receipts()] == [True] * len(self.nodes)


@pytest.mark.parametrize(
    "settings",
    [
        {"level": 1e-6},
        {"level": 30.0, "noise": 0.0},
        {"fmt": dataclasses.replace(FMT, envelope="flat", mode="fast"), "late": 0.02},
    ],
    ids=["faint", "loud and noiseless", "flat"],
)
def test_a_far_and_a_near_node_talk_with_their_base(settings):
    bench = Bench([0, 55], **settings).run(1.0 if settings.get("noise", 1) else 3.5)
    bench.talk(1.1)
    near, far = bench.base.nodes()
    assert near.power_db < far.power_db - 40
    assert (far.address, far.delivered, far.delivered_bytes) == (65534, 2, 1502)


@pytest.mark.parametrize(("symbol_rate", "seconds"), [(100e3, 4.0), (3.84e6, 0.4)])
def test_other_bands_serve_too(symbol_rate, seconds):
    fmt = dataclasses.replace(FMT, symbol_rate=symbol_rate)
    Bench([10], fmt).run(seconds).talk(seconds)


def test_the_output_does_not_depend_on_how_the_stream_is_cut():
    bench, rng = Bench([20]).run(0.8), np.random.default_rng(1)
    heard, sent = np.hstack(bench.heard), np.hstack(bench.sent)
    for row, station in enumerate([network.BaseStation(FMT), network.Node(FMT, 65534)]):
        cuts = np.sort([0, 0, 1, *rng.integers(heard.shape[1], size=300)])
        out = np.concatenate([station.exchange(piece) for piece in np.split(heard[row], cuts)])
        assert out.any()
        assert np.array_equal(out, sent[row])


def test_a_link_outlasts_lost_and_bad_samples():
    bench = Bench([20]).run(0.8)
    for station in bench.stations:
        station.exchange(np.full(20_001, np.nan))
        station.exchange(np.full(5, 1e300))
        station.skip(300_000)
        assert station.time == pytest.approx(0.8 + 320_006 / FMT.sample_rate)
    bench.run(0.2).talk(0.8)
    assert [event.kind for event in bench.base.take_events()] == ["joined"]
    assert bench.base.status().busy > 0


def test_a_node_without_a_base_is_silent_and_counts_other_bursts():
    node = network.Node(FMT, 1)
    node.send(b"anyone?")
    for fmt in (FMT, dataclasses.replace(FMT, mode=None)):
        assert not node.exchange(link.build_burst(b"hello", fmt)).any()
    assert not node.exchange(np.zeros(1_600_000)).any()
    assert (node.counts["foreign"], node.counts["expired"]) == (2, 1)
    assert node.status().state == "searching"


def test_a_node_measures_the_downlink():
    (node,) = Bench([0]).run(0.8).nodes
    assert node.status().snr_db == pytest.approx(14, abs=0.5)


def test_the_levels_of_the_modes_follow_their_thresholds():
    steps = np.array(air.NEEDED_DB) - air.NEEDED_DB[air.NORMAL]
    assert steps == pytest.approx(air.LEVEL_STEP_DB, abs=1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: network.BaseStation(link.BurstFormat()), "give the format a mode"),
        (lambda: network.Node("normal", 1), "not a burst format"),
        (lambda: network.Node(FMT, 0), "from 1 to 65534"),
        (lambda: network.Node(FMT, 65535), "from 1 to 65534"),
        (lambda: network.Node(FMT, 1, network=-1), "from 0 to 65535"),
        (lambda: network.Node(FMT, 1, max_age=0), "max_age"),
        (lambda: network.Node(FMT, 1).send("text"), "give bytes"),
        (lambda: network.Node(FMT, 1).send(bytes(1501)), "limit of 1500"),
        (lambda: network.Node(FMT, 1).exchange(np.zeros((2, 9))), "each of 1 antennas"),
        (lambda: network.BaseStation(FMT).send(b"", reliable=True), "give a node's address"),
        (lambda: network.BaseStation(FMT).report_busy(math.nan), "finite"),
    ],
)
def test_bad_arguments_are_refused_with_the_remedy(call, words):
    with pytest.raises(ValueError, match=words):
        call()
