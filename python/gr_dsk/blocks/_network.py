"""The base station and the node as blocks with PDU ports."""

import secrets
from contextlib import suppress

import pmt
from gnuradio import gr

from gr_dsk import network
from gr_dsk.blocks.messages import PDUS, Pmt, make_pdu, pdu_payload
from gr_dsk.blocks.transceiver import Transceiver
from gr_dsk.link import BurstFormat
from gr_dsk.network import BaseStation as _Base
from gr_dsk.network import Node as _Node

_RECEIPTS = pmt.intern("receipts")
_SYSTEM = pmt.intern("system")
# A port's own queue has no limit, and a C++ block can fill it faster than Python empties it.
_MOST_WAITING_PDUS = 4096


class _PduStation(Transceiver):
    """GNU Radio calls a block's message handlers and its work in one thread, so it has no lock."""

    def __init__(
        self,
        name: str,
        station: network.BaseStation | network.Node,
        fmt: BurstFormat,
        antennas: int,
        reliable: bool,
        live: bool,
    ) -> None:
        super().__init__(name, station, fmt, antennas, live, self._publish)
        self._reliable = bool(reliable)
        self._logger = gr.logger(name)
        self.message_port_register_in(PDUS)
        self.set_msg_handler(PDUS, self._accept)
        self.message_port_register_out(PDUS)
        self.message_port_register_out(_RECEIPTS)
        # A station goes on when a source of PDUs says that it is done.
        self.set_msg_handler(_SYSTEM, self._ignore)

    def _ignore(self, message: Pmt) -> None:
        pass

    def _accept(self, message: Pmt) -> None:
        if (waiting := self.nmsgs(PDUS)) > _MOST_WAITING_PDUS:
            for _ in range(waiting):
                self.delete_head_nowait(PDUS)
            self._faults.report("queue_full", "dropping PDUs; throttle their source", waiting)
        try:
            self._send(pdu_payload(message), message)
        except ValueError as error:
            self._faults.report("bad_pdu", f"refused a message: {error}")

    def _send(self, data: bytes, message: Pmt) -> None:
        if isinstance(self.station, network.Node):
            self.station.send(data, bool(_field(message, "reliable", self._reliable)))
        else:
            address = _field(message, "address", network.BROADCAST)
            reliable = self._reliable and address != network.BROADCAST
            self.station.send(data, address, bool(_field(message, "reliable", reliable)))

    def _publish(self) -> None:
        for datagram in self.station.take():
            metadata = pmt.to_pmt({"address": datagram.address})
            self.message_port_pub(PDUS, make_pdu(metadata, datagram.data))
        for receipt in self.station.take_receipts():
            metadata = pmt.to_pmt({"address": receipt.address, "confirmed": receipt.confirmed})
            self.message_port_pub(_RECEIPTS, make_pdu(metadata, receipt.data))
        for event in self.station.take_events():
            (self._logger.info if event.kind == "joined" else self._logger.warn)(event.text)


class BaseStation(_PduStation):
    """The base of a network: the uplink's samples in, the downlink's out.

    A PDU on port ``pdus`` goes to the node that its ``address`` names, or to all if it has none.
    The nodes' datagrams come out on ``pdus``, each with its ``address``. Those for one node are
    `reliable` or not, unless a PDU has a field of that name. Each reliable one comes back on
    ``receipts``, with ``confirmed``.

    It gives one sample for each that it takes, as a `RadioSink` with ``stream=True`` expects. On a
    radio it must be `live`: it then sheds samples sooner than fall behind. Otherwise it makes its
    source wait, and starts with 20 ms of silence, which sets a simulated loop going.

    Attributes:
        station: the `gr_dsk.network.BaseStation` inside, which only the block's thread may use
            while the flowgraph runs.
        counts: that station's, and each "bad_pdu" and "shed_samples".
    """

    def __init__(
        self,
        fmt: BurstFormat,
        *,
        network: int = 0,
        antennas: int = 1,
        reliable: bool = False,
        live: bool = True,
    ) -> None:
        station = _Base(fmt, network=network, antennas=antennas, seed=secrets.randbits(64))
        super().__init__("dsk_base_station", station, fmt, antennas, reliable, live)


class Node(_PduStation):
    """A node of a network: the downlink's samples in, the uplink's out.

    PDUs on port ``pdus`` go to the base, and the base's come out. The rest is as in `BaseStation`.
    """

    def __init__(
        self,
        fmt: BurstFormat,
        address: int,
        *,
        network: int = 0,
        reliable: bool = False,
        live: bool = True,
    ) -> None:
        station = _Node(fmt, address, network=network, seed=secrets.randbits(64))
        super().__init__("dsk_node", station, fmt, 1, reliable, live)


def _field(message: Pmt, name: str, default: int) -> int:
    """Read a whole number or a truth value from a PDU's metadata."""
    value = pmt.PMT_NIL
    with suppress(ValueError, RuntimeError):  # no pair, or no dictionary
        value = pmt.dict_ref(pmt.car(message), pmt.intern(name), pmt.PMT_NIL)
    if pmt.is_null(value):
        return default
    if not (pmt.is_bool(value) or pmt.is_integer(value) or pmt.is_uint64(value)):
        raise ValueError(f"its {name} is {value}; give a whole number or a Boolean")
    return int(pmt.to_python(value))
