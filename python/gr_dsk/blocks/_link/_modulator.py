"""PDUs in, bursts out."""

import dataclasses
import threading
import time
from collections import deque
from collections.abc import Sized

import numpy as np
import pmt

from gr_dsk.arrays import ComplexArray, check_int
from gr_dsk.blocks.base import BUFFERED_BURSTS, WORK_DONE, LinkBlock, keep_large_buffers
from gr_dsk.blocks.messages import PDUS, Pmt, pdu_payload
from gr_dsk.link import BurstFormat, build_burst
from gr_dsk.link.bursts.settings import check_burst_format
from gr_dsk.link.transport.pdus import MAX_PDU_BYTES, SEQUENCE_MODULUS, Fragment, split_pdu

_SYSTEM = pmt.intern("system")
# Any message wakes a block that waits. This one, "not done", has no other effect.
_WAKE = pmt.cons(pmt.intern("done"), pmt.from_long(0))
# Modulators take turns. Side by side they hand the interpreter's lock over at every array
# operation, which takes longer than the operation.
_TURN = threading.Lock()
# The modulators that are running, and the user number of each. Guarded by _TURN.
_running: dict[object, int] = {}


class BurstModulator(LinkBlock):
    """Turn each PDU on port ``pdus`` into bursts of ``fmt.burst_samples`` samples.

    If the format has a mode, a PDU of up to 8192 bytes takes as many bursts as it needs. Without
    one, it must fit a single burst.

    Up to `queue_size` packets wait their turn; PDUs beyond that are dropped. With `fill_idle`, a
    slot without a packet is sent as zeros, so that the output can be added to other streams. The
    block ends once the source of its PDUs has ended and the queue is empty.
    """

    def __init__(
        self, fmt: BurstFormat, user: int = 0, fill_idle: bool = False, queue_size: int = 4096
    ) -> None:
        check_burst_format(fmt)
        user = check_int("user", user, 0, fmt.max_users - 1)
        check_int("queue_size", queue_size, 1)
        super().__init__("dsk_burst_modulator", [], [np.complex64])
        self._fmt = fmt
        self._user = user
        self._fill_idle = fill_idle
        self._queue_size = queue_size
        # Each PDU with the format in which it was accepted.
        self._queue: deque[tuple[bytes, BurstFormat]] = deque()
        # What is left of the PDU that is being sent.
        self._fragments: deque[tuple[Fragment, BurstFormat]] = deque()
        self._closed = False
        self.set_output_multiple(fmt.burst_samples)
        # Zeros fill whatever buffer there is, and every packet waits behind them. Two bursts is
        # the least that GNU Radio allows.
        self._buffered = (2 if fill_idle else BUFFERED_BURSTS) * fmt.burst_samples
        self.set_min_output_buffer(0, self._buffered)
        self.message_port_register_in(PDUS)
        self.set_msg_handler(PDUS, self._accept)

    def start(self) -> bool:
        keep_large_buffers(self)
        with _TURN:
            if self._user in _running.values():
                self._faults.warn(
                    f"another transmitter in this program is also user {self._user}. If they "
                    "share a channel, the receiver cannot tell them apart: give each its own user"
                )
            _running[self] = self._user
        return super().start()

    def stop(self) -> bool:
        with _TURN:
            _running.pop(self, None)
        return super().stop()

    def send(self, payload: bytes) -> None:
        """Queue a packet from Python. Where a PDU would be dropped, this waits for room."""
        if not isinstance(payload, Sized):
            raise TypeError(f"payload={payload!r} is not usable: give bytes")
        if (size := getattr(payload, "itemsize", 1)) != 1:
            raise TypeError(
                f"payload has items of {size} bytes: give np.uint8(payload) to send each as one "
                "byte, or payload.tobytes() to send them whole"
            )
        entry = self._entry(bytes(payload))
        self._closed = False
        while len(self._queue) >= self._queue_size:
            time.sleep(self._fmt.burst_samples / self._fmt.sample_rate)
        self._queue.append(entry)
        self.insert_tail(_SYSTEM, _WAKE)

    def set_mode(self, mode: str | None) -> None:
        """Change the mode from the next PDU on. An unusable one is logged and ignored."""
        with self._faults.refusing():
            self._fmt = dataclasses.replace(self._fmt, mode=mode)

    def close(self) -> None:
        """End the stream after the packets that are queued."""
        self._closed = True
        self.insert_tail(_SYSTEM, _WAKE)

    def general_work(self, inputs: list[ComplexArray], outputs: list[ComplexArray]) -> int:
        ending = self._closed or self.finished()
        # The scheduler can hand over "done" ahead of the PDUs that were sent before it.
        while ending and self.nmsgs(PDUS):
            self._accept(self.delete_head_nowait(PDUS))
        slots = outputs[0].reshape(-1, self._fmt.burst_samples)
        count = 0
        with _TURN:
            while count < len(slots) and (self._fragments or self._queue):
                slots[count] = self._next_burst()
                count += 1
        if count == 0 and ending:
            return WORK_DONE
        if count == 0 and self._fill_idle:
            slots[0] = 0
            count = 1
        return count * self._fmt.burst_samples

    def _next_burst(self) -> ComplexArray:
        if not self._fragments:
            pdu, accepted_in = self._queue.popleft()
            fmt = self._fmt
            # A change to version 1 must not lose the long PDUs that were waiting.
            if len(pdu) > _longest_pdu(fmt):
                fmt = accepted_in
            self._fragments.extend((fragment, fmt) for fragment in split_pdu(pdu, fmt.max_payload))
        fragment, fmt = self._fragments.popleft()
        sequence = self.counts["sent"] % SEQUENCE_MODULUS
        self.counts["sent"] += 1
        return build_burst(
            fragment.payload, fmt, self._user, sequence, first=fragment.first, last=fragment.last
        )

    def _entry(self, pdu: bytes) -> tuple[bytes, BurstFormat]:
        """Return what to queue for a PDU; raise ValueError if it is too long."""
        fmt = self._fmt
        if len(pdu) > (limit := _longest_pdu(fmt)):
            remedy = "" if fmt.mode else f", or give the format a mode, for up to {MAX_PDU_BYTES}"
            raise ValueError(
                f"a packet of {len(pdu)} bytes is too long; split it at {limit}{remedy}"
            )
        return pdu, fmt

    def _accept(self, message: Pmt) -> None:
        try:
            payload = pdu_payload(message)
        except ValueError as error:
            self._faults.report("malformed", f"refused a message: {error}")
            return
        try:
            entry = self._entry(payload)
        except ValueError as error:
            self._faults.report("oversized", f"refused a PDU: {error}")
            return
        if len(self._queue) < self._queue_size:
            self._queue.append(entry)
        else:
            self._drop_waiting()

    def _drop_waiting(self) -> None:
        """Empty the port's own queue too: it has no bound, and a C++ block outruns `_accept`."""
        discard, waiting = self.delete_head_nowait, self.nmsgs(PDUS)
        for _ in range(waiting):
            discard(PDUS)
        self._faults.report(
            "dropped", "dropping PDUs: the queue is full; throttle their source", 1 + waiting
        )


def _longest_pdu(fmt: BurstFormat) -> int:
    return MAX_PDU_BYTES if fmt.mode else fmt.max_payload
