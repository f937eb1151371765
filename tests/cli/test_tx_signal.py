"""The level and the envelope of what gr-dsk tx sends, and how it ends."""

import io
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from link_support import bursts, random_bytes

from gr_dsk.link import BurstFormat
from gr_dsk.link.transport import files

DATA = random_bytes(200)


@pytest.fixture(autouse=True)
def _file(cli):
    Path("a.bin").write_bytes(DATA)


@pytest.mark.parametrize("envelope", ["plain", "flat"])
def test_the_level_scales_the_bursts_of_either_envelope(cli, envelope):
    cli(f"tx a.bin sent.cf32 --mode fast --envelope {envelope} --level -20")
    fmt = BurstFormat(mode="fast", envelope=envelope)
    expected = bursts(list(files.cut_into_packets(io.BytesIO(DATA), fmt.max_payload)), fmt=fmt)
    np.testing.assert_allclose(np.fromfile("sent.cf32", np.complex64), expected / 10, atol=1e-7)


def test_the_level_that_the_help_names_fills_twelve_bits(cli):
    cli("tx a.bin sent.ci16 --mode robust --envelope flat --level -24.1")
    assert 1900 < abs(np.fromfile("sent.ci16", np.int16)).max() <= 2047
    cli("rx sent.ci16 --users 1")
    assert Path("user0.bin").read_bytes() == DATA


@pytest.mark.parametrize("level", ["3", "-61"])
def test_a_level_that_would_clip_or_vanish_is_refused(refused, level):
    assert "give 0 (full scale) to -60 dB" in refused(f"tx a.bin sent.cf32 --level {level}")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_ends_a_tx_whose_reader_has_stalled(spawn, number):
    # The tests themselves may run under nohup.
    tx = spawn(
        [sys.executable, "-m", "gr_dsk", "tx", "a.bin", "-"],
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    )
    tx.stdout.read(8)
    tx.send_signal(number)
    assert tx.wait(60) == -number
