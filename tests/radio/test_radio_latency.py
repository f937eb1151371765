"""What waits in a radio sink's queues, and live streams on full-duplex radios."""

import json

import numpy as np
import pytest
from mock_bench import device, driver

from gr_dsk.link import BurstFormat, build_burst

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
