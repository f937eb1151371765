"""Versioned JSON files that are always whole, and belong to one experiment."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gr_dsk

_VERSION = 1
SOFTWARE = f"gr-dsk {gr_dsk.__version__}"


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace the file in one step: a reader, or a crash, finds the old content or the new."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(f"cannot write in {path.parent}: {error.strerror}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def read_document(path: Path, kind: str) -> dict[str, Any]:
    """The content of a file of this kind; ValueError for any other."""
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("format") != kind:
        raise ValueError(f"{path} is not a {kind} file: name another file")
    if document.get("version") != _VERSION:
        raise ValueError(
            f"{path} is in version {document.get('version')} of the format, and this gr-dsk reads "
            f"version {_VERSION}: upgrade it"
        )
    return document


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Blame the file for whatever goes wrong while its content is taken apart."""
    try:
        yield
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged ({cause}): name another file, or delete it") from None


def write_document(path: Path, kind: str, content: dict[str, Any]) -> None:
    """Write `content` under a header that names the format and the software."""
    header = {"format": kind, "version": _VERSION, "software": SOFTWARE}
    write_atomically(path, json.dumps(header | content, indent=1) + "\n")


def claim_document(path: Path, kind: str, content: dict[str, Any]) -> dict[str, Any]:
    """Read the file, having created it with `content` if there was none.

    Of two runs that start together one creates it, and the other finds what that one wrote.
    """
    if path.is_file() and not path.stat().st_size:  # as `mktemp` leaves it
        write_document(path, kind, content)
    elif not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.{os.getpid()}.new")
        write_document(draft, kind, content)
        try:
            os.link(draft, path)
        except OSError:
            if not path.exists():  # a file system without hard links
                draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    return read_document(path, kind)


def check_same(path: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    """Refuse to go on with a file that was made with other settings."""
    for name, value in wanted.items():
        if stored.get(name) != value:
            raise ValueError(
                f"{path} holds another experiment ({name} is {stored.get(name)} there and {value} "
                "here): write somewhere else, or delete it"
            )
