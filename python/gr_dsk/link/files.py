"""The path under which the manual imports these."""

from gr_dsk.link.transport.files import Reassembler, cut_into_packets

__all__ = ["Reassembler", "cut_into_packets"]
