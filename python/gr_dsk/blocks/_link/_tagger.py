"""Bursts in, the same bursts out with the tags that a radio's sink reads."""

import time
from collections.abc import Callable

import numpy as np

from gr_dsk.arrays import ComplexArray, check_int
from gr_dsk.blocks.base import BUFFERED_BURSTS, LinkBlock
from gr_dsk.blocks.burst_tags import LENGTH_TAG, Slots, check_slots, tag_burst
from gr_dsk.link import BurstFormat
from gr_dsk.link.bursts.settings import check_burst_format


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
        check_slots(slot_period, lead_time, length / fmt.sample_rate)
        if not callable(clock):
            raise ValueError(f"clock={clock!r} is not usable: give a function, such as time.time")
        super().__init__("dsk_burst_tagger", [np.complex64], [np.complex64])
        self._length = length
        self._burst_s = length / fmt.sample_rate
        self._length_tag = length_tag
        self._slots = None
        buffered = BUFFERED_BURSTS * length
        if slot_period:
            self._slots = Slots(slot_period, lead_time, fmt.sample_rate, clock, self._faults.report)
            buffered += self._slots.waiting_samples
        self.set_output_multiple(length)
        self.set_min_output_buffer(0, buffered)

    def start(self) -> bool:
        if self._slots:
            self._slots.reset()
        return super().start()

    def stop(self) -> bool:
        # GNU Radio has noted the buffer's size as a maximum, and would then ignore the minimum.
        self.set_max_output_buffer(0, -1)
        return super().stop()

    def general_work(self, inputs: list[ComplexArray], outputs: list[ComplexArray]) -> int:
        count = min(len(inputs[0]), len(outputs[0])) // self._length * self._length
        outputs[0][:count] = inputs[0][:count]
        written = self.nitems_written(0)
        for first in range(written, written + count, self._length):
            when = self._slots.take(self._burst_s) if self._slots else None
            tag_burst(self, first, self._length, self._length_tag, when)
        self.consume_each(count)
        return count
