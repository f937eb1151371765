"""Fixtures that run commands and examples on GNU Radio's real radio blocks, over mock drivers.

Opening a radio searches for devices, so all of them run in a network namespace of their own.
"""

import json
import os
import re
import select
import shutil
import signal
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from link_support import FMT, random_bytes
from scipy.ndimage import maximum_filter1d
from scipy.signal import resample_poly

ISOLATED = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
USRPS = ("b210", "b200mini", "x310", "n210", "n310")
DATA = random_bytes(300)
_HERE = Path(__file__).parent
_PATIENCE_S = 60


def device(model):
    if model not in USRPS:
        return f"driver=mock_{model}"
    # The UHD of conda does not load the modules of the system.
    if not list(Path(sys.base_prefix, "lib").glob("*/uhd/modules/libsoapySupport.so")):
        pytest.skip("needs uhd-soapysdr, through which UHD reaches the mock driver")
    return f"type=soapy,driver=mock_{model}"


def driver(model):
    return "uhd" if model in USRPS else "soapy"


def radio(model):
    """The words that name a mock radio to gr-dsk tx or rx."""
    return f"{driver(model)} --device {device(model)}"


MANUAL = (Path(__file__).resolve().parents[2] / "docs/usrp.md").read_text()
DEVICE_TYPES = {"b210": "b200", "x310": "x300", "n210": "usrp2", "n310": "n3xx"}


def from_the_manual(model):
    """The rate in a radio's row of the table, and its command, turned to the mock."""
    named = f"--device (?:type|driver)={DEVICE_TYPES.get(model, model)}"
    rate, command = re.search(rf"\| ([\d.]+) \|.*`gr-dsk (.*{named}.*)`", MANUAL).groups()
    command = re.sub(named, f"--device {device(model)}", command)
    return pytest.approx(float(rate) * 1e6, rel=1e-4), command.replace("numbers.txt", "a.bin")


def resampled(samples, rate_in, rate_out):
    ratio = Fraction(rate_out / rate_in).limit_denominator(10_000)
    filtered = resample_poly(samples, ratio.numerator, ratio.denominator, window=("kaiser", 8))
    return filtered.astype(np.complex64)


@pytest.fixture(scope="session")
def isolated(tmp_path_factory):
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("needs a network namespace")
    if not (shutil.which("c++") and Path("/usr/include/SoapySDR").is_dir()):
        pytest.skip("needs a C++ compiler and libsoapysdr-dev")
    folder = tmp_path_factory.mktemp("soapy")
    flags = ["-std=c++17", "-shared", "-fPIC", "-lSoapySDR"]
    subprocess.run(["c++", _HERE / "mock_radio.cc", *flags, "-o", folder / "mock.so"], check=True)
    drivers = {"SOAPY_SDR_ROOT": str(folder), "SOAPY_SDR_PLUGIN_PATH": str(folder)}
    with subprocess.Popen(
        [*ISOLATED, sys.executable, "-u", _HERE / "isolated.py"],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | drivers,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
    ) as server:
        yield server


class Bench:
    """A folder in which one program at a time sends into `air.cf32`, or receives it."""

    def __init__(self, server, folder):
        self.folder, self._server, self.pid = folder, server, None
        self.environment = {"MOCK_RADIO_AIR": "air.cf32", "MOCK_RADIO_LOG": "log"}
        (folder / "a.bin").write_bytes(DATA)

    def start(self, words):
        request = json.dumps([str(self.folder), self.environment, list(map(str, words))])
        self._server.stdin.write(f"{request}\n".encode())
        self.pid = int(self._server.stdout.readline())

    def has_ended(self, patience_s=0):
        return bool(select.select([self._server.stdout], [], [], patience_s)[0])

    def wait(self):
        assert self.has_ended(_PATIENCE_S), self.text("err")
        self.pid = None
        return int(self._server.stdout.readline())

    def stop(self, number=signal.SIGINT):
        if not self.has_ended():
            os.kill(self.pid, number)
        return self.wait()

    def run(self, line, status=0):
        self.start(["gr-dsk", *line.split()])
        returned = self.wait()
        # On a busy machine these rightly find that they fell behind, though the mock forgives it.
        by_the_clock = re.match(r"tx .*soapy --|rx .*mock_(plutosdr|lime)", line)
        forgiven = (returned, status) == (3, 0) and by_the_clock
        assert returned == status or forgiven, self.text("err")

    def script(self, code):
        (self.folder / "script.py").write_text(code)
        self.start(["script.py"])
        assert self.wait() == 0, self.text("err")

    def text(self, name):
        return (self.folder / name).read_text() if (self.folder / name).exists() else ""

    def summary(self):
        return json.loads(self.text("out"))

    def setting(self, name):
        """What the radio was set to when its stream began. "tx_" or "rx_" picks a direction."""
        lines = [line.split(" ", 1) for line in self.text("log").splitlines()]
        value = next(value for key, value in reversed(lines) if name in (key, key[3:]))
        return value if name.endswith(("antenna", "source")) else float(value)

    def bursts(self):
        """The length of each burst that a USRP played, and its time in ns if it had one."""
        lines = [line.split() for line in self.text("log").splitlines() if line.startswith("burst")]
        return [(int(length), None if at == "now" else int(at)) for _, length, at in lines]

    def air(self):
        """What the radio sent, without the silence at its ends."""
        air = np.fromfile(self.folder / "air.cf32", np.complex64)
        sound = np.flatnonzero(air)
        return air[sound[0] : sound[-1] + 1]

    def played(self, rate=FMT.sample_rate):
        """What the radio sent, at another rate. Silences vary with the load, and are cut."""
        air, sent_at = self.air(), self.setting("rate")
        air = np.pad(air[maximum_filter1d(air != 0, 1000)], 3000)
        if self.setting("clock"):
            # A USRP's converter passes a band as wide as its clock, around its oscillator.
            hertz = np.fft.fftfreq(len(air), 1 / sent_at) + self.setting("offset")
            air = np.fft.ifft(np.fft.fft(air) * (abs(hertz) < self.setting("clock") / 2))
        return resampled(air, sent_at, rate)

    def put_on_air(self, samples):
        samples.tofile(self.folder / "air.cf32")


@pytest.fixture
def bench(isolated, tmp_path):
    made = Bench(isolated, tmp_path)
    yield made
    if made.pid:
        made.stop(signal.SIGKILL)
