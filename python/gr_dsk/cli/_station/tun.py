"""Datagrams as the IPv4 packets of a Linux TUN interface.

Node N has the subnet's Nth address, and the base has the last.
"""

import argparse
import fcntl
import os
import socket
import struct
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path

from gr_dsk import network
from gr_dsk.cli._station.bridge import Bridge, Send

DEFAULT_SUBNET = IPv4Network("10.77.0.0/16")

# From linux/if_tun.h, linux/sockios.h and linux/if.h.
_TUNSETIFF = 0x400454CA
_SIOCSIFFLAGS, _SIOCSIFADDR, _SIOCSIFNETMASK = 0x8914, 0x8916, 0x891C
_IFF_TUN, _IFF_NO_PI, _IFF_UP = 0x1, 0x1000, 0x1
_IFREQ = struct.Struct("16s24s")
_HEADER_BYTES = 20


def subnet(text: str) -> IPv4Network:
    """Parse a subnet that has room for a base and a node."""
    with suppress(ValueError):
        if 8 <= (parsed := IPv4Network(text)).prefixlen <= 30:
            return parsed
    raise argparse.ArgumentTypeError(
        f"{text} is not an IPv4 subnet of /8 to /30; give one such as {DEFAULT_SUBNET}"
    )


class _Tun(Bridge):
    """An interface that lasts as long as this process, and has the subnet's address `number`."""

    def __init__(self, send: Send, subnet: IPv4Network, number: int) -> None:
        super().__init__(send)
        self._subnet = subnet
        self._last_node = min(subnet.num_addresses - 3, network.BROADCAST - 1)
        try:
            self._device = open("/dev/net/tun", "r+b", buffering=0)  # noqa: SIM115
            self._name = _set_up(self._device.fileno(), subnet[number], subnet.netmask)
        except OSError as error:
            raise OSError(
                f"cannot make a TUN interface ({error.strerror}); --tun needs Linux, /dev/net/tun, "
                "and root or CAP_NET_ADMIN"
            ) from error
        # Only now: before it has an interface, the device would never wake a selector.
        self._watch(self._device, self._read)

    def peer(self, address: int) -> str | None:
        return str(self._subnet[address]) if address <= self._last_node else None

    def _read(self) -> None:
        try:
            packet = os.read(self._device.fileno(), network.MAX_DATAGRAM + 1)
        except BlockingIOError:
            raise
        except OSError as error:
            raise OSError(f"interface {self._name} is gone ({error.strerror})") from error
        if _is_ipv4(packet):
            self._route(packet)
        else:
            self._drop("not_ipv4", f"dropping packets for {self._name} that are not IPv4")

    def _route(self, packet: bytes) -> None:
        self._forward(packet, 0)

    def deliver(self, datagram: network.Datagram) -> None:
        if _is_ipv4(datagram.data):
            self._accept(datagram)
        else:
            self._drop("not_ipv4", "dropping datagrams that are not IPv4; give every station --tun")

    def _accept(self, datagram: network.Datagram) -> None:
        try:
            os.write(self._device.fileno(), datagram.data)
        except OSError as error:
            self._drop("socket_error", f"cannot write to {self._name}: {error.strerror}")


class NodeTun(_Tun):
    """Sends every packet to the base."""

    def __init__(self, send: Send, subnet: IPv4Network, address: int) -> None:
        if address > subnet.num_addresses - 3:
            raise ValueError(
                f"{subnet} has room for nodes 1 to {subnet.num_addresses - 3}; "
                "lower --address, or give every station a larger --tun subnet"
            )
        super().__init__(send, subnet, address)


class BaseTun(_Tun):
    """Routes by destination, between nodes too, and holds each node to its own source address."""

    def __init__(self, send: Send, subnet: IPv4Network) -> None:
        super().__init__(send, subnet, -2)

    def _route(self, packet: bytes) -> None:
        target = _destination(packet)
        if node := self._node_at(target):
            self._forward(packet, node)
        elif target.is_multicast or target in (self._subnet[-1], IPv4Address("255.255.255.255")):
            self._forward(packet, network.BROADCAST)
        else:
            self._drop("no_route", f"dropping packets for {target}, which is no node's address")

    def _accept(self, datagram: network.Datagram) -> None:
        source = IPv4Address(datagram.data[12:16])
        if self._node_at(source) != datagram.address:
            self._drop(
                "wrong_source",
                f"dropping packets that node {datagram.address} sends as {source}; a node may use "
                "only its own address, and every station needs the same --tun subnet",
            )
        elif node := self._node_at(_destination(datagram.data)):
            self._forward(datagram.data, node)
        else:
            super()._accept(datagram)

    def _node_at(self, address: IPv4Address) -> int | None:
        number = int(address) - int(self._subnet.network_address)
        return number if 1 <= number <= self._last_node else None


def _is_ipv4(packet: bytes) -> bool:
    return len(packet) >= _HEADER_BYTES and packet[0] >> 4 == 4


def _destination(packet: bytes) -> IPv4Address:
    return IPv4Address(packet[16:20])


def _set_up(device: int, address: IPv4Address, netmask: IPv4Address) -> str:
    """Make the next free interface of dsk0, dsk1 and so on, bring it up, and return its name."""
    request = _IFREQ.pack(b"dsk%d", struct.pack("H", _IFF_TUN | _IFF_NO_PI))
    name: bytes = _IFREQ.unpack(fcntl.ioctl(device, _TUNSETIFF, request))[0].rstrip(b"\0")
    os.set_blocking(device, False)
    # Or Linux would send router solicitations, which would count as dropped.
    with suppress(OSError):
        Path(f"/proc/sys/net/ipv6/conf/{name.decode()}/disable_ipv6").write_text("1")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
        for call, value in (
            (_SIOCSIFADDR, struct.pack("HH4s", socket.AF_INET, 0, address.packed)),
            (_SIOCSIFNETMASK, struct.pack("HH4s", socket.AF_INET, 0, netmask.packed)),
            (_SIOCSIFFLAGS, struct.pack("H", _IFF_UP)),
        ):
            fcntl.ioctl(control, call, _IFREQ.pack(name, value))
    return name.decode()
