"""Version 1: rows of 64 shifts behind a convolutional code, or behind none."""

from __future__ import annotations

import functools
import struct
from dataclasses import dataclass

import numpy as np

from gr_dsk.arrays import BitArray, ComplexArray, IntArray, RealArray, from_bits, to_bits
from gr_dsk.coding import convolutional
from gr_dsk.detection.engine import signatures
from gr_dsk.link.bursts.layout import BLOCK_SYMBOLS, Layout, random_bytes, random_phases
from gr_dsk.link.bursts.scheme import CRC_BYTES, HEADER_BYTES, Packet, Reading, crc, scrambled
from gr_dsk.waveform.format import FrameFormat

# Rows 240 to 23 are neighbours in time, so their middle stays clear of every user's data. The
# pilots at 88 lie far from them, which tells Doppler shifts apart that differ by 64 bins.
LAYOUT = Layout(
    blocks=64,
    pilots=(range(16), range(88, 96), range(240, 256)),
    data=(range(24, 88), range(96, 240)),
    n_doppler=64,
)
_FRAME = FrameFormat(n_doppler=LAYOUT.n_doppler, n_delay=BLOCK_SYMBOLS, guard=0)
_ROWS, _ROW_BITS = LAYOUT.dsk_symbols, LAYOUT.bits_per_symbol
_CHANNEL_BITS = _ROWS * _ROW_BITS
# By whether the code is on. It has rate 1/2, and one byte of zeros flushes its encoder.
_PACKET_BYTES = {True: _CHANNEL_BITS // 16 - 1, False: _CHANNEL_BITS // 8}
_HEADER = struct.Struct(">BBH")  # version and flags, length, sequence number
# Where each code bit goes. A wrong symbol spoils a row's six bits, so they lie far apart in the
# code; neighbours in the code lie 37 rows apart, beyond any echo.
_INDEX: IntArray = np.arange(_CHANNEL_BITS)
PLACES: IntArray = _INDEX * 37 % _ROWS * _ROW_BITS + _INDEX // _ROWS
_CODE_BITS = np.argsort(PLACES).reshape(_ROWS, _ROW_BITS)
# The first symbol of a packet without the code: the high bits of its first byte.
_UNCODED = 0x10 >> 8 - _ROW_BITS
_CERTAIN = np.eye(1 << _ROW_BITS, dtype=np.float32)


@dataclass(frozen=True)
class Version1:
    """The Scheme of version 1. `fec` matters to the sender alone: its reader tries both."""

    fec: bool = True

    version = 1
    mode = None
    layout = LAYOUT
    # A binary code behind bit-wise LLRs needs far more than its rate of 3 bits a symbol.
    least_information = 4.0
    # All of a user's rows share one sequence, so the echo of one lands in a single Doppler bin of
    # another, where it can pass for a symbol. Less leaves an error floor in static channels.
    echo_share = 0.12

    @property
    def max_payload(self) -> int:
        return _PACKET_BYTES[self.fec] - HEADER_BYTES - CRC_BYTES

    def __deepcopy__(self, memo: object) -> Version1:
        return self

    def carrier(self, user: int) -> ComplexArray:
        return _carrier(user)

    def encode(self, packet: Packet, user: int) -> IntArray:
        head = _HEADER.pack(self.version << 4 | self.fec, len(packet.payload), packet.sequence)
        data = head + packet.payload + crc(bytes([user]), head + packet.payload)
        data = scrambled(data.ljust(_PACKET_BYTES[self.fec], b"\0"), self.version, packet.sequence)
        bits = np.unpackbits(np.frombuffer(data + b"\0" * self.fec, np.uint8))
        by_row = convolutional.encode(bits)[_CODE_BITS] if self.fec else bits.reshape(_ROWS, -1)
        return (np.packbits(by_row, axis=1)[:, 0] >> 8 - _ROW_BITS) ^ whitening(user)

    def modulate(self, symbols: IntArray, user: int) -> ComplexArray:
        fixed, waveforms, phases = _parts(user)
        span = fixed.copy()
        LAYOUT.body(span).T[LAYOUT.data_rows] = waveforms[symbols] * phases
        return span

    def reader(self, user: int) -> _Version1Reader:
        return _Version1Reader(user)


@dataclass(frozen=True)
class _Version1Reader:
    user: int

    def read(
        self, likelihoods: RealArray, symbols: IntArray, information: float, thorough: bool
    ) -> Reading:
        if information < Version1.least_information:
            return Reading(likelihoods)
        plain = symbols ^ whitening(self.user)
        if plain[0] == _UNCODED and (packet := self._parse(to_bits(plain, _ROW_BITS), fec=False)):
            return Reading(_CERTAIN[Version1(fec=False).encode(packet, self.user)], packet)
        llrs = np.log(_bit_odds(likelihoods)[PLACES]) * _whitening_signs(self.user)
        bits = convolutional.decode(llrs)
        if packet := self._parse(bits, fec=True):
            return Reading(_CERTAIN[Version1().encode(packet, self.user)], packet)
        return Reading(likelihoods)

    def _parse(self, bits: BitArray, fec: bool) -> Packet | None:
        data = np.packbits(bits).tobytes()[: _PACKET_BYTES[fec]]
        kind, length, sequence = _HEADER.unpack_from(data)
        end = HEADER_BYTES + length
        if kind != Version1.version << 4 | fec or end + CRC_BYTES > len(data):
            return None
        data = scrambled(data, Version1.version, sequence)
        if data[end : end + CRC_BYTES] != crc(bytes([self.user]), data[:end]):
            return None
        return Packet(data[HEADER_BYTES:end], sequence)


def _bit_odds(likelihoods: RealArray) -> RealArray:
    """Return P(1)/P(0) of each bit of the symbols."""
    ones = to_bits(np.arange(1 << _ROW_BITS)[:, None], _ROW_BITS)
    return np.ravel((likelihoods @ ones) / (likelihoods @ (1 - ones)))


@functools.cache
def whitening(user: int) -> IntArray:
    """Return what is added to a user's symbols, bit by bit."""
    octets = np.frombuffer(random_bytes(f"dsk1 bits {user}", _CHANNEL_BITS // 8), np.uint8)
    return from_bits(np.unpackbits(octets), _ROW_BITS)


@functools.cache
def _whitening_signs(user: int) -> RealArray:
    """Return what that does to the LLR of each code bit."""
    return 1 - 2 * to_bits(whitening(user), _ROW_BITS)[PLACES].astype(np.float32)


@functools.cache
def _parts(user: int) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """Return a user's burst without its data, its N possible rows, and each data row's phase."""
    size, span = LAYOUT.n_doppler, LAYOUT.chirps(user)
    signature = signatures(_FRAME, user + 1)[user] * np.sqrt(size)
    known = np.union1d(LAYOUT.pilot_rows, LAYOUT.header_rows)
    values = random_phases(f"dsk1 pilots {user}", len(known) * size).reshape(-1, size)
    LAYOUT.body(span).T[known] = values * signature
    tones = np.exp(2j * np.pi * np.outer(np.arange(size), np.arange(size)) / size)
    # Without these phases block 0 would be the same for any data: a spectral line.
    phases = random_phases(f"dsk1 rows {user}", BLOCK_SYMBOLS)[LAYOUT.data_rows, None]
    return span, (tones * signature).astype(np.complex64), phases


@functools.cache
def _carrier(user: int) -> ComplexArray:
    return Version1().modulate(np.zeros(_ROWS, np.int64), user)
