"""The whole transmitter as one block."""

import time
from collections.abc import Callable

from gnuradio import gr

from gr_dsk.arrays import ComplexArray
from gr_dsk.blocks._link._modulator import BurstModulator
from gr_dsk.blocks._link._tagger import BurstTagger, Marker
from gr_dsk.link import BurstFormat


class _TaggingModulator(BurstModulator):
    """Tags its own output, since idle zeros would also fill a tagger's buffer.

    It suits only `fill_idle`. Otherwise its idle calls have no output, and GNU Radio then holds it
    until its reader is between two calls, which a radio's sink hardly ever is.
    """

    def tag_with(
        self, length_tag: str, slot_period: float, lead_time: float, clock: Callable[[], float]
    ) -> None:
        fmt, report = self._fmt, self._faults.report
        length = fmt.burst_samples
        self._marker = Marker(fmt, length_tag, slot_period, lead_time, clock, length, report)
        self.set_min_output_buffer(0, self._buffered + self._marker.waiting_samples)

    def start(self) -> bool:
        self._marker.reset()
        return super().start()

    def general_work(self, inputs: list[ComplexArray], outputs: list[ComplexArray]) -> int:
        count = super().general_work(inputs, outputs)
        self._marker.mark(self, max(0, count))
        return count


class Transmitter(gr.hier_block2):
    """PDUs in on port ``pdus``, tagged bursts out: a `BurstModulator` into a `BurstTagger`.

    Attributes:
        counts: bursts "sent", PDUs that were "malformed", "oversized" or "dropped", "bad_clock"
            readings, and each "refused_setting".
    """

    def __init__(
        self,
        fmt: BurstFormat,
        user: int = 0,
        *,
        fill_idle: bool = False,
        queue_size: int = 4096,
        length_tag: str = "packet_len",
        slot_period: float = 0.0,
        lead_time: float = 0.1,
        clock: Callable[[], float] = time.time,
    ) -> None:
        gr.hier_block2.__init__(
            self,
            "dsk_transmitter",
            gr.io_signature(0, 0, 0),
            gr.io_signature(1, 1, gr.sizeof_gr_complex),
        )
        tagging = (length_tag, slot_period, lead_time, clock)
        self._modulator: BurstModulator
        if fill_idle:
            self._modulator = modulator = _TaggingModulator(fmt, user, fill_idle, queue_size)
            modulator.tag_with(*tagging)
            self.connect(modulator, self)
        else:
            self._modulator = BurstModulator(fmt, user, fill_idle, queue_size)
            self._tagger = BurstTagger(fmt, *tagging)
            self._tagger.count_with(self._modulator)
            self.connect(self._modulator, self._tagger, self)
        self.counts = self._modulator.counts
        self.message_port_register_hier_in("pdus")
        self.msg_connect(self, "pdus", self._modulator, "pdus")

    def send(self, payload: bytes) -> None:
        """Queue a packet from Python. Where a PDU would be dropped, this waits for room."""
        self._modulator.send(payload)

    def set_mode(self, mode: str | None) -> None:
        """Change the mode from the next PDU on. An unusable one is logged and ignored."""
        self._modulator.set_mode(mode)

    def close(self) -> None:
        """End the stream after the packets that are queued."""
        self._modulator.close()
