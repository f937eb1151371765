"""What the link's Python blocks have in common."""

from typing import Any

from gnuradio import gr

from gr_dsk.blocks import _lifetime
from gr_dsk.blocks._blas import use_one_blas_thread
from gr_dsk.blocks._faults import Faults

WORK_DONE = -1
BUFFERED_BURSTS = 16


def keep_large_buffers(*blocks: Any) -> None:
    """Call from start(), for blocks that were given a `set_min_output_buffer`.

    GNU Radio notes each buffer's size as its maximum, and ignores the minimum of a port that has a
    maximum. So a second start would get the default of 64 kB.
    """
    for block in blocks:
        for port in range(block.detail().noutputs()):
            block.set_max_output_buffer(port, -1)


class LinkBlock(gr.basic_block):
    """A block that counts its faults in `counts`, and stays alive while a flowgraph runs it."""

    def __init__(self, name: str, inputs: list[Any], outputs: list[Any]) -> None:
        gr.basic_block.__init__(self, name, inputs, outputs)
        self._faults = Faults(name)
        self.counts = self._faults.counts
        use_one_blas_thread()
        _lifetime.hold(self)

    def count_with(self, other: "LinkBlock") -> None:
        """Keep this block's counts in those of `other`, a part of the same hierarchical block."""
        self.counts = self._faults.counts = other.counts

    def start(self) -> bool:
        _lifetime.hold(self)
        return True

    def stop(self) -> bool:
        _lifetime.release(self)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self.output_multiple()] * ninputs
