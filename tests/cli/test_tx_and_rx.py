"""gr-dsk tx and gr-dsk rx, on files and pipes."""

import json
import os
import select
import signal
import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from link_support import (
    BURST,
    FMT,
    GR_DSK,
    bursts,
    collisions,
    noise,
    noisy,
    random_bytes,
    wait_until,
)

from gr_dsk.blocks._link import _stream_sink
from gr_dsk.radios import flowgraph

BODY = FMT.max_payload - 6
DATA = random_bytes(4 * BODY + 5)
PRINT_PEAK_KB = """
import os, sys
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
print(usage.ru_maxrss, file=sys.stderr)
sys.exit(status != 0)
"""
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.fixture
def sent(cli):
    """User 0's samples for DATA: five bursts of data, and one that ends the file."""
    Path("a.bin").write_bytes(DATA)
    cli("tx a.bin sent.cf32")
    return np.fromfile("sent.cf32", np.complex64)


def test_the_sum_of_eight_tx_files_is_an_uplink(cli):
    files = [random_bytes(150 + 10 * user, user) for user in range(8)]
    mix = np.zeros(5 * BURST, np.complex64)
    for user, data in enumerate(files):
        Path("a.bin").write_bytes(data)
        cli(f"tx a.bin sent.cf32 --user {user}" + " --no-fec" * (user == 3))
        samples = np.fromfile("sent.cf32", np.complex64)
        assert np.abs(samples).max() <= 1
        mix[: len(samples)] += samples
    noisy(mix, snr_db=15).tofile("mix.cf32")
    summary = json.loads(cli("rx mix.cf32 --users 10 --out-dir new/folder --json").out)
    assert [Path(f"new/folder/user{user}.bin").read_bytes() for user in range(8)] == files
    assert [user["status"] for user in summary["users"]] == ["complete"] * 8 + ["silent"] * 2
    assert [user["snr_db"] for user in summary["users"][:8]] == pytest.approx([15] * 8, abs=1)
    assert not Path("new/folder/user8.bin").exists()
    assert cli("rx mix.cf32 --user 2 --out-dir one").out.count("complete") == 1
    assert Path("one/user2.bin").read_bytes() == files[2]


def test_the_json_summary_keeps_its_fields(cli, sent):
    summary = json.loads(cli("rx sent.cf32 --users 1 --json").out)
    (user,) = summary.pop("users")
    assert summary == {
        "version": 1,
        "ok": True,
        "duration_s": pytest.approx(len(sent) / FMT.sample_rate),
        "peak": pytest.approx(np.abs(sent.view(np.float32)).max(), rel=1e-4),
        "clipped_samples": 0,
        "bad_samples": 0,
        "bursts": 6,
        "shed_bursts": 0,
        "overloaded_bursts": 0,
        "later_version_bursts": 0,
        "incomplete_pdus": 0,
        "dropped_packets": 0,
        "overflows": 0,
        "lost_samples": 0,
        "radio": None,
        "problems": [],
    }
    assert user.pop("snr_db") > 25
    assert user.pop("margin_db") > 20
    assert user == {
        "user": 0,
        "status": "complete",
        "file": "user0.bin",
        "bytes": len(DATA),
        "size": len(DATA),
        "missing": [],
        "packets": 6,
        "failed": 0,
        "carrier_offset_hz": pytest.approx(0, abs=30),
        "burst_version": 1,
        "mode": None,
        "fastest_mode": "fastest",
    }


@pytest.mark.parametrize("rate", [6e6, 8e6, 10e6, 20e6, 100e6 / 13])
def test_a_recording_at_another_rate_is_resampled(cli, sent, rate):
    ratio = Fraction(rate / FMT.sample_rate).limit_denominator(1000)
    samples = scipy.signal.resample_poly(noisy(sent), ratio.numerator, ratio.denominator)
    if rate == 20e6:
        # A strong neighbour, which would fold into the band without a filter.
        samples += 3 * np.exp(2j * np.pi * 7e6 / rate * np.arange(len(samples)))
    samples.astype(np.complex64).tofile("other.cf32")
    summary = json.loads(cli(f"rx other.cf32 --sample-rate {rate!r} --json").out)
    assert Path("user0.bin").read_bytes() == DATA
    assert summary["users"][0]["snr_db"] > 23


def test_a_lost_burst_is_named_and_the_rest_is_kept(cli, sent):
    sent[BURST : 2 * BURST] = 0
    noisy(sent).tofile("air.cf32")
    result = cli("rx air.cf32", status=1)
    assert f"user 0 is incomplete, missing bytes {BODY}-{2 * BODY - 1}" in result.err
    assert "user0.bin: incomplete" in result.out
    assert Path("user0.bin").read_bytes() == DATA[:BODY] + bytes(BODY) + DATA[2 * BODY :]


def test_a_recording_that_starts_late_and_ends_early(cli, sent):
    sent[BURST // 2 : 3 * BURST + BURST // 2].tofile("air.cf32")
    assert f"missing bytes 0-{BODY - 1}, {3 * BODY} to the end" in cli("rx air.cf32", 1).err


def test_a_repeat_fills_the_gaps(cli, sent):
    cli("tx a.bin twice.cf32 --repeat 2")
    np.fromfile("twice.cf32", np.complex64)[3 * BURST : 9 * BURST].tofile("air.cf32")
    cli("rx air.cf32")
    assert Path("user0.bin").read_bytes() == DATA


@pytest.mark.parametrize(
    ("make", "options", "cause"),
    [
        (lambda sent: 0 * sent, "", "of silence; check the cable"),
        (lambda sent: noise(len(sent)), "", "no DSK burst in"),
        (lambda sent: np.sign(noise(len(sent)).view("f4")).view("c8"), "", "are clipping; lower"),
        (lambda sent: sent[:1000], "", "truncated"),
        (lambda sent: sent * np.nan, "", "NaN"),
        (lambda _: noisy(collisions(6)), "", "found 6 bursts, and none passed its CRC"),
        (lambda sent: sent, "--user 4", "only packets are from user 0; check --user"),
        (lambda _: bursts([b"x"], user=9), "", "user 9, who is not listened to; add --users 10"),
        (lambda sent: sent, "--sample-rate 10M", "add --sample-rate 7.68M"),
    ],
)
def test_where_nothing_decodes_rx_says_what_it_saw(cli, sent, make, options, cause):
    make(sent).astype(np.complex64).tofile("air.cf32")
    last_line = cli(f"rx air.cf32 {options}", status=1).err.splitlines()[-1]
    assert "nothing decoded" in last_line
    assert cause in last_line
    assert not list(Path().glob("user*"))


def test_a_live_rx_that_falls_behind_says_so(cli, sent, monkeypatch):
    monkeypatch.setattr(_stream_sink, "_LIVE_BACKLOG", 4)
    take = _stream_sink.StreamSink._take

    def late(sink, inputs, count):
        if sink.nitems_read(0) or count == 6 * BURST:
            take(sink, inputs, count)

    monkeypatch.setattr(_stream_sink.StreamSink, "_take", late)
    summary = json.loads(cli("rx sent.cf32 --live --json", status=1).out)
    assert (summary["shed_bursts"], summary["users"][0]["packets"]) == (5, 1)
    assert "shed 5 bursts: lower" in summary["problems"][-1]


def test_packets_that_overflow_their_queue_are_counted(cli, sent, monkeypatch):
    monkeypatch.setattr(flowgraph, "_QUEUED_PACKETS", 2)
    monkeypatch.setattr(flowgraph, "_POLL_S", 60)
    monkeypatch.setattr(flowgraph.PacketQueue, "has_room", lambda _: True)
    assert "4 packets were dropped" in cli("rx sent.cf32", status=1).err


def test_packets_from_another_program_are_not_taken_for_a_file(cli):
    bursts([b"Hello, DSK"]).tofile("air.cf32")
    assert "not a version 1 file transfer" in cli("rx air.cf32", status=1).err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("tx gone.bin out.cf32", "gone.bin: No such file"),
        ("tx empty.bin out.cf32", "empty.bin is empty"),
        ("tx /dev/null out.cf32", "empty"),
        ("tx . out.cf32", "Is a directory"),
        ("tx a.bin out.cf32 --user 99", "user=99"),
        ("tx a.bin out.cf32 --samples-per-symbol 0", "--samples-per-symbol"),
        ("tx a.bin out.cf32 --format float", "not a complex sample format"),
        ("tx a.bin out.cf32 --gain 3", "--gain is for a radio"),
        ("tx a.bin out.cf32 --slot-period 0.005", "needs uhd"),
        ("tx a.bin out.xyz", "give --format"),
        ("tx a.bin gone/out.cf32", "there is no folder gone"),
        ("tx out.cf32 out.cf32", "also an input"),
        ("tx a.bin /dev/full", "No space left"),
        ("rx gone.cf32", "gone.cf32: No such file"),
        ("rx sent.cf32 --users 0", "--users=0"),
        ("rx sent.cf32 --user 99", "99"),
        ("rx sent.cf32 --user 1 --user 2 --stdout", "one --user"),
        ("rx sent.cf32 --out-dir a.bin", "a.bin"),
        ("rx sent.cf32 --record sent.cf32", "also an input"),
        ("rx sent.cf32 --sample-rate 7.68", "cannot hold a signal"),
    ],
)
def test_a_bad_command_gets_one_line_and_harms_no_file(refused, sent, line, cause):
    Path("empty.bin").touch()
    Path("out.cf32").write_bytes(b"precious")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in refused(line)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_line_crosses_a_pipeline_before_its_input_ends(spawn):
    tx = spawn([*GR_DSK, "tx", "-", "-", "--format", "ci16", "--user", 5], **PIPES)
    rx_words = [*GR_DSK, "rx", "-", "--format", "ci16", "--user", 5, "--stdout"]
    rx = spawn(rx_words, **PIPES | {"stdin": tx.stdout})
    for line in (b"first\n", b"second\n"):
        tx.stdin.write(line)
        tx.stdin.flush()
        assert select.select([rx.stdout], [], [], 60)[0]
        assert rx.stdout.readline() == line
    tx.stdin.close()
    assert (tx.wait(60), rx.wait(60), rx.stdout.read()) == (0, 0, b"")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_rx_keeps_its_files_and_its_recording(spawn, sent, number):
    rx = spawn([*GR_DSK, "rx", "-", "--record", "heard.sigmf"], **PIPES)
    rx.stdin.write(sent[: 2 * BURST].tobytes())
    rx.stdin.flush()
    wait_until(lambda: Path("user0.bin").exists() and Path("user0.bin").stat().st_size == 2 * BODY)
    rx.send_signal(number)
    assert rx.wait(60) == 130
    assert f"missing bytes {2 * BODY} to the end" in rx.stderr.read().decode()
    assert Path("heard.sigmf").stat().st_size > 2 * BURST * 8


def test_an_interrupted_tx_leaves_the_older_recording(spawn, sent):
    tx = spawn([*GR_DSK, "tx", "-", "sent.cf32"], **PIPES)
    tx.stdin.write(b"x")
    tx.stdin.flush()
    wait_until(lambda: any(draft.stat().st_size for draft in Path().glob("*.part")))
    tx.send_signal(signal.SIGINT)
    assert tx.wait(60) == 130
    assert sorted(os.listdir()) == ["a.bin", "sent.cf32"]
    assert Path("sent.cf32").read_bytes() == sent.tobytes()


def test_ctrl_c_ends_a_tx_whose_reader_has_stalled(spawn, sent):
    tx = spawn([*GR_DSK, "tx", "a.bin", "-"], **PIPES)
    tx.stdout.read(8)
    tx.send_signal(signal.SIGINT)
    assert tx.wait(60) == -signal.SIGINT


def test_tx_ends_quietly_when_its_reader_goes(spawn, sent):
    tx = spawn([*GR_DSK, "tx", "a.bin", "-", "--repeat", 10**6], **PIPES)
    tx.stdout.read(8)
    tx.stdout.close()
    assert (tx.wait(60), tx.stderr.read()) == (141, b"")


def test_memory_does_not_grow_with_the_input(spawn, tmp_path):
    # A child's peak starts from its parent's size, so the commands get a small parent.
    measure = [*GR_DSK[:1], "-S", "-c", PRINT_PEAK_KB, *GR_DSK]
    peaks = []
    for count in (100, 700):  # 28 MB and 200 MB of samples
        (tmp_path / "a.bin").write_bytes(random_bytes(count * BODY))
        tx = spawn([*measure, "tx", "a.bin", "-"], **PIPES)
        air = spawn(
            [*measure, "channel", "-", "-o", "-", "--snr", 20], **PIPES | {"stdin": tx.stdout}
        )
        rx = spawn([*measure, "rx", "-", "--users", 1], **PIPES | {"stdin": air.stdout})
        assert [process.wait(200) for process in (rx, air, tx)] == [0, 0, 0]
        peaks.append([int(process.stderr.read().split()[-1]) / 1024 for process in (tx, air, rx)])
    for short, long in zip(*peaks, strict=True):
        assert long < min(short + 30, 500)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--user 1k", "--user=1000"),
        ("--slot-period 1", "--slot-period needs uhd"),
    ],
)
def test_tx_names_the_flag_that_was_typed(refused, tmp_path, options, message):
    (tmp_path / "a.bin").write_bytes(b"a")
    assert message in refused(f"tx a.bin a.cf32 {options}")


@pytest.mark.parametrize(("out", "idle"), [("a.cf32", True), ("a.sigmf", False), ("a.wav", False)])
def test_tx_warns_of_a_frequency_that_its_output_cannot_keep(cli, tmp_path, out, idle):
    (tmp_path / "a.bin").write_bytes(b"a")
    assert ("--freq has no effect" in cli(f"tx a.bin {out} --freq 1G").err) == idle
