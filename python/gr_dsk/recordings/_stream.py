"""The bytes of a file, a pipe or a member of an archive, read once from the front."""

import select
from typing import IO, Any

# How long a pipe may stay quiet before the samples read so far are handed on.
_PIPE_PATIENCE_S = 0.01
# Whatever size a header claims, memory is asked for in pieces of this much.
_PIECE_BYTES = 1 << 22
_PIPE_BYTES = 1 << 16


class Stream:
    """An open file of `size` bytes, which is None for a pipe or a compressed file.

    Attributes:
        flaws: what has been found wrong with the file itself.
        position: how many bytes have been read.
        ended: whether a read has met the end.
        digest: a hashlib object that is fed all that is read, or None.
    """

    def __init__(self, file: IO[bytes], size: int | None, flaws: list[str] | None = None) -> None:
        self.flaws = [] if flaws is None else flaws
        self.size = size
        self.position = 0
        self.ended = False
        self.digest: Any = None
        self._file = file
        self._ahead = b""

    def peek(self, count: int, timeout: float | None = None) -> bytes:
        """Return the next `count` bytes, and leave them to be read."""
        self._ahead += self._fetch(count - len(self._ahead), timeout)
        return self._ahead[:count]

    def read(self, count: int, wait: bool = True) -> bytes:
        """Return `count` bytes: fewer at the end or, unless we `wait`, when a pipe is quiet."""
        data, self._ahead = self._ahead[:count], self._ahead[count:]
        self.ended = False
        data += self._fetch(count - len(data), None if wait else _PIPE_PATIENCE_S)
        self.position += len(data)
        if self.digest:
            self.digest.update(data)
        return data

    def skip(self, count: int) -> None:
        """Read `count` bytes, or to the end, and keep none."""
        while count > 0 and (data := self.read(min(count, _PIECE_BYTES))):
            count -= len(data)

    def seek(self, position: int) -> None:
        """Go to `position`. A pipe cannot."""
        self._file.seek(position - self.position - len(self._ahead), 1)
        self.position, self._ahead = position, b""

    def _fetch(self, count: int, timeout: float | None) -> bytes:
        pieces, pipe = [], self.size is None
        while count > 0 and (not pipe or select.select([self._file], [], [], timeout)[0]):
            pieces.append(self._file.read(min(count, _PIPE_BYTES if pipe else _PIECE_BYTES)))
            if not pieces[-1]:
                self.ended = True
                break
            count -= len(pieces[-1])
        return b"".join(pieces)
