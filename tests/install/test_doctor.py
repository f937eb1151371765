import dataclasses
import importlib.util
import sys

import numpy as np
import pytest
from gnuradio import gr

from gr_dsk.cli import _doctor
from gr_dsk.cli._common.companion import PACKAGE, GnuRadio, blocks_dir, probe
from gr_dsk.cli.main import main

COMPANION = "/system/python3"


@pytest.fixture
def examine(monkeypatch, capsys):
    """Run the doctor on a healthy GNU Radio with these changes, or on an error in its place."""

    def examine(*flags, ours=None, companion=None):
        healthy = GnuRadio(
            COMPANION, "3.10.5.1", np.__version__, [str(blocks_dir())], "", "", "", str(PACKAGE), ""
        )

        def answer(python, *path):
            state = companion if python == COMPANION else ours
            if isinstance(state, ImportError):
                raise state
            return dataclasses.replace(healthy, **(state or {}))

        monkeypatch.setattr(_doctor, "probe", answer)
        monkeypatch.setattr(_doctor, "companion_python", lambda: COMPANION)
        return main(["doctor", *flags]), capsys.readouterr().out

    return examine


def hide(monkeypatch, module):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name == module else find_spec(name)
    )


@pytest.mark.parametrize(
    ("state", "fix"),
    [
        ({"ours": {"version": "3.8.2.0"}}, "install GNU Radio 3.10"),
        ({"ours": ImportError(), "companion": ImportError()}, "install GNU Radio again"),
        ({"companion": {"package": "/old/gr_dsk"}}, "uninstall that one"),
        ({"companion": {"package": "", "import_fault": "missing"}}, "gr-dsk register"),
        ({"companion": {"block_paths": []}}, "gr-dsk register"),
    ],
)
def test_each_fault_has_its_fix(examine, state, fix):
    status, report = examine(**state)
    assert (status, report.count("FAULT")) == (1, 1)
    assert fix in report.partition("FAULT")[2].splitlines()[1]


@pytest.mark.parametrize(
    ("companion", "fix"),
    [
        (None, f"{COMPANION} -m venv --system-site-packages"),
        (ImportError(), "apt install gnuradio"),
    ],
)
def test_a_python_without_gnuradio(examine, monkeypatch, companion, fix):
    hide(monkeypatch, "gnuradio")
    status, report = examine(ours=ImportError(), companion=companion)
    assert status == 1
    assert fix in report


@pytest.mark.parametrize(
    ("module", "fix"), [("gr_dsk._kernels", "g++"), ("sigmf", "install sigmf")]
)
def test_an_optional_part_is_only_a_note(examine, monkeypatch, module, fix):
    hide(monkeypatch, module)
    status, report = examine()
    assert status == 0
    assert fix in report


def test_a_numpy_that_hides_gnuradios_is_a_fault_even_if_it_imports(examine, monkeypatch):
    built_for = np.__version__
    monkeypatch.setattr(np, "__version__", "9.0.0")
    status, report = examine(companion={"numpy_version": built_for})
    assert status == 1
    assert f"built for NumPy {built_for}, which NumPy 9.0.0 hides" in report


def test_stale_block_definitions_that_win_are_a_fault(examine, tmp_path):
    (tmp_path / "dsk_old.block.yml").touch()
    paths = [str(tmp_path), str(blocks_dir())]
    assert examine(companion={"block_paths": paths})[0] == 0
    assert examine(companion={"block_paths": paths[::-1]})[0] == 1


def test_a_gnuradio_that_crashes_is_an_error_not_a_crash(user):
    user.program("python3", "kill -KILL $$")
    with pytest.raises(ImportError, match="crashed"):
        probe(str(user.home / "bin/python3"))


def test_radios_are_sought_only_when_asked(examine, user, monkeypatch):
    asked = user.home / "asked"
    listing = "-- UHD Device 0\n-----\nDevice Address:\n    serial: 31A\n    type: b200"
    user.program("uhd_find_devices", f": >'{asked}'; echo '{listing}'")
    user.program("SoapySDRUtil", f": >'{asked}'; echo 'No devices found!'")
    # The stand-ins alone: the real programs would broadcast.
    monkeypatch.setenv("PATH", str(user.home / "bin"))

    assert "radio " not in examine()[1]
    assert not asked.exists()
    report = examine("--radios")[1]
    assert "serial=31A,type=b200" in report
    assert "none found" in report


def test_the_doctor_starts_when_scipy_is_broken(user):
    (user.home / "scipy.py").write_text("raise ValueError('numpy.dtype size changed')")
    report = user.gr_dsk("doctor", status=1, PYTHONPATH=user.home)
    assert "the DSK blocks do not: ValueError: numpy.dtype size changed" in report


def test_a_companion_without_gtk_is_a_fault(examine, tmp_path, monkeypatch):
    (tmp_path / "gi.py").write_text(
        "def require_version(namespace, version):\n"
        "    raise ValueError(f'Namespace {namespace} not available')"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    status, report = examine(companion={"gtk_fault": probe(sys.executable).gtk_fault})
    assert (status, report.count("FAULT")) == (1, 1)
    assert "Namespace Gtk not available" in report
    assert "apt install gir1.2-gtk-3.0" in report


CONFIG_AFTER_3_10 = """
from gnuradio.grc.core import Config as module

class Config:
    def __init__(self, version, install_prefix, version_parts=None, name=None, prefs=None):
        self.block_paths = [install_prefix + "/blocks"]

module.Config = Config
"""


def test_the_probe_gives_a_later_companion_its_prefix(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(CONFIG_AFTER_3_10)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert probe(sys.executable).block_paths == [f"{gr.prefix()}/blocks"]
