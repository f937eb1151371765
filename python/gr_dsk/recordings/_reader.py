"""Read a recording from a file or a pipe, a piece at a time."""

from contextlib import ExitStack
from os import PathLike, fspath

import numpy as np

from gr_dsk.arrays import MAX_ANTENNAS, ComplexArray, check_int
from gr_dsk.recordings import _collection, _containers, _sigmf
from gr_dsk.recordings._contents import TO_THE_END
from gr_dsk.recordings._datatypes import Datatype, SignCheck
from gr_dsk.storage import errors_naming

_PIECE_SAMPLES = 1 << 18
_SIGN_BYTES = 1 << 16


class RecordingReader(ExitStack):
    """An open recording: raw, SigMF, WAV, .npy, .sdriq or a File Meta Sink's.

    It may be compressed by gzip, xz or bzip2. "-" is standard input.

    Args:
        datatype, antennas: describe a raw recording. The others describe themselves.
        timeout: how many seconds to wait for a pipe's first bytes, which tell its container.

    Attributes:
        antennas: how many it holds.
        frequency: its centre in Hz, or None if it does not state one.
        fields, annotations: what it states, under SigMF's names.
        length: samples an antenna, or None for a pipe or a compressed file.
        raw: whether it has no header or metadata.
        position: samples read so far.
        ended: whether everything has been read.
        files: the names of the files that it is made of.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        datatype: str | None = None,
        antennas: int | None = None,
        *,
        timeout: float | None = None,
    ) -> None:
        super().__init__()
        path = fspath(path)
        self.name = "standard input" if path == "-" else path
        self.position = 0
        self.ended = False
        with ExitStack() as files:
            if path.lower().endswith(_collection.EXTENSION):
                contents = _collection.read(path, RecordingReader, files)
            else:
                contents = _containers.open_contents(path, datatype, timeout, files)
            self.raw = contents.raw
            self.datatype, self.frequency = contents.datatype, contents.frequency
            self.fields, self.annotations = contents.fields, contents.annotations
            self.files = [path, *contents.files]
            self._stream, self._flaws = contents.stream, contents.flaws
            self._runs, self._run = iter(contents.runs), 0
            self._rest = b""
            self.antennas = self._count_antennas(contents.antennas, antennas)
            if (given := _containers.parse_format(datatype)[1]) and given != self.datatype:
                self._weigh_against_header(given, timeout)
            self._sign = SignCheck(self.datatype)
            self._instant_bytes = self.datatype.sample_bytes * self.antennas
            self.length = None if contents.size is None else contents.size // self._instant_bytes
            if contents.size is not None:
                self._check_size(contents.size)
            self.push(files.pop_all())

    @property
    def sample_rate(self) -> float | None:
        """The rate that the recording states, if it does. An absurd one raises ValueError."""
        rate = self.fields.get("core:sample_rate")
        if rate is None or (type(rate) in (int, float) and 0 < rate < np.inf):
            return rate
        raise ValueError(f"{self.name} states a sample rate of {rate!r:.40}; give --sample-rate")

    @property
    def flaws(self) -> list[str]:
        """What is wrong with the file, though it can be read; complete once it has ended."""
        return self._flaws + self._stream.flaws + list(filter(None, [self.wrong_sign]))

    @property
    def wrong_sign(self) -> str | None:
        """The flaw that signed integers are being read as unsigned, or the reverse."""
        return self._sign.flaw(self.name)

    def takes(self, datatype: str) -> bool:
        """Tell whether giving this datatype could have an effect."""
        return self.raw or Datatype.named(datatype) == self.datatype.other_sign

    def read(self, count: int | None = None) -> ComplexArray:
        """Return up to `count` samples, or all that are left, as complex64 [antennas, n].

        Given a `count`, a quiet pipe gives none without ending, because a flowgraph cannot stop
        while one of its blocks waits.
        """
        if count is None:
            pieces = [self.read(0)]
            while not self.ended:
                pieces.append(self.read(_PIECE_SAMPLES))
            return np.concatenate(pieces, axis=1)
        count = check_int("count", count, 0)
        if self.length is not None:
            count = min(count, self.length - self.position)
        try:
            with errors_naming(self.name):
                data = self._take(count * self._instant_bytes)
        except _sigmf.ARCHIVE_ERRORS as error:
            raise ValueError(f"{self.name} is damaged ({error}); copy it again") from error
        samples = self.datatype.decode(data, self.antennas)
        self._sign.add(samples)
        self.position += samples.shape[1]
        return samples

    def _weigh_against_header(self, given: Datatype, timeout: float | None) -> None:
        """Programs do get the sign wrong. So believe the user, unless the samples object."""
        if given == self.datatype.other_sign:
            start = self._stream.peek(_SIGN_BYTES, timeout)
            if given.bits_a_byte(start) <= self.datatype.bits_a_byte(start):
                self.datatype = given
                return
        self._flaws.append(
            f"--format has no effect: {self.name} states that it is {self.datatype.name}"
        )

    def _count_antennas(self, stated: int | None, given: int | None) -> int:
        if stated is None:
            return check_int("antennas", 1 if given is None else given, 1, MAX_ANTENNAS)
        if not 1 <= stated <= MAX_ANTENNAS:
            raise ValueError(f"{self.name} has {stated} channels; keep from 1 to {MAX_ANTENNAS}")
        if given not in (None, stated):
            raise ValueError(f"{self.name} has {stated} channel(s); leave out --antennas")
        return stated

    def _check_size(self, size: int) -> None:
        if size == 0:
            raise ValueError(f"{self.name} is empty: it holds no samples")
        if size < self._instant_bytes:
            raise ValueError(f"{self.name} is truncated: {size} bytes are less than one sample")
        if size % self._instant_bytes:
            self._flaws.append(
                f"{self.name} ends in the middle of a sample: it is truncated, "
                f"or is not {self.datatype.name}"
            )

    def _take(self, size: int) -> memoryview:
        """Return up to `size` bytes of whole samples, from as many runs as that takes."""
        if self.ended or not size:
            return memoryview(b"")
        pieces = [self._rest] if self._rest else []
        wanted = size - len(self._rest)
        while wanted and not self.ended:
            if self._run:
                asked = min(wanted, self._run)
                pieces.append(self._stream.read(asked, wait=False))
                self._run -= len(pieces[-1])
                wanted -= len(pieces[-1])
                if len(pieces[-1]) < asked:
                    self.ended = self._stream.ended
                    break
            else:
                self._run = next(self._runs, -1)
                self.ended = self._run < 0
        data = b"".join(pieces)
        count, extra = divmod(len(data), self._instant_bytes)
        self._rest = data[len(data) - extra :]
        self.ended |= self.position + count == self.length
        if self.ended and self.length is None:
            self._check_size(self.position * self._instant_bytes + len(data))
        if self.ended and self._stream.digest:
            self._stream.skip(TO_THE_END)
            if self._stream.digest.hexdigest() != self.fields["core:sha512"].lower():
                self._flaws.append(f"{self.name} fails its SHA-512: it is truncated or was changed")
        return memoryview(data)[: len(data) - extra]
