"""Datagrams to and from UDP."""

import argparse
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from gr_dsk import network
from gr_dsk.cli._station.bridge import Bridge, Send

# One byte more shows that a datagram is too long.
_READ_SIZE = network.MAX_DATAGRAM + 1
# Room for nodes that have left too. A process may usually have 1024 files open.
_MOST_PEERS = 2 * network.MAX_NODES


class Endpoint(NamedTuple):
    """A host and a UDP port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def endpoint(text: str) -> Endpoint:
    """Parse PORT, which is on loopback, or HOST:PORT."""
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or int(port) > 65535 or "/" in host:
        raise argparse.ArgumentTypeError(
            f"{text} is not a UDP port; give one such as 14550 or 192.168.1.5:14550"
        )
    return Endpoint(host.strip("[]") or "127.0.0.1", int(port))


class NodeUdp(Bridge):
    """Listens on one port, and gives what the base sends to the program that last sent there."""

    def __init__(self, send: Send, port: Endpoint) -> None:
        super().__init__(send)
        self._client: Any = None
        self._socket = _listen(port, "--udp")
        self._watch(self._socket, self._read)

    def deliver(self, datagram: network.Datagram) -> None:
        if self._client is None:
            self._drop(
                "no_listener",
                f"dropping the base's datagrams until a program sends to {_name(self._socket)}",
            )
            return
        try:
            self._socket.sendto(datagram.data, self._client)
        except OSError as error:
            self._drop("socket_error", f"cannot send to {self._client[0]}: {error.strerror}")

    def peer(self, address: int) -> str:
        return _name(self._socket)

    def _read(self) -> None:
        data, self._client = self._socket.recvfrom(_READ_SIZE)
        self._forward(data, 0)


class BaseUdp(Bridge):
    """Sends each node's datagrams to the ground station from a socket of that node's own.

    The sockets are connected, so only the ground station can answer. They outlast a node's
    absence, so that it comes back as the same peer. What arrives at `broadcast` goes to all nodes.
    """

    def __init__(self, send: Send, ground: Endpoint, broadcast: Endpoint | None) -> None:
        super().__init__(send)
        if not ground.port:
            raise ValueError("--udp needs the port on which the ground station listens, not 0")
        self._ground = ground
        with _explained(f"cannot send to {ground}", "give --udp the ground station's address"):
            self._family, self._target = _resolve(ground)
            self._connect().close()
        self._peers: dict[int, socket.socket] = {}  # the one longest unused comes first
        if broadcast:
            port = _listen(broadcast, "--broadcast")
            self._watch(port, lambda: self._forward(port.recv(_READ_SIZE), network.BROADCAST))

    def deliver(self, datagram: network.Datagram) -> None:
        with self._counting_errors():
            self._socket_of(datagram.address).send(datagram.data)

    def peer(self, address: int) -> str | None:
        with suppress(OSError):
            return _name(self._socket_of(address))
        return None

    def _socket_of(self, address: int) -> socket.socket:
        peer = self._peers.pop(address, None)
        if peer is None:
            if len(self._peers) >= _MOST_PEERS:
                self._close(self._peers.pop(next(iter(self._peers))))
            peer = self._connect()
            self._watch(peer, lambda: self._read(address))
        self._peers[address] = peer
        return peer

    def _connect(self) -> socket.socket:
        peer = socket.socket(self._family, socket.SOCK_DGRAM)
        try:
            peer.setblocking(False)
            peer.connect(self._target)
        except OSError:
            peer.close()
            raise
        return peer

    def _read(self, address: int) -> None:
        with self._counting_errors(BlockingIOError):
            self._forward(self._peers[address].recv(_READ_SIZE), address)

    @contextmanager
    def _counting_errors(self, *unless: type[OSError]) -> Iterator[None]:
        """A connected socket reports an earlier datagram's fate at its next read or write."""
        try:
            yield
        except unless:
            raise
        except ConnectionRefusedError:
            self._drop(
                "no_listener",
                f"nothing listens on {self._ground}; start the ground station, or change --udp",
            )
        except OSError as error:
            self._drop("socket_error", f"cannot send to {self._ground}: {error.strerror}")


def _resolve(place: Endpoint) -> tuple[socket.AddressFamily, Any]:
    # IPv4 first: a ground station seldom listens on the IPv6 address of "localhost".
    family, _, _, _, address = min(socket.getaddrinfo(*place, type=socket.SOCK_DGRAM))
    return family, address


def _listen(place: Endpoint, flag: str) -> socket.socket:
    with _explained(f"cannot listen on {place}", f"give {flag} a free port of this computer"):
        family, address = _resolve(place)
        port = socket.socket(family, socket.SOCK_DGRAM)
        port.bind(address)
    port.setblocking(False)
    return port


def _name(port: socket.socket) -> str:
    return str(Endpoint(*port.getsockname()[:2]))


@contextmanager
def _explained(failure: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(f"{failure} ({error.strerror}); {remedy}") from error
