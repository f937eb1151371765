"""What a burst format must provide: the way from a packet to symbols, and back."""

from __future__ import annotations

import functools
import zlib
from typing import NamedTuple, Protocol

from gr_dsk.arrays import ComplexArray, IntArray, RealArray
from gr_dsk.link.bursts.layout import Layout, random_bytes

HEADER_BYTES = 4
CRC_BYTES = 4


class Packet(NamedTuple):
    """What one burst carries. A PDU that fits one burst is both `first` and `last`."""

    payload: bytes
    sequence: int
    first: bool = True
    last: bool = True


class Reading(NamedTuple):
    """One attempt at a burst's packet.

    beliefs: [symbols, 64], in proportion to each value's probability, given the code.
    packet:  None unless it passed its CRC. Then `beliefs` are certain.
    """

    beliefs: RealArray
    packet: Packet | None = None


class PacketReader(Protocol):
    """Decodes one user's bursts."""

    def read(
        self, likelihoods: RealArray, symbols: IntArray, information: float, thorough: bool
    ) -> Reading:
        """Try likelihoods [symbols, 64], likeliest at `symbols`, with `information` bits each."""


class Scheme(Protocol):
    """A modulation and coding scheme: version 1, or a mode of version 2."""

    @property
    def version(self) -> int:
        """Of the burst format."""

    @property
    def mode(self) -> str | None:
        """The name that users choose it by; None for version 1."""

    @property
    def layout(self) -> Layout:
        """Where its symbols lie."""

    @property
    def max_payload(self) -> int:
        """The most bytes in a packet."""

    @property
    def least_information(self) -> float:
        """The bits a symbol below which the code has no chance."""

    @property
    def echo_share(self) -> float:
        """How much of a burst's own uncertain echoes counts as noise, for each block of a row."""

    def carrier(self, user: int) -> ComplexArray:
        """Return the burst [span] in which every DSK symbol is 0. Data multiply it by tones."""

    def encode(self, packet: Packet, user: int) -> IntArray:
        """Return a packet's DSK symbols."""

    def modulate(self, symbols: IntArray, user: int) -> ComplexArray:
        """Return the burst [span] that carries these DSK symbols."""

    def reader(self, user: int) -> PacketReader:
        """Return a decoder for one burst."""


def crc(prefix: bytes, packet: bytes) -> bytes:
    """Return the CRC-32 of a packet, and of what both ends know without sending it."""
    return zlib.crc32(prefix + packet).to_bytes(CRC_BYTES, "big")


def scrambled(packet: bytes, version: int, sequence: int) -> bytes:
    """Scramble all after the header, so that a repeated payload does not repeat the burst."""
    mask = _mask(version, sequence, len(packet) - HEADER_BYTES)
    return (int.from_bytes(packet, "big") ^ mask).to_bytes(len(packet), "big")


@functools.lru_cache(maxsize=8)
def _mask(version: int, sequence: int, count: int) -> int:
    return int.from_bytes(random_bytes(f"dsk{version} packet {sequence}", count), "big")
