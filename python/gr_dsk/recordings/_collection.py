"""A SigMF collection, whose recordings are read as the antennas of one receiver."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, TYPE_CHECKING, cast

import numpy as np

from gr_dsk.arrays import MAX_ANTENNAS
from gr_dsk.recordings import _sigmf, _sigmf_metadata
from gr_dsk.recordings._contents import Contents
from gr_dsk.recordings._datatypes import Datatype
from gr_dsk.recordings._stream import Stream

if TYPE_CHECKING:
    from gr_dsk.recordings._reader import RecordingReader

EXTENSION = ".sigmf-collection"
_FLOATS = Datatype.named("cf32")


class _Interleaved:
    """The members as one file of cf32, sample by sample. Their flaws are added to `flaws`."""

    def __init__(self, members: list[RecordingReader], flaws: list[str]) -> None:
        self._members, self._flaws = members, flaws
        self.antennas = sum(member.antennas for member in members)
        self._ahead = b""

    def read(self, count: int) -> bytes:
        instants = -((len(self._ahead) - count) // (self.antennas * _FLOATS.sample_bytes))
        rows = [member.read(max(instants, 0)) for member in self._members]
        shortest = min(row.shape[1] for row in rows)
        data = self._ahead + _FLOATS.encode(np.concatenate([row[:, :shortest] for row in rows]))[0]
        self._ahead = data[count:]
        for member in self._members:
            self._flaws += [flaw for flaw in member.flaws if flaw not in self._flaws]
        return data[:count]


def read(path: str, open_member: Callable[[str], RecordingReader], files: ExitStack) -> Contents:
    """Open every recording that the collection lists."""
    members = [files.enter_context(open_member(name)) for name in _member_names(path)]
    first, flaws = members[0], []
    if len({(member.sample_rate, member.frequency) for member in members}) > 1:
        raise ValueError(
            f"the recordings of {path} differ in rate or frequency, so they are not one "
            f"receiver's antennas; name one of them, such as {first.name}"
        )
    lengths = {member.length or 0 for member in members}
    if len(lengths) > 1:
        flaws.append(f"the recordings of {path} differ in length, and are read to the shortest")
    file = _Interleaved(members, flaws)
    size = min(lengths) * file.antennas * _FLOATS.sample_bytes
    return Contents(
        Stream(cast(IO[bytes], file), size),
        _FLOATS,
        size,
        antennas=file.antennas,
        fields=first.fields,
        frequency=first.frequency,
        annotations=first.annotations,
        files=[name for member in members for name in member.files],
        flaws=flaws,
    )


def _member_names(path: str) -> list[str]:
    with open(path, "rb") as file:
        document = _sigmf_metadata.load(file, path)
    try:
        # Before version 1.0, each is a pair of a name and a hash.
        streams = document["collection"]["core:streams"]
        names = [str(one[0] if isinstance(one, list) else one["name"]) for one in streams]
    except (LookupError, TypeError):
        names = []
    if not 1 <= len(names) <= MAX_ANTENNAS:
        raise ValueError(
            f"{path} must name from 1 to {MAX_ANTENNAS} recordings in core:streams; mend it, or "
            f"name one {_sigmf.META} file"
        )
    folder = Path(path).parent
    metas = [_sigmf.half(str(folder / name), _sigmf.META) for name in names]
    for meta in metas:
        if not meta.resolve().is_relative_to(folder.resolve()):
            raise ValueError(
                f"{path} names {meta}, outside its folder; put the recording beside it"
            )
        if not meta.is_file():
            raise ValueError(f"{path} lacks its recording {meta}; put it there")
    return list(map(str, metas))
