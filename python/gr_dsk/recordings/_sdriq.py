"""SDRangel's .sdriq: a header of 32 bytes, and then integers of 16 or 24 bits."""

import struct
import zlib

from gr_dsk.recordings._contents import TO_THE_END, Contents, size_within
from gr_dsk.recordings._datatypes import LOW_24_BITS, Datatype
from gr_dsk.recordings._stream import Stream

EXTENSION = ".sdriq"
# Sample rate, centre frequency, start time, bits a value, and the CRC-32 of all before it.
_HEADER = struct.Struct("<IQ8xI4xI")
_DATATYPES = {16: Datatype.named("ci16"), 24: LOW_24_BITS}


def has_header(start: bytes) -> bool:
    """Tell whether a file's first bytes are a header. It has no signature but its CRC."""
    if len(start) < _HEADER.size:
        return False
    *_, bits, crc = _HEADER.unpack_from(start)
    return bits in _DATATYPES and crc == zlib.crc32(start[: _HEADER.size - 4])


def read(stream: Stream, name: str) -> Contents:
    """Read up to the samples."""
    rate, frequency, bits, _ = _HEADER.unpack(stream.read(_HEADER.size))
    size = size_within(stream, TO_THE_END, name, [])
    fields = {"core:sample_rate": rate} if rate else {}
    return Contents(
        stream, _DATATYPES[bits], size, antennas=1, fields=fields, frequency=frequency or None
    )
