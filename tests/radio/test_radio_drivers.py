"""Each driver's own limits and habits, and what gr-dsk does about them."""

import io
import json
import re
import time

import numpy as np
import pytest
from link_support import BURST, bursts, random_bytes
from mock_bench import DATA, device, from_the_manual, radio, resampled

from gr_dsk.link import BurstFormat
from gr_dsk.link.transport import files


def bursts_of(data, fmt):
    return bursts(list(files.cut_into_packets(io.BytesIO(data), fmt.max_payload)), fmt=fmt)


@pytest.mark.parametrize("model", ["lime", "other"])
def test_a_file_longer_than_the_deepest_queue_goes_out_whole(bench, model):
    (bench.folder / "a.bin").write_bytes(data := random_bytes(8000))
    bench.run(f"tx a.bin {radio(model)} --freq 868M --symbol-rate 2M")
    assert bench.setting("queue") > 0.24 * 4e6
    played, sent = bench.air(), bursts_of(data, BurstFormat())
    assert len(sent) > 4_194_304
    assert np.array_equal(played[played != 0], sent[sent != 0])


def advised_rate(bench, line):
    bench.run(line, status=2)
    return " ".join(re.search(r"both ends a (--symbol-rate) of (\S+)", bench.text("err")).groups())


def test_a_pluto_is_refused_the_default_rate_and_loses_nothing_at_the_one_advised(bench):
    sending = f"tx a.bin {radio('plutosdr')} --freq 1.2G"
    advice = advised_rate(bench, sending)
    assert not (bench.folder / "air.cf32").exists()
    documented_rate, command = from_the_manual("plutosdr")
    assert command.endswith(advice)
    bench.run(f"{sending} {advice}")
    assert bench.setting("rate") == documented_rate
    bench.put_on_air(bench.played(4e6))
    bench.run(f"rx {radio('plutosdr')} --freq 1.2G --users 1 {advice}")
    assert (bench.folder / "user0.bin").read_bytes() == DATA


def test_a_pluto_on_a_network_is_only_warned(bench):
    bench.run(f"tx a.bin {radio('plutosdr')},uri=ip:clone --freq 1.2G --symbol-rate 3M")
    assert "loses samples above 4 MS/s, and this one runs at 6;" in bench.text("err")
    # This one is on USB after all.
    sent = bursts_of(DATA, BurstFormat())
    assert len(bench.air()) > 1.4 * len(sent)


def test_an_rtl_sdr_is_never_led_above_the_rate_that_it_keeps(bench):
    listening = f"rx {radio('rtlsdr')} --freq 433M --users 1"
    assert advised_rate(bench, f"{listening} --sample-rate 2M") == "--symbol-rate 1.2M"
    assert "raise" not in bench.text("err")
    bench.put_on_air(resampled(bursts_of(DATA, BurstFormat()), 3e6, 2.4e6))
    bench.run(f"{listening} --symbol-rate 1.5M")
    assert bench.setting("rate") == 2.4e6
    assert (bench.folder / "user0.bin").read_bytes() == DATA


@pytest.mark.parametrize(("model", "rate"), [("plutosdr", 6e6), ("sdrplay", 7.68e6)])
def test_the_default_signal_is_received_at_a_rate_that_the_radio_keeps(bench, model, rate):
    bench.put_on_air(resampled(bursts_of(DATA, BurstFormat()), 7.68e6, rate))
    bench.run(f"rx {radio(model)} --freq 1G --users 1")
    assert (bench.folder / "user0.bin").read_bytes() == DATA


def test_an_overflow_that_the_driver_does_not_report_is_counted(bench):
    fmt = BurstFormat(symbol_rate=1e6)
    bench.put_on_air(np.pad(bursts_of(DATA, fmt), (200_000, 0)))
    bench.environment["MOCK_RADIO_STALL"] = "70000"
    bench.run(f"rx {radio('plutosdr')} --freq 1G --symbol-rate 1M --users 1 --json", status=3)
    assert bench.summary()["overflows"] > 0


@pytest.mark.parametrize(
    ("address", "symbol_rate", "clock", "offset"),
    [("", 9e6, 36e6, 9e6), ("", 20e6, 40e6, 0), (",master_clock_rate=5e6", 2.5e6, 5e6, 0)],
)
def test_a_b210_passes_the_whole_signal_at_any_rate(bench, address, symbol_rate, clock, offset):
    bench.run(f"tx a.bin {radio('b210')}{address} --freq 2G --symbol-rate {symbol_rate:g}")
    assert (bench.setting("clock"), abs(bench.setting("offset"))) == (clock, offset)
    sent = bursts_of(DATA, BurstFormat())
    passed = bench.played(2 * symbol_rate)
    assert np.vdot(passed, passed).real == pytest.approx(np.vdot(sent, sent).real, rel=1e-3)


TWO_ANTENNAS = """
import json, pmt
from gnuradio import blocks, gr
from gr_dsk import link, radios

fmt, top = link.BurstFormat(symbol_rate=1e6), gr.top_block()
source = radios.RadioSource("uhd", fmt, 1e9, device="{device}", antennas=2)
sink = radios.RadioSink("uhd", fmt, 2e9, device="{device}")
heard = blocks.vector_sink_c()
top.connect(source, blocks.head(gr.sizeof_gr_complex, 10), heard)
top.connect((source, 1), blocks.null_sink(gr.sizeof_gr_complex))
top.run()
times = [pmt.to_python(tag.value) for tag in heard.tags() if str(tag.key) == "rx_time"]
json.dump(sum(times[0]), open("result", "w"))
"""


def test_a_b210_with_two_antennas_keeps_its_time_and_queues_50_ms_at_the_default_rate(bench):
    before = time.time()
    bench.script(TWO_ANTENNAS.format(device=device("b210")))
    assert before < json.loads(bench.text("result")) < time.time()
    assert bench.setting("rx_queue") > 0.05 * 7.68e6


GAINS = """
import json
from gnuradio import blocks, gr
from gr_dsk import link, radios

source = radios.RadioSource("soapy", link.BurstFormat(), 1.5e9, device="{device}")
radio, read = source.stock_block, []
for gain in range(round(source.tuning.highest_gain) + 1):
    source.set_gain(gain)
    read.append([source.tuning.gain, *(radio.get_gain(0, name) for name in radio.list_gains(0))])
json.dump(read, open("result", "w"))
"""


def test_a_hackrf_gets_only_gains_that_its_stages_have_and_reads_them_back(bench):
    bench.script(GAINS.format(device=device("hackrf")))
    gain, lna, amplifier, vga = np.transpose(json.loads(bench.text("result")))
    assert list(gain) == list(lna + amplifier + vga) == [n // 2 * 2 for n in range(117)]
    assert set(lna) <= set(range(0, 41, 8))
    assert set(vga) <= set(range(0, 63, 2))
    assert set(amplifier) == {0, 14}


def test_an_sdrplay_gets_less_reduction_for_more_gain(bench):
    bench.script(GAINS.format(device=device("sdrplay")))
    gain, *reductions = np.transpose(json.loads(bench.text("result")))
    assert list(gain) == list(range(44))
    assert [(stage[0], stage[-1]) for stage in reductions] == [(59, 20), (4, 0)]
    assert (np.diff(np.sum(reductions, axis=0)) == -1).all()


BOTH_WAYS = """
from gnuradio import blocks, gr
from gr_dsk import link, radios

fmt, one = link.BurstFormat(), "driver=mock_hackrf,serial=a1"
sink = radios.RadioSink("soapy", fmt, 1e9, device=one)
for same in (one, "driver=mock_hackrf"):
    try:
        radios.RadioSource("soapy", fmt, 2e9, device=same)
    except OSError as error:
        print(error)
radios.RadioSource("soapy", fmt, 2e9, device="driver=mock_hackrf,serial=b2")
# Once it has sent, it is free to receive.
top = gr.top_block()
top.connect(blocks.vector_source_c([0.5]), sink)
top.run()
radios.RadioSource("soapy", fmt, 2e9, device=one)
"""


def test_one_hackrf_is_refused_as_source_and_sink_at_once(bench):
    bench.script(BOTH_WAYS)
    assert bench.text("out").count("a HackRF cannot send and receive at once; use two") == 2


@pytest.mark.parametrize("level", [0, -6])
def test_a_flat_burst_is_resampled_into_eight_bits_without_wrapping(bench, level):
    bench.run(f"tx a.bin {radio('hackrf')} --freq 1G --mode fast --envelope flat --level {level}")
    played = bench.air()[:BURST] / 10 ** (level / 20)
    assert 0.9 < abs(played).max() <= 1
    # A sample that wrapped would spread over the whole band.
    spectrum = abs(np.fft.fft(played * np.hanning(len(played)))) ** 2
    outside = abs(np.fft.fftfreq(len(played), 1 / 8e6)) > 3e6
    assert spectrum[outside].sum() < 10**-3.5 * spectrum.sum()


FULL_SCALE = """
import numpy as np
from gnuradio import blocks, gr
from gr_dsk import link, radios

top = gr.top_block()
sink = radios.RadioSink("uhd", link.BurstFormat(), 1e9, device="{device}")
# A tone whose peaks lie between its samples.
top.connect(blocks.vector_source_c(np.tile([1.0, 1, -1, -1], 500)), sink)
top.run()
"""


def test_resampling_never_takes_a_burst_over_full_scale(bench):
    bench.script(FULL_SCALE.format(device=device("n210")))
    played = bench.air()
    assert abs(played).max() == pytest.approx(1)
    # It is scaled, and not clipped.
    middle = played[100:-100].real
    assert abs(middle).max() / middle.std() == pytest.approx(2**0.5, rel=0.01)
