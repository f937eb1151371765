"""Samples with no header, described by the user or by the file's name."""

import re
from pathlib import Path

from gr_dsk.recordings._contents import Contents
from gr_dsk.recordings._datatypes import SYNONYMS, Datatype
from gr_dsk.recordings._stream import Stream

# gqrx_DATE_TIME_FREQUENCY_RATE_fc.raw, whose start users change and to which copies add " (1)".
_GQRX = re.compile(r"_(\d+)_([1-9]\d*)_fc[^/]*\.raw$", re.IGNORECASE)


def read(stream: Stream, path: str, datatype: Datatype | None) -> Contents:
    """Describe a raw recording."""
    if gqrx := _GQRX.search(path):
        contents = Contents(stream, datatype or Datatype.named("cf32"), stream.size, raw=True)
        contents.frequency, contents.fields["core:sample_rate"] = map(float, gqrx.groups())
        return contents
    return Contents(stream, datatype or datatype_of(path), stream.size, raw=True)


def datatype_of(path: str) -> Datatype:
    """Tell the datatype by the file's extension; pipes and devices default to cf32."""
    extension = path.rpartition(".")[2].lower()
    if "." in path and (extension in SYNONYMS or extension in SYNONYMS.values()):
        return Datatype.named(extension)
    if path == "-" or Path(path).is_fifo() or Path(path).is_char_device():
        return Datatype.named("cf32")
    raise ValueError(
        f"the name {path} does not tell its sample format; end it in .cf32, .ci16, .ci8, .cu8, "
        ".wav, .npy, .sigmf-meta or .sigmf, or give --format"
    )
