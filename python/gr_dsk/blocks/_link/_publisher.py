"""The output side of the blocks that decode: counts, reassembly and messages."""

from collections import Counter
from typing import Any

import pmt

from gr_dsk.blocks.base import LinkBlock
from gr_dsk.blocks.messages import (
    PATHS,
    PDUS,
    RAW_BITS,
    Time,
    make_pdu,
    paths_message,
    reception_metadata,
)
from gr_dsk.link import BurstFormat, Reception
from gr_dsk.link.transport.pdus import Fragment, PduAssembler


class PublishingBlock(LinkBlock):
    """A block that puts receptions on the ports ``pdus``, ``paths`` and ``raw_bits``."""

    def __init__(self, name: str, inputs: list[Any], outputs: list[Any], fmt: BurstFormat) -> None:
        super().__init__(name, inputs, outputs)
        self.packets_by_user: Counter[int] = Counter()
        self.failed_by_user: Counter[int] = Counter()
        self._fmt = fmt
        self._assembler = PduAssembler()
        for port in (PDUS, PATHS, RAW_BITS):
            self.message_port_register_out(port)

    def _publish(self, reception: Reception, time: Time | None) -> None:
        if reception.version is None:
            self._faults.report(
                "later_version",
                f"user {reception.user} sent a burst of a later version than this release "
                "reads; upgrade gr-dsk here",
            )
            return
        metadata = reception_metadata(reception, time)
        if reception.payload is None or reception.sequence is None:
            self.counts["failed"] += 1
            self.failed_by_user[reception.user] += 1
        else:
            self.counts["packets"] += 1
            self.packets_by_user[reception.user] += 1
            pdu: bytes | None = reception.payload
            if reception.mode:
                fragment = Fragment(reception.payload, reception.first, reception.last)
                pdu = self._assembler.add(
                    reception.user, reception.sequence, fragment, reception.carrier_offset_hz
                )
                self._count_incomplete()
            if pdu is not None:
                self.message_port_pub(PDUS, make_pdu(metadata, pdu))
        if self._connected(PATHS):
            self.message_port_pub(PATHS, paths_message(metadata, reception, self._fmt))
        if self._connected(RAW_BITS):
            self.message_port_pub(RAW_BITS, make_pdu(metadata, reception.channel_bits.tobytes()))

    def _end_pdus(self) -> None:
        """Give up on the PDUs that still lack a part."""
        self._assembler.finish()
        self._count_incomplete()

    def _count_incomplete(self) -> None:
        if more := self._assembler.incomplete - self.counts["incomplete"]:
            self._faults.report(
                "incomplete", "dropped a PDU that lost a burst; use a more robust mode", more
            )

    def _connected(self, port: object) -> bool:
        return not pmt.is_null(self.message_subscribers(port))
