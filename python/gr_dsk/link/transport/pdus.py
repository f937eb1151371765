"""PDUs that need several bursts: cutting them up, and putting them together again.

docs/burst-format.md states the format.
"""

from __future__ import annotations

import itertools
import zlib
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gr_dsk.arrays import check_int

MAX_PDU_BYTES = 8192
SEQUENCE_MODULUS = 1 << 16

_CRC_BYTES = 4
# No mode's burst holds less.
_MIN_PAYLOAD = 64
_MAX_FRAGMENTS = -(-(MAX_PDU_BYTES + _CRC_BYTES) // _MIN_PAYLOAD)
# How many of a user's latest bursts are remembered: the longest PDU, and three times as much from
# another sender with the same user number. That is under 0.5 MB of payload for each user.
_WINDOW = 4 * _MAX_FRAGMENTS
# Where senders share a user number, so many ways to join the fragments are checked: all there are
# for two PDUs of 11 bursts. A wrong one passes the CRC-32 once in four million such searches.
_MOST_CHAINS = 1100


@dataclass(frozen=True)
class Fragment:
    """What one burst carries of a PDU. A PDU that fits one burst is both `first` and `last`."""

    payload: bytes
    first: bool
    last: bool


def split_pdu(pdu: bytes, max_payload: int) -> list[Fragment]:
    """Return the fragments of a PDU, for bursts with consecutive sequence numbers."""
    max_payload = check_int("max_payload", max_payload, _MIN_PAYLOAD)
    pdu = bytes(memoryview(pdu))
    if len(pdu) > MAX_PDU_BYTES:
        raise ValueError(f"a PDU of {len(pdu)} bytes is too long; split it at {MAX_PDU_BYTES}")
    if len(pdu) <= max_payload:
        return [Fragment(pdu, first=True, last=True)]
    whole = _crc(pdu) + pdu
    return [
        Fragment(whole[start : start + max_payload], start == 0, start + max_payload >= len(whole))
        for start in range(0, len(whole), max_payload)
    ]


class PduAssembler:
    """Puts PDUs together from the fragments of all users, given in the order of their bursts.

    A PDU with a part missing is counted once: when its last fragment arrives or, if that is lost,
    about 500 bursts of its user later, or at `finish`. Two PDUs count as one if the end of the
    first and the start of the second are lost together. A PDU of which nothing arrives is unknown.

    Attributes:
        incomplete_by_user: how many PDUs each user has lost in part.
    """

    def __init__(self) -> None:
        self.incomplete_by_user: Counter[int] = Counter()
        self._windows: defaultdict[int, _Backlog] = defaultdict(_Backlog)

    @property
    def incomplete(self) -> int:
        """How many PDUs all users together have lost in part."""
        return sum(self.incomplete_by_user.values())

    def add(
        self, user: int, sequence: int, fragment: Fragment, carrier_hz: float = 0.0
    ) -> bytes | None:
        """Take a burst that passed its own CRC. Return the PDU that it completes, if any.

        Its carrier offset helps to tell senders apart who share a user number.
        """
        window = self._windows[user]
        sequence = check_int("sequence", sequence, 0, SEQUENCE_MODULUS - 1)
        burst = window.append(sequence, fragment, carrier_hz)
        pdu = None
        if fragment.last:
            pdu = window.take_pdu(burst)
            self._count_if_undelivered(user, burst)
        if len(window.bursts) > _WINDOW:
            self._count_if_undelivered(user, window.pop_oldest())
        return pdu

    def finish(self) -> None:
        """End the stream: count the PDUs that still wait for a part, and forget them."""
        for user, window in self._windows.items():
            for burst in window.bursts:
                self._count_if_undelivered(user, burst)
        self._windows.clear()

    def _count_if_undelivered(self, user: int, burst: _HeldFragment) -> None:
        if not (burst.delivered or burst.loss.counted):
            burst.loss.counted = True
            self.incomplete_by_user[user] += 1


@dataclass
class _Loss:
    """Shared by the bursts that seem to be of one PDU, so that it is counted only once."""

    counted: bool = False


@dataclass(eq=False)
class _HeldFragment:
    sequence: int
    fragment: Fragment
    carrier_hz: float
    loss: _Loss
    delivered: bool = False


class _Backlog:
    """One user's latest bursts."""

    def __init__(self) -> None:
        self.bursts: deque[_HeldFragment] = deque()
        self._by_sequence: dict[int, list[_HeldFragment]] = {}

    def append(self, sequence: int, fragment: Fragment, carrier_hz: float) -> _HeldFragment:
        burst = _HeldFragment(
            sequence, fragment, carrier_hz, _Loss() if fragment.first else self._loss(sequence)
        )
        self.bursts.append(burst)
        self._by_sequence.setdefault(sequence, []).append(burst)
        return burst

    def pop_oldest(self) -> _HeldFragment:
        burst = self.bursts.popleft()
        self._by_sequence[burst.sequence].remove(burst)
        if not self._by_sequence[burst.sequence]:
            del self._by_sequence[burst.sequence]
        return burst

    def take_pdu(self, last: _HeldFragment) -> bytes | None:
        """Return the PDU that ends with this burst, if it is whole, and mark it as delivered."""
        if last.fragment.first:
            last.delivered = True
            return last.fragment.payload
        for chain in itertools.islice(self._chains(last), _MOST_CHAINS):
            whole = b"".join(burst.fragment.payload for burst in chain)
            crc, pdu = whole[:_CRC_BYTES], whole[_CRC_BYTES:]
            if crc == _crc(pdu) and len(pdu) <= MAX_PDU_BYTES:
                for burst in chain:
                    burst.delivered = True
                return pdu
        return None

    def _chains(self, last: _HeldFragment) -> Iterator[Sequence[_HeldFragment]]:
        """Yield runs of consecutive bursts from a first fragment to `last`, the likeliest first.

        Two bursts have one number after a restart, or if two senders share the user number.
        """
        spans: list[list[list[_HeldFragment]]] = []  # for each length, the choices at each place
        later = [[last]]
        while later[0] and len(later) < _MAX_FRAGMENTS:
            bursts = self._open_bursts(last.sequence - len(later))
            if firsts := [burst for burst in bursts if burst.fragment.first]:
                spans.append([firsts, *later])
            later.insert(0, [burst for burst in bursts if not burst.fragment.first])
        # The sender who is behind in the count sent the newer of each pair, and the other the
        # older. If they overtake each other, the carrier may still tell.
        for span in spans:
            yield [choices[-1] for choices in span]
            yield [choices[0] for choices in span]
            yield [
                min(choices, key=lambda burst: abs(burst.carrier_hz - last.carrier_hz))
                for choices in span
            ]
        for span in spans:
            yield from itertools.product(*span)

    def _loss(self, sequence: int) -> _Loss:
        """Return that of the PDU which a fragment seems to continue, across any gap."""
        for earlier in range(sequence - 1, sequence - _MAX_FRAGMENTS, -1):
            if earlier % SEQUENCE_MODULUS in self._by_sequence:
                candidates = self._open_bursts(earlier)
                return candidates[-1].loss if candidates else _Loss()
        return _Loss()

    def _open_bursts(self, sequence: int) -> list[_HeldFragment]:
        """Return those with this number that wait for a further fragment, the oldest first."""
        bursts = self._by_sequence.get(sequence % SEQUENCE_MODULUS, [])
        return [burst for burst in bursts if not (burst.delivered or burst.fragment.last)]


def _crc(pdu: bytes) -> bytes:
    return zlib.crc32(pdu).to_bytes(_CRC_BYTES, "big")
