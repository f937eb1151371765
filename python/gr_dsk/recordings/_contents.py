"""What each container tells the reader about its samples."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from gr_dsk.recordings._datatypes import Datatype
from gr_dsk.recordings._stream import Stream

Metadata = dict[str, Any]

# The size of a run of samples that lasts as long as its stream.
TO_THE_END = 1 << 63


@dataclass
class Contents:
    """A recording whose header has been read.

    Attributes:
        size: the bytes of samples in all, or None for a pipe.
        runs: the size in bytes of each unbroken run of samples. Taking the next one moves the
            stream past any header before it.
        antennas: None if the container does not say.
        fields: what it states about itself, under the names of SigMF's global object.
        raw: whether nothing but a name or an option tells its datatype.
        files: the other files that the recording is made of.
    """

    stream: Stream
    datatype: Datatype
    size: int | None
    runs: Iterable[int] = (TO_THE_END,)
    antennas: int | None = None
    fields: Metadata = field(default_factory=dict)
    frequency: float | None = None
    annotations: list[Metadata] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    flaws: list[str] = field(default_factory=list)
    raw: bool = False


def pair_up(channels: int, name: str) -> int:
    """Return how many antennas real channels make, taken in turn as I and Q."""
    if channels % 2 or not channels:
        raise ValueError(
            f"{name} has {channels} real channel(s), and is not a complex recording; "
            "record I and Q, not audio"
        )
    return channels // 2


def size_within(stream: Stream, stated: int, name: str, flaws: list[str]) -> int | None:
    """Return how much of the `stated` size of its samples a file holds; None for a pipe."""
    if stream.size is None:
        return None
    left = stream.size - stream.position
    if left < stated < TO_THE_END:
        flaws.append(f"{name} is truncated: it holds {left} of its {stated} bytes of samples")
    return min(left, stated)
