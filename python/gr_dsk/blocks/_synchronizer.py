"""A radio's samples in, frames with their channels out."""

import time
from collections import Counter, deque

import numpy as np
from gnuradio import gr

from gr_dsk.arrays import ComplexArray
from gr_dsk.blocks._tags import CHANNEL_KEY, FRAME_KEY, encode_channel, encode_frame
from gr_dsk.blocks.base import LinkBlock, keep_large_buffers
from gr_dsk.link import BurstFormat, Framing, StreamSynchronizer, SynchronizedFrame
from gr_dsk.waveform.format import FrameFormat

# Each call takes up to this many samples, which bounds the frames that wait for room.
_BATCH_SAMPLES = 1 << 17
_BUFFERED_SAMPLES = 1 << 17
# A radio delivers small packets, and a call costs the same for few samples as for many.
_LEAST_SAMPLES, _POLL_S = 1 << 14, 0.002
# An input that stays empty this long has paused or ended, so its last frame must not wait.
_IDLE_S = 0.1


class Synchronizer(LinkBlock):
    """Find DSK Framer's bursts. One input and one output an antenna; N·M samples a slot come out.

    Each frame has a ``dsk_channel`` tag with the paths of users 0 to users − 1, as estimated from
    the pilots, and a ``dsk_frame`` tag with their counters, Eb/N0 and carrier offsets.

    Args:
        burst: gives the pulse and the rates.
        max_doppler_hz: the largest Doppler shift that you expect. It is only checked.
        decision_directed: if all users send DSK, let their detected frames serve as pilots too.

    Attributes:
        counts: "frames" put out, and the faults met so far, by kind.
    """

    def __init__(
        self,
        frame: FrameFormat,
        burst: BurstFormat,
        users: int = 1,
        antennas: int = 1,
        max_doppler_hz: float = 0.0,
        decision_directed: bool = True,
    ) -> None:
        framing = Framing(frame, burst, max_doppler_hz)
        arguments = (frame, burst, users, antennas, decision_directed)
        synchronizer = StreamSynchronizer(*arguments)
        ports = [np.complex64] * int(antennas)
        super().__init__("dsk_synchronizer", ports, ports)
        self.framing, self._synchronizer = framing, synchronizer
        self._arguments = arguments
        self._size = size = frame.frame_samples
        self._found: deque[SynchronizedFrame] = deque()
        self._reported: Counter[str] = Counter()
        self._last_input: float | None = None  # when, unless it has been flushed
        self._waited = False
        self.set_output_multiple(size)
        # The rate sizes the buffer upstream, to two batches; nothing else uses it.
        self.set_relative_rate(size, _BATCH_SAMPLES)
        self.set_max_noutput_items(max(_BUFFERED_SAMPLES // size, 1) * size)
        for port in range(len(ports)):
            self.set_min_output_buffer(port, _BUFFERED_SAMPLES + 3 * size)
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def start(self) -> bool:
        keep_large_buffers(self)
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for nothing gets a call even when the input has gone idle or has ended.
        return [0 if self._found or self._last_input is not None else 1] * ninputs

    def general_work(self, inputs: list[ComplexArray], outputs: list[ComplexArray]) -> int:
        if not self._found:
            try:
                with np.errstate(all="ignore"):
                    self._advance(inputs)
            except Exception as error:
                problem = f"starting afresh after {error!r}; please report this as a bug"
                self._faults.report("internal_error", problem)
                self._synchronizer = StreamSynchronizer(*self._arguments)
                self._reported, self._last_input = Counter(), None
        count = min(len(self._found), len(outputs[0]) // self._size)
        for start in range(0, count * self._size, self._size):
            found = self._found.popleft()
            channel, report = encode_channel(found.paths, found.noise_var), encode_frame(found)
            for port, samples in enumerate(found.samples):
                outputs[port][start : start + self._size] = samples
                self.add_item_tag(port, self.nitems_written(port) + start, CHANNEL_KEY, channel)
                self.add_item_tag(port, self.nitems_written(port) + start, FRAME_KEY, report)
            self.counts["frames"] += 1
        return count * self._size

    def _advance(self, inputs: list[ComplexArray]) -> None:
        count = min(_BATCH_SAMPLES, *map(len, inputs))
        self._waited = count < _LEAST_SAMPLES and not self._waited
        if self._waited:
            time.sleep(_POLL_S)
        elif count:
            samples = np.stack([own[:count] for own in inputs])
            self.consume_each(count)
            self._found.extend(self._synchronizer.push(samples))
            self._last_input = time.monotonic()
        elif self._last_input is not None and time.monotonic() - self._last_input > _IDLE_S:
            self._found.extend(self._synchronizer.flush())
            self._last_input = None
        self._report_faults()

    def _report_faults(self) -> None:
        synchronizer = self._synchronizer
        totals = synchronizer.counts + Counter(bad_samples=synchronizer.input_counts.bad_samples)
        for kind, count in (totals - self._reported).items():
            message = synchronizer.messages.get(kind, "taking NaN or infinite samples as zero")
            self._faults.report(kind, message, count)
        self._reported = totals
