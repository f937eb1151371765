"""Frames in, bursts out."""

from dataclasses import replace

import numpy as np
import pmt
from gnuradio import gr

from gr_dsk.arrays import ComplexArray, check_int
from gr_dsk.blocks._framed import FramedBlock, Frames, Ports
from gr_dsk.blocks._tags import COUNTER_KEY
from gr_dsk.blocks.burst_tags import LENGTH_TAG, TX_TIME, tag_burst
from gr_dsk.link import BurstFormat, Framing, build_frame_burst
from gr_dsk.link.frames.framing import UnevenFrameError
from gr_dsk.waveform.format import FrameFormat


class Framer(FramedBlock):
    """Wrap each N·M samples, of any content, in a burst of `framing.burst_samples`.

    A burst gets `length_tag` and ``tx_sob`` on its first sample and ``tx_eob`` on its last. Frames
    are counted from 0, unless a ``dsk_counter`` tag numbers one. Of other tags, only ``tx_time``
    passes.

    Args:
        burst: gives the pulse, the envelope and the rates. Frames that cannot bear a flat envelope,
            such as QAM, are sent plain and counted as "not_flat".
        max_doppler_hz: the largest Doppler shift that you expect. It is only checked.
    """

    def __init__(
        self,
        frame: FrameFormat,
        burst: BurstFormat,
        user: int = 0,
        max_doppler_hz: float = 0.0,
        length_tag: str = LENGTH_TAG,
    ) -> None:
        framing = Framing(frame, burst, max_doppler_hz)
        self._user = check_int("user", user, 0, burst.max_users - 1)
        bursts = Ports(np.complex64, framing.burst_samples)
        super().__init__("dsk_framer", Ports(np.complex64, frame.frame_samples), bursts)
        self.framing, self._length_tag = framing, length_tag
        self._worker.set_tag_propagation_policy(gr.TPP_DONT)

    def _process(self, inputs: Frames, outputs: Frames) -> None:
        [frames], [bursts], worker = inputs, outputs, self._worker
        size, length = frames.shape[1], bursts.shape[1]
        first = worker.nitems_read(0) // size
        counters = list(range(first, first + len(frames)))
        for tag in worker.get_tags_in_window(0, 0, frames.size):
            index = tag.offset // size - first
            if pmt.eq(tag.key, TX_TIME):
                self._tag(index, 0, TX_TIME, tag.value)
            elif pmt.eq(tag.key, COUNTER_KEY):
                if pmt.is_integer(tag.value) and pmt.to_long(tag.value) >= 0:
                    counters[index] = pmt.to_long(tag.value)
                else:
                    self._faults.report("bad_tag", "ignored a dsk_counter that is no whole number")
        for index, samples in enumerate(frames):
            if not (good := np.isfinite(samples)).all():
                self._faults.report(
                    "bad_samples", "a frame holds NaN or infinity: sending those as 0"
                )
            bursts[index] = self._build(np.where(good, samples, 0), counters[index])
            start = worker.nitems_written(0) + index * length
            tag_burst(worker, start, length, self._length_tag, None)

    def _build(self, samples: ComplexArray, counter: int) -> ComplexArray:
        frame, burst = self.framing.frame, self.framing.burst
        try:
            return build_frame_burst(samples, frame, burst, self._user, counter)
        except UnevenFrameError as error:
            self._faults.report("not_flat", f"sending a plain burst, since {error}")
        plain = replace(burst, envelope="plain")
        return build_frame_burst(samples, frame, plain, self._user, counter)
