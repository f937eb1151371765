"""SigMF's metadata. Only a flaw in what decoding needs is an error; any other is a warning."""

import json
import warnings
from collections.abc import Iterator
from contextlib import suppress
from types import ModuleType
from typing import IO, Any

from gr_dsk import __version__
from gr_dsk.recordings._contents import TO_THE_END, Contents, Metadata, pair_up
from gr_dsk.recordings._datatypes import Datatype
from gr_dsk.recordings._stream import Stream
from gr_dsk.units import parse_number

_EXTENSION = {"name": "dsk", "version": "1.1.0", "optional": True}
_LARGEST_BYTES = 64 << 20
# Parsed, a value takes some 60 bytes, however short its text.
_MOST_VALUES = 4_000_000
# The validator is slow, and a program repeats its mistakes in every entry.
_ENTRIES_VALIDATED = 100


def package() -> ModuleType:
    """Import the sigmf package, which other recordings do without."""
    try:
        import sigmf
    except ImportError as error:
        raise ImportError(
            "SigMF needs the sigmf package: pip install sigmf, or use a raw .cf32 file"
        ) from error
    return sigmf


class SigmfMetadata:
    """The metadata in `file`, which messages call `name`."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._name = name
        metadata = load(file, name)
        flaw = first_flaw(metadata)
        self._flaws = [f"{name} is read, though not valid SigMF: {flaw}"] if flaw else []
        metadata = _tidy(metadata)
        self.fields = _tidy(metadata.get("global"))
        if not isinstance(self.fields.get("core:datatype"), str):
            raise ValueError(
                f"{name} is not valid SigMF: global must hold a core:datatype such as "
                '"ci16_le"; mend the metadata'
            )
        for key in ("core:sample_rate", "dsk:symbol_rate"):
            if (number := _number(self.fields.get(key))) is not None:
                self.fields[key] = number
        self._captures = _entries(metadata.get("captures"))
        self._annotations = _entries(metadata.get("annotations"))

    def contents(self, stream: Stream) -> Contents:
        """Describe the dataset in `stream`."""
        name, kind = self._name, self.fields["core:datatype"].strip().lower()
        antennas = self._count(self.fields, "core:num_channels", 1)
        if kind.startswith("r"):
            kind, antennas = "c" + kind[1:], pair_up(antennas, name)
        try:
            datatype = Datatype.named(kind)
        except ValueError as error:
            raise ValueError(f"{name}: its core:datatype {error}") from error
        headers = sorted(
            (self._count(capture, "core:sample_start") - self._origin(self._captures), size)
            for capture in self._captures
            if (size := self._count(capture, "core:header_bytes"))
        )
        foreign = sum(size for _, size in headers) + self._count(self.fields, "core:trailing_bytes")
        if foreign and foreign >= (stream.size or 0):
            raise ValueError(
                f"{name} gives {foreign} bytes to core:header_bytes and core:trailing_bytes, and "
                f"its dataset has {stream.size}; mend the metadata, or copy it again"
            )
        tunings = [_number(capture.get("core:frequency")) for capture in self._captures]
        frequencies = [frequency for frequency in tunings if frequency is not None]
        if len(set(frequencies)) > 1:
            self._flaws.append(f"{name} changes its frequency, and only the first is used")
        return Contents(
            stream,
            datatype,
            (stream.size or 0) - foreign,
            _runs(stream, headers, datatype.sample_bytes * antennas),
            antennas,
            self.fields,
            next(iter(frequencies), None),
            self._placed_annotations(),
            flaws=self._flaws,
        )

    def _count(self, entry: Metadata, key: str, default: int = 0) -> int:
        if (count := _index(entry.get(key, default))) is None:
            raise ValueError(
                f"{self._name} is not valid SigMF: its {key} is {entry[key]!r:.40}; "
                "make it a whole number"
            )
        return count

    def _origin(self, entries: list[Metadata]) -> int:
        """Return the index of the dataset's first sample, as these entries count."""
        # The specification has said both that indices include core:offset, and that they do not.
        offset = _index(self.fields.get("core:offset")) or 0
        starts = (_index(entry.get("core:sample_start")) or 0 for entry in entries)
        return offset if offset and all(start >= offset for start in starts) else 0

    def _placed_annotations(self) -> list[Metadata]:
        origin = self._origin(self._captures + self._annotations)
        return [
            {**note, "core:sample_start": start - origin}
            for note in self._annotations
            if (start := _index(note.get("core:sample_start"))) is not None
        ]


def first_flaw(metadata: Any) -> str | None:
    """Say where and how metadata breaks the specification, if it does."""
    validate = package().validate.validate
    from jsonschema import ValidationError

    if isinstance(metadata, dict):
        metadata = {"captures": [], "annotations": [], **metadata}
        for key in ("captures", "annotations"):
            if isinstance(metadata[key], list):
                metadata[key] = metadata[key][:_ENTRIES_VALIDATED]
    try:
        with warnings.catch_warnings(action="ignore"):
            validate(metadata)
    except ValidationError as error:
        where = "/".join(map(str, error.absolute_path)) or "the top level"
        return f"at {where}, {error.message[:200]}"
    return None


def compose(fields: Metadata, captures: list[Metadata], annotations: list[Metadata]) -> str:
    """Return the text of a metadata file."""
    ours = {"core:recorder": f"gr-dsk {__version__}", "core:extensions": [_EXTENSION]}
    notes = sorted(annotations, key=lambda note: note["core:sample_start"])
    metadata = {"global": {**ours, **fields}, "captures": captures, "annotations": notes}
    return str(package().SigMFFile(metadata).dumps()) + "\n"


def load(file: IO[bytes], name: str) -> Any:
    """Parse a file of SigMF's JSON, within bounds on its size."""
    text = file.read(_LARGEST_BYTES + 1)
    if not text.strip():
        raise ValueError(f"{name} is empty: it should hold SigMF metadata")
    if len(text) > _LARGEST_BYTES or sum(map(text.count, b",[{")) > _MOST_VALUES:
        raise ValueError(
            f"{name} has over {_LARGEST_BYTES >> 20} MiB or {_MOST_VALUES} values of metadata; "
            "remove its annotations"
        )
    try:
        # Given bytes, json finds byte-order marks, UTF-16 and UTF-32 by itself. An older code
        # page spoils only prose. NaN is not JSON, and as a string passes for no number.
        decoded = text.decode(json.detect_encoding(text), errors="replace")
        return json.loads(decoded, parse_constant=str, strict=False)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is not valid JSON, as SigMF metadata must be: {error}") from error


def _runs(stream: Stream, headers: list[tuple[int, int]], instant_bytes: int) -> Iterator[int]:
    position = 0
    for start, size in headers:
        yield (start - position) * instant_bytes
        stream.skip(size)
        position = start
    yield TO_THE_END


def _tidy(entry: object) -> Metadata:
    """Return an object with its keys in small letters, and without those that state nothing."""
    items = entry.items() if isinstance(entry, dict) else ()
    return {key.strip().lower(): value for key, value in items if value not in (None, "")}


def _entries(entries: object) -> list[Metadata]:
    return [
        _tidy(entry) for entry in (entries if isinstance(entries, list) else [entries]) if entry
    ]


def _number(value: object) -> float | None:
    with suppress(ValueError):
        return parse_number(str(value))
    return None


def _index(value: Any) -> int | None:
    number = value if type(value) is int else _number(value)
    return int(number) if number is not None and number >= 0 and number == int(number) else None
