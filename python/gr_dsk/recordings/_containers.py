"""Which container a file is in. A header is believed before any name or option."""

import re
from contextlib import ExitStack
from pathlib import Path

from gr_dsk.recordings import _compressed, _file_meta, _npy, _raw, _sdriq, _sigmf, _wav
from gr_dsk.recordings._contents import Contents
from gr_dsk.recordings._datatypes import Datatype
from gr_dsk.recordings._stream import Stream
from gr_dsk.recordings.paths import open_input, remaining_bytes

# As far as the signature of tar, which lies deepest.
_SIGNATURE_BYTES = 262
_OTHER_AUDIO = re.compile(rb"RIFX....WAVE|riff\x2e\x91|FORM....AIF|fLaC.\0\0\x22|OggS\0", re.DOTALL)
_EXTENSIONS = (".wav", ".rf64", ".npy", _sigmf.META, _sigmf.DATA, *_sigmf.ARCHIVES)


def extension_of(path: str) -> str:
    """Return the extension of the container that a name asks for; "" for raw samples."""
    return next((end for end in _EXTENSIONS if path.lower().endswith(end)), "")


def parse_format(word: str | None) -> tuple[str, Datatype | None]:
    """Return the container's extension, or else the datatype, that a word for a format names."""
    if word is None:
        return "", None
    extension = "." + word.strip().lower().removeprefix(".")
    if extension in _EXTENSIONS:
        return extension, None
    try:
        return "", Datatype.named(word)
    except ValueError as error:
        raise ValueError(f"--format {error}") from None


def open_contents(path: str, word: str | None, timeout: float | None, files: ExitStack) -> Contents:
    """Open a recording, and leave it to `files` to close."""
    asked, datatype = parse_format(word)
    extension = extension_of(path)
    if extension in _sigmf.ARCHIVES:
        return _sigmf.read_archive(path, files)
    if extension == _sigmf.META:
        return _sigmf.read_pair(path, files)
    is_stem = path != "-" and not extension and not Path(path).exists()
    if (is_stem or extension == _sigmf.DATA) and _sigmf.half(path, _sigmf.META).exists():
        return _sigmf.read_pair(path, files)
    if path.endswith(_file_meta.DETACHED) and Path(path).is_file():
        path = path.removesuffix(_file_meta.DETACHED)
    name = "standard input" if path == "-" else path
    stream, inner = _open(path, files), path
    if packed := _compressed.SIGNATURE.match(stream.peek(_SIGNATURE_BYTES, timeout)):
        if path == "-" or stream.size is None:
            raise ValueError(f"{name} is compressed; name its file, or unpack it")
        stream, inner = _compressed.unpack(path, name, packed.lastgroup, files)
        extension = extension_of(inner)
    if contents := _read_by_header(stream, path, name, datatype, files):
        return contents
    if inner.lower().endswith(_sdriq.EXTENSION):
        extension = _sdriq.EXTENSION
    if datatype is None and extension == _sigmf.DATA:
        if packed:
            raise ValueError(f"{name} is a compressed half of a SigMF pair; unpack it first")
        meta = _sigmf.half(path, _sigmf.META)
        raise ValueError(f"{name} lacks its metadata, {meta}; put it there, or give --format")
    if datatype is None and (asked or extension) and stream.peek(1, 0):
        raise ValueError(
            f"{name} lacks the header of a {asked or extension} file; "
            "if it is raw, give --format with its datatype, such as cf32"
        )
    if stream.size == 0:
        raise ValueError(f"{name} is empty: it holds no samples")
    return _raw.read(stream, inner, datatype)


def _open(path: str, files: ExitStack) -> Stream:
    file = files.enter_context(open_input(path))
    return Stream(file, remaining_bytes(file))


def _read_by_header(
    stream: Stream,
    path: str,
    name: str,
    datatype: Datatype | None,
    files: ExitStack,
) -> Contents | None:
    start = stream.peek(_SIGNATURE_BYTES, 0)
    if _wav.SIGNATURE.match(start):
        return _wav.read(stream, name)
    if _npy.SIGNATURE.match(start):
        return _npy.read(stream, name, datatype)
    if _file_meta.SIGNATURE.match(start):
        return _file_meta.read(stream, stream, name, datatype)
    if _sigmf.SIGNATURE.match(start):
        if path == "-" or not Path(path).is_file():
            raise ValueError(f"{name} is an archive; name its file, or unpack it")
        return _sigmf.read_archive(path, files)
    if _sdriq.has_header(start):
        return _sdriq.read(stream, name)
    if _OTHER_AUDIO.match(start):
        raise ValueError(f"{name} is an audio file of a kind that is not read; save it as WAV")
    if Path(beside := path + _file_meta.DETACHED).is_file():
        headers = _open(beside, files)
        if _file_meta.SIGNATURE.match(headers.peek(_SIGNATURE_BYTES)):
            contents = _file_meta.read(stream, headers, name, datatype)
            contents.files += [path, beside]
            return contents
    return None
