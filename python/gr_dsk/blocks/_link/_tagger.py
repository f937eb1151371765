"""Bursts in, the same bursts out with the tags that a radio's sink reads."""

import time
from collections.abc import Callable

import numpy as np

from gr_dsk.arrays import ComplexArray, check_int
from gr_dsk.blocks.base import BUFFERED_BURSTS, LinkBlock, keep_large_buffers
from gr_dsk.blocks.burst_tags import LENGTH_TAG, Slots, check_slots, tag_burst
from gr_dsk.link import BurstFormat
from gr_dsk.link.bursts.settings import check_burst_format


class Marker:
    """Puts `BurstTagger`'s tags on a block's output. `report` is that of `Slots`.

    Attributes:
        length: the samples in a burst.
        waiting_samples: what the block's buffer must hold beyond its usual size.
    """

    def __init__(
        self,
        fmt: BurstFormat,
        length_tag: str,
        slot_period: float,
        lead_time: float,
        clock: Callable[[], float],
        length: int,
        report: Callable[[str, str], None],
    ) -> None:
        self.length = length
        self._burst_s = length / fmt.sample_rate
        check_slots(slot_period, lead_time, self._burst_s)
        if not callable(clock):
            raise ValueError(f"clock={clock!r} is not usable: give a function, such as time.time")
        self._length_tag = length_tag
        self._slots = None
        if slot_period:
            self._slots = Slots(slot_period, lead_time, fmt.sample_rate, clock, report)
        self.waiting_samples = self._slots.waiting_samples if self._slots else 0

    def reset(self) -> None:
        """Call when the block starts."""
        if self._slots:
            self._slots.reset()

    def mark(self, block: LinkBlock, count: int) -> None:
        """Tag the next `count` samples that the block writes."""
        written = block.nitems_written(0)
        for first in range(written, written + count, self.length):
            when = self._slots.take(self._burst_s) if self._slots else None
            tag_burst(block, first, self.length, self._length_tag, when)


class BurstTagger(LinkBlock):
    """Tag a stream of whole bursts for a UHD or Soapy sink.

    A burst has `burst_samples` samples, or the format's number if that is 0. It gets `length_tag`
    and ``tx_sob`` on its first sample and ``tx_eob`` on its last. With a `slot_period` (s), it also
    gets ``tx_time``: the next unused multiple of the period. After a pause that lies `lead_time`
    (s) or more ahead of `clock`, which must tell the radio's time in seconds.
    """

    def __init__(
        self,
        fmt: BurstFormat,
        length_tag: str = LENGTH_TAG,
        slot_period: float = 0.0,
        lead_time: float = 0.1,
        clock: Callable[[], float] = time.time,
        burst_samples: int = 0,
    ) -> None:
        check_burst_format(fmt)
        length = check_int("burst_samples", burst_samples, 0) or fmt.burst_samples
        super().__init__("dsk_burst_tagger", [np.complex64], [np.complex64])
        report = self._faults.report
        self._marker = Marker(fmt, length_tag, slot_period, lead_time, clock, length, report)
        self.set_output_multiple(length)
        self.set_min_output_buffer(0, BUFFERED_BURSTS * length + self._marker.waiting_samples)

    def start(self) -> bool:
        keep_large_buffers(self)
        self._marker.reset()
        return super().start()

    def general_work(self, inputs: list[ComplexArray], outputs: list[ComplexArray]) -> int:
        length = self._marker.length
        count = min(len(inputs[0]), len(outputs[0])) // length * length
        outputs[0][:count] = inputs[0][:count]
        self._marker.mark(self, count)
        self.consume_each(count)
        return count
