"""WAV, and RF64 (EBU Tech 3306) beyond 4 GiB, with I and Q as two channels.

The chunks are walked here because audio libraries drop ``auxi``, in which radio programs state
their frequency, and cannot read a pipe without blocking.
"""

import re
import struct
from pathlib import Path

from gr_dsk.recordings._contents import TO_THE_END, Contents, pair_up, size_within
from gr_dsk.recordings._datatypes import PACKED_24_BITS, Datatype
from gr_dsk.recordings._stream import Stream

SIGNATURE = re.compile(rb"(RIFF|RF64|BW64)....WAVE", re.DOTALL)
DEFAULT_DATATYPE = "ci16"

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# By format tag and bytes a value.
_DATATYPES = {
    (_PCM, 1): Datatype.named("cu8"),
    (_PCM, 2): Datatype.named("ci16"),
    (_PCM, 3): PACKED_24_BITS,
    (_PCM, 4): Datatype.named("ci32"),
    (_FLOAT, 4): Datatype.named("cf32"),
    (_FLOAT, 8): Datatype.named("cf64"),
}
_CHUNK = struct.Struct("<4sI")
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
# Format tag, channels, samples a second, bytes a second, bytes an instant, bits a value.
_FORMAT = struct.Struct("<HHIIHH")
# The sizes of the file and of the data, the count of instants, and an empty table.
_DS64 = struct.Struct("<QQQI")
_ROOM_BYTES = 32
# SpectraVue's layout: two times, the centre frequency, and what we do not use.
_AUXI = struct.Struct("<32xI128x")
LARGEST = 2**32 - 1
# Enough of a chunk for what we take from it.
_KEPT_BYTES = 1 << 14


def read(stream: Stream, name: str) -> Contents:
    """Read up to the samples."""
    stream.skip(12)
    chunks: dict[bytes, bytes] = {}
    stated = _walk(stream, chunks)
    if stated is None or len(chunks.get(b"fmt ", b"")) < _FORMAT.size:
        raise ValueError(f"{name} is truncated or damaged within its WAV header; copy it again")
    tag, channels, rate, _, instant_bytes, bits = _FORMAT.unpack_from(chunks[b"fmt "])
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(chunks[b"fmt "][24:26], "little")
    antennas = pair_up(channels, name)
    if (datatype := _DATATYPES.get((tag, instant_bytes // channels))) is None:
        raise ValueError(f"{name} is WAV of type {tag} with {bits} bits; save it as PCM or floats")
    if stated == LARGEST:
        stated = int.from_bytes(chunks.get(b"ds64", b"")[8:16], "little")
    flaws: list[str] = []
    run = _true_size(stream, stated, chunks)
    size = size_within(stream, run, name, flaws)
    fields = {"core:sample_rate": rate} if rate else {}
    frequency = _frequency(chunks.get(b"auxi", b""), name)
    return Contents(stream, datatype, size, [run], antennas, fields, frequency, flaws=flaws)


def _walk(stream: Stream, chunks: dict[bytes, bytes]) -> int | None:
    """Gather the chunks that we use, up to the data; return its stated size if there is any."""
    while len(head := stream.read(_CHUNK.size)) == _CHUNK.size and _CHUNK_NAME.match(head):
        kind, size = _CHUNK.unpack(head)
        if kind == b"data":
            return int(size)
        if kind in (b"fmt ", b"ds64", b"auxi"):
            chunks[kind] = stream.peek(min(size, _KEPT_BYTES))
        stream.skip(size)
        _skip_padding(stream, size)
    return None


def _skip_padding(stream: Stream, size: int) -> None:
    # Some programs forget it.
    if size % 2 and not stream.peek(1).isalpha():
        stream.skip(1)


def _true_size(stream: Stream, stated: int, chunks: dict[bytes, bytes]) -> int:
    """Mend the size that a killed recorder or an overflow left, and gather the last chunks."""
    start = stream.position
    if stream.size is None:
        # Writers that cannot go back state zero, or about 2 or 4 GiB.
        return stated if 0 < stated < 0x7FFF0000 else TO_THE_END
    left = stream.size - start
    if stated >= left:
        return stated
    stated += (left - stated) >> 32 << 32
    stream.seek(start + stated)
    _skip_padding(stream, stated)
    head, room = stream.peek(_CHUNK.size), stream.size - stream.position - _CHUNK.size
    finished = room < 0 or (_CHUNK_NAME.match(head) and _CHUNK.unpack(head)[1] <= room)
    if finished:
        _walk(stream, chunks)
    stream.seek(start)
    return stated if finished else TO_THE_END


def _frequency(auxi: bytes, name: str) -> float | None:
    """Take the centre from the auxi chunk, binary or XML, or else from a name like x_2450MHz."""
    text = auxi.replace(b"\0", b"")
    if xml := re.search(rb'RadioCenterFreq="(\d+)"', text):
        return float(xml[1])
    named = None
    if match := re.search(r"(?<![\d.])(\d+(?:\.\d+)?)([kMG]?)Hz", Path(name).name):
        named = float(match[1]) * {"": 1, "k": 1e3, "M": 1e6, "G": 1e9}[match[2]]
    if b"<?xml" in text or (named or 0) > LARGEST:
        return named
    return float(int.from_bytes(auxi[32:36], "little")) or named


def header(
    datatype: Datatype, antennas: int, length: int | None, rate: float, frequency: float | None
) -> bytes:
    """Make a header for `length` samples, or an unknown number. Its size is always the same."""
    tags = [tag for (tag, _), known in _DATATYPES.items() if known == datatype]
    if not tags:
        raise ValueError(f"WAV cannot hold {datatype.name}; give --format ci16, cf32 or cu8")
    if not 1 <= round(rate) <= LARGEST:
        raise ValueError(f"WAV cannot state a sample rate of {rate:g}; write SigMF instead")
    instant, whole_rate = datatype.sample_bytes * antennas, round(rate)
    byte_rate, bits = min(whole_rate * instant, LARGEST), 4 * datatype.sample_bytes
    body = _chunk(
        b"fmt ", _FORMAT.pack(tags[0], 2 * antennas, whole_rate, byte_rate, instant, bits)
    )
    if frequency and 0 < frequency <= LARGEST:
        body += _chunk(b"auxi", _AUXI.pack(round(frequency)))
    # A JUNK chunk keeps room for RF64's first chunk. SDR++ and SDRangel need the format before it.
    # SDRangel skips it eight bytes at a time, and SDR++ plays all after byte 44 as samples.
    room = _ROOM_BYTES + -(len(body) + _ROOM_BYTES - _FORMAT.size) % datatype.sample_bytes
    data = (length or 0) * instant
    whole = 4 + _CHUNK.size + room + len(body) + _CHUNK.size + data
    if whole < LARGEST:
        kind, body = b"RIFF", body + _chunk(b"JUNK", bytes(room))
    else:
        sizes = _DS64.pack(whole, data, length, 0)
        kind, body = b"RF64", _chunk(b"ds64", sizes.ljust(room, b"\0")) + body
    if length is None or whole >= LARGEST:
        whole = data = LARGEST
    return _CHUNK.pack(kind, whole) + b"WAVE" + body + _CHUNK.pack(b"data", data)


def _chunk(kind: bytes, body: bytes) -> bytes:
    return _CHUNK.pack(kind, len(body)) + body
