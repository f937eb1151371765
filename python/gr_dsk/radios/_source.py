"""Samples from a radio, at a rate that it has; out at the format's rate."""

import math
import time

import numpy as np

from gr_dsk.arrays import ComplexArray, check_int
from gr_dsk.link import BurstFormat
from gr_dsk.radios._device import CLOCK_ERROR, Device, RadioWorker, Request
from gr_dsk.radios._radio import RadioBlock
from gr_dsk.radios.gaps import GapFinder
from gr_dsk.radios.resampling import make_resampler, same_rate

# Room for the radio's samples while this computer is busy with something else.
_BUFFER_S = 0.1
# A call costs 0.1 ms or more, and a USRP delivers 0.25 ms of samples at a time.
_BATCH_S = 0.01
_OVERFLOW = ("overflows", "the radio lost samples; lower the symbol rate at both ends")


class RadioSource(RadioBlock):
    """Receive `antennas` channels of a ``"uhd"`` or ``"soapy"`` radio, at ``fmt.sample_rate``.

    The radio runs at that rate, or at `sample_rate` if it is not 0, or else at the next that it
    has. Without `resample`, the outputs stay at the radio's rate. ``rx_time`` tags pass through.
    The other arguments are those of `RadioSink`.

    Attributes:
        counts: "overflows", and the "lost_samples" in those of them that the radio dated.
    """

    def __init__(
        self,
        driver: str,
        fmt: BurstFormat,
        frequency: float,
        *,
        antennas: int = 1,
        device: str = "",
        gain: float | None = None,
        antenna: str = "",
        bandwidth: float = 0.0,
        clock_source: str = "",
        time_source: str = "",
        sample_rate: float = 0.0,
        resample: bool = True,
    ) -> None:
        antennas = check_int("antennas", antennas, 1)
        request = Request(
            fmt, frequency, device, gain, antenna, bandwidth, clock_source, time_source, sample_rate
        )
        super().__init__("dsk_radio_source", driver, request, inputs=0, outputs=antennas)
        rate = self.tuning.sample_rate
        self._counter = OverflowCounter(self._device)
        self.counts = self._counter.counts
        self.connect(self.stock_block, self._counter)
        resample = resample and not same_rate(rate, fmt.sample_rate)
        for channel in range(antennas):
            self.stock_block.set_min_output_buffer(channel, math.ceil(_BUFFER_S * rate))
            resampler = [make_resampler(rate, fmt)[0]] if resample else []
            self.connect((self.stock_block, channel), *resampler, (self, channel))


class OverflowCounter(RadioWorker):
    """Counts gaps by their tags: gr-uhd's message about them can lag, and gr-soapy sends none.

    Some drivers report no overflow. One is certain, and counted, when more samples are overdue by
    this computer's clock than the driver and the buffer can hold.
    """

    def __init__(self, device: Device) -> None:
        super().__init__("dsk_radio_source", [np.complex64], [], device)
        self._most_overdue = device.unreported_after + _BUFFER_S * self._rate
        self.set_output_multiple(math.ceil(_BATCH_S * self._rate))

    def _forget_stream(self) -> None:
        self._gaps = GapFinder()
        self._called, self._overdue = math.inf, 0.0

    def general_work(self, inputs: list[ComplexArray], outputs: list[ComplexArray]) -> int:
        now, count = time.monotonic(), len(inputs[0])
        for stretch in self._gaps.read(self, count):
            if stretch.after_overflow:
                self.counts["lost_samples"] += stretch.lost or 0
                self._faults.report(*_OVERFLOW)
        made = (now - self._called) * self._rate * (1 - CLOCK_ERROR)
        self._called, self._overdue = now, max(0, self._overdue + made - count)
        if self._overdue > self._most_overdue:
            self._overdue = 0
            self._faults.report(*_OVERFLOW)
        self.consume_each(count)
        return 0
