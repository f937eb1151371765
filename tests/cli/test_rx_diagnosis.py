"""Where nothing decodes, the flags that rx names make the file arrive."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from gnuradio import blocks
from link_support import FMT, noisy, random_bytes

from gr_dsk.blocks import Receiver
from gr_dsk.link.diagnosis import Cause
from gr_dsk.radios.listener import Listener
from gr_dsk.recordings import RecordingWriter

DATA = random_bytes(150)


def shifted(samples, hertz, rate=FMT.sample_rate):
    return samples * np.exp(2j * np.pi * hertz / rate * np.arange(len(samples)))


def wide(samples):
    return shifted(scipy.signal.resample_poly(samples, 125, 48), -6e6, 20e6)


@pytest.mark.parametrize(
    ("sending", "change", "given", "mends"),
    [
        ("", lambda x: 1j * x.conj(), "", "--swap-iq"),
        ("", lambda x: shifted(x, 5e5), "", "--freq-offset 500k"),
        ("", lambda x: wide(x).conj(), "--sample-rate 20M", "--swap-iq --freq-offset -6M"),
        ("", lambda x: scipy.signal.resample_poly(x, 125, 96), "", "--sample-rate 10M"),
        ("--samples-per-symbol 4", lambda x: x, "", "--sample-rate 15.36M"),
        ("", lambda x: np.stack([x, 1j * x], axis=1).ravel(), "", "--antennas 2"),
        ("--user 12", lambda x: x, "", "--users 13"),
    ],
)
def test_the_advice_mends_it(cli, sending, change, given, mends):
    Path("a.bin").write_bytes(DATA)
    cli(f"tx a.bin sent.cf32 {sending}")
    sent = np.pad(np.fromfile("sent.cf32", np.complex64), 3000)
    (0.2 * noisy(change(sent), 20)).astype(np.complex64).tofile("air.cf32")
    (line,) = cli(f"rx air.cf32 {given}", status=1).err.splitlines()
    advice = " ".join(re.findall(r"; add (--[a-z-]+(?: -?[\d.]+\w?)?)", line))
    assert advice == mends
    cli(f"rx air.cf32 {given} {advice}")
    assert [file.read_bytes() for file in Path().glob("user*")] == [DATA]


def test_interference_is_told_from_a_signal_that_is_not_dsk(cli):
    Path("a.bin").write_bytes(DATA)
    cli("tx a.bin sent.cf32")
    np.zeros(150_000, np.complex64).tofile("none.cf32")
    for name, words in (("sent", "under interference: a signal 2.5 MHz wide"), ("none", "not DSK")):
        cli(f"channel {name}.cf32 -o air.cf32 --snr 20 --narrowband 25 --narrowband-width 2.5M")
        assert words in cli("rx air.cf32", status=1).err


@pytest.fixture
def air(cli):
    """Two bursts in `fast`, at 23 dB."""
    Path("a.bin").write_bytes(DATA)
    cli("tx a.bin sent.cf32 --mode fast")
    sent = np.pad(np.fromfile("sent.cf32", np.complex64), 3000)
    return (0.2 * noisy(sent, 29)).astype(np.complex64)


@pytest.mark.parametrize(
    ("true", "scale", "given"), [("<i2", 9000, "cf32"), (">i2", 9000, "ci8"), ("<f8", 1, "ci16")]
)
def test_the_format_that_rx_names_mends_it(cli, air, true, scale, given):
    (scale * air.view(np.float32)).astype(true).tofile("air.dat")
    line = cli(f"rx air.dat --format {given}", status=1).err.splitlines()[-1]
    assert line.count("--") == 1
    cli(f"rx air.dat {line.split('; give ')[1]}")


def test_the_bytes_that_rx_says_to_drop_put_i_and_q_in_step(cli, air):
    wider = scipy.signal.resample_poly(air, 5, 4).astype(np.complex64).tobytes()[4:-4]
    Path("air.cf32").write_bytes(wider)
    said = cli("rx air.cf32 --sample-rate 9.6M", status=1).err
    Path("air.cf32").write_bytes(wider[int(re.search(r"tail -c \+(\d+)", said)[1]) - 1 : -4])
    assert cli("rx air.cf32 --sample-rate 9.6M").err == ""


def test_a_flag_that_a_header_would_refuse_is_not_advised(cli, air):
    with RecordingWriter("air.wav", None, {"core:sample_rate": FMT.sample_rate}) as writer:
        writer.write(np.stack([air, 1j * air], axis=1).ravel())
    said = cli("rx air.wav", status=1).err
    assert "2 antennas, interleaved; mend its header" in said


def test_an_offset_at_the_edge_of_the_band_is_advised_and_taken(cli, air):
    shifted(air, -2.6e6).astype(np.complex64).tofile("air.cf32")
    cli("rx air.cf32 " + cli("rx air.cf32", status=1).err.split("; add ")[1])


def test_clipping_is_counted_before_resampling_and_under_full_scale(cli, air):
    wider = scipy.signal.resample_poly(air, 3, 2).astype(np.complex64).view(np.float32)
    values = np.clip(np.rint(9000 * wider), -512, 511).astype("<i2")
    values.tofile("air.ci16")
    on_rails = np.count_nonzero(np.isin(values.reshape(-1, 2), (-512, 511)).any(axis=1))
    summary = json.loads(cli("rx air.ci16 --sample-rate 11.52M --json").out)
    assert (summary["clipped_samples"], summary["problems"]) == (on_rails, [])


def test_a_stream_that_is_shifted_on_its_way_in_is_diagnosed_as_it_came():
    values = noisy(np.zeros(3 << 15), -10).astype(np.complex64).view(np.float32)
    source = blocks.vector_source_c(np.clip(values, -0.3, 0.3).view(np.complex64))
    listener = Listener(FMT, Receiver(FMT, 1), {}, source, FMT.sample_rate, offset=1e6)
    listener.top.run()
    assert [finding.cause for finding in listener.watchdog.finish()] == [Cause.CLIPPING]
