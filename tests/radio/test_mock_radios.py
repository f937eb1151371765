"""gr-dsk tx and rx on GNU Radio's real UHD and Soapy blocks, over mocks of the drivers."""

import io
import json
import re
import sys
from itertools import pairwise

import numpy as np
import pytest
from link_support import BURST, FMT, bursts, noise
from mock_bench import DATA, MANUAL, device, from_the_manual, radio, resampled

from gr_dsk.channel import Impairments
from gr_dsk.link.transport import files

# The rate that each has to take for 7.68 MS/s, from its clock or its driver's list.
RATES = {
    "b210": 7.68e6,
    "x310": 200e6 / 26,
    "n210": 100e6 / 12,
    "n310": 125e6 / 16,
    "hackrf": 8e6,
    "lime": 7.68e6,
}
MODELS = list(RATES)
SHARED = "--clock-source external --time-source external"


def received(bench):
    return (bench.folder / "user0.bin").read_bytes()


def the_files_bursts():
    return bursts(list(files.cut_into_packets(io.BytesIO(DATA), FMT.max_payload)))


@pytest.mark.parametrize(("one", "other"), list(pairwise([*MODELS, MODELS[0]])))
def test_any_two_radios_talk_with_default_settings(bench, one, other):
    documented_rate, command = from_the_manual(one)
    bench.run(command)
    assert bench.setting("rate") == pytest.approx(RATES[one])
    assert bench.setting("rate") == documented_rate
    assert bench.setting("frequency") == pytest.approx(2.45e9, abs=1)
    bench.put_on_air(bench.played(RATES[other]))
    bench.run(f"rx {radio(other)} --freq 2.45G --users 1 --json")
    assert bench.setting("rate") == pytest.approx(RATES[other])
    assert received(bench) == DATA
    assert bench.summary()["users"][0]["snr_db"] > 25
    said = [line for line in bench.text("err").splitlines() if "overflow" not in line]
    assert [line[:6] for line in said] == ["radio:"]


def test_the_manuals_senders_are_heard_at_once_with_no_common_clock(bench):
    listening, *sending = re.findall(r"(?m)^gr-dsk (.*)", MANUAL.split("Several senders")[1])[:4]
    sent, signals = [], []
    for user, (model, command) in enumerate(zip(("hackrf", "lime", "x310"), sending, strict=True)):
        sent.append(DATA[50 * user :])
        (bench.folder / command.split()[1]).write_bytes(sent[-1])
        command = re.sub(r"--device \S+", f"--device {device(model)}", command)
        bench.run(command.replace("--repeat 100", "--repeat 1"))
        ppm = (20, -20, 7)[user]
        oscillator = Impairments(delay=11_111.4 * user, clock_ppm=ppm, carrier_offset_hz=2450 * ppm)
        signals.append(oscillator.process(bench.played()) / 4)
    length = max(map(len, signals)) + BURST
    air = sum(np.pad(signal, (0, length - len(signal))) for signal in signals)
    bench.put_on_air(air + noise(length, snr_db=30))
    bench.run(listening.replace("type=b200", device("b210")) + " --json")
    assert [(bench.folder / f"user{user}.bin").read_bytes() for user in range(3)] == sent
    assert [user["mode"] for user in bench.summary()["users"]] == ["normal", "robust", "normal"]


def test_a_hackrf_reaches_an_rtl_sdr_at_a_lower_rate(bench):
    common = "--freq 915M --symbol-rate 1.2M"
    bench.run(f"tx a.bin {radio('hackrf')} {common}")
    assert bench.setting("rate") == 3e6
    bench.put_on_air(bench.played(2.4e6))
    documented_rate, command = from_the_manual("rtlsdr")
    bench.run(f"{command} --users 1")
    assert bench.setting("rate") == documented_rate
    assert received(bench) == DATA


def test_a_radio_with_our_rate_sends_the_very_samples(bench):
    settings = "--gain 20.1 --antenna TX/RX --bandwidth 14M --clock-source external"
    bench.run(f"tx a.bin {radio('b210')} --freq 1G {settings} --json")
    assert (bench.folder / "air.cf32").read_bytes() == the_files_bursts().tobytes()
    assert bench.bursts() == [(BURST, None)] * 6
    names = ("gain", "antenna", "bandwidth", "clock_source")
    assert list(map(bench.setting, names)) == [20, "TX/RX", 14e6, "external"]
    assert "gain 20 dB of 0 to 89.75" in bench.text("err")
    assert bench.summary() == {
        "version": 1,
        "ok": True,
        "problems": [],
        "user": 0,
        "burst_version": 1,
        "mode": None,
        "bursts": 6,
        "duration_s": 6 * BURST / 7.68e6,
        "late": 0,
        "underflows": 0,
        "sequence_errors": 0,
        "radio": {
            "sample_rate": 7.68e6,
            "frequency": 1e9,
            "antenna": "TX/RX",
            "gain": 20,
            "lowest_gain": 0,
            "highest_gain": 89.75,
        },
    }


def test_a_hackrf_plays_the_last_of_more_bursts_than_its_driver_holds(bench, cli):
    (bench.folder / "a.bin").write_bytes(data := DATA * 20)
    bench.run(f"tx a.bin {radio('hackrf')} --freq 1G")
    cli("rx air.cf32 --sample-rate 8M --users 1")
    assert received(bench) == data


def test_an_n310_keeps_its_tuning_and_the_slots_of_its_pps_time(bench):
    bench.run(f"tx a.bin {radio('n310')} --freq 1G --gain 40 {SHARED} --slot-period 0.25")
    assert (bench.setting("frequency"), bench.setting("gain")) == (pytest.approx(1e9), 40)
    lengths, slots_ns = zip(*bench.bursts(), strict=True)
    assert lengths == (int(BURST * RATES["n310"] / 7.68e6),) * 6
    assert [slot % 250_000_000 for slot in slots_ns] == [0] * 6
    assert min(np.diff(slots_ns)) > 0
    assert abs(slots_ns[0] / 1e9 - (bench.folder / "log").stat().st_mtime) < 60


@pytest.mark.parametrize(
    ("model", "options", "sample", "fault"),
    [
        ("b210", "", BURST + 10_000, "underflows"),
        ("x310", "--slot-period 0.02", 3 * BURST, "late"),
        ("plutosdr", "--repeat 10 --symbol-rate 2M", 20 * BURST, "underflows"),
    ],
)
def test_a_stall_while_sending_reaches_summary_json_and_status(
    bench, model, options, sample, fault
):
    bench.environment["MOCK_RADIO_STALL"] = str(sample)
    bench.run(f"tx a.bin {radio(model)} --freq 1G --json {options}", status=3)
    summary = bench.summary()
    assert summary[fault] > 0
    assert not summary["ok"]
    assert f"gr-dsk: {summary['problems'][0]}" in bench.text("err")


@pytest.mark.parametrize(
    ("command", "model", "options", "cause"),
    [
        ("tx a.bin", "hackrf", "--freq 8G", "0 to 7250 MHz; change --freq"),
        ("tx a.bin", "b210", "--freq 7G", "change --freq"),
        ("tx a.bin", "x310", "--freq 1G --gain 40", "--gain 40 is outside"),
        ("tx a.bin", "plutosdr", "--freq 1G --symbol-rate 1M --gain -5", "give 0 to 89 dB"),
        ("tx a.bin", "lime", "--freq 1G --antenna TX", "--antenna TX; choose from NONE, BAND1"),
        ("tx a.bin", "hackrf", "--freq 1G --clock-source external", "no --clock-source"),
        ("tx a.bin", "hackrf", "--freq 1G --symbol-rate 20M", "--symbol-rate of 14M or less"),
        ("tx a.bin", "rtlsdr", "--freq 1G", "cannot open a Soapy radio to send"),
        ("tx a.bin", "b200mini", f"--freq 1G {SHARED} --slot-period 1", "but not both"),
        ("tx a.bin", "b210", "--freq 1G --slot-period 0.001", "--slot-period 0.001 s is shorter"),
        ("rx", "b210", "--freq 1G --device type=soapy,driver=absent", "cannot open a USRP"),
        ("rx", "rtlsdr", "--freq 915M", "above 2.4 MS/s, and the signal needs 5.44; give both"),
        ("rx", "n310", "--freq 1G --clock-source internal --time-source external", "the same"),
        ("rx", "b210", "--freq 1G --sample-rate 2M", "raise --sample-rate"),
        ("rx", "hackrf", "--freq 1G --antennas 2", "number of channels"),
        ("rx", "hackrf", "", "needs --freq"),
    ],
)
def test_a_missing_or_unwilling_radio_gets_one_line(bench, command, model, options, cause):
    bench.run(f"{command} {radio(model)} {options}", status=2)
    (message,) = bench.text("err").splitlines()
    assert cause in message


@pytest.mark.parametrize("model", ["n310", "hackrf"])
def test_an_overflow_reaches_summary_json_status_and_the_recording(bench, model):
    # The mock loses 50,000 samples, here of the silence before the file.
    air = np.pad(the_files_bursts(), (100_000, 0))
    bench.put_on_air(resampled(air, FMT.sample_rate, RATES[model]))
    bench.environment["MOCK_RADIO_STALL"] = "20000"
    bench.run(f"rx {radio(model)} --freq 1G --users 1 --json --record r.sigmf-meta", status=3)
    summary = bench.summary()
    assert received(bench) == DATA
    assert (summary["version"], summary["ok"], summary["overflows"]) == (1, False, 1)
    assert "gr-dsk: the radio overflowed 1 time" in bench.text("err")
    metadata = json.loads(bench.text("r.sigmf-meta"))
    first, second = metadata["captures"]
    assert metadata["global"]["core:sample_rate"] == summary["radio"]["sample_rate"] == RATES[model]
    assert (first["core:sample_start"], second["core:sample_start"]) == (0, 20_000)
    dated = model == "n310"
    assert summary["lost_samples"] == 50_000 * dated
    assert second.get("core:global_index") == (70_000 if dated else None)
    assert ("core:datetime" in second) == dated


def test_two_antennas_through_resamplers_into_a_raw_recording(bench):
    bench.put_on_air(resampled(the_files_bursts(), FMT.sample_rate, RATES["x310"]))
    bench.run(f"rx {radio('x310')} --freq 1G --users 1 --antennas 2 --record r.cf32 --bandwidth 6M")
    assert received(bench) == DATA
    assert "--bandwidth cuts into the signal; make it 13M" in bench.text("err")
    assert "read it with --sample-rate 7692307.692" in bench.text("err")


ANY_BURSTS = """
import json, numpy as np, pmt
from gnuradio import blocks, gr
from gr_dsk.link import BurstFormat
from gr_dsk.radios import RadioSink

sink = RadioSink("uhd", BurstFormat(), 1e9, device="{device}")
soon = int(sink.stock_block.get_time_now().get_real_secs()) + 1
tags = [
    gr.python_to_tag(dict(offset=offset, key=pmt.intern(key), value=pmt.to_pmt(value)))
    for offset, key, value in [
        (0, "packet_len", 1000),
        (1000, "packet_len", 9000),  # cut short by the next
        (3000, "packet_len", 700_000),  # longer than any buffer
        (703_000, "packet_len", "text"),
    ]
]
tags.append(gr.python_to_tag(dict(
    offset=0, key=pmt.intern("tx_time"),
    value=pmt.make_tuple(pmt.from_uint64(soon), pmt.from_double(0.25)))))
top = gr.top_block()
top.connect(blocks.vector_source_c(np.arange(703_000 + {burst} + 5) / 1e6, tags=tags), sink)
top.run()
sink.set_gain(1000)
json.dump([soon, sink.counts], open("result", "w"))
"""


def test_the_sink_takes_bursts_of_any_length_and_survives_bad_tags(bench):
    bench.script(ANY_BURSTS.format(device=device("b210"), burst=BURST))
    soon, counts = json.loads(bench.text("result"))
    assert counts == {"bursts": 5, "bad_tag": 1}
    assert [length for length, _ in bench.bursts()] == [1000, 2000, 700_000, BURST, 5]
    assert [time for _, time in bench.bursts()] == [soon * 10**9 + 250_000_000, *[None] * 4]
    air = np.fromfile(bench.folder / "air.cf32", np.complex64)
    np.testing.assert_allclose(air, np.arange(703_000 + BURST + 5) / 1e6, rtol=1e-6)


RESTARTED = """
from gnuradio import gr
from gnuradio.blocks import throttle
from gr_dsk import blocks, link, radios

transmitter, top = blocks.Transmitter(link.BurstFormat()), gr.top_block()
sink = radios.RadioSink("uhd", link.BurstFormat(), 1e9, device="{device}")
# The throttle leaves the sink with nothing to send at first.
top.connect(transmitter, throttle(gr.sizeof_gr_complex, 300e3), sink)
for packet in (b"before", b"after"):
    transmitter.send(packet)
    transmitter.close()
    top.run()
"""


def test_a_flowgraph_with_the_sink_runs_a_second_time(bench):
    bench.script(RESTARTED.format(device=device("b210")))
    assert bench.bursts() == [(BURST, None)] * 2


TAGGED_SOAPY_FLOWGRAPH = """
import time
from gnuradio import gr, soapy
from gr_dsk.blocks import Transmitter
from gr_dsk.link import BurstFormat

sink = soapy.sink("driver=mock_x310", "fc32", 1, "", "", [""], [""])
sink.set_length_tag_name("packet_len")
transmitter, top = Transmitter(BurstFormat(), fill_idle=True), gr.top_block()
top.connect(transmitter, sink)
for packet in (b"a", b"b", b"c"):
    transmitter.send(packet)
top.start()
while open("log").read().count("burst") < 3:
    time.sleep(0.02)
top.stop()
top.wait()
"""


def test_the_stock_soapy_sink_ends_each_burst_by_its_length_tag(bench):
    # This makes glibc hand out zeros, which the sink's uninitialised burst count relies on.
    bench.environment["GLIBC_TUNABLES"] = "glibc.malloc.tcache_count=0:glibc.malloc.perturb=255"
    words = [sys.executable, "-c", TAGGED_SOAPY_FLOWGRAPH]
    bench.script(f"import os; os.execv({sys.executable!r}, {words!r})")
    assert bench.bursts()[:3] == [(BURST, None)] * 3
    air = (bench.folder / "air.cf32").read_bytes()
    assert air.startswith(bursts([b"a", b"b", b"c"]).tobytes())
