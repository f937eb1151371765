"""What waits in a radio sink's queues, and live streams on full-duplex radios."""

import json
import re
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mock_bench import device, driver

from gr_dsk.link import BurstFormat, build_burst
from gr_dsk.radios import _gatherer

IDLE_ZEROS = """
import json, time
from gnuradio import gr
from gr_dsk import blocks, link, radios

fmt = link.BurstFormat(symbol_rate=1e6)
transmitter, top = blocks.Transmitter(fmt), gr.top_block()
sink = radios.RadioSink("soapy", fmt, 433e6, device="{device}")
top.connect(transmitter, sink)
top.start()
waiting, radio = [], sink.stock_block
while radio.nitems_read(0) < 1_200_000:
    # In this order, a pause between the two can only make the count too low.
    waiting.append(sink._feeder.nitems_written(0) - radio.nitems_read(0))
    time.sleep(0.003)
top.stop()
top.wait()
json.dump([max(waiting) / fmt.burst_samples, sink.counts], open("result", "w"))
"""


@pytest.mark.parametrize(("model", "most"), [("lime", 0.021 * 2e6), ("hackrf", 6 * 131072)])
def test_few_idle_zeros_wait_in_the_sink_or_in_the_driver(bench, model, most):
    bench.script(IDLE_ZEROS.format(device=device(model)))
    bursts, counts = json.loads(bench.text("result"))
    assert bench.setting("queue") <= most
    assert not counts
    # The rest of a HackRF's open buffer is seen on its way into the driver.
    assert 0 < bursts < 2 + (131072 / 35456 if model == "hackrf" else 0)


# A station that sends two bursts and a third after a pause, to the clock of what it hears.
STATION = """
import json, time, numpy as np
from gnuradio import blocks, gr
from gr_dsk import link, radios

fmt = link.BurstFormat(mode="normal", symbol_rate=1.2e6)
source = radios.RadioSource("{driver}", fmt, 868e6, device="{device}", gain=11)
sink = radios.RadioSink("{driver}", fmt, 915e6, device="{other}", gain=22, stream=True)
answer = blocks.file_source(gr.sizeof_gr_complex, "answer.cf32")
silenced, total, top = blocks.multiply_const_cc(0), blocks.add_cc(), gr.top_block()
heard = blocks.file_sink(gr.sizeof_gr_complex, "heard.cf32")
top.connect(source, silenced, total, sink)
top.connect(answer, (total, 1))
top.connect(source, heard)
top.run()
json.dump(sink.counts, open("result", "w"))
"""


@pytest.mark.parametrize(
    ("model", "other"), [("b210", "b210"), ("lime", "lime"), ("rtlsdr", "plutosdr")]
)
def test_a_live_stream_goes_out_whole_while_the_radio_receives(bench, model, other):
    fmt = BurstFormat(mode="normal", symbol_rate=1.2e6)
    one, two, three = (build_burst(bytes([n]), fmt, 0, n) for n in range(3))
    pause = np.zeros(50_000, np.complex64)
    np.concatenate([pause, one, two, pause, three]).tofile(bench.folder / "answer.cf32")
    np.full(400_000, 0.5, np.complex64).tofile(bench.folder / "in.cf32")
    bench.environment["MOCK_RADIO_RX_AIR"] = "in.cf32"
    bench.script(STATION.format(driver=driver(model), device=device(model), other=device(other)))
    names = ("rx_frequency", "rx_gain", "tx_frequency", "tx_gain")
    assert list(map(bench.setting, names)) == pytest.approx([868e6, 11, 915e6, 22])
    heard = np.fromfile(bench.folder / "heard.cf32", np.complex64)
    np.testing.assert_allclose(heard[:1000], np.full(1000, 0.5), atol=0.01)
    air, sent = bench.air(), np.hstack([one, two, three])
    np.testing.assert_array_equal(air[air != 0], sent[sent != 0])
    # The first two are one run of signal.
    assert air.tobytes().startswith(np.trim_zeros(np.hstack([one, two])).tobytes())
    assert json.loads(bench.text("result"))["bursts"] == 2


TOO_FAST = """
import json
from gnuradio import blocks, gr
from gr_dsk import link, radios

fmt, top = link.BurstFormat(symbol_rate=100e3), gr.top_block()
sink = radios.RadioSink("{driver}", fmt, 1e9, device="{device}", stream=True)
ten_seconds = blocks.head(gr.sizeof_gr_complex, 2_000_000)
top.connect(blocks.vector_source_c([0.5] * 1000, True), ten_seconds, sink)
top.run()
json.dump(sink.counts, open("result", "w"))
"""


@pytest.mark.parametrize("model", ["x310", "plutosdr"])
def test_a_stream_that_outruns_the_radio_is_dropped_and_counted(bench, model):
    bench.script(TOO_FAST.format(driver=driver(model), device=device(model)))
    assert json.loads(bench.text("result"))["dropped"] > 0
    assert 0.2 < np.count_nonzero(bench.air()) / bench.setting("rate") < 8


def played_out(stream, arrivals):
    """The pieces of a stream at 1 MS/s that comes in calls of (time, samples so far)."""
    gatherer = _gatherer.StreamGatherer(BurstFormat(symbol_rate=500e3), 1e6)
    pieces, start = [], 0
    for now, end in arrivals:
        with mock.patch.object(_gatherer, "time", SimpleNamespace(monotonic=lambda now=now: now)):
            gatherer._gather(stream[start:end])
        start = end
        pieces += filter(None, [gatherer.next_piece(0)])
    return pieces


def latencies(call_ms, held=lambda _: 0):
    """From the instant of each burst's first sample to when it is due, over 12 s, in ms."""
    period = np.pad(np.ones(35_000, np.complex64), (0, 468_000))
    ends = range(1000 * call_ms, 24 * len(period), 1000 * call_ms)
    times = np.maximum.accumulate([end / 1e6 + held(end / 1e6) for end in ends])
    arrivals = zip(times, ends, strict=True)
    due = [piece.due for piece in played_out(np.tile(period, 24), arrivals) if piece.first]
    return 1e3 * (due - 0.503 * np.arange(24))


@pytest.mark.parametrize(("call_ms", "expected"), [(2, 30), (22, 32), (65, 81)])
def test_a_punctual_stream_waits_30_ms_or_a_little_more_than_its_transfers(call_ms, expected):
    np.testing.assert_allclose(latencies(call_ms), expected, atol=3)


def test_the_jitter_buffer_grows_after_a_delay_and_shrinks_again():
    waited = latencies(5, lambda now: 0.15 * (2.8 < now < 2.81))
    assert max(waited[:6]) < 31
    assert 150 < waited[6] < 250
    assert max(waited[-5:]) < 31


@settings(max_examples=25)
@given(st.sets(st.integers(1, 59_999), max_size=30))
def test_however_a_stream_is_cut_no_burst_is_split_or_changed(cuts):
    stream = np.zeros(60_000, np.complex64)
    stream[5000:20_000:1500] = stream[40_000:45_000] = 0.5j
    pieces = played_out(stream, [(end / 1e6, end) for end in [*sorted(cuts), 60_000]])
    text = "".join(
        "<" * piece.first + "".join(np.where(piece.samples, "x", ".")) + ">" * piece.last
        for piece in pieces
    )
    runs = [run.strip(">.") for run in text.split("<")[1:]]
    assert text.count("<") == text.count(">") <= 2
    assert [run for joined in runs for run in re.split(r"\.{5000,}", joined)] == [
        ("." * 1499).join("x" * 10),
        "x" * 5000,
    ]
