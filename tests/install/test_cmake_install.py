"""The quick part of scripts/check-install.sh: a private prefix on a machine with no compiler."""

from pathlib import Path

import pytest

from gr_dsk import __version__
from gr_dsk.cli._common.companion import companion_python

ROOT = Path(__file__).resolve().parents[2]


def test_gr_modtool_finds_the_module(user):
    assert "Module name: dsk" in user.run("env", f"--chdir={ROOT}", "gr_modtool", "info")


@pytest.mark.usefixtures("not_installed")
def test_install_register_run_and_uninstall(user):
    prefix, build = user.home / "my prefix", user.home / "build"
    python = companion_python()
    options = [f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPython_EXECUTABLE={python}"]
    log = user.run("cmake", "-S", ROOT, "-B", build, *options, CXX="no-such-compiler")
    assert "need a C++ compiler" in log
    user.run("cmake", "--build", build)
    user.run("cmake", "--install", build)
    assert (prefix / f"share/gnuradio/manifests/dsk/MANIFEST-{__version__}.yml").is_file()
    # Companion's cache would otherwise hide an upgrade.
    configured = (build / "CMakeCache.txt").stat().st_mtime
    assert min(file.stat().st_mtime for file in prefix.rglob("*.block.yml")) >= configured

    command = prefix / "bin/gr-dsk"
    unregistered = user.run(command, "doctor", status=1)
    assert unregistered.count("FAULT") == unregistered.count("fix: gr-dsk register") == 2
    user.run(command, "register")
    report = user.run(command, "doctor")
    assert "runs on NumPy" in report
    assert f"{len(list(ROOT.glob('grc/*.block.yml')))} in {prefix}/share/gnuradio" in report
    user.run(command, "examples", "--copy", user.home / "copies")
    user.run(python, user.home / "copies/demo.py", "--users=2", "--size=100")

    user.run("cmake", "--build", build, "--target", "uninstall")
    assert [path for path in prefix.rglob("*") if path.is_file() or "dsk" in path.name] == []
    # Uninstalled without `register --remove`: the import says so.
    assert "no longer in" in user.run(python, "-c", "import gr_dsk", status=1)
