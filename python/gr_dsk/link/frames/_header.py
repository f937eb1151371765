"""A frame's header: two words with a CRC and the convolutional code, repeated along the burst.

The format word describes the frame format. The counter word holds what changes from burst to burst,
and its CRC covers the format word too, so ends that agree need to decode only this one.
"""

from __future__ import annotations

import binascii
import functools
import hashlib
import math
from typing import NamedTuple

import numpy as np

from gr_dsk.arrays import BitArray, ComplexArray, IntArray, RealArray
from gr_dsk.coding import convolutional
from gr_dsk.waveform.format import FrameFormat

VERSION = 1
COUNTER_MODULUS = 1 << 16
LOWEST_LEVEL_DB, HIGHEST_LEVEL_DB, LEVEL_STEP_DB = -64, 62, 2
FORMAT_BYTES, COUNTER_BYTES = 6, 3

_CRC_BYTES = 2
_SIGNS = np.array([1, -1], np.float32) / np.float32(math.sqrt(2))
_FORMAT_WIDTHS = (4, 8, 10, 10, 2, 14)
# Coprime to both words' lengths. It sends neighbouring code bits in different gaps.
_STRIDE = 37
# Values are rounded down from here, so that no round number lies on a step.
_DIGEST_OFFSET = 0.37


class Description(NamedTuple):
    """The format word."""

    version: int
    n_doppler: int
    n_delay: int
    guard: int
    phase_bits: int
    digest: int

    @classmethod
    def of(cls, frame: FrameFormat, user: int) -> Description:
        """Describe a format, as far as it matters to this user's frames."""
        sequence = frame.sequence(user) if user < frame.max_users else np.zeros(0, complex)
        steps = np.floor(100 * sequence.view(float) + _DIGEST_OFFSET).astype(np.int8)
        digest = int.from_bytes(hashlib.shake_128(steps.tobytes()).digest(2), "big") >> 2
        return cls(VERSION, frame.n_doppler, frame.n_delay, frame.guard, frame.phase_bits, digest)

    def pack(self) -> bytes:
        number = 0
        fields = self._replace(n_doppler=self.n_doppler - 1, n_delay=self.n_delay - 1)
        for value, width in zip(fields, _FORMAT_WIDTHS, strict=True):
            number = number << width | value
        return number.to_bytes(FORMAT_BYTES, "big")

    @classmethod
    def unpack(cls, word: bytes) -> Description:
        number, left, values = int.from_bytes(word, "big"), 8 * FORMAT_BYTES, []
        for width in _FORMAT_WIDTHS:
            left -= width
            values.append(number >> left & (1 << width) - 1)
        version, n_doppler, n_delay, *rest = values
        return cls(version, n_doppler + 1, n_delay + 1, *rest)

    def differences(self, own: Description) -> str:
        """Say how this sender differs from a receiver, and what mends it."""
        if self.version != own.version:
            return f"frame bursts of version {self.version}: update gr-dsk here"
        named = [
            f"{name}={getattr(self, name)} (here {getattr(own, name)})"
            for name in ("n_doppler", "n_delay", "guard", "phase_bits")
            if getattr(self, name) != getattr(own, name)
        ]
        if self.digest != own.digest and self.n_doppler == own.n_doppler:
            named.append("another basis or other roots")
        return f"{', '.join(named)}: give both ends the same frame format"


class Stamp(NamedTuple):
    """The counter word.

    level_db:     the gaps' amplitude, over that of a DSK frame as the mapper makes it.
    guard_filled: whether the frame's guard rows hold anything.
    is_dsk:       whether it is a DSK frame of this user and format, times that amplitude.
    """

    counter: int
    level_db: int = 0
    guard_filled: bool = False
    is_dsk: bool = False

    @property
    def level(self) -> float:
        return float(10 ** (self.level_db / 20))

    def pack(self) -> bytes:
        steps = (self.level_db - LOWEST_LEVEL_DB) // LEVEL_STEP_DB
        last = steps << 2 | self.guard_filled << 1 | self.is_dsk
        return (self.counter << 8 | last).to_bytes(COUNTER_BYTES, "big")

    @classmethod
    def unpack(cls, word: bytes) -> Stamp:
        level_db = (word[2] >> 2) * LEVEL_STEP_DB + LOWEST_LEVEL_DB
        return cls(word[0] << 8 | word[1], level_db, bool(word[2] & 2), bool(word[2] & 1))


def code_bits(word: bytes, context: bytes) -> BitArray:
    """Encode a word. `context` is what both ends know, and its CRC covers as well."""
    # The byte of zeros flushes the encoder.
    data = word + _crc(context + word) + b"\0"
    return convolutional.encode(np.unpackbits(np.frombuffer(data, np.uint8)))


def word_symbols(bits: BitArray, gaps: int, rows: int) -> ComplexArray:
    """Return the QPSK symbols [gaps, rows] that repeat these code bits."""
    parts = _SIGNS.take(bits).take(_order(2 * gaps * rows, len(bits)))
    return parts.view(np.complex64).reshape(gaps, rows)


def word_llrs(matched: ComplexArray, word_bytes: int) -> RealArray:
    """Turn those symbols' matched filter output, over its noise, into ln(P(1)/P(0)) a code bit."""
    parts = np.ascontiguousarray(matched, np.complex64).view(np.float32).ravel()
    count = 16 * (word_bytes + _CRC_BYTES + 1)
    sums = np.bincount(_order(len(parts), count), parts, count)
    return np.asarray(-2 * math.sqrt(2) * sums, np.float32)


def decode(llrs: RealArray, context: bytes) -> bytes | None:
    """Return the word, or None if it fails its CRC."""
    bits = convolutional.decode(llrs)
    data = np.packbits(bits).tobytes()[:-1]
    word, check = data[:-_CRC_BYTES], data[-_CRC_BYTES:]
    return word if check == _crc(context + word) else None


def evidence(llrs: RealArray, bits: BitArray) -> float:
    """Return the log-likelihood ratio of these code bits against random ones.

    Anything that does not depend on them passes x with a probability under e^−x.
    """
    return float(np.sum(math.log(2) - np.logaddexp(0, np.where(bits, -llrs, llrs))))


@functools.lru_cache(maxsize=16)
def _order(places: int, code_length: int) -> IntArray:
    return np.arange(places) * _STRIDE % code_length


def _crc(data: bytes) -> bytes:
    return binascii.crc_hqx(data, 0xFFFF).to_bytes(_CRC_BYTES, "big")
