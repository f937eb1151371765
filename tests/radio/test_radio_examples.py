"""The examples that use a radio, today's and those of each release, on the mock radios."""

import signal
from pathlib import Path

import numpy as np
import pytest
from link_support import BURST, FMT, bursts, wait_until
from mock_bench import USRPS, device, resampled

HELLO = b"Hello, DSK".hex(" ")


def catches(pid, number):
    mask = Path(f"/proc/{pid}/status").read_text().split("SigCgt:")[1].split()[0]
    return int(mask, 16) >> (number - 1) & 1


def command(example, model, side):
    driver = [] if model in USRPS else ["--driver=soapy"]
    return [example(f"radio_{side}")[-1], *driver, f"--device={device(model)}"]


def send(bench, words):
    air = bench.folder / "air.cf32"
    bench.start([*words, "--user=2"])
    wait_until(lambda: air.exists() or bench.has_ended())
    heard = np.zeros(0, np.complex64)
    with air.open("rb") as file:
        while len(heard) < 2 * BURST and not bench.has_ended(0.05):
            waiting = (air.stat().st_size - file.tell()) // 8
            heard = np.concatenate([heard, np.fromfile(file, np.complex64, waiting)])
            heard = heard[np.argmax(heard != 0) :] if heard.any() else heard[:0]
    assert bench.stop() == 0, bench.text("err")
    bench.put_on_air(heard[: 2 * BURST])


def receive(bench, words):
    bench.start(words)
    wait_until(lambda: HELLO in bench.text("out") or bench.has_ended())
    assert "(user . 2)" in bench.text("out"), bench.text("err")
    # A Qt program from GRC takes over the signals only once its window is up.
    wait_until(lambda: catches(bench.pid, signal.SIGTERM))
    assert bench.stop() == 0


@pytest.mark.parametrize(
    ("one", "other", "rate"),
    [
        ("b210", "hackrf", 8e6),
        ("hackrf", "n310", 125e6 / 16),
        ("n310", "plutosdr", 6e6),
        ("lime", "x310", 200e6 / 26),
        ("x310", "b210", 7.68e6),
    ],
)
def test_a_transmitter_example_reaches_a_receiver_example(bench, example, one, other, rate):
    send(bench, command(example, one, "tx"))
    bench.put_on_air(bench.played(rate))
    receive(bench, command(example, other, "rx"))
    assert bench.setting("rate") == pytest.approx(rate)
    assert ("rx_time" in bench.text("out")) == (other in USRPS)


def test_the_examples_reach_an_rtl_sdr_at_a_lower_rate(bench, example):
    options = ["--symbol-rate=1.2M", "--freq=915M"]
    send(bench, command(example, "plutosdr", "tx") + options)
    bench.put_on_air(bench.played(2.4e6))
    receive(bench, command(example, "rtlsdr", "rx") + options)


@pytest.mark.parametrize(("one", "other"), [("usrp", "soapy"), ("soapy", "usrp")])
def test_the_superseded_examples_keep_their_names_and_options(bench, example, one, other):
    options = {"usrp": f"--device={device('b210')}", "soapy": "--driver=mock_lime"}
    send(bench, [example(f"{one}_tx")[-1], options[one]])
    receive(bench, [example(f"{other}_rx")[-1], options[other]])


def test_the_released_usrp_examples_still_talk(bench, example):
    send(bench, [example("released_usrp_tx")[-1], f"--device={device('b210')}"])
    receive(bench, [example("released_usrp_rx")[-1], f"--device={device('b210')}"])


def test_record_and_replay(bench, example):
    air = resampled(bursts([b"one", b"two"]), FMT.sample_rate, 125e6 / 16)
    # A source learns that its reader has ended only once its buffer is full.
    bench.put_on_air(np.pad(air, (0, 2_000_000)))
    bench.start([example("record")[-1], f"--device={device('n310')}", "--seconds=0.05"])
    assert bench.wait() == 0
    assert (bench.folder / "recording.cf32").stat().st_size == 8 * round(0.05 * FMT.sample_rate)
    bench.start(example("replay")[-1:])
    assert bench.wait() == 0
    assert all(word.hex(" ") in bench.text("out") for word in (b"one", b"two"))
