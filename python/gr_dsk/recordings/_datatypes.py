"""How complex samples are stored: SigMF's complex datatypes, which cover the raw formats too."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from gr_dsk.arrays import ComplexArray

# The words of GNU Radio, UHD and SoapySDR, which are also the extensions of raw files.
SYNONYMS = {
    "fc32": "cf32",
    "cfile": "cf32",
    "fc64": "cf64",
    "cs16": "ci16",
    "sc16": "ci16",
    "cs8": "ci8",
    "sc8": "ci8",
    "uc8": "cu8",
}
_NAME = re.compile(r"c(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")


@dataclass(frozen=True)
class Datatype:
    """Interleaved I and Q, antenna after antenna within each instant, with full scale at ±1.

    unused_bits: at the top of each integer.
    """

    name: str
    component: np.dtype[Any]
    sample_bytes: int
    unused_bits: int = 0

    @classmethod
    def named(cls, name: str) -> "Datatype":
        """Look up ``cf32``, ``ci16_be`` and the like; the byte order defaults to little-endian."""
        word = name.strip().lower().removeprefix(".")
        match = _NAME.fullmatch(SYNONYMS.get(word, word))
        if match is None:
            raise ValueError(
                f"{name!r} is not a complex sample format; use cf32, ci16, ci8, cu8, "
                "or another complex SigMF datatype such as cf64_le or cu16_be"
            )
        kind, order = match[1], match[2] or "l"
        size = int(kind[1:]) // 8
        component = np.dtype(f"{'<' if order == 'l' else '>'}{kind[0]}{size}")
        return cls(f"c{kind}_{order}e" if size > 1 else f"c{kind}", component, 2 * size)

    def decode(self, data: bytes | memoryview, antennas: int) -> ComplexArray:
        """Turn whole samples into complex64 [antennas, n]."""
        if self == PACKED_24_BITS:
            data = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), (1, 0))).tobytes()
        parts = np.frombuffer(data, self.component)
        if self.component.kind != "f":
            parts = parts * np.float32(1 / self._full_scale)
            if self.component.kind == "u":
                parts -= 1
        with np.errstate(over="ignore", invalid="ignore"):
            return parts.astype(np.float32, copy=False).view(np.complex64).reshape(-1, antennas).T

    def encode(self, samples: ComplexArray) -> tuple[bytes, int]:
        """Store samples [n] or [antennas, n]; also return how many I or Q values were clipped."""
        parts: Any = np.ascontiguousarray(samples.T, np.complex64).view(np.float32)
        if self.component.kind == "f":
            return parts.astype(self.component, copy=False).tobytes(), 0
        clipped = int(np.count_nonzero(np.abs(parts) > 1))
        # Single precision cannot hold the largest 32-bit integer.
        parts = parts.astype(np.float64 if self.component.itemsize == 4 else np.float32)
        parts += self.component.kind == "u"
        limits = np.iinfo(self.component)
        parts = np.clip(np.rint(parts * self._full_scale), limits.min, limits.max)
        return parts.astype(self.component).tobytes(), clipped

    @property
    def is_plain(self) -> bool:
        """Whether each value fills its `component`, as in a raw file."""
        return self not in (PACKED_24_BITS, LOW_24_BITS)

    @property
    def other_sign(self) -> "Datatype | None":
        """The same integers, unsigned for signed or the reverse."""
        if self.component.kind == "f" or not self.is_plain:
            return None
        return Datatype.named(f"c{'i' if self.component.kind == 'u' else 'u'}{self.name[2:]}")

    def bits_a_byte(self, data: bytes) -> float:
        """Return the bits that a byte of `data` needs, if it holds Gaussian values of this type.

        That is least for the true type (Rissanen's minimum description length): any other mixes up
        high and low bits, and so makes the values larger against their resolution.
        """
        data = data[: len(data) - len(data) % self.sample_bytes]
        with np.errstate(invalid="ignore"):
            values = self.decode(data, 1).view(np.float32).astype(np.float64)
        if not (values.size and np.isfinite(values).all()):
            return math.inf
        step = 1 / self._full_scale
        if self.component.kind == "f":
            used = np.abs(values[values != 0])
            step = float(np.finfo(self.component).eps) * math.exp(
                np.log(used).sum() / max(used.size, 1)
            )
        spread = math.sqrt(math.tau * math.e * np.square(values).mean())
        return 2 * math.log2(1 + spread / step) / self.sample_bytes

    @property
    def _full_scale(self) -> float:
        return 2.0 ** (8 * self.component.itemsize - self.unused_bits - 1)


# WAV's, which is only read: each value becomes the top three bytes of a 32-bit one.
PACKED_24_BITS = Datatype("ci24_le", np.dtype("<i4"), 6)
# SDRangel's, which is only read too.
LOW_24_BITS = Datatype("ci32_le", np.dtype("<i4"), 8, unused_bits=8)


class SignCheck:
    """Notices signed integers that are read as unsigned, or the reverse.

    That mistake swaps the middle of the range with its ends. No true signal is much more often
    near the ends than near zero: a full-scale tone, the worst, is 4 times as often. Clipping is
    told apart because it lands on the highest and the lowest value, which are not counted.
    """

    _NEAR = 1 / 8
    _RATIO = 8
    _LEAST_EVIDENCE = 200
    _SAMPLES_A_PIECE = 4096

    def __init__(self, datatype: Datatype) -> None:
        self._datatype = datatype
        self._middle = self._ends = 0

    def add(self, samples: ComplexArray) -> None:
        """Look at some of these decoded samples [antennas, n]."""
        if self._datatype.other_sign and samples.size:
            values = samples[0, :: 1 + samples.shape[1] // self._SAMPLES_A_PIECE].real
            values = np.abs(values[(values > values.min()) & (values < values.max())])
            self._middle += int(np.count_nonzero(values < self._NEAR))
            self._ends += int(np.count_nonzero(values > 1 - self._NEAR))

    def flaw(self, name: str) -> str | None:
        """Name the mistake in the recording `name`, if it was made."""
        other = self._datatype.other_sign
        if not other or self._ends < max(self._LEAST_EVIDENCE, self._RATIO * self._middle):
            return None
        return (
            f"{name} seems to hold {'un' * (other.component.kind == 'u')}signed integers, and was "
            f"read as {self._datatype.name}, which distorts it; give --format {other.name}"
        )
