"""Samples in, one capture out for each burst."""

import time
from collections import deque

import numpy as np
from gnuradio import gr

from gr_dsk import link
from gr_dsk.arrays import ComplexArray
from gr_dsk.blocks._link._captures import capture_length, pack_capture
from gr_dsk.blocks._link._times import Timeline
from gr_dsk.blocks.base import BUFFERED_BURSTS, LinkBlock, keep_large_buffers
from gr_dsk.blocks.messages import RX_TIME, Time
from gr_dsk.link.bursts.settings import check_burst_format
from gr_dsk.link.front_end.intake import InputCounts
from gr_dsk.link.legacy.finder import Capture

_BATCH_BURSTS = 8
# An input that stays empty this long has paused or ended, so its last burst must not wait.
_IDLE_S = 0.002
_LONGEST_WAIT_S = 0.02


class BurstFinder(LinkBlock):
    """Find bursts in the samples of `antennas` inputs, and put out one vector for each.

    `input_counts` tells what it has seen. ``rx_time`` tags on the first input date the captures.
    """

    def __init__(self, fmt: link.BurstFormat, antennas: int = 1) -> None:
        check_burst_format(fmt)
        finder = link.BurstFinder(fmt, antennas)
        item = (np.complex64, capture_length(antennas))
        super().__init__("dsk_burst_finder", [np.complex64] * antennas, [item])
        self._fmt = fmt
        self._finder = finder
        self._found: deque[tuple[Capture, Time | None]] = deque()
        self._timeline = Timeline(fmt, self._faults)
        self._unflushed = False
        self._waited = False
        self._batch = _BATCH_BURSTS * fmt.burst_samples
        # The rate sizes the buffer upstream, to two batches; nothing else uses it.
        self.set_relative_rate(1, self._batch)
        self.set_min_output_buffer(0, BUFFERED_BURSTS)
        self.set_tag_propagation_policy(gr.TPP_DONT)

    @staticmethod
    def item_length(antennas: int) -> int:
        """Return the length of the output vectors, in complex numbers."""
        return capture_length(antennas)

    @property
    def input_counts(self) -> InputCounts:
        """Samples, bad samples, clipped samples, peak and captures so far."""
        return self._finder.counts

    def start(self) -> bool:
        keep_large_buffers(self)
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for nothing gets a call even when the input has gone idle or has ended.
        return [0 if self._found or self._unflushed else 1] * ninputs

    def general_work(self, inputs: list[ComplexArray], outputs: list[ComplexArray]) -> int:
        if not self._found:
            self._advance(inputs)
        produced = min(len(self._found), len(outputs[0]))
        for item in outputs[0][:produced]:
            pack_capture(item, *self._found.popleft())
        return produced

    def _advance(self, inputs: list[ComplexArray]) -> None:
        count = min(self._batch, *map(len, inputs))
        # A radio delivers small packets, and searching each by itself would double the cost.
        lacking_s = (self._fmt.burst_samples - count) / self._fmt.sample_rate
        self._waited = lacking_s > 0 and not self._waited
        if self._waited:
            time.sleep(min(lacking_s, _LONGEST_WAIT_S) if count else _IDLE_S)
        elif count:
            self._search([samples[:count] for samples in inputs])
            self.consume_each(count)
        else:
            self._keep(self._finder.flush())
            self._unflushed = False

    def _search(self, antennas: list[ComplexArray]) -> None:
        tags = self.get_tags_in_window(0, 0, len(antennas[0]), RX_TIME)
        self._timeline.note(tags, self.input_counts.samples - self.nitems_read(0))
        self._keep(self._finder.push(antennas[0] if len(antennas) == 1 else np.stack(antennas)))
        self._unflushed = True
        if bad := self.input_counts.bad_samples - self.counts["bad_samples"]:
            self._faults.report("bad_samples", "taking NaN or infinite samples as zero", bad)

    def _keep(self, captures: list[Capture]) -> None:
        self._found.extend((own, self._timeline.of_burst(own.sample_offset)) for own in captures)
