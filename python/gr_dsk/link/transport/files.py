"""A file cut into packets, and put together again from those that arrive.

A packet is 0xD5, a byte with the version above the kind, a 32-bit big-endian offset, and a body.
A data packet's body is the file from that offset. The end packet's offset is the file's size, and
its body the file's CRC-32.
"""

import bisect
import filecmp
import itertools
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from gr_dsk.storage import claim_name, errors_naming

__all__ = ["Reassembler", "cut_into_packets", "packet_count"]

VERSION = 1
LARGEST_FILE = 2**32 - 1
# Keeps one stray packet from making a file of 4 GiB. It is over an hour of version 1 bursts.
MAX_GAP = 64_000_000

_MAGIC = 0xD5
_DATA, _END = 0, 1
_HEADER = struct.Struct(">BBI")
_CRC = struct.Struct(">I")


def packet_count(size: int, max_payload: int) -> int:
    """Return how many packets a file of `size` bytes takes."""
    return -(-size // (max_payload - _HEADER.size)) + 1


def cut_into_packets(file: IO[bytes], max_payload: int) -> Iterator[bytes]:
    """Yield a file's packets. What a pipe has ready goes out at once, even if it is short."""
    offset = crc = 0
    while body := file.read(max_payload - _HEADER.size):
        if offset + len(body) > LARGEST_FILE:
            raise ValueError("a transfer holds at most 4 GiB; split the input")
        yield _HEADER.pack(_MAGIC, VERSION << 4 | _DATA, offset) + body
        offset += len(body)
        crc = zlib.crc32(body, crc)
    if offset == 0:
        raise ValueError("the input is empty: there is nothing to send")
    yield _HEADER.pack(_MAGIC, VERSION << 4 | _END, offset) + _CRC.pack(crc)


class Reassembler:
    """One user's file, growing as its packets arrive.

    Written to a path, missing parts are zeros until a repeat fills them. Written to an open
    stream, which cannot go back, they are left out for good. A path never gets more than
    `max_gap` bytes of such zeros, and a file that had its name is kept under another.

    Attributes:
        size: the file's size, once its end packet has come.
        second_file: whether the sender went on to a different file.
        too_far: how many packets were left out because of `max_gap`.
        earlier: where the file that had the name is now. One with the same content is not kept.
    """

    def __init__(self, target: Path | IO[bytes], max_gap: int = MAX_GAP) -> None:
        self.target = target
        self.max_gap = max_gap
        self.too_far = 0
        self.earlier: Path | None = None
        self.size: int | None = None
        self.received = 0
        self.second_file = False
        self._file = None if isinstance(target, Path) else target
        self._crc = self._expected_crc = self._checked = 0
        # Starts and ends of the received ranges, alternating and ascending.
        self._edges: list[int] = []

    def add(self, packet: bytes) -> None:
        """Take the payload of one good burst; ignore it if it is not a transfer's."""
        body = packet[_HEADER.size :]
        magic, kind, offset = _HEADER.unpack_from(packet) if body else (0, 0, 0)
        is_data = (magic, kind) == (_MAGIC, VERSION << 4 | _DATA)
        is_end = (magic, kind, len(body)) == (_MAGIC, VERSION << 4 | _END, _CRC.size)
        if not (is_data or is_end):
            return
        if isinstance(self.target, Path) and offset > self.received + self.max_gap:
            self.too_far += 1
            return
        with errors_naming(self.target if isinstance(self.target, Path) else "the output"):
            if is_data:
                self._add_data(offset, body)
            else:
                self._add_end(offset, _CRC.unpack(body)[0])

    @property
    def started(self) -> bool:
        """Whether any part of a file has come."""
        return self.received > 0 or self.size is not None

    @property
    def missing(self) -> list[tuple[int, int | None]]:
        """The byte ranges [start, end) that have not come; an end of None is the unknown size."""
        edges = [0, *self._edges]
        gaps = zip(edges[::2], [*edges[1::2], self.size], strict=True)
        return [(start, end) for start, end in gaps if end is None or start < end]

    @property
    def intact(self) -> bool:
        """Whether the whole file has come and passes its CRC."""
        return self._checked == self.received == self.size and self._crc == self._expected_crc

    def close(self) -> None:
        """Finish the file at its full size, if that is known."""
        if self._file and isinstance(self.target, Path) and not self._file.closed:
            with errors_naming(self.target), self._file:
                if self.size is not None and self.size > max(self._edges[-1:], default=0):
                    self._file.truncate(self.size)
            if self.earlier and filecmp.cmp(self.earlier, self.target, shallow=False):
                self.earlier.replace(self.target)
                self.earlier = None

    def _add_end(self, size: int, crc: int) -> None:
        if self.size is None:
            self.size, self._expected_crc = size, crc
            self._open()
        self.second_file |= (size, crc) != (self.size, self._expected_crc)

    def _add_data(self, start: int, body: bytes) -> None:
        end = start + len(body)
        file, seekable = self._open(), isinstance(self.target, Path)
        # The packet may overlap what has come, if the file is sent again in another mode.
        edges = self._edges
        first, last = bisect.bisect_right(edges, start), bisect.bisect_left(edges, end)
        bounds = itertools.pairwise([start, *edges[first:last], end])
        parts = [
            (at, low, body[low - start : high - start])
            for at, (low, high) in enumerate(bounds, first)
        ]
        for at, low, part in parts:
            if at % 2 and seekable:
                file.seek(low)
                self.second_file |= file.read(len(part)) != part
        new = [
            (low, part) for at, low, part in parts if not at % 2 and (seekable or at == len(edges))
        ]
        self.second_file |= bool(new) and self.size is not None and end > self.size
        for low, part in [] if self.second_file else new:
            self._write(file, low, part)

    def _write(self, file: IO[bytes], start: int, body: bytes) -> None:
        """Store bytes of which none has come before."""
        end, edges = start + len(body), self._edges
        at = bisect.bisect_right(edges, start)
        if isinstance(self.target, Path):
            file.seek(start)
        file.write(body)
        file.flush()
        self.received += len(body)
        first = at - (at > 0 and edges[at - 1] == start)
        last = at + (at < len(edges) and edges[at] == end)
        edges[first:last] = [start] * (first == at) + [end] * (last == at)
        if start == self._checked:
            self._extend_crc(file, body)

    def _extend_crc(self, file: IO[bytes], body: bytes) -> None:
        """Run the CRC over `body`, and on over whatever had already come after it."""
        while body:
            self._crc = zlib.crc32(body, self._crc)
            self._checked += len(body)
            ahead = self._edges[1] - self._checked
            body = file.read(min(ahead, 1 << 20)) if ahead else b""

    def _open(self) -> IO[bytes]:
        if self._file is None:
            path = Path(str(self.target))
            if path.is_file() and path.stat().st_size:
                self.earlier = path.replace(claim_name(path.parent, path.stem, path.suffix))
            self._file = path.open("w+b")
        return self._file
