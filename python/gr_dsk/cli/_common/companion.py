"""What GNU Radio Companion sees, and where this installation keeps its block definitions.

Companion runs on the Python that GNU Radio was installed for, often not the one running us. Every
question is put in a child process, because a GNU Radio with the wrong NumPy can crash on import.
"""

import json
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[2]
BLOCK_FILES = "dsk_*.block.yml"

_PROBE = """
import inspect, json, site, sys
sys.path[:0] = sys.argv[1:]
import numpy
from gnuradio import gr
from gnuradio.grc.core.Config import Config
# After 3.10, Companion finds its own blocks from the prefix.
takes_prefix = "install_prefix" in inspect.signature(Config).parameters
prefix = {"install_prefix": gr.prefix()} if takes_prefix else {}
package = fault = gtk_fault = ""
try:
    # What gnuradio-companion asks for before it opens a window.
    import gi
    gi.require_version("Gtk", "3.0")
    gi.require_version("PangoCairo", "1.0")
    gi.require_foreign("cairo", "Context")
except Exception as error:
    gtk_fault = str(error)
try:
    import gr_dsk.blocks
    package = gr_dsk.__path__[0]
except Exception as error:
    fault = f"{type(error).__name__}: {error}"
print(json.dumps(dict(
    version=gr.version(),
    numpy_version=numpy.__version__,
    block_paths=Config(version=gr.version(), prefs=gr.prefs(), **prefix).block_paths,
    local_blocks_path=gr.prefs().get_string("grc", "local_blocks_path", ""),
    settings_dir=str(gr.paths.userconf() if hasattr(gr, "paths") else gr.userconf_path()),
    user_site=site.getusersitepackages(),
    package=package,
    import_fault=fault,
    gtk_fault=gtk_fault,
)))
"""


@dataclass(frozen=True)
class GnuRadio:
    """GNU Radio as one interpreter sees it."""

    python: str
    version: str
    numpy_version: str
    block_paths: list[str]
    local_blocks_path: str
    settings_dir: str
    user_site: str
    package: str  # the gr_dsk whose blocks it imports, or "" for the reason in import_fault
    import_fault: str
    gtk_fault: str = ""  # why Companion's window cannot open

    @property
    def imports_us(self) -> bool:
        return bool(self.package) and _same_package(Path(self.package))

    @property
    def block_folders(self) -> list[Path]:
        """The folders on the block path that hold DSK blocks. The last one wins."""
        files = [file for path in self.block_paths for file in Path(path).rglob(BLOCK_FILES)]
        return list(dict.fromkeys(file.parent.resolve() for file in files))


def probe(python: str, *path: str) -> GnuRadio:
    """Ask an interpreter, with `path` ahead of its own, about its GNU Radio.

    Raises ImportError if it cannot load one.
    """
    command = [python, "-c", _PROBE, *path]
    # Run from the root, so that a gr_dsk in the current folder is not taken for an installed one.
    child = subprocess.run(command, capture_output=True, text=True, cwd=PACKAGE.anchor)
    if child.returncode:
        lines = child.stderr.strip().splitlines()
        raise ImportError(lines[-1] if lines else f"it crashed with status {child.returncode}")
    return GnuRadio(python=python, **json.loads(child.stdout.splitlines()[-1]))


def companion_python() -> str:
    """The interpreter in the first line of gnuradio-companion, or ours if there is none."""
    script = shutil.which("gnuradio-companion")
    if script:
        with open(script, errors="replace") as file:
            line = file.readline()
        for word in line[2:].split() if line.startswith("#!") else ():
            if Path(word).name.startswith("python"):
                return shutil.which(word) or sys.executable
    return sys.executable


def blocks_dir() -> Path:
    """Our block definitions: in a checkout, or under the prefix that we were installed in."""
    for base in PACKAGE.parents:
        for folder in (base / "grc", base / "share/gnuradio/grc/blocks"):
            if any(folder.glob(BLOCK_FILES)):
                return folder
    raise FileNotFoundError(f"no block definitions were installed with {PACKAGE}; install again")


def _same_package(folder: Path) -> bool:
    # By a file, since a build tree's package is a folder of links.
    return (folder / "__init__.py").resolve().parent == PACKAGE
