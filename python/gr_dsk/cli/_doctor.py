"""``gr-dsk doctor``: check the installation, and give the fix for each fault."""

import argparse
import importlib
import importlib.metadata
import importlib.util
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from gr_dsk import __version__
from gr_dsk.cli._common.companion import (
    BLOCK_FILES,
    PACKAGE,
    GnuRadio,
    blocks_dir,
    companion_python,
    probe,
)
from gr_dsk.native import instruction_set

# Module, what needs it, and its Debian package if there is one.
_PACKAGES = (
    ("scipy", "nearly everything", "python3-scipy"),
    ("matplotlib", "plots", "python3-matplotlib"),
    ("sigmf", "SigMF recordings", None),
    ("threadpoolctl", "the blocks and gr-dsk sim", "python3-threadpoolctl"),
    ("tqdm", "progress bars", "python3-tqdm"),
)
# Driver, its search command, the Debian package of that, and the line that heads each device.
_RADIO_SEARCHES = (
    ("UHD", ["uhd_find_devices"], "uhd-host", r"-- UHD Device \d+"),
    ("SoapySDR", ["SoapySDRUtil", "--find"], "soapysdr-tools", r"Found device \d+"),
)
_SEARCH_SECONDS = 60
_REGISTER = "gr-dsk register"


@dataclass(frozen=True)
class _Verdict:
    level: Literal["ok", "note", "FAULT"]  # a note costs speed or one feature
    subject: str
    detail: str
    fix: str = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--radios",
        action="store_true",
        help="also look for UHD and SoapySDR radios; this broadcasts on the local network",
    )


def run(args: argparse.Namespace) -> int:
    faults = 0
    for finding in _examine(args.radios):
        print(f"{finding.level:5}  {finding.subject:13}  {finding.detail}", flush=True)
        if finding.fix:
            print(f"{'':22}fix: {finding.fix}")
        faults += finding.level == "FAULT"
    print(f"\n{faults or 'No'} fault{'' if faults == 1 else 's'}.")
    return 1 if faults else 0


def _examine(radios: bool) -> Iterator[_Verdict]:
    yield _Verdict("ok", "gr-dsk", f"{__version__} in {PACKAGE}")
    yield _Verdict(
        "ok", "Python", f"{platform.python_version()} at {sys.executable}, NumPy {np.__version__}"
    )
    yield _kernels()
    yield from _packages()

    ours = _try_probe(sys.executable, str(PACKAGE.parent))
    companion = _try_probe(companion_python())
    yield _gnuradio(ours, companion)
    if isinstance(companion, GnuRadio):
        yield _companion_import(companion)
        yield _block_path(companion)
        yield _window(companion)
    if radios:
        yield from _radios()


def _try_probe(python: str, *path: str) -> GnuRadio | ImportError:
    try:
        return probe(python, *path)
    except ImportError as error:
        return error


def _kernels() -> _Verdict:
    subject = "C++ kernels"
    if importlib.util.find_spec("gr_dsk._kernels") is None:
        return _Verdict(
            "note",
            subject,
            "not built for this Python, so detection runs on NumPy, far more slowly",
            "sudo apt install g++ python3-dev pybind11-dev (with conda: cxx-compiler), "
            "then install gr-dsk again",
        )
    try:
        importlib.import_module("gr_dsk._kernels")
    except ImportError as error:
        return _Verdict("FAULT", subject, f"do not load: {error}", "build and install gr-dsk again")
    if instruction_set() == "numpy":
        return _Verdict("note", subject, "built, but switched off", "unset GR_DSK_KERNELS")
    return _Verdict("ok", subject, f"in use, with {instruction_set()} instructions")


def _packages() -> Iterator[_Verdict]:
    numpy = _numpy_beside_gnuradio() or np.__version__
    for module, use, debian in _PACKAGES:
        if importlib.util.find_spec(module) is not None:
            continue
        pip = f"{sys.executable} -m pip install {module} numpy=={numpy}"
        if sys.prefix != sys.base_prefix or not shutil.which("apt"):
            fix = pip
        elif debian:
            fix = f"sudo apt install {debian}"
        else:
            # Debian's Python refuses pip without the second flag; with the first, it touches
            # nothing that apt installed.
            fix = f"{pip} --user --break-system-packages"
        yield _Verdict("note", module, f"not installed; needed for {use}", fix)


def _gnuradio(ours: GnuRadio | ImportError, companion: GnuRadio | ImportError) -> _Verdict:
    subject = "GNU Radio"
    needed = _numpy_beside_gnuradio() or (
        companion.numpy_version if isinstance(companion, GnuRadio) else np.__version__
    )
    installed = importlib.util.find_spec("gnuradio") is not None
    # With the wrong NumPy it may well import, and crash later.
    if installed and needed.split(".")[0] != np.__version__.split(".")[0]:
        return _Verdict(
            "FAULT",
            subject,
            f"was built for NumPy {needed}, which NumPy {np.__version__} hides",
            f"{sys.executable} -m pip install numpy=={needed} scipy matplotlib"
            if sys.prefix != sys.base_prefix
            else f"pip uninstall the NumPy in {np.__path__[0]}, and any SciPy beside it",
        )
    if isinstance(ours, GnuRadio):
        if tuple(map(int, re.findall(r"\d+", ours.version)[:2])) < (3, 10):
            return _Verdict(
                "FAULT", subject, f"{ours.version} is too old", "install GNU Radio 3.10"
            )
        if ours.import_fault:
            detail = f"{ours.version} loads, but the DSK blocks do not: {ours.import_fault}"
            return _Verdict("FAULT", subject, detail, "install what it names, or gr-dsk again")
        return _Verdict("ok", subject, ours.version)

    if installed:
        detail = f"is installed, but does not load: {ours}"
        return _Verdict("FAULT", subject, detail, "install GNU Radio again")
    if isinstance(companion, GnuRadio):
        return _Verdict(
            "FAULT",
            subject,
            f"{companion.version} is installed for {companion.python}, not for this Python",
            f"{companion.python} -m venv --system-site-packages ENV, and install gr-dsk there",
        )
    return _Verdict(
        "FAULT",
        subject,
        "not installed; the array API and gr-dsk sim work without it, the blocks do not",
        "sudo apt install gnuradio, then install gr-dsk for the Python that it uses",
    )


def _numpy_beside_gnuradio() -> str | None:
    """The version of the NumPy that was installed with GNU Radio, even if another hides it."""
    spec = importlib.util.find_spec("gnuradio")
    folders = [str(Path(spec.origin).parents[1])] if spec and spec.origin else []
    found = importlib.metadata.distributions(name="numpy", path=folders)
    return next((numpy.version for numpy in found), None)


def _companion_import(companion: GnuRadio) -> _Verdict:
    subject = "GRC's Python"
    if companion.imports_us:
        return _Verdict("ok", subject, f"{companion.python} imports this gr_dsk")
    if companion.package:
        detail = f"{companion.python} imports another gr_dsk, {companion.package}"
        return _Verdict("FAULT", subject, detail, f"{_REGISTER}, or uninstall that one")
    detail = f"{companion.python} cannot import the blocks: {companion.import_fault}"
    return _Verdict("FAULT", subject, detail, _REGISTER)


def _block_path(companion: GnuRadio) -> _Verdict:
    subject = "GRC's blocks"
    try:
        ours = blocks_dir()
    except FileNotFoundError:
        return _Verdict("FAULT", subject, "their definitions are missing", "install gr-dsk again")
    found = companion.block_folders
    if ours not in found:
        return _Verdict("FAULT", subject, f"{ours} is not on the block path", _REGISTER)
    if len(found) > 1:
        others = ", ".join(str(folder) for folder in found if folder != ours)
        return _Verdict(
            "note" if found[-1] == ours else "FAULT",
            subject,
            f"another gr-dsk is on the block path too, in {others}",
            f"{_REGISTER}; if it is still there, uninstall it or take it off GRC_BLOCKS_PATH",
        )
    return _Verdict("ok", subject, f"{len(list(ours.glob(BLOCK_FILES)))} in {ours}")


def _window(companion: GnuRadio) -> _Verdict:
    subject = "GRC's window"
    if not companion.gtk_fault:
        return _Verdict("ok", subject, "GTK 3 is installed")
    fix = "sudo apt install gir1.2-gtk-3.0 python3-gi-cairo (with conda: gtk3 and pygobject)"
    return _Verdict("FAULT", subject, f"cannot open without GTK 3: {companion.gtk_fault}", fix)


def _radios() -> Iterator[_Verdict]:
    for driver, command, debian, heading in _RADIO_SEARCHES:
        subject = f"{driver} radio"
        try:
            listing = subprocess.run(
                command, capture_output=True, text=True, timeout=_SEARCH_SECONDS, check=False
            ).stdout
        except FileNotFoundError:
            yield _Verdict("note", subject, f"no {command[0]}", f"sudo apt install {debian}")
            continue
        except subprocess.TimeoutExpired:
            detail = f"{command[0]} gave no answer in {_SEARCH_SECONDS} s"
            yield _Verdict("note", subject, detail, "switch the radio off and on")
            continue
        devices = re.split(heading, listing)[1:]
        for device in devices:
            fields = re.findall(r"^ +(\w+) ?[:=] +(\S.*)$", device, re.MULTILINE)
            yield _Verdict("ok", subject, ",".join(f"{key}={value}" for key, value in fields))
        if not devices:
            fix = "check its power, its cable, and your permission to use the port"
            yield _Verdict("note", subject, "none found", fix)
