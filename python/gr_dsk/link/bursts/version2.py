"""Version 2: 64 signals a row at any rate, behind an LDPC code over GF(64).

Chirps and pilots are those of version 1, so one search finds both. The header rows name the mode.
"""

from __future__ import annotations

import dataclasses
import functools
import struct
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from gr_dsk.arrays import ComplexArray, IntArray, RealArray, from_bits, to_bits
from gr_dsk.coding.ldpc import LdpcCode, ldpc_code
from gr_dsk.link.bursts.layout import MAX_USERS, Layout, random_phases
from gr_dsk.link.bursts.scheme import CRC_BYTES, HEADER_BYTES, Packet, Reading, crc, scrambled
from gr_dsk.link.bursts.version1 import LAYOUT, Version1
from gr_dsk.waveform.mapping import row_waveforms

_HEADER = struct.Struct(">HH")  # flags and length, sequence number
_FIRST, _LAST, _LENGTH = 0x8000, 0x4000, 0x3FFF
_BITS = LAYOUT.bits_per_symbol
_NO_TONE = 1 << _BITS
_CERTAIN = np.eye(1 << _BITS, dtype=np.float32)
# Rounds of belief propagation between two channel estimates, and when nothing else is left to try.
# Each attempt starts afresh: going on from the last one locks in errors under heavy load.
_ROUNDS, _THOROUGH_ROUNDS = 6, 40
# Below this share of the code's rate, decoding would hardly sharpen the beliefs.
_WORTH_DECODING = 0.85


@dataclass(frozen=True)
class Version2:
    """The Scheme of one mode. `number` picks its header."""

    mode: str
    number: int
    n_doppler: int
    rate: Fraction

    version = 2
    # Each row has a sequence of its own, so a burst's echoes are as good as noise.
    echo_share = 0.0

    @functools.cached_property
    def layout(self) -> Layout:
        phase_bits = _BITS - (self.n_doppler.bit_length() - 1)
        return dataclasses.replace(LAYOUT, n_doppler=self.n_doppler, phase_bits=phase_bits)

    @functools.cached_property
    def code(self) -> LdpcCode:
        """One word of it fills a burst."""
        return ldpc_code(self.layout.dsk_symbols, int(self.layout.dsk_symbols * self.rate))

    @functools.cached_property
    def max_payload(self) -> int:
        return int(self.layout.dsk_symbols * self.rate) * _BITS // 8 - HEADER_BYTES - CRC_BYTES

    @functools.cached_property
    def least_information(self) -> float:
        return _WORTH_DECODING * _BITS * float(self.rate)

    @functools.cached_property
    def _tones(self) -> ComplexArray:
        """Each symbol's tone as a column [N, symbols + 1]. That of _NO_TONE changes nothing."""
        tones = row_waveforms(self.n_doppler, self.layout.phase_bits)
        return np.ascontiguousarray(np.pad(tones, ((0, 1), (0, 0)), constant_values=1).T)

    def __deepcopy__(self, memo: object) -> Version2:
        return self

    def carrier(self, user: int) -> ComplexArray:
        return _carrier(self.number, user)

    def encode(self, packet: Packet, user: int) -> IntArray:
        flags = _FIRST * packet.first | _LAST * packet.last
        data = _HEADER.pack(flags | len(packet.payload), packet.sequence) + packet.payload
        data += crc(bytes([user, self.number]), data)
        data = data.ljust(self.max_payload + HEADER_BYTES + CRC_BYTES, b"\0")
        bits = np.unpackbits(np.frombuffer(scrambled(data, self.version, packet.sequence), "u1"))
        return self.code.encode(from_bits(bits, _BITS)).astype(np.int64)

    def modulate(self, symbols: IntArray, user: int) -> ComplexArray:
        layout, span = self.layout, self.carrier(user).copy()
        frames = layout.body(span).reshape(-1, layout.n_doppler, layout.block)
        by_row = np.full((len(frames), layout.block), _NO_TONE)
        by_row[:, layout.data_rows] = symbols.reshape(len(frames), -1)
        frames *= self._tones.take(by_row, axis=1).swapaxes(0, 1)
        return span

    def reader(self, user: int) -> _Version2Reader:
        return _Version2Reader(self, user)


@dataclass(frozen=True)
class _Version2Reader:
    scheme: Version2
    user: int

    def read(
        self, likelihoods: RealArray, symbols: IntArray, information: float, thorough: bool
    ) -> Reading:
        if information < self.scheme.least_information:
            return Reading(likelihoods)
        decoded = self.scheme.code.decode(likelihoods, _THOROUGH_ROUNDS if thorough else _ROUNDS)
        if not decoded.valid:
            return Reading(decoded.posterior)
        word = decoded.word.astype(np.int64)
        packet = self._parse(word)
        return Reading(_CERTAIN[word], packet) if packet else Reading(likelihoods)

    def _parse(self, word: IntArray) -> Packet | None:
        data = np.packbits(to_bits(word[self.scheme.code.data_positions], _BITS)).tobytes()
        flags, sequence = _HEADER.unpack_from(data)
        data, end = scrambled(data, self.scheme.version, sequence), HEADER_BYTES + (flags & _LENGTH)
        if data[end : end + CRC_BYTES] != crc(bytes([self.user, self.scheme.number]), data[:end]):
            return None
        return Packet(data[HEADER_BYTES:end], sequence, bool(flags & _FIRST), bool(flags & _LAST))


def header(number: int, user: int) -> ComplexArray:
    """Return the header rows [blocks, rows] with this number, from 1 on."""
    count = LAYOUT.blocks * len(LAYOUT.header_rows)
    phases = random_phases(f"dsk2 header {MAX_USERS * number + user}", count)
    return phases.reshape(LAYOUT.blocks, -1)


@functools.cache
def _carrier(number: int, user: int) -> ComplexArray:
    span = Version1().carrier(user).copy()
    body = LAYOUT.body(span)
    body[:, LAYOUT.header_rows] = header(number, user)
    phases = random_phases(f"dsk2 rows {user}", body.size).reshape(body.shape)
    body[:, LAYOUT.data_rows] = phases[:, LAYOUT.data_rows]
    return span
