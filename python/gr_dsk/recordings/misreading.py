"""What samples would be, if their datatype was mistaken."""

from collections.abc import Iterator

from gr_dsk.arrays import ComplexArray
from gr_dsk.recordings._datatypes import Datatype

_NAMES = "ci8 cu8 ci16 cu16 ci32 cf32 cf64 ci16_be cu16_be ci32_be cf32_be"
_CANDIDATES = [Datatype.named(name) for name in _NAMES.split()]
_JUDGED_BYTES = 1 << 17
_MOST_TRIED = 2


def other_readings(datatype: Datatype, samples: ComplexArray) -> Iterator[tuple[str, ComplexArray]]:
    """Yield each datatype that fits the bytes of samples [A, n] better, and what they then hold."""
    if not datatype.is_plain:
        return
    data = datatype.encode(samples)[0]
    # Pieces from all over, since the signal may come and go.
    starts = range(0, len(data), max(len(data) // 256, 1) * 16)
    judged = b"".join(data[start : start + _JUDGED_BYTES // 16] for start in starts)
    costs = {other: other.bits_a_byte(judged) for other in (datatype, *_CANDIDATES)}
    for other in sorted(costs, key=costs.__getitem__)[:_MOST_TRIED]:
        if costs[other] < costs[datatype]:
            whole = len(data) - len(data) % (other.sample_bytes * len(samples))
            yield other.name.removesuffix("_le"), other.decode(data[:whole], len(samples))
