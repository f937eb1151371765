"""Where nothing decodes, the flags that rx names make the file arrive."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from link_support import FMT, noisy, random_bytes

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
