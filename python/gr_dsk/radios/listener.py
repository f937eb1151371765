"""The flowgraph of ``gr-dsk rx``: a source, resamplers if needed, the receiver, and the files."""

import dataclasses
import functools
import math
import select
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from gr_dsk.arrays import ComplexArray
from gr_dsk.blocks import Receiver
from gr_dsk.link import BurstFormat
from gr_dsk.link.diagnosis import Review, Settings, Watchdog
from gr_dsk.link.receiver.margin import margins_db
from gr_dsk.link.transport.files import Reassembler
from gr_dsk.radios.flowgraph import (
    PacketQueue,
    ReceivedPdu,
    RecordingSink,
    RecordingSource,
    raise_errors,
    watch,
)
from gr_dsk.radios.resampling import make_resampler, same_rate
from gr_dsk.recordings import RecordingReader, RecordingWriter
from gr_dsk.recordings.misreading import other_readings

_PADDING_SYMBOLS = 64
# On a stream without an end, how long to wait for users or repeats once every file has ended.
_GRACE_S = 2.0
# Once interrupted, how long to wait for the reader of a pipe to take the last packets.
_PARTING_S = 0.5
# A radio delivers small packets, and a call into Python for each would cost more than the work.
_TAPPED_SAMPLES = 1 << 15


@dataclass
class Inbox:
    """Everything that has come from one user."""

    file: Reassembler
    packets: int = 0
    snr_db_sum: float = 0.0
    offset_hz_sum: float = 0.0
    latest: ReceivedPdu | None = None
    margins_db: dict[str | None, float] = field(default_factory=dict)  # the mean, for each mode

    def add(self, packet: ReceivedPdu) -> None:
        """Take one good packet."""
        self.file.add(packet.payload)
        self.packets += 1
        self.snr_db_sum += packet.snr_db
        self.offset_hz_sum += packet.carrier_offset_hz
        self.latest = packet
        for mode, margin in margins_db(packet).items():
            mean = self.margins_db.get(mode, 0.0)
            self.margins_db[mode] = mean + (margin - mean) / self.packets


class _Tap(gr.sync_block):
    """Shows a source's samples to a watchdog."""

    def __init__(self, watchdog: Watchdog) -> None:
        gr.sync_block.__init__(self, "tap", [np.complex64] * watchdog.settings.antennas, None)
        self.set_output_multiple(_TAPPED_SAMPLES)
        self._watchdog = watchdog

    def work(self, inputs: list[ComplexArray], outputs: list[ComplexArray]) -> int:
        self._watchdog.push(np.stack(inputs))
        return len(inputs[0])


class Listener:
    """Fills each user's inbox with what `receiver` decodes.

    Args:
        source: a recording, or a block that has no end, with `antennas` outputs at `rate` (Hz).
        offset: how far above the source's centre the signal lies, in Hz.
        writer: gets the source's samples as they are, and a note of each burst.
        swap_iq: whether the source's I and Q are swapped.

    Attributes:
        top, tuned: the flowgraph, and its block that gives the receiver its first antenna.
        watchdog, review: find out why, if nothing decodes and if only some packets do.
    """

    def __init__(
        self,
        fmt: BurstFormat,
        receiver: Receiver,
        inboxes: dict[int, Inbox],
        source: Any,
        rate: float,
        antennas: int = 1,
        offset: float = 0.0,
        writer: RecordingWriter | None = None,
        swap_iq: bool = False,
    ) -> None:
        self.fmt, self.receiver, self.inboxes = fmt, receiver, inboxes
        self.top = gr.top_block("gr-dsk rx")
        self._rate = rate
        self._writer = writer
        self._queue = PacketQueue()
        self._first_sample = 0.0
        resampled = not same_rate(rate, fmt.sample_rate)
        self._reader = source if isinstance(source, RecordingReader) else None
        settings = Settings(fmt, rate, receiver.users, antennas, offset, swap_iq)
        corrected = dataclasses.replace(
            settings, sample_rate=fmt.sample_rate, corrected=True, source_rate=rate
        )
        self.review = Review(corrected, thorough=True)
        if self._reader:
            readings = functools.partial(other_readings, self._reader.datatype)
            settings = dataclasses.replace(settings, other_readings=readings)
        # The watchdog needs the samples as they come: the signal may lie beyond the resampler's
        # band, and any step hides the converter's rails.
        self.watchdog = Watchdog(settings, lambda: receiver.counts["packets"])
        tapped = not self._reader and (swap_iq or offset or resampled)
        self._tap = _Tap(self.watchdog) if tapped else None
        receiver.watch_with(None if self._reader or tapped else self.watchdog, self.review)
        if self._reader:
            padding = resampled * round(_PADDING_SYMBOLS * rate / fmt.symbol_rate)
            source = RecordingSource(self._reader, padding, self._queue.has_room, self.watchdog)
        self._source = source
        self._recorder = RecordingSink(writer, antennas) if writer else None
        for antenna in range(antennas):
            steps = [blocks.conjugate_cc()] if swap_iq else []
            if offset:
                steps.append(blocks.rotator_cc(-2 * math.pi * offset / rate))
            if resampled:
                resampler, self._first_sample = make_resampler(rate, fmt)
                steps.append(resampler)
            self.top.connect((source, antenna), *steps, (receiver, antenna))
            for sink in filter(None, (self._recorder, self._tap)):
                self.top.connect((source, antenna), (sink, antenna))
            if antenna == 0:
                self.tuned = steps[-1] if steps else source
        self.top.msg_connect(receiver, "pdus", self._queue, "pdus")

    @property
    def dropped(self) -> int:
        """Packets that were lost because an output took them too slowly."""
        return self._queue.dropped

    def run(self, progress: Callable[[], None], timeout: float | None, waited: float = 0.0) -> bool:
        """Receive until the input ends or the files are whole; tell whether Ctrl-C came first.

        A stream also ends `timeout` (s) after its last packet, of which `waited` have passed.
        """
        self._last_packet = time.monotonic() - waited

        def poll() -> bool:
            self._deliver()
            raise_errors(self._recorder)
            progress()
            return self._is_over(timeout)

        interrupted = watch(self.top, poll)
        try:
            if not interrupted:
                self._deliver()
        except KeyboardInterrupt:
            interrupted = True
        self._deliver(deadline=time.monotonic() + _PARTING_S)
        raise_errors(self._source, self._recorder)
        return interrupted

    def _deliver(self, deadline: float | None = None) -> None:
        """Write out the packets; drop those that a pipe has not taken by the `deadline`."""
        scale = self._rate / self.fmt.sample_rate
        for _ in range(len(self._queue.packets)):
            inbox = self.inboxes.get(self._queue.packets[0].user)
            # A write that blocks would miss a signal that came just before it.
            while inbox and not deadline and _stalled(inbox, time.monotonic() + _PARTING_S):
                pass
            packet = self._queue.packets.popleft()
            if inbox and deadline and _stalled(inbox, deadline):
                self._queue.dropped += 1
            elif inbox:
                inbox.add(packet)
                self._last_packet = time.monotonic()
            if self._writer:
                start = round(self._first_sample + packet.sample_offset * scale)
                count = round(self.fmt.burst_samples * scale)
                self._writer.annotate_burst(start, count, packet.user, packet.sequence, packet.mode)

    def _is_over(self, timeout: float | None) -> bool:
        if self._reader and self._reader.length is not None:
            return False
        quiet = time.monotonic() - self._last_packet
        if timeout is not None and quiet > timeout:
            return True
        heard = [inbox for inbox in self.inboxes.values() if inbox.packets]
        if self._reader or not heard:
            return False
        if all(inbox.file.intact for inbox in self.inboxes.values()):
            return True
        ended = all(inbox.file.size is not None for inbox in heard)
        return ended and timeout is None and quiet > _GRACE_S


def _stalled(inbox: Inbox, deadline: float) -> bool:
    target, wait = inbox.file.target, deadline - time.monotonic()
    return not isinstance(target, Path) and (
        wait < 0 or not select.select([], [target], [], wait)[1]
    )
