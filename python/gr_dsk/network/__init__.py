"""A two-way network: one base station and its nodes, with no sockets, threads or clock."""

from gr_dsk.network.base_protocol import MAX_NODES
from gr_dsk.network.records import BaseStatus, Datagram, Event, LinkStatus, NodeStatus, Receipt
from gr_dsk.network.stations import BaseStation, Node
from gr_dsk.network.wire import BROADCAST, MAX_DATAGRAM, PROTOCOL_VERSION

__all__ = [
    "BROADCAST",
    "MAX_DATAGRAM",
    "MAX_NODES",
    "PROTOCOL_VERSION",
    "BaseStation",
    "BaseStatus",
    "Datagram",
    "Event",
    "LinkStatus",
    "Node",
    "NodeStatus",
    "Receipt",
]
