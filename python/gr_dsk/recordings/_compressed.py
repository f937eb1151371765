"""Any recording in gzip, xz or bzip2, unpacked as it is read."""

import bz2
import gzip
import lzma
import re
import zlib
from contextlib import ExitStack
from typing import IO, Any, cast

from gr_dsk.recordings._stream import Stream

_OPENERS: dict[str, Any] = {"gz": gzip.open, "xz": lzma.open, "bz2": bz2.open}
SIGNATURE = re.compile(
    rb"(?P<gz>\x1f\x8b\x08[\x00\x08])|(?P<xz>\xfd7zXZ\x00)|(?P<bz2>BZh[1-9]1AY&SY)"
    rb"|(?P<zst>\x28\xb5\x2f\xfd)|(?P<lz4>\x04\x22\x4d\x18)|7z\xbc\xaf\x27\x1c|Rar!\x1a\x07"
)


class _Unpacker:
    """A compressed file that ends where it is damaged, as when its recorder was killed."""

    def __init__(self, file: Any, name: str, flaws: list[str]) -> None:
        self._file, self._name, self._flaws = file, name, flaws
        self._damaged = False
        self.fileno = file.fileno

    def read(self, count: int) -> bytes:
        try:
            return b"" if self._damaged else bytes(self._file.read1(count))
        except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
            self._damaged = True
            self._flaws.append(
                f"{self._name} is truncated or damaged, and is read that far: {error}"
            )
            return b""


def unpack(path: str, name: str, kind: str | None, files: ExitStack) -> tuple[Stream, str]:
    """Return the bytes within a file, and the name that they would have.

    `kind` is the group of SIGNATURE that matched.
    """
    if kind not in _OPENERS:
        raise ValueError(f"{name} is compressed in a way that is not read; unpack it first")
    flaws: list[str] = []
    file = _Unpacker(files.enter_context(_OPENERS[kind](path)), name, flaws)
    inner = re.sub(rf"\.{kind}$", "", path, flags=re.IGNORECASE)
    return Stream(cast(IO[bytes], file), None, flaws), inner
