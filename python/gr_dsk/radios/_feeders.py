"""The block before a radio's sink. It hands over bursts, and ends once they have left."""

import math
import time
from abc import abstractmethod

import numpy as np
import pmt

from gr_dsk.arrays import ComplexArray
from gr_dsk.blocks.base import BUFFERED_BURSTS, WORK_DONE
from gr_dsk.blocks.burst_tags import TX_TIME, Slots
from gr_dsk.blocks.messages import Pmt, time_to_pmt
from gr_dsk.radios._device import CLOCK_ERROR, Device, RadioWorker, Request
from gr_dsk.radios._gatherer import MOST_LATENCY_S, POLL_S, BurstGatherer, Piece, StreamGatherer
from gr_dsk.radios._soapy import SoapyRadio
from gr_dsk.radios._uhd import Usrp

_START = pmt.intern("tx_sob")
_END = pmt.intern("tx_eob")
_ASYNC_MESSAGES = pmt.intern("async_msgs")
_SYSTEM = pmt.intern("system")
_EVENT_CODE = pmt.intern("event_code")
# A call costs 0.1 ms or more, and a driver frees as little as 4096 samples at a time.
_LEAST_ROOM = 1 << 14

# A burst that was late gets no acknowledgement, and gr-uhd may rest 0.1 s before it passes on what
# a USRP reports. This is how long to wait for those after the last burst was due.
_LAST_REPORT_S = 0.5
_SLOWER = "lower the symbol rate at both ends"
_LATE = ("late", "the USRP got a burst after its time; lengthen the slot period or the lead time")
_UNDERFLOW = ("underflows", f"the radio ran out of samples within a burst; {_SLOWER}")
_LOST = ("sequence_errors", "samples were lost on their way to the USRP; check its cable")
_USRP_FAULTS = {
    "time_error": _LATE,
    "underflow": _UNDERFLOW,
    "underflow_in_packet": _UNDERFLOW,
    "seq_error": _LOST,
    "seq_error_in_burst": _LOST,
}

# A stream with more than this waiting to be sent has fallen behind for good.
_MOST_BACKLOG_S = MOST_LATENCY_S + 0.05
# A stream's idle zeros are written this many at a time.
_STREAM_ZEROS_S = 0.004
# For the radio's own memory, behind its driver's queue.
_FLUSH_MARGIN_S = 0.05


class Feeder(RadioWorker):
    """A source of the bursts that its `gatherer` takes in."""

    def __init__(self, request: Request, device: Device) -> None:
        super().__init__("dsk_radio_sink", [], [np.complex64], device)
        fmt, self._sink = request.fmt, device.block
        self.gatherer = (StreamGatherer if request.stream else BurstGatherer)(fmt, self._rate)
        self.gatherer.count_with(self)
        self._burst_samples = round(fmt.burst_samples * self._rate / fmt.sample_rate)
        self._buffered = BUFFERED_BURSTS * self._burst_samples
        if request.stream:
            self._buffered = math.ceil(2 * _MOST_BACKLOG_S * self._rate)
        self._low_water = 0  # with no more than this waiting, the sink is about to run out
        self._patience_s = POLL_S
        self._reserve_s = 0.0  # the silence that the driver holds between bursts
        self.set_min_output_buffer(0, self._buffered)
        self.set_min_noutput_items(min(_LEAST_ROOM, self._buffered // 4))
        # The scheduler would otherwise rest an idle source for 250 ms.
        self.set_blkd_input_timer_value(1)

    def _forget_stream(self) -> None:
        self._unsent = np.zeros(0, np.complex64)
        self._within_burst = self._shedding = False

    def general_work(self, inputs: list[ComplexArray], outputs: list[ComplexArray]) -> int:
        if not len(self._unsent):
            piece, ended = self._await_piece()
            if piece is None:
                return 0 if self._within_burst else self._idle(outputs[0], ended)
            self.counts["bursts"] += piece.first
            self._within_burst = not piece.last
            self._unsent = self._announce(piece._replace(samples=self._on_time(piece)))
        count = min(len(self._unsent), len(outputs[0]))
        outputs[0][:count], self._unsent = np.split(self._unsent, [count])
        return count

    def _await_piece(self) -> tuple[Piece | None, bool]:
        """Return the next piece, if one comes before the sink runs low, and whether input ended.

        After a call without output, GNU Radio 3.10 holds a block until its reader is between two
        calls. A radio's sink hardly ever is, until it has nothing left.
        """
        low_water = 0 if self._within_burst else self._low_water
        while True:
            ended, low = self.gatherer.ended, self._waiting() <= low_water
            # Zeros that are needed now must not wait.
            piece = self.gatherer.next_piece(0 if low and low_water else self._patience_s)
            if piece or ended or low:
                return piece, ended

    def _on_time(self, piece: Piece) -> ComplexArray:
        """Put zeros before a piece of a stream that is early. Leave one out to catch up."""
        if piece.due is None:
            return piece.samples
        backlog_s = self._backlog_s()
        early_s = piece.due - time.monotonic() - backlog_s
        if backlog_s > _MOST_BACKLOG_S and not self._shedding:
            self._faults.report(
                "dropped", "dropping samples: they come faster than the radio sends them"
            )
        self._shedding = backlog_s > _MOST_BACKLOG_S or (self._shedding and early_s < 0)
        if self._shedding:
            return np.zeros(1, np.complex64)  # It may have to carry a tag.
        zeros = round((early_s - self._reserve_s) * self._rate) if piece.first else 0
        return np.pad(piece.samples, (zeros, 0)) if zeros > 0 else piece.samples

    def _waiting(self) -> int:
        return int(self.nitems_written(0) - self._sink.nitems_read(0))

    @abstractmethod
    def _backlog_s(self) -> float:
        """Return how long what was handed over will take to send, beyond the driver's reserve."""

    @abstractmethod
    def _announce(self, piece: Piece) -> ComplexArray:
        """This piece comes next in the output. Return the samples to write for it."""

    @abstractmethod
    def _idle(self, output: ComplexArray, ended: bool) -> int:
        """Do the work of a call between bursts."""


class UsrpFeeder(Feeder):
    """Tags each burst, and counts what the USRP reports on port ``async_msgs``."""

    def __init__(self, request: Request, usrp: Usrp, slot_period: float, lead_time: float) -> None:
        super().__init__(request, usrp)
        self._slots = None
        if slot_period:
            self._slots = Slots(slot_period, lead_time, self._rate, usrp.now, self._faults.report)
            self.set_min_output_buffer(0, self._buffered + self._slots.waiting_samples)
        self._radio_ahead_s = usrp.now() - time.monotonic()
        self._handing_over = False
        self._due = 0.0  # when the last burst should have left, by time.monotonic()
        self.message_port_register_in(_ASYNC_MESSAGES)
        self.set_msg_handler(_ASYNC_MESSAGES, self._note_report)

    def _forget_stream(self) -> None:
        super()._forget_stream()
        if self._slots:
            self._slots.reset()
        self._unacknowledged = 0
        # The sink ends after this block, and its "done" would end the next run at the first pause.
        for _ in range(self.nmsgs(_SYSTEM)):
            self.delete_head_nowait(_SYSTEM)

    def _backlog_s(self) -> float:
        return max(0, self._due - time.monotonic())

    def _announce(self, piece: Piece) -> ComplexArray:
        first, length = self.nitems_written(0), len(piece.samples)
        when = self._slots.take(length / self._rate) if self._slots else piece.time
        if piece.first:
            self.add_item_tag(0, first, _START, pmt.PMT_T)
        if when:
            self.add_item_tag(0, first, TX_TIME, time_to_pmt(when))
        if piece.last:
            self.add_item_tag(0, first + length - 1, _END, pmt.PMT_T)
            self._unacknowledged += 1
        start = sum(when) - self._radio_ahead_s if when else 0.0
        self._due = max(self._due, time.monotonic(), start) + length / self._rate
        self._handing_over = True
        return piece.samples

    def _idle(self, output: ComplexArray, ended: bool) -> int:
        if not ended:
            return 0
        if self._handing_over:
            # A sink that stalls holds this block too, so the last samples may have gone just now.
            self._handing_over = self._waiting() > 0
            self._due = max(self._due, time.monotonic())
        elif self._has_heard_all():
            return WORK_DONE
        time.sleep(POLL_S)
        return 0

    def _has_heard_all(self) -> bool:
        overdue = time.monotonic() > self._due + _LAST_REPORT_S
        return (self._unacknowledged <= 0 or overdue) and not self.nmsgs(_ASYNC_MESSAGES)

    def _note_report(self, message: Pmt) -> None:
        events = pmt.dict_ref(pmt.cdr(message), _EVENT_CODE, pmt.PMT_NIL)
        for name in (str(pmt.nth(n, events)) for n in range(pmt.length(events))):
            if name == "burst_ack":
                self._unacknowledged -= 1
            elif name in _USRP_FAULTS:
                self._faults.report(*_USRP_FAULTS[name])


class SoapyFeeder(Feeder):
    """Keeps the stream unbroken with zeros, and ends it with enough to flush the driver.

    gr-soapy never asks a driver for underflows. One is certain, and counted, when the radio has had
    more time than samples.
    """

    def __init__(self, request: Request, radio: SoapyRadio) -> None:
        super().__init__(request, radio)
        self._queue = radio.queue
        self._reserve_s = self._queue.reserve / self._rate
        # Zeros hold up the bursts behind them, so no more than 1.75 times this many ever wait.
        self._zeros = (
            math.ceil(_STREAM_ZEROS_S * self._rate) if request.stream else self._burst_samples
        )
        self._low_water = self._zeros * 3 // 4
        self._patience_s = min(POLL_S, self._zeros / self._rate / 2)

    def _forget_stream(self) -> None:
        super()._forget_stream()
        self._taken = 0
        # Running out costs a burst only between these two samples.
        self._signal_start = self._burst_end = 0
        self._dry_at = 0.0  # the latest that the radio can run out, by time.monotonic()

    def _waiting(self) -> int:
        """Also see whether the radio has run out within a burst."""
        before, taken, now = time.monotonic(), self._sink.nitems_read(0), time.monotonic()
        waiting = int(self.nitems_written(0) - taken)
        at_stake = self._within_burst or taken < self._burst_end
        if not at_stake or self._taken <= self._signal_start:
            self._dry_at = max(self._dry_at, now)
        added_s = (taken - self._taken) / self._rate * (1 + CLOCK_ERROR)
        self._dry_at = min(self._dry_at + added_s, now + self._queue.total / self._rate)
        self._taken = taken
        # A write that is under way is not counted yet, and a transfer goes only once it is full.
        if before > self._dry_at + (waiting + self._queue.transfer) / self._rate:
            self._faults.report(*_UNDERFLOW)
            self._signal_start = taken
        return waiting

    def _backlog_s(self) -> float:
        return self._waiting() / self._rate

    def _announce(self, piece: Piece) -> ComplexArray:
        end = self._burst_end = self.nitems_written(0) + len(piece.samples)
        if piece.time:
            self._faults.report("untimed", "sending at once: the Soapy sink ignores tx_time")
        # Fill a short transfer now, so that a burst's end does not depend on the next call.
        missing = -end % self._queue.transfer
        if piece.last and self.gatherer.is_empty() and missing < self._burst_samples // 4:
            return np.pad(piece.samples, (0, missing))
        return piece.samples

    def _idle(self, output: ComplexArray, ended: bool) -> int:
        written = self.nitems_written(0)
        if ended:
            flush = self._queue.total + math.ceil(_FLUSH_MARGIN_S * self._rate)
            count = self._burst_end + flush - written
            if count <= 0:
                return WORK_DONE
        else:
            # A driver with room takes the rest of its transfer at once, so that does not wait here.
            count = self._zeros + (0 if self._waiting() else -written % self._queue.transfer)
        count = min(count, len(output))
        output[:count] = 0
        if self._taken >= self._burst_end:
            self._signal_start = written + count
        return int(count)
