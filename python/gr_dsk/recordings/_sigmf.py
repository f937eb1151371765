"""SigMF: a pair of files, or an archive of both."""

import hashlib
import io
import lzma
import posixpath
import re
import tarfile
import time
import zipfile
import zlib
from contextlib import ExitStack
from gzip import BadGzipFile
from itertools import islice
from pathlib import Path
from typing import IO, Any

from gr_dsk.recordings._contents import Contents
from gr_dsk.recordings._sigmf_metadata import SigmfMetadata
from gr_dsk.recordings._stream import Stream

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
ARCHIVE_ERRORS = (
    tarfile.TarError,
    zipfile.BadZipFile,
    BadGzipFile,
    EOFError,
    zlib.error,
    lzma.LZMAError,
)
# Of zip and tar.
SIGNATURE = re.compile(rb"PK\x03\x04|.{257}ustar", re.DOTALL)
_MOST_MEMBERS = 10_000
_LARGEST_TAR_HEADER_BYTES = 1 << 16


class _TarEntry(tarfile.TarInfo):
    """Refuses an extended header of absurd size, which tarfile would read into memory."""

    # tarfile names this as the method for subclasses. Recent versions no longer call `frombuf`.
    def _proc_member(self, archive: tarfile.TarFile) -> Any:
        if not self.isfile() and self.size > _LARGEST_TAR_HEADER_BYTES:
            raise tarfile.TarError("a header is too large")
        return super()._proc_member(archive)  # type: ignore[misc]


def suffix_of(path: str) -> str:
    """Return, in small letters, the SigMF extension of a name; "" if it has none."""
    return next((end for end in (META, DATA, *ARCHIVES) if path.lower().endswith(end)), "")


def half(path: str, suffix: str) -> Path:
    """Name the META or DATA half of a pair, given either half or their stem."""
    given = suffix_of(path)
    if given == suffix:
        return Path(path)
    stem = path[: len(path) - len(given)]
    names = [Path(stem + suffix), Path(stem + suffix.upper())]
    if path[len(stem) :].isupper():
        names.reverse()
    return next((name for name in names if name.exists()), names[0])


def read_pair(path: str, files: ExitStack) -> Contents:
    """Open a pair, given either half."""
    meta_path = half(path, META)
    with meta_path.open("rb") as file:
        description = SigmfMetadata(file, str(meta_path))
    data_path = half(path, DATA)
    if name := description.fields.get("core:dataset"):
        data_path = meta_path.parent / str(name)
        if not data_path.resolve().is_relative_to(meta_path.parent.resolve()):
            raise ValueError(
                f"{meta_path} names a core:dataset outside its folder, {name}; "
                "put the samples beside it, and give only their file's name"
            )
    if not data_path.is_file():
        if description.fields.get("core:metadata_only"):
            raise ValueError(f"{path} is metadata only; fetch the samples that it describes")
        raise ValueError(f"{path} lacks its samples, {data_path}; put them beside it")
    data = files.enter_context(data_path.open("rb"))
    contents = _describe(description, data, data_path.stat().st_size)
    contents.files += [str(meta_path), str(data_path)]
    return contents


def read_archive(path: str, files: ExitStack) -> Contents:
    """Open an archive in place. The sigmf package would unpack a compressed one into memory."""
    extract: Any
    try:
        with open(path, "rb") as file:
            is_zip = file.read(2) == b"PK"
        if is_zip:
            zipped = files.enter_context(zipfile.ZipFile(path))
            extract, sizes = zipped.open, _zip_sizes(zipped, path)
        else:
            tar = files.enter_context(tarfile.open(path, tarinfo=_TarEntry))  # noqa: SIM115
            if len(members := list(islice(tar, _MOST_MEMBERS + 1))) > _MOST_MEMBERS:
                raise ValueError(f"{path} holds over {_MOST_MEMBERS} files; unpack it and name one")
            extract = tar.extractfile
            sizes = {member.name: member.size for member in members if member.isfile()}
        # macOS adds a "._" twin of every file that it archives.
        metas = [n for n in sizes if suffix_of(n) == META and not Path(n).name.startswith("._")]
        if len(metas) != 1:
            raise ValueError(
                f"{path} holds {len(metas)} {META} files; unpack it and name one recording"
            )
        description = SigmfMetadata(extract(metas[0]), path)
        wanted = metas[0][: -len(META)] + DATA
        if name := description.fields.get("core:dataset"):
            wanted = posixpath.join(posixpath.dirname(metas[0]), str(name))
        data = wanted if wanted in sizes else {n.lower(): n for n in sizes}.get(wanted.lower())
        if data is None:
            raise ValueError(f"{path} lacks its samples, {wanted}; copy it again")
        return _describe(description, files.enter_context(extract(data)), sizes[data])
    except (*ARCHIVE_ERRORS, NotImplementedError) as error:
        raise ValueError(f"{path} is truncated or is not a SigMF archive; copy it again") from error


def _zip_sizes(zipped: zipfile.ZipFile, path: str) -> dict[str, int]:
    for item in zipped.infolist():
        if item.flag_bits & 1:
            raise ValueError(f"{path} is encrypted; unpack it with its password first")
        # Python inflates the other methods without any bound on memory.
        if item.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{path} is not compressed by deflate; unpack it first")
    return {item.filename: item.file_size for item in zipped.infolist()}


def _describe(description: SigmfMetadata, data: IO[bytes], size: int) -> Contents:
    stream = Stream(data, size)
    if re.fullmatch("[0-9a-fA-F]{128}", str(description.fields.get("core:sha512"))):
        stream.digest = hashlib.sha512()
    return description.contents(stream)


def write_archive(target: Path, name: str, data: Path, metadata: str) -> None:
    """Fill `target` with the archive that the file name `name` asks for.

    The sigmf package would first copy the samples into TMPDIR, and leave them there on an error.
    """
    suffix = suffix_of(name)
    stem = name[: -len(suffix)] or "recording"
    member = f"{stem}/{stem}"
    if suffix == ".sigmf.zip":
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as zipped:
            zipped.write(data, member + DATA)
            zipped.writestr(member + META, metadata)
        return
    mode: Any = "w:" + suffix.removeprefix(".sigmf").lstrip(".")
    text = metadata.encode()
    with tarfile.open(target, mode, format=tarfile.PAX_FORMAT) as tar, data.open("rb") as samples:
        parts = ((DATA, samples, data.stat().st_size), (META, io.BytesIO(text), len(text)))
        for end, file, size in parts:
            entry = tarfile.TarInfo(member + end)
            entry.size, entry.mtime = size, int(time.time())
            tar.addfile(entry, file)
