"""Packets as bytes. docs/network-protocol.md is the specification.

A packet is one burst's payload: a header, then frames. Each is a type byte and the fields that
`_LAYOUTS` lists. A plain datagram that is short and whole is only its length and its bytes.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

PROTOCOL_VERSION = 1
MAX_DATAGRAM = 1500
BROADCAST = 0xFFFF
MAX_WHOLE = 0xEF  # the type bytes up to this one are the length of a whole datagram
EVERYONE = 0  # the session number of frames for all nodes
CHECK_BYTES = 3
OFFSET_BITS = 24
WAIT, DUPLICATE, FULL = range(3)  # why a base refuses


class MalformedError(ValueError):
    """The bytes are no packet of this version."""


class VersionError(MalformedError):
    """The bytes may be a packet of another version."""


class Downlink(NamedTuple):
    """Heads every packet of a base. `run` is the packet number's upper 32 bits."""

    network: int
    run: int
    period: int
    position: int
    clock: int


class Join(NamedTuple):
    """Asks for a session. `echo` is the last downlink packet number's lower 32 bits."""

    network: int
    address: int
    nonce: int
    echo: int
    attenuation: int
    hears: int


class Uplink(NamedTuple):
    """Heads every packet of a node in a session. A check follows the frames."""

    network: int
    session: int
    attenuation: int
    hears: int
    more: int
    clock: int


class Part(NamedTuple):
    """A piece of a plain datagram."""

    number: int
    last: int
    offset: int
    data: bytes


class Segment(NamedTuple):
    """A piece of the reliable stream."""

    offset: int
    data: bytes


class Ack(NamedTuple):
    """The reliable stream has arrived up to here."""

    offset: int


class Have(NamedTuple):
    """This range of the reliable stream has arrived, beyond a gap."""

    offset: int
    length: int


class Skip(NamedTuple):
    """The sender has given up the reliable stream before here."""

    offset: int


class To(NamedTuple):
    """The frames that follow are for this session."""

    session: int


class Accept(NamedTuple):
    """Answers a Join."""

    nonce: int
    session: int


class Refuse(NamedTuple):
    """Answers a Join."""

    nonce: int
    reason: int


class Reset(NamedTuple):
    """The base knows no such session."""

    session: int


class Grant(NamedTuple):
    """How a node may send. `level` is that of mode normal, in dB above −128."""

    level: int
    mode: int
    bursts: int
    signature: int
    phase: int


Header = Downlink | Join | Uplink
Frame = bytes | Part | Segment | Ack | Have | Skip | To | Accept | Refuse | Reset | Grant

# The type byte, and each field's bits. The field of `data` holds its length, and the bytes follow.
_LAYOUTS: dict[Any, tuple[int, tuple[int, ...]]] = {
    Downlink: (0x10, (16, 32, 8, 8, 8)),
    Join: (0x11, (16, 16, 32, 32, 6, 2)),
    Uplink: (0x12, (16, 16, 6, 2, 1, 7)),
    Part: (0xF0, (16, 1, 11, 12)),
    Segment: (0xF1, (OFFSET_BITS, 16)),
    Ack: (0xF2, (OFFSET_BITS,)),
    Have: (0xF3, (OFFSET_BITS, 16)),
    Skip: (0xF4, (OFFSET_BITS,)),
    To: (0xF5, (16,)),
    Accept: (0xF6, (32, 16)),
    Refuse: (0xF7, (32, 8)),
    Reset: (0xF8, (16,)),
    Grant: (0xF9, (8, 2, 9, 5, 8)),
}
_BY_TYPE_BYTE = {code: kind for kind, (code, _) in _LAYOUTS.items()}
# The bytes of each header and frame, without its data.
SIZE = {kind: 1 + sum(widths) // 8 for kind, (_, widths) in _LAYOUTS.items()}


def encode(items: Iterable[Header | Frame]) -> bytes:
    """Return the bytes of a header and frames. Counters wrap to the width of their fields."""
    out = bytearray()
    for item in items:
        if isinstance(item, bytes):
            out.append(len(item))
            out += item
            continue
        fields: list[Any] = list(item)
        data = b""
        if isinstance(item, Part | Segment):
            data, fields[-1] = item.data, len(item.data)
        packed, widths = _LAYOUTS[type(item)]
        for value, width in zip(fields, widths, strict=True):
            packed = packed << width | value % (1 << width)
        out += packed.to_bytes(SIZE[type(item)], "big") + data
    return bytes(out)


def decode(packet: bytes) -> tuple[Header, list[Frame]]:
    """Return a packet's header and frames, or raise MalformedError. The check is not looked at."""
    if not packet or packet[0] >> 4 != PROTOCOL_VERSION:
        raise VersionError if packet else MalformedError
    header, at = _item(packet, 0)
    body = packet[:-CHECK_BYTES] if isinstance(header, Uplink) else packet
    frames: list[Frame] = []
    while at < len(body):
        if body[at] > MAX_WHOLE:
            frame, at = _item(body, at)
        else:
            frame, at = body[at + 1 : at + 1 + body[at]], at + 1 + body[at]
        frames.append(frame)
    if at > len(body):
        raise MalformedError
    return header, frames


def check(body: bytes, nonce: int, number: int) -> bytes:
    """Return the bytes that tie an uplink packet to its session and its whole packet number."""
    crc = zlib.crc32(nonce.to_bytes(4, "big") + number.to_bytes(6, "big") + body)
    return crc.to_bytes(4, "big")[-CHECK_BYTES:]


def unwrap(value: int, bits: int, near: int) -> int:
    """Return the number with these lower bits that is nearest to another."""
    half = 1 << bits - 1
    return near + (value - near + half) % (2 * half) - half


def _item(packet: bytes, at: int) -> tuple[Any, int]:
    """Return the header or frame at a place, and its end, which may lie beyond the packet."""
    kind = _BY_TYPE_BYTE.get(packet[at])
    if kind is None:
        raise MalformedError
    end = at + SIZE[kind]
    packed = int.from_bytes(packet[at:end], "big")
    fields: list[Any] = []
    for width in reversed(_LAYOUTS[kind][1]):
        packed, value = divmod(packed, 1 << width)
        fields.insert(0, value)
    if kind in (Part, Segment):
        fields[-1], end = packet[end : end + fields[-1]], end + fields[-1]
    return kind(*fields), end
