"""The first block of a radio sink: samples in, bursts at the radio's rate into a queue."""

import math
import queue
import time
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
import pmt

from gr_dsk.arrays import ComplexArray
from gr_dsk.blocks.base import LinkBlock
from gr_dsk.blocks.burst_tags import LENGTH_TAG, TX_TIME
from gr_dsk.blocks.messages import Time, time_from_pmt
from gr_dsk.link import BurstFormat
from gr_dsk.radios.resampling import resample_burst

_LENGTH = pmt.intern(LENGTH_TAG)
# The largest frame, 256 × 1024 symbols, with pilots and at 8 samples a symbol, is within this.
_LONGEST_BURST = 1 << 22
_QUEUED_PIECES = 4
# How long a call may block: a block handles messages, and can be stopped, only between calls.
POLL_S = 0.005

# A stream's latency is 1.25 times the longest recent delay of its input, within these limits.
_LEAST_LATENCY_S = 0.03
MOST_LATENCY_S = 0.25
_JITTER_MARGIN = 1.25
_JITTER_MEMORY_S = 3.0
# However late a burst already is, it waits this long for its next samples.
_LEAST_WAIT_S = 0.01
# Samples that were lost upstream look like a delay that never ends. It is forgotten at this rate.
_FORGETTING = 0.1


class Piece(NamedTuple):
    """A burst at the radio's rate, or a part of one.

    Attributes:
        time: the ``tx_time`` that it came with.
        due: when a part of a stream should reach the radio, by `time.monotonic`.
        first, last: whether it starts its burst, and ends it.
    """

    samples: ComplexArray
    time: Time | None = None
    due: float | None = None
    first: bool = True
    last: bool = True


class Gatherer(LinkBlock):
    """It has no output stream, because a block cannot go on writing once its input has ended.

    Attributes:
        ended: the input has ended, and all of it was queued.
    """

    def __init__(self, fmt: BurstFormat, rate: float) -> None:
        super().__init__("dsk_radio_sink", [np.complex64], [])
        self.ended = False
        self._fmt = fmt
        self._rate = rate
        self._queue: queue.Queue[Piece] = queue.Queue(_QUEUED_PIECES)

    def start(self) -> bool:
        self.ended = False
        return super().start()

    def stop(self) -> bool:
        self.ended = True
        return super().stop()

    def is_empty(self) -> bool:
        """Tell whether no piece is waiting."""
        return self._queue.empty()

    def next_piece(self, patience_s: float) -> Piece | None:
        """Wait for a piece. After the end, a burst that was cut short counts too."""
        ended = self.ended
        try:
            return self._queue.get(block=not ended, timeout=patience_s)
        except queue.Empty:
            return self._finish() if ended else None

    def general_work(self, inputs: list[ComplexArray], outputs: list[ComplexArray]) -> int:
        if self._queue.full():
            time.sleep(POLL_S)
        else:
            self.consume_each(self._gather(inputs[0]))
        return 0

    @abstractmethod
    def _gather(self, samples: ComplexArray) -> int:
        """Queue at most one piece, and return how many of the samples were used."""

    @abstractmethod
    def _finish(self) -> Piece | None:
        """End the burst that is under way, if there is one."""


class BurstGatherer(Gatherer):
    """Passes on only whole bursts, so that a slow source can never leave a gap within one."""

    def __init__(self, fmt: BurstFormat, rate: float) -> None:
        super().__init__(fmt, rate)
        self._parts: list[ComplexArray] = []
        self._missing = 0
        self._time: Time | None = None

    def _gather(self, samples: ComplexArray) -> int:
        if not self._parts:
            self._missing = self._read_tags()
        count = min(self._missing, len(samples))
        # A length tag always starts a burst, so one wrong length does not shift all that follow.
        if tags := self.get_tags_in_window(0, 0 if self._parts else 1, count, _LENGTH):
            count = self._missing = min(tag.offset for tag in tags) - self.nitems_read(0)
        self._parts.append(samples[:count].copy())
        self._missing -= count
        if not self._missing and (burst := self._finish()):
            self._queue.put(burst)
        return count

    def _finish(self) -> Piece | None:
        parts, self._parts = self._parts, []
        if not parts:
            return None
        burst = np.concatenate(parts)
        resampled = resample_burst(burst, self._fmt, self._rate)
        # Resampling finds peaks between the samples, and drivers wrap what is over full scale.
        if resampled is not burst and (peak := np.abs(resampled).max()) > 1:
            resampled *= min(1, max(1, np.abs(burst).max()) / peak)
        return Piece(resampled, self._time)

    def _read_tags(self) -> int:
        """Note the time of the burst that starts here, and return its length."""
        times = self.get_tags_in_window(0, 0, 1, TX_TIME)
        self._time = time_from_pmt(times[0].value) if times else None
        if times and self._time is None:
            self._faults.report("bad_tag", "ignored a tx_time that is not (seconds, fraction)")
        for tag in self.get_tags_in_window(0, 0, 1, _LENGTH):
            if pmt.is_integer(tag.value) and 0 < pmt.to_long(tag.value) <= _LONGEST_BURST:
                return int(pmt.to_long(tag.value))
            self._faults.report("bad_tag", f"ignored a {LENGTH_TAG} of {tag.value}")
        return self._fmt.burst_samples


class StreamGatherer(Gatherer):
    """Passes on a live stream, already at the radio's rate, as it comes and without its silences.

    This is the adaptive playout of voice over IP. Each run of signal is one burst, and starts late
    enough to ride out the jitter of the input. The silences absorb the drift between two clocks.
    """

    def __init__(self, fmt: BurstFormat, rate: float) -> None:
        super().__init__(fmt, rate)
        # More zeros in a row than any burst has within it.
        self._silence = math.ceil(fmt.burst_samples * rate / fmt.sample_rate / 8)
        self._forget_stream()

    def start(self) -> bool:
        self._forget_stream()
        return super().start()

    def _forget_stream(self) -> None:
        self._zeros = self._silence  # in a row, at the end of the input so far
        self._called = math.inf
        self._behind_s = self._jitter_s = 0.0

    def _gather(self, samples: ComplexArray) -> int:
        now, count = time.monotonic(), len(samples)
        spare_s = self._time_to_spare(now, count / self._rate)
        first = self._zeros >= self._silence
        sound = np.flatnonzero(samples)
        self._zeros = count - 1 - int(sound[-1]) if len(sound) else self._zeros + count
        if first and not len(sound):
            return count
        start = int(sound[0]) if first else 0
        part = samples[start : count - max(0, self._zeros - self._silence)]
        # Drivers wrap what is over full scale.
        part = part.view(np.float32).clip(-1, 1).view(np.complex64)
        due = now + max(_LEAST_WAIT_S, spare_s + start / self._rate)
        self._queue.put(Piece(part, None, due, first, last=self._zeros >= self._silence))
        return count

    def _time_to_spare(self, now: float, lasts_s: float) -> float:
        """Note that samples have come, and return how long the first of them should still wait."""
        waited_s, self._called = max(0, now - self._called), now
        age_s = max(lasts_s, self._behind_s + (1 - _FORGETTING) * waited_s)
        self._jitter_s *= math.exp(-waited_s / _JITTER_MEMORY_S)
        if age_s > MOST_LATENCY_S:  # An outage, for which no buffer would have done.
            age_s = lasts_s
        else:
            self._jitter_s = max(self._jitter_s, age_s, waited_s)
        self._behind_s = age_s - lasts_s
        return min(max(_LEAST_LATENCY_S, _JITTER_MARGIN * self._jitter_s), MOST_LATENCY_S) - age_s

    def _finish(self) -> Piece | None:
        if self._zeros >= self._silence:
            return None
        self._zeros = self._silence
        return Piece(np.zeros(1, np.complex64), first=False)
