"""The Python block inside DSK Receiver: samples in, messages out."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable, Iterable

import numpy as np
from gnuradio import blocks, gr

from gr_dsk.arrays import ComplexArray, check_real
from gr_dsk.blocks._link._publisher import PublishingBlock
from gr_dsk.blocks._link._remedies import block_remedy
from gr_dsk.blocks._link._times import Timeline
from gr_dsk.blocks.base import keep_large_buffers
from gr_dsk.blocks.messages import FREQ_OFFSET, RAW_BITS, RX_TIME, Pmt, frequency_from_pmt
from gr_dsk.link import BurstFormat, Reception, StreamReceiver
from gr_dsk.link.diagnosis import Finding, Review, Settings, Watchdog, explain
from gr_dsk.link.sync.stream import STEP_SYMBOLS

# In bursts: what one call takes at most, and the input buffer. A live receiver rides out 150 ms at
# the default rate, for drivers that deliver in large blocks, and has as much again to spare.
_BATCH, _BUFFER = 8, 20
_LIVE_BATCH, _LIVE_BACKLOG, _LIVE_BUFFER = 6, 32, 64
# A live receiver hurries while this many bursts wait, if it has of late been busy for more than
# this share of the time. Otherwise they only came in one block. The log tells after a second of it.
_HURRY, _EASY_LOAD, _LONG_HURRY = 4, 0.7, 200
# An input that stays empty this long has paused, so its last bursts must not wait. Flushing many
# users takes time, so the wait is also a multiple of the processor time that the last flush took.
_PAUSE_S, _LONGEST_PAUSE_S, _PAUSE_PER_FLUSH = 0.01, 1.0, 4
_POLL_S = 0.002


class StreamSink(PublishingBlock):
    """Runs a StreamReceiver on the outputs of its `feeders`.

    Python cannot ask a buffer whether its writer has finished, but it can ask a block. So a stock
    block, the feeder, stands before each input. It also sets the size of that buffer, and takes
    out the known carrier offset. The output carries nothing: a block without one is not called
    when its input pauses or ends.

    `watchdog`, unless it is None, is shown the samples too, and `review` also the bursts.
    """

    def __init__(
        self, fmt: BurstFormat, users: int, antennas: int, threads: int, live: bool, swapped: bool
    ) -> None:
        self.receiver = StreamReceiver(fmt, users, antennas, threads=threads)
        super().__init__("dsk_receiver", [np.complex64] * self.receiver.antennas, [np.uint8], fmt)
        self.feeders = [blocks.rotator_cc(0.0) for _ in range(self.receiver.antennas)]
        for feeder in self.feeders:
            feeder.set_min_output_buffer(0, (_LIVE_BUFFER if live else _BUFFER) * fmt.burst_samples)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._live = live
        self._batch = (_LIVE_BATCH if live else _BATCH) * fmt.burst_samples
        self._timeline = Timeline(fmt, self._faults)
        self._pause_s, self._overtime = _PAUSE_S, 0.0
        self._unflushed = self._unfinished = False
        settings = Settings(
            fmt, fmt.sample_rate, range(int(users)), len(self.feeders), 0, swapped, corrected=True
        )
        heard = self.packets_by_user
        self._own_watchdog = Watchdog(settings, heard.total, self._say)
        self.watchdog: Watchdog | None = self._own_watchdog
        self.review = Review(settings, self._say_why_some_fail)
        self.message_port_register_in(FREQ_OFFSET)
        self.set_msg_handler(FREQ_OFFSET, self._on_offset)

    @property
    def offset_hz(self) -> float:
        """The known carrier offset."""
        return self._own_watchdog.settings.offset_hz

    def tune(self, offset_hz: float) -> None:
        """Set the known carrier offset, or raise ValueError. The phase stays continuous."""
        rate, watchdog = self._fmt.sample_rate, self._own_watchdog
        offset_hz = check_real("freq_offset", offset_hz, -rate / 2, rate / 2)
        watchdog.settings = dataclasses.replace(watchdog.settings, offset_hz=offset_hz)
        for feeder in self.feeders:
            feeder.set_phase_inc(-math.tau * offset_hz / rate)

    def retune(self, offset_hz: float) -> None:
        """Like `tune`, but log a bad value and keep the old one."""
        with self._faults.refusing():
            self.tune(offset_hz)

    def start(self) -> bool:
        keep_large_buffers(*self.feeders)
        self._ended = self._waited = False
        self._last_input = time.monotonic()
        self.receiver.final_bits = self._connected(RAW_BITS)
        return super().start()

    def stop(self) -> bool:
        if self._unflushed:
            self._run(self.receiver.flush)
        self._own_watchdog.finish()
        self.review.join()
        return super().stop()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for nothing gets a call even when the input has gone idle or has ended.
        idle = self._unflushed or (
            self._unfinished and any(feeder.detail().done() for feeder in self.feeders)
        )
        return [0 if idle else 1] * ninputs

    def general_work(self, inputs: list[ComplexArray], outputs: list[ComplexArray]) -> int:
        # The items on offer were counted before this call, so they are known to be the last only
        # if a feeder had finished by the call before.
        ended = self._ended
        self._ended = any(
            not len(items) and feeder.detail().done()
            for feeder, items in zip(self.feeders, inputs, strict=True)
        )
        count = min(map(len, inputs))
        # A radio delivers small packets, and a call for each would cost more than the work.
        lacking = STEP_SYMBOLS * self._fmt.samples_per_symbol - count
        self._waited = lacking > 0 and not self._waited and not ended
        if self._waited:
            time.sleep(min(lacking / self._fmt.sample_rate, _POLL_S))
        elif count:
            self._take(inputs, count)
        elif ended and self._ended:
            self._run(lambda: self.receiver.skip(0))
            self._end_pdus()
            self._unflushed = self._unfinished = False
        elif self._unflushed and time.monotonic() > self._last_input + self._pause_s:
            began = time.thread_time()
            self._run(self.receiver.flush)
            took = time.thread_time() - began
            self._pause_s = min(max(_PAUSE_PER_FLUSH * took, _PAUSE_S), _LONGEST_PAUSE_S)
            self._unflushed = False
        return 0

    def _take(self, inputs: list[ComplexArray], count: int) -> None:
        burst, seen = self._fmt.burst_samples, self.receiver.input_counts
        began = time.monotonic()
        self.receiver.hurried = self._live and min(self._overtime, count) > _HURRY * burst
        shedding = self._live and count > _LIVE_BACKLOG * burst
        count = (
            (count // burst - _LIVE_BACKLOG // 4) * burst if shedding else min(count, self._batch)
        )
        tags = self.get_tags_in_window(0, 0, count, RX_TIME)
        self._timeline.note(tags, seen.samples - self.nitems_read(0))
        due = seen.samples + count
        if shedding:
            self._faults.report(
                "shed",
                "too slow for the radio: shed bursts; lower the rate or the users",
                count // burst,
            )
        else:
            rows = [samples[:count] for samples in inputs]
            stacked = rows[0][None] if len(rows) == 1 else np.stack(rows)
            self.review.push(stacked, seen.samples)
            self._run(lambda: self.receiver.feed(stacked))
            if self.receiver.hurried:
                self._count_hurried(count // burst)
            if self.watchdog:
                self.watchdog.push(stacked)
        if seen.samples < due:
            self._run(lambda: self.receiver.skip(due - seen.samples))
        self.consume_each(count)
        self._unflushed = self._unfinished = True
        self._last_input = time.monotonic()
        if not shedding:
            took = (self._last_input - began) * self._fmt.sample_rate / _EASY_LOAD
            self._overtime = min(max(self._overtime + took - count, 0), _LIVE_BACKLOG * burst)

    def _count_hurried(self, bursts: int) -> None:
        before = self.counts["hurried"]
        self.counts["hurried"] += bursts
        if before < _LONG_HURRY <= before + bursts:
            self._faults.warn(
                "barely keeping up: weak users beneath strong ones may be missed, and SNRs read "
                "low; lower the rate or the users"
            )

    def _on_offset(self, message: Pmt) -> None:
        with self._faults.refusing():
            self.tune(frequency_from_pmt(message))

    def _say(self, findings: list[Finding]) -> None:
        remedy = functools.partial(block_remedy, self._fmt)
        self._faults.say("nothing_decoded", f"nothing decoded: {explain(findings, remedy)}")

    def _say_why_some_fail(self, findings: list[Finding]) -> None:
        remedy = functools.partial(block_remedy, self._fmt)
        self._faults.warn(f"packets are being lost: {explain(findings, remedy)}")

    def _run(self, step: Callable[[], Iterable[Reception]]) -> None:
        receiver = self.receiver
        try:
            for reception in step():
                self._publish(reception, self._timeline.of_burst(reception.sample_offset))
                self.review.note(reception)
        except Exception as error:  # One that escaped would hang the flowgraph.
            self._faults.report("internal_error", f"lost the bursts in hand: {error!r}")
            receiver.restart()
        self.counts["unclaimed"] = receiver.counts["unclaimed"]
        if lost := receiver.counts["overloaded"] - self.counts["overloaded"]:
            self._faults.report(
                "overloaded",
                "overloaded: too many bursts overlap, and the weakest are lost; use fewer users "
                "at once, a more robust mode, or another antenna",
                lost,
            )
        if bad := receiver.input_counts.bad_samples - self.counts["bad_samples"]:
            self._faults.report("bad_samples", "taking NaN or infinite samples as zero", bad)
