"""DSK Base Station and DSK Node in flowgraphs."""

import time
from collections import Counter

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, pdu
from link_support import messages, wait_until

from gr_dsk.blocks import BaseStation, ContinuousChannel, Node
from gr_dsk.blocks.messages import make_pdu, time_to_pmt
from gr_dsk.blocks.transceiver import Transceiver
from gr_dsk.channel import ChannelModel
from gr_dsk.link import BurstFormat

FMT = BurstFormat(mode="normal", symbol_rate=740e3)
PDUS = pmt.intern("pdus")


@pytest.fixture
def top():
    made = gr.top_block()
    yield made
    made.stop()
    made.wait()


def stored(top, block, port):
    top.msg_connect(block, port, store := blocks.message_debug(), "store")
    return lambda: [(fields, bytes(data)) for fields, data in messages(store)]


def test_pdus_go_both_ways_by_address_and_reliable_ones_get_receipts(top):
    base = BaseStation(FMT, network=3, reliable=True, live=False)
    nodes = {address: Node(FMT, address, network=3, live=False) for address in (4, 65534)}
    down = ContinuousChannel(ChannelModel("AWGN", antennas=2), 1, 20, FMT)
    up = ContinuousChannel(ChannelModel("AWGN"), 2, 20, FMT, seed=1, max_offset_hz=9e3)
    to_messages = pdu.tagged_stream_to_pdu(gr.types.complex_t, "length")
    to_samples = pdu.pdu_to_tagged_stream(gr.types.complex_t, "length")
    top.connect(up, blocks.stream_to_tagged_stream(8, 1, 4000, "length"), to_messages)
    top.msg_connect(to_messages, "pdus", to_samples, "pdus")
    top.connect(to_samples, base, down)
    for number, node in enumerate(nodes.values()):
        top.connect((down, number), node, (up, number))
    at_base, receipts = stored(top, base, "pdus"), stored(top, base, "receipts")
    at_node = {address: stored(top, node, "pdus") for address, node in nodes.items()}
    top.start()
    wait_until(lambda: all(node.station.joined for node in nodes.values()))

    long = bytes(range(250)) * 6
    base.insert_tail(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    for wrong in (
        pmt.from_long(3),
        make_pdu(pmt.PMT_NIL, long + b"!"),
        make_pdu(pmt.to_pmt({"address": "four"}), b"x"),
        make_pdu(pmt.to_pmt({"address": -4}), b"x"),
        make_pdu(pmt.to_pmt({"reliable": True}), b"x"),
    ):
        base.insert_tail(PDUS, wrong)
    base.insert_tail(PDUS, make_pdu(pmt.to_pmt({"address": 4}), long))
    base.insert_tail(PDUS, pmt.intern("to all"))
    nodes[65534].insert_tail(PDUS, make_pdu(pmt.from_long(1), b"from the last"))
    wait_until(lambda: receipts() and at_base() and len(at_node[4]()) == 2 and at_node[65534]())

    assert at_base() == [({"address": 65534}, b"from the last")]
    assert receipts() == [({"address": 4, "confirmed": True}, long)]
    assert {data for _, data in at_node[4]()} == {long, b"to all"}
    assert [data for _, data in at_node[65534]()] == [b"to all"]
    assert base.counts["bad_pdu"] == 5


class Echo:
    """Stands for a station that takes `slowness` times the air time of its samples."""

    def __init__(self, slowness=0):
        self.counts, self.slowness, self.clock, self.calls = Counter(), slowness, 0.0, []

    def exchange(self, samples):
        self.calls.append(("heard", samples.shape[1]))
        self.clock += self.slowness * samples.shape[1] / FMT.sample_rate
        return samples[0]

    def skip(self, count):
        self.calls.append(("skipped", count))

    def total(self, kind):
        return sum(count for name, count in self.calls if name == kind)


def echoed(top, station, live, count, tags=()):
    tags = [
        gr.tag_utils.python_to_tag((offset, pmt.intern("rx_time"), value, pmt.PMT_F))
        for offset, value in tags
    ]
    block = Transceiver("echo", station, FMT, 1, live, lambda: None)
    top.connect(
        blocks.vector_source_c([1] * count, tags=tags), block, sink := blocks.vector_sink_c()
    )
    block.set_max_noutput_items(5920)
    top.run()
    return np.array(sink.data())


def test_a_simulated_station_starts_with_silence_and_never_sheds(top, monkeypatch):
    station = Echo(slowness=50)
    monkeypatch.setattr(time, "perf_counter", lambda: station.clock)
    sent = echoed(top, station, False, 59_200)
    assert sent.tolist() == [0] * 29_600 + [1] * 59_200


def test_a_live_station_that_is_too_slow_sheds_enough_to_stay_within_its_latency(top, monkeypatch):
    station = Echo(slowness=3)
    monkeypatch.setattr(time, "perf_counter", lambda: station.clock)
    sent = echoed(top, station, True, 592_000)
    assert station.total("heard") == len(sent)
    assert station.total("skipped") == station.counts["shed_samples"] == 592_000 - len(sent)
    assert 0.18 < station.clock - 0.4 < 0.23


def test_the_clock_moves_over_an_overflow_but_not_when_the_radios_time_is_set(top, monkeypatch):
    station = Echo()
    monkeypatch.setattr(time, "perf_counter", lambda: station.clock)
    times = {0: 10.0, 14_800: 10.51, 29_600: 9000.0, 44_400: 3.0}
    tags = [(offset, time_to_pmt((int(at), at % 1))) for offset, at in times.items()]
    echoed(top, station, True, 74_000, [*tags, (50_000, pmt.PMT_T)])
    gap = station.calls.index(("skipped", 740_000))
    assert sum(count for _, count in station.calls[:gap]) == 14_800
    assert station.total("skipped") == 740_000
