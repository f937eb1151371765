"""``gr-dsk register``: make GNU Radio Companion find this installation.

Companion needs two things: the block definitions on its block path, and a ``gr_dsk`` that its own
Python can import. Both are set for the current user alone, and only where they are missing.
"""

import argparse
import os
import re
import shutil
import site
import sys
from pathlib import Path

from gr_dsk.cli._common.companion import (
    BLOCK_FILES,
    PACKAGE,
    GnuRadio,
    blocks_dir,
    companion_python,
    probe,
)

_MARK = "# Written by `gr-dsk register`; `gr-dsk register --remove` deletes it.\n"

# A .pth file would put a whole virtual environment ahead of the system's packages, in every
# program. This adds it behind them, and only in programs that import gr_dsk.
_POINTER = """\
import importlib.machinery
import importlib.util
import sys

folders = {folders!r}
spec = importlib.machinery.PathFinder.find_spec("gr_dsk", folders)
if spec is None or spec.loader is None:
    raise ImportError(
        f"gr-dsk is no longer in {{folders[0]}}; run `gr-dsk register` from the installation "
        f"that you use now, or delete {{__path__[0]}}"
    )
sys.path += [folder for folder in folders if folder not in sys.path]
sys.modules["gr_dsk"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["gr_dsk"])
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--remove", action="store_true", help="undo it, before uninstalling")


def run(args: argparse.Namespace) -> int:
    python = companion_python()
    try:
        companion = probe(python)
    except ImportError as error:
        raise ImportError(
            f"{python} cannot load GNU Radio ({error}); install GNU Radio 3.10 "
            "(Debian: sudo apt install gnuradio), or see `gr-dsk doctor`"
        ) from error

    pointer = Path(companion.user_site, "gr_dsk")
    if args.remove:
        _set_block_path(companion, None)
        _remove_pointer(pointer)
        print("Nothing of gr-dsk is registered now.")
        return 0

    if not companion.imports_us:
        _remove_pointer(pointer)
        if not probe(python).imports_us:
            _write_pointer(pointer)
    _set_block_path(companion, blocks_dir())

    companion = probe(python)
    if not companion.imports_us:
        cause = companion.import_fault or f"it finds {companion.package} first"
        raise ImportError(f"Companion's Python, {python}, cannot import this gr_dsk: {cause}")
    if blocks_dir() not in companion.block_folders:
        raise ValueError(
            "Companion still does not find the blocks: GR_CONF_GRC_LOCAL_BLOCKS_PATH, if it is "
            f"set, overrides the settings; add {blocks_dir()} to GRC_BLOCKS_PATH instead"
        )
    print("GNU Radio Companion lists the blocks under DSK from its next start.")
    return 0


def _set_block_path(companion: GnuRadio, folder: Path | None) -> None:
    """Make ``folder`` the only gr-dsk entry in local_blocks_path, keeping everyone else's."""
    before = [entry for entry in companion.local_blocks_path.split(os.pathsep) if entry]
    after = [entry for entry in before if Path(entry) == folder or not _holds_only_ours(entry)]
    if folder and folder not in companion.block_folders:
        after.append(str(folder))
    if after == before:
        return

    # Resolved, so that a settings file which is a link stays one.
    file = Path(companion.settings_dir, "config.conf").resolve()
    file.parent.mkdir(parents=True, exist_ok=True)
    text = file.read_bytes().decode(errors="surrogateescape") if file.exists() else ""
    draft = file.with_name(file.name + ".new")
    draft.write_bytes(
        with_block_path(text, os.pathsep.join(after)).encode(errors="surrogateescape")
    )
    if file.exists():
        shutil.copymode(file, draft)
    draft.replace(file)
    print(f"Set local_blocks_path in {file} to: {os.pathsep.join(after) or '(empty)'}")


def _holds_only_ours(entry: str) -> bool:
    """Whether a block path entry serves a gr-dsk, present or deleted, and no other module."""
    folder = Path(entry)
    if not folder.is_dir():
        # Where wheels before 1.2 kept the definitions.
        return folder.parts[-2:] == ("gr_dsk", "grc")
    files = list(folder.rglob("*.block.yml"))
    return bool(files) and all(file.match(BLOCK_FILES) for file in files)


def with_block_path(settings: str, value: str) -> str:
    """Set [grc] local_blocks_path in a settings file's text, and leave every other byte alone.

    configparser would drop the user's comments.
    """
    newline = "\r\n" if "\r\n" in settings else "\n"
    setting = f"local_blocks_path = {value}".rstrip()
    lines = settings.splitlines(keepends=True)
    section, header = "", None
    for index, line in enumerate(lines):
        if match := re.match(r"\s*\[(.*?)\]", line):
            section = match[1].lower()
            header = index if section == "grc" else header
        elif section == "grc" and (
            match := re.match(r"(?i)\s*local_blocks_path\s*=[^#\r\n]*", line)
        ):
            rest = line[match.end() :]
            lines[index] = setting + (" " if rest.startswith("#") else "") + rest
            return "".join(lines)

    if lines and not lines[-1].endswith("\n"):
        lines[-1] += newline
    if header is None:
        lines += ["[grc]" + newline, setting + newline]
    else:
        lines.insert(header + 1, setting + newline)
    return "".join(lines)


def _write_pointer(pointer: Path) -> None:
    if pointer.exists():
        raise ValueError(f"another gr-dsk is installed in {pointer}; uninstall it first")
    # A virtual environment also holds what gr_dsk imports.
    own = site.getsitepackages([sys.prefix])[:1] if sys.prefix != sys.base_prefix else []
    folders = list(dict.fromkeys([str(PACKAGE.parent), *own]))
    pointer.mkdir(parents=True)
    (pointer / "__init__.py").write_text(_MARK + _POINTER.format(folders=folders), "utf-8")
    print(f"Wrote {pointer}, which leads Companion's Python to {PACKAGE}")


def _remove_pointer(pointer: Path) -> None:
    file = pointer / "__init__.py"
    if file.is_file() and file.read_text("utf-8").startswith(_MARK):
        shutil.rmtree(pointer)
        print(f"Removed {pointer}")
