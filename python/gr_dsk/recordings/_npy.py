"""NumPy's .npy: a complex array [n], [antennas, n] or [n, antennas], or real pairs of I and Q."""

import io
import math
import re
import struct
from tokenize import TokenError
from typing import IO, cast

import numpy as np

from gr_dsk.recordings._contents import TO_THE_END, Contents, pair_up, size_within
from gr_dsk.recordings._datatypes import Datatype
from gr_dsk.recordings._stream import Stream

SIGNATURE = re.compile(re.escape(np.lib.format.MAGIC_PREFIX))
DEFAULT_DATATYPE = "cf32"

_HEADER_BYTES = 128
_LARGEST_HEADER_BYTES = 1 << 14


def read(stream: Stream, name: str, datatype: Datatype | None) -> Contents:
    """Read up to the samples. One row of reals is taken as I and Q only given a `datatype`."""
    head = io.BytesIO(stream.peek(_LARGEST_HEADER_BYTES))
    try:
        first = np.lib.format.read_magic(head) == (1, 0)
        parse = (
            np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        )
        shape, fortran_order, dtype = parse(head)
    except (ValueError, SyntaxError, TokenError) as error:
        raise ValueError(f"{name} is damaged within its .npy header; copy it again") from error
    stream.skip(head.tell())
    sizes = [size for size in shape if size != 1][:: -1 if fortran_order else 1]
    complex_values = dtype.kind == "c"
    try:
        bits = 8 * dtype.itemsize // (1 + complex_values)
        order = "be" if dtype.str[0] == ">" else "le"
        stored = Datatype.named(f"c{'f' if complex_values else dtype.kind}{bits}_{order}")
    except ValueError:
        raise ValueError(f"{name} holds {dtype} values; save them as complex64") from None
    if len(sizes) > 2 or min(sizes, default=0) < 0:
        raise ValueError(f"{name} has the shape {shape}; save an array [n] or [antennas, n]")
    channels = min(sizes) if len(sizes) == 2 else 1
    if channels == 1 and not complex_values and datatype is None:
        raise ValueError(
            f"{name} holds real numbers; if they are I and Q in turn, give --format {stored.name}"
        )
    antennas = channels if complex_values else None if channels == 1 else pair_up(channels, name)
    flaws: list[str] = []
    run = math.prod(shape) * dtype.itemsize
    size = size_within(stream, run, name, flaws)
    if len(sizes) == 2 and sizes[0] < sizes[1]:
        if size != run:
            raise ValueError(f"{name} holds one channel after another; name a whole, unpacked file")
        stream = Stream(
            cast(IO[bytes], _Interleaved(stream, sizes[0], sizes[1], dtype.itemsize)), run
        )
    return Contents(stream, stored, size, [min(run, TO_THE_END)], antennas, flaws=flaws)


class _Interleaved:
    """Rows that are stored one after another, read as if they were stored column by column."""

    def __init__(self, stream: Stream, rows: int, columns: int, item_bytes: int) -> None:
        self._stream = stream
        self._starts = range(
            stream.position, stream.position + rows * columns * item_bytes, columns * item_bytes
        )
        self._item = np.dtype((np.void, item_bytes))
        self._done = 0

    def read(self, size: int) -> bytes:
        columns = size // (len(self._starts) * self._item.itemsize)
        count = min(max(columns, 1) * self._item.itemsize, self._starts.step - self._done)
        rows = []
        for start in self._starts:
            self._stream.seek(start + self._done)
            rows.append(np.frombuffer(self._stream.read(count), self._item))
        self._done += count
        return np.stack(rows, axis=1).tobytes()


def header(
    datatype: Datatype, antennas: int, length: int | None, rate: float, frequency: float | None
) -> bytes:
    """Make a header for an array [n] or [antennas, n]. Its size is always the same."""
    if datatype.component.kind != "f":
        raise ValueError(f".npy cannot hold {datatype.name}; give --format cf32 or cf64")
    # Until it is finished, the file reads as a truncated one.
    length = 10**15 if length is None else length
    described = {
        "descr": f"{datatype.component.str[0]}c{datatype.sample_bytes}",
        "fortran_order": antennas > 1,
        "shape": (antennas, length) if antennas > 1 else (length,),
    }
    # Not NumPy's writer, whose padding depends on its version.
    start = np.lib.format.magic(1, 0) + struct.pack("<H", _HEADER_BYTES - 10)
    return bytes(start + repr(described).encode().ljust(_HEADER_BYTES - 11) + b"\n")
