import os
import site
import subprocess
import sys
from pathlib import Path

import pytest


class User:
    """Someone with an empty home folder and no variables set by hand."""

    def __init__(self, home):
        from gnuradio import gr

        self.home = home
        self.settings = home / "settings/config.conf"
        self.settings.parent.mkdir(parents=True)
        self.environment = os.environ | {
            "HOME": str(home),
            "GR_PREFS_PATH": str(self.settings.parent),
            # Hides any gr-dsk that is installed on this machine.
            "GR_CONF_GRC_GLOBAL_BLOCKS_PATH": f"{gr.prefix()}/share/gnuradio/grc/blocks",
            "PYTHONPATH": site.USER_SITE if site.USER_SITE in sys.path else "",
        }
        for name in ("GRC_BLOCKS_PATH", "GR_DSK_KERNELS", "PYTHONUSERBASE"):
            self.environment.pop(name, None)

    def run(self, *command, status=0, **variables):
        result = subprocess.run(
            [str(word) for word in command],
            env=self.environment | {name: str(value) for name, value in variables.items()},
            cwd=self.home,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=120,
        )
        assert result.returncode == status, result.stdout
        return result.stdout

    def gr_dsk(self, *words, **options):
        """Run the checkout's gr-dsk, without making it visible to the programs that it starts."""
        source = str(Path(__file__).resolve().parents[2] / "python")
        code = f"import sys; sys.path.insert(0, {source!r}); import runpy; "
        code += "runpy.run_module('gr_dsk', run_name='__main__')"
        return self.run(sys.executable, "-c", code, *words, **options)

    def program(self, name, script):
        """Put a stand-in for a program first on the PATH."""
        file = self.home / "bin" / name
        file.parent.mkdir(exist_ok=True)
        file.write_text(f"#!/bin/sh\n{script}\n")
        file.chmod(0o755)
        self.environment["PATH"] = f"{file.parent}{os.pathsep}{os.environ['PATH']}"


@pytest.fixture
def user(tmp_path):
    return User(tmp_path / "home")


@pytest.fixture
def not_installed():
    """For tests of an unregistered gr-dsk: one in GNU Radio's own prefix cannot be hidden."""
    from gnuradio import gr

    if any(Path(gr.prefix(), "share/gnuradio/grc/blocks").glob("dsk_*.block.yml")):
        pytest.skip("gr-dsk is installed in GNU Radio's prefix")
