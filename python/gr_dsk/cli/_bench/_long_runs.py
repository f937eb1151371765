"""The receiver on a stream that arrives in real time, and its memory on a long one."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from gr_dsk.blocks import Receiver
from gr_dsk.cli._bench._flowgraphs import repeated, run, unhandled
from gr_dsk.cli._bench._measure import Row, WrongBitsError, check_share, peak_mb
from gr_dsk.cli._bench._recording import BURST_S, FORMAT, Recording

# The source hands over samples this often. Each time costs it a wake-up.
_DELIVERY_S = 0.002
_POLLS, _POLL_S = 100, 1e-4


class _Listener(gr.basic_block):
    """Hands each PDU to `take`, as it comes."""

    def __init__(self, top: Any, receiver: Receiver, take: Callable[[Any], object]) -> None:
        super().__init__("dsk_bench_listener", None, None)
        self.take = take
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self.note)
        top.msg_connect(receiver, "pdus", self, "pdus")

    def note(self, pdu: Any) -> None:
        self.take(pdu)

    def finish(self) -> None:
        for pdu in unhandled(self, "pdus"):
            self.take(pdu)


def live(recording: Recording, bursts: int) -> Row:
    """Return the time from a burst's last sample to its PDU, and how many bursts were shed."""
    top, traffic = gr.top_block(), recording.traffic
    radio = blocks.throttle(gr.sizeof_gr_complex, FORMAT.sample_rate)
    delivery = round(_DELIVERY_S * FORMAT.sample_rate)
    radio.set_max_noutput_items(delivery)
    radio.set_min_output_buffer(0, 4 * delivery)
    receiver = Receiver(FORMAT, traffic.users, live=True)
    top.connect(repeated(top, recording.path, bursts * FORMAT.burst_samples), radio, receiver)
    heard: list[tuple[float, Any]] = []
    listener = _Listener(top, receiver, lambda pdu: heard.append((time.perf_counter(), pdu)))
    top.start()
    try:
        began = _time_of_first_sample(radio)
        top.wait()
    finally:
        top.stop()
    listener.finish()
    tally = recording.tally(bursts)
    ends = began + np.array([tally.add(pdu) for _, pdu in heard]) / FORMAT.sample_rate + BURST_S
    if (lost := tally.lost()) == tally.sent:
        raise WrongBitsError("the live receiver gave no packet: run scripts/test.sh")
    median, worst = 1e3 * np.percentile(np.array([when for when, _ in heard]) - ends, [50, 99])
    return {
        "median_ms": median,
        "p99_ms": worst,
        "slots": bursts,
        "hurried": receiver.counts["hurried"],
        "shed": receiver.counts["shed"],
        "lost": lost,
        "sent": tally.sent,
    }


def _time_of_first_sample(throttle: Any) -> float:
    """A throttle is never early, so each look at its count bounds the start of its clock."""
    bounds = []
    for _ in range(_POLLS):
        time.sleep(_POLL_S)
        given_s = throttle.nitems_written(0) / FORMAT.sample_rate
        bounds.append(time.perf_counter() - given_s if given_s else np.inf)
    return min(bounds) if min(bounds) < np.inf else _time_of_first_sample(throttle)


def time_and_memory(recording: Recording, bursts: int) -> Row:
    """Decode on one thread. The peak memory means something only in a new process."""
    top, traffic, before = gr.top_block(), recording.traffic, peak_mb()
    receiver = Receiver(FORMAT, traffic.users, threads=1)
    top.connect(repeated(top, recording.path, bursts * FORMAT.burst_samples), receiver)
    tally = recording.tally(bursts)
    listener = _Listener(top, receiver, tally.add)
    cost = run(top, bursts * BURST_S)
    listener.finish()
    check_share("the receiver", lost := tally.lost(), tally.sent)
    return {
        "slots": bursts,
        "cpu_s": cost.cpu_s * bursts * BURST_S,
        "peak_mb": peak_mb(),
        "added_mb": peak_mb() - before,
        "lost": lost,
        "sent": tally.sent,
    }
