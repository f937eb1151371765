"""The flowgraph of ``gr-dsk tx``: packets, the transmitter, and any sink."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any

from gnuradio import blocks, gr

from gr_dsk.blocks import Transmitter
from gr_dsk.blocks.base import BUFFERED_BURSTS
from gr_dsk.link import BurstFormat
from gr_dsk.radios._sink import RadioSink
from gr_dsk.radios.flowgraph import raise_errors, watch


class FileRadioSink(RadioSink):
    """For a file, whose latency does not matter. A deep queue rides out the host's pauses."""

    _RESERVE_S = 0.25


def send_packets(
    packets: Iterable[bytes],
    fmt: BurstFormat,
    user: int,
    sink: Any,
    progress: Callable[[int], None],
    orderly: bool = True,
    level_db: float = 0.0,
) -> int:
    """Send each packet as a burst, and return their number once the sink has ended.

    `progress` is told the number so far. `orderly` is that of `watch`. The samples are scaled by
    `level_db`.
    """
    transmitter = Transmitter(fmt, user, queue_size=256)
    top = gr.top_block("gr-dsk tx")
    if level_db:
        scale = blocks.multiply_const_cc(10 ** (level_db / 20))
        # The sink is written in Python, and cannot afford a call for every 4096 samples.
        scale.set_min_output_buffer(0, BUFFERED_BURSTS * fmt.burst_samples)
        top.connect(transmitter, scale, sink)
    else:
        top.connect(transmitter, sink)
    fed = _feed(packets, transmitter)

    def poll() -> bool:
        raise_errors(sink)
        progress(transmitter.counts["sent"])
        return False

    if watch(top, poll, orderly):
        raise KeyboardInterrupt
    raise_errors(sink)
    fed.result(timeout=1)
    return transmitter.counts["sent"]


def _feed(packets: Iterable[bytes], transmitter: Transmitter) -> Future[None]:
    """Send from a thread that can be left behind, since both a pipe and a full queue block."""
    fed: Future[None] = Future()

    def send_all() -> None:
        try:
            for packet in packets:
                transmitter.send(packet)
            fed.set_result(None)
        except Exception as error:
            fed.set_exception(error)
        transmitter.close()

    threading.Thread(target=send_all, daemon=True).start()
    return fed
