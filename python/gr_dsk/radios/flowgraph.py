"""The blocks that join recordings and Python to a flowgraph, and the loop that watches it run."""

import signal
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr

from gr_dsk.arrays import ComplexArray
from gr_dsk.blocks.base import WORK_DONE, LinkBlock
from gr_dsk.blocks.messages import PDUS, Pmt, metadata_field, pdu_payload
from gr_dsk.link.diagnosis import Watchdog
from gr_dsk.radios.gaps import GapFinder
from gr_dsk.recordings import RecordingReader, RecordingWriter

_BUFFER_SAMPLES = 1 << 19
_POLL_S = 0.02
_QUEUED_PACKETS = 20_000
_SAME_DAY_S = 86_400


class RecordingSource(gr.sync_block):
    """A recording's antennas, then `padding` zeros that push its end through any filter.

    It reads only while `ready()`, shows what it reads to `watchdog`, and keeps what went wrong in
    `error`.
    """

    def __init__(
        self, reader: RecordingReader, padding: int, ready: Callable[[], bool], watchdog: Watchdog
    ) -> None:
        gr.sync_block.__init__(self, "recording_source", None, [np.complex64] * reader.antennas)
        self.error: Exception | None = None
        self._reader = reader
        self._padding = padding
        self._ready = ready
        self._watchdog = watchdog
        for antenna in range(reader.antennas):
            self.set_min_output_buffer(antenna, _BUFFER_SAMPLES)
        self.set_blkd_input_timer_value(1)

    def work(self, inputs: list[ComplexArray], outputs: list[ComplexArray]) -> int:
        if not self._ready():
            return 0
        try:
            if self._reader.ended:
                samples = np.zeros(
                    (len(outputs), min(self._padding, len(outputs[0]))), np.complex64
                )
                self._padding -= samples.shape[1]
                if samples.size == 0:
                    return WORK_DONE
            else:
                samples = self._reader.read(len(outputs[0]))
                self._watchdog.push(samples)
        except Exception as error:
            self.error = error
            return WORK_DONE
        for output, antenna in zip(outputs, samples, strict=True):
            output[: len(antenna)] = antenna
        return samples.shape[1]


class RecordingSink(LinkBlock):
    """Write each input as one antenna of a recording, and keep what went wrong in `error`.

    Each gap in a radio's samples starts a new capture.
    """

    def __init__(self, writer: RecordingWriter, antennas: int = 1) -> None:
        super().__init__("recording_sink", [np.complex64] * antennas, [])
        self.error: Exception | None = None
        self._writer = writer
        self._gaps = GapFinder()

    def general_work(self, inputs: list[ComplexArray], outputs: list[ComplexArray]) -> int:
        count = min(map(len, inputs))
        try:
            for stretch in self._gaps.read(self, count):
                # Only a radio whose time was set from a computer's tells the date.
                when = sum(stretch.time) if stretch.time else 0.0
                date = when if abs(when - time.time()) < _SAME_DAY_S else None
                self._writer.start_capture(stretch.start, lost=stretch.lost, time=date)
            self._writer.write(np.stack([antenna[:count] for antenna in inputs]))
        except Exception as error:
            self.error = error
            return WORK_DONE
        self.consume_each(count)
        return 0


class ReceivedPdu(NamedTuple):
    """A good PDU from the receiver."""

    user: int
    sequence: int
    snr_db: float
    carrier_offset_hz: float
    sample_offset: int
    version: int
    mode: str | None
    payload: bytes


class PacketQueue(gr.basic_block):
    """Hand the PDUs on port ``pdus`` to the main thread, which may block on a slow pipe."""

    def __init__(self) -> None:
        gr.basic_block.__init__(self, "packet_queue", None, None)
        self.packets: deque[ReceivedPdu] = deque()
        self.dropped = 0
        self.message_port_register_in(PDUS)
        self.set_msg_handler(PDUS, self._accept)

    def has_room(self) -> bool:
        """Tell whether there is room for all the packets that may be on their way."""
        return len(self.packets) < _QUEUED_PACKETS // 2

    def stop(self) -> bool:
        for _ in range(self.nmsgs(PDUS)):
            self._accept(self.delete_head_nowait(PDUS))
        return True

    def _accept(self, pdu: Pmt) -> None:
        if len(self.packets) >= _QUEUED_PACKETS:
            self.dropped += 1
            return
        metadata = pmt.car(pdu)
        mode = metadata_field(metadata, "mode")
        self.packets.append(
            ReceivedPdu(
                pmt.to_long(metadata_field(metadata, "user")),
                pmt.to_long(metadata_field(metadata, "sequence")),
                pmt.to_double(metadata_field(metadata, "snr_db")),
                pmt.to_double(metadata_field(metadata, "carrier_offset_hz")),
                pmt.to_long(metadata_field(metadata, "sample_offset")),
                pmt.to_long(metadata_field(metadata, "version")),
                pmt.symbol_to_string(mode) if pmt.is_symbol(mode) else None,
                pdu_payload(pdu),
            )
        )


def watch(top: gr.top_block, poll: Callable[[], bool], orderly: bool = True) -> bool:
    """Run a flowgraph until it ends or `poll()` returns True; tell whether a signal came first.

    SIGTERM counts as Ctrl-C. Unless the stop has to be `orderly`, both end the process at once, and
    so does SIGHUP.
    """
    ended = threading.Event()

    def wait() -> None:
        top.wait()
        ended.set()

    numbers = [signal.SIGTERM] if orderly else [signal.SIGTERM, signal.SIGINT, signal.SIGHUP]
    handler = signal.default_int_handler if orderly else signal.SIG_DFL
    # nohup asks for SIGHUP to be ignored.
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN and not orderly:
        numbers.remove(signal.SIGHUP)
    previous = {number: signal.signal(number, handler) for number in numbers}
    top.start()
    threading.Thread(target=wait, daemon=True).start()
    try:
        while not ended.wait(_POLL_S) and not poll():
            pass
    except KeyboardInterrupt:
        return True
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)
        top.stop()
        ended.wait()
    return False


def raise_errors(*blocks: Any) -> None:
    """Raise in this thread what went wrong in any of these blocks."""
    for block in blocks:
        if isinstance(block, RecordingSource | RecordingSink) and block.error:
            raise block.error
