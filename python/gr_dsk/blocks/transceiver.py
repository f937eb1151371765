"""A station of the network between a flowgraph's received samples and those to send."""

import math
import time
from collections.abc import Callable

import numpy as np
from gnuradio import gr

from gr_dsk import network
from gr_dsk.arrays import ComplexArray
from gr_dsk.blocks.base import LinkBlock, keep_large_buffers
from gr_dsk.blocks.messages import RX_TIME, Time, time_from_pmt
from gr_dsk.link import BurstFormat

# A call costs 0.1 ms or more.
_BATCH_S = 0.004
# Large calls let it catch up on a computer that is slow to switch between threads.
_BUFFER_S = 0.2
# A simulated loop needs this much silence to get going. It stands for a radio's buffers.
_LEAD_S = 0.02
# Input is shed once decoding is this far behind. The protocol bears a delay of about 0.3 s.
_BEHIND_S = 0.2
# At a low rate, the work on one burst may take longer than that.
_BEHIND_BURSTS = 4
# How much slower than this computer's clock a radio's may run, with room to spare.
_CLOCK_ERROR = 1e-3
# A larger step in rx_time means that the radio's time was set.
_LONGEST_GAP_S = 60


class Transceiver(LinkBlock):
    """Runs a station, and calls `serve` in the same thread after each batch of samples.

    It gives one sample for each that it takes. If it is `live`, it sheds input that it is too slow
    for ("shed_samples"), and a base fits its load to the CPU. Otherwise it makes its source wait,
    and starts its output with 20 ms of silence.
    """

    def __init__(
        self,
        name: str,
        station: network.BaseStation | network.Node,
        fmt: BurstFormat,
        antennas: int,
        live: bool,
        serve: Callable[[], None],
    ) -> None:
        super().__init__(name, [np.complex64] * antennas, [np.complex64])
        self.station = station
        self.counts = self._faults.counts = station.counts
        self._serve = serve
        self._rate = fmt.sample_rate
        self._live = live
        self._batch = math.ceil(_BATCH_S * self._rate)
        self._most_behind_s = max(_BEHIND_S, _BEHIND_BURSTS * fmt.burst_samples / self._rate)
        self._lead = 0
        self._behind_s = 0.0
        self._worked_at: float | None = None
        self._last_tag: tuple[int, Time] | None = None
        self.set_output_multiple(self._batch)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_min_output_buffer(0, math.ceil(_BUFFER_S * self._rate))

    def start(self) -> bool:
        self._lead = 0 if self._live else math.ceil(_LEAD_S * self._rate)
        self._last_tag = self._worked_at = None
        keep_large_buffers(self)
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._lead else self._batch] * ninputs

    def general_work(self, inputs: list[ComplexArray], outputs: list[ComplexArray]) -> int:
        output = outputs[0]
        if self._lead:
            count = min(self._lead, len(output))
            output[:count], self._lead = 0, self._lead - count
            return count
        count, sent = min(map(len, (*inputs, output))), output[:0]
        try:
            count = self._until_gap(count)
            sent = self._exchange(np.stack([antenna[:count] for antenna in inputs]))
            self._serve()
        except Exception as error:  # It would hang the flowgraph.
            self._faults.report("internal_error", f"going on after {error!r}; please report it")
        output[: len(sent)] = sent
        self.consume_each(count)
        return len(sent)

    def _exchange(self, samples: ComplexArray) -> ComplexArray:
        count = samples.shape[1]
        if self._behind_s > self._most_behind_s:
            self.station.skip(count)
            self._behind_s -= count / self._rate
            self._worked_at = None
            advice = "too slow for the radio; lower the symbol rate at every station"
            self._faults.report("shed_samples", advice, count)
            return samples[0, :0]
        began = time.perf_counter()
        sent = self.station.exchange(samples)
        if self._live:
            now = time.perf_counter()
            elapsed_s, self._worked_at = now - (self._worked_at or began), now
            behind_s = self._behind_s + elapsed_s * (1 - _CLOCK_ERROR) - count / self._rate
            # After a long stall the radio may have dropped most of the backlog by itself.
            self._behind_s = min(max(0.0, behind_s), 2 * self._most_behind_s)
            if isinstance(self.station, network.BaseStation):
                self.station.report_busy(now - began)
        return sent

    def _until_gap(self, count: int) -> int:
        """Move the clock over samples that a radio lost here; return how many precede the next."""
        first = self.nitems_read(0)
        for tag in sorted(self.get_tags_in_window(0, 0, count, RX_TIME), key=lambda t: t.offset):
            if tag.offset > first:
                return int(tag.offset - first)
            now = time_from_pmt(tag.value)
            if now and self._last_tag:
                offset, then = self._last_tag
                gap_s = (now[0] - then[0]) + (now[1] - then[1]) - (first - offset) / self._rate
                if _BATCH_S < gap_s < _LONGEST_GAP_S:
                    self.station.skip(round(gap_s * self._rate))
                    self._behind_s, self._worked_at = 0.0, None
            self._last_tag = (first, now) if now else None
        return count
