"""Full disks, signals and clashing names cost no samples and no earlier file."""

import fcntl
import json
import os
import resource
import signal
import subprocess
import termios
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from link_support import BURST, GR_DSK, bursts, random_bytes, wait_until

from gr_dsk.recordings import RecordingReader

DATA = random_bytes(100)
PIPES = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.fixture
def sent(cli):
    Path("a.bin").write_bytes(DATA)
    cli("tx a.bin sent.cf32")
    return np.fromfile("sent.cf32", np.complex64)


@contextmanager
def room_for(size):
    """Stand in for a full disk: no file grows past `size`."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def samples_in(name):
    with RecordingReader(name) as reader:
        samples = reader.read()[0]
    assert reader.flaws == []
    return samples


def test_a_fragment_does_not_replace_a_whole_file(cli, sent):
    cli("rx sent.cf32 --users 1")
    sent[:BURST].tofile("start.cf32")
    assert "user0.bin differs, and is kept as user0.1.bin" in cli("rx start.cf32 --users 1", 1).err
    assert (Path("user0.1.bin").read_bytes(), Path("user0.bin").read_bytes()) == (DATA, DATA[:63])


def test_a_capture_that_cannot_be_archived_is_kept_as_a_pair(cli, sent):
    Path("x.sigmf").write_bytes(b"older")
    with room_for(sent.nbytes + 600):
        err = cli("rx sent.cf32 --users 1 --record x.sigmf", status=2).err
    assert "x.sigmf: File too large; the samples are kept in x.partial.sigmf-data" in err
    np.testing.assert_array_equal(samples_in("x.partial.sigmf-meta"), sent)
    assert Path("x.sigmf").read_bytes() == b"older"
    assert not list(Path().glob("*.part"))


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.wav", "x.npy"])
def test_a_capture_that_fills_the_disk_is_named_and_readable(cli, sent, name):
    with room_for(100_001):
        err = cli(f"rx sent.cf32 --users 1 --record {name}", status=2).err
    assert f"{name}: File too large" in err
    kept = samples_in(name)
    assert len(kept) > 12_400
    np.testing.assert_allclose(kept, sent[: len(kept)], atol=1e-4)


def test_a_full_disk_names_the_users_file(cli, sent):
    os.symlink("/dev/full", "user0.bin")
    assert "user0.bin: No space left" in cli("rx sent.cf32 --users 1", status=2).err


@pytest.mark.parametrize(
    "line",
    [
        "channel own.sigmf-meta -o sent.cf32",
        "channel own -o own.sigmf-data",
        "channel sent.cf32 -o link.cf32",
        "rx own.sigmf-meta --record sent.cf32",
        "tx own.sigmf-meta own.sigmf-data",
    ],
)
def test_no_output_replaces_any_file_of_an_input(refused, sent, line):
    fields = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:dataset": "sent.cf32"}
    Path("own.sigmf-meta").write_text(json.dumps({"global": fields}))
    os.symlink("sent.cf32", "link.cf32")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert "also an input" in refused(line)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_stray_packet_makes_no_huge_file(cli):
    bursts(
        [bytes.fromhex("d510ffffff00") + b"far", bytes.fromhex("d51000001000") + b"near"]
    ).tofile("air.cf32")
    assert "left out 1 packet(s)" in cli("rx air.cf32 --users 1", status=1).err
    assert Path("user0.bin").read_bytes() == bytes(4096) + b"near"
    assert "left out 2 packet(s)" in cli("rx air.cf32 --users 1 --max-gap 4k", status=1).err


@pytest.mark.parametrize(
    ("line", "number", "kept"),
    [
        ("rx - --record x.cf32", signal.SIGHUP, "x.cf32"),
        ("channel - -o x.cf32", signal.SIGTERM, "x.partial.cf32"),
    ],
)
def test_a_signal_leaves_the_samples_under_a_plain_name(spawn, sent, line, number, kept):
    # Even if the tests run under nohup.
    process = spawn(
        [*GR_DSK, *line.split()], preexec_fn=lambda: signal.signal(number, signal.SIG_DFL), **PIPES
    )
    process.stdin.write(sent.tobytes() * 2)
    process.stdin.flush()
    wait_until(lambda: any(path.stat().st_size > sent.nbytes for path in Path().glob("*.part")))
    process.send_signal(number)
    assert process.wait(60) == 130
    assert {*os.listdir()} - {"a.bin", "sent.cf32", "user0.bin"} == {kept}
    assert len(samples_in(kept)) >= len(sent)


def test_sigterm_ends_an_rx_whose_reader_has_stalled(spawn, cli):
    Path("a.bin").write_bytes(random_bytes(600))
    cli("tx a.bin sent.cf32")
    ours, theirs = os.pipe()
    page = resource.getpagesize()
    fcntl.fcntl(theirs, fcntl.F_SETPIPE_SZ, 2 * page)
    # With the first packet in its second page, the pipe counts as full.
    os.write(theirs, bytes(page))
    rx = spawn([*GR_DSK, "rx", "sent.cf32", "--stdout"], stdout=theirs, **PIPES)
    wait_until(lambda: np.frombuffer(fcntl.ioctl(ours, termios.FIONREAD, bytes(4)), "i")[0] > page)
    rx.send_signal(signal.SIGTERM)
    assert rx.wait(60) == 130
    os.close(ours)
    os.close(theirs)


def test_a_run_that_fails_says_where_the_earlier_file_is(cli, sent):
    Path("a.bin").write_bytes(random_bytes(2500))
    cli("tx a.bin long.cf32 --mode fastest --user 2")
    Path("user2.bin").write_bytes(b"earlier")
    with room_for(2000):
        said = cli("rx long.cf32 --users 3", status=2).err
    assert "user2.bin differs, and is kept as user2.1.bin" in said
    assert Path("user2.1.bin").read_bytes() == b"earlier"
