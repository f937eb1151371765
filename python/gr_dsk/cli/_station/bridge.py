"""What joins a station to this computer's programs."""

import selectors
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from gr_dsk import network

# Takes a datagram and the node that it is for. A node's own ignores the address.
Send = Callable[[bytes, int], None]

# A program that floods one socket must not keep the station from its samples.
_READS_A_POLL = 256


class Bridge(ABC):
    """Moves datagrams between a station and sockets or an interface, and never blocks.

    Attributes:
        counts: what it dropped, by cause.
        advice: a sentence for each of those causes.
    """

    def __init__(self, send: Send) -> None:
        self.counts: Counter[str] = Counter()
        self.advice: dict[str, str] = {}
        self._send = send
        self._selector = selectors.DefaultSelector()

    def poll(self) -> None:
        """Hand the station what programs have sent."""
        for key, _ in self._selector.select(0):
            with suppress(BlockingIOError):
                for _ in range(_READS_A_POLL):
                    key.data()

    @abstractmethod
    def deliver(self, datagram: network.Datagram) -> None:
        """Pass on a datagram that the station received."""

    @abstractmethod
    def peer(self, address: int) -> str | None:
        """Return where this computer's programs reach a node."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for key in list(self._selector.get_map().values()):
            self._close(key.fileobj)
        self._selector.close()

    def _watch(self, file: Any, read: Callable[[], None]) -> None:
        """Call `read` while `file` has data, and close the file at the end."""
        self._selector.register(file, selectors.EVENT_READ, read)

    def _close(self, file: Any) -> None:
        self._selector.unregister(file)
        file.close()

    def _forward(self, data: bytes, address: int) -> None:
        if len(data) > network.MAX_DATAGRAM:
            self._drop("oversized", f"dropping datagrams of over {network.MAX_DATAGRAM} bytes")
        else:
            self._send(data, address)

    def _drop(self, cause: str, advice: str) -> None:
        self.counts[cause] += 1
        self.advice.setdefault(cause, advice)
