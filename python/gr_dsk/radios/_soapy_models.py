"""What SoapySDR's drivers do not say of themselves: their queues, limits and ways with gain."""

import math
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Queue:
    """A driver's send queue, in samples, once it is given the stream `arguments`.

    Attributes:
        transfer: it moves no fewer than this at a time.
        reserve: when it is full, the host may pause for this long.
        total: all that it holds, and drops when its stream closes.
    """

    arguments: str
    transfer: int
    reserve: int
    total: int


class Model:
    """A radio of which nothing is known, and the defaults of those that follow.

    GNU Radio does not tell Python a driver's name, and the user need not give it. So a model is
    recognised by its `marks`: any one of them lists names among its gain stages and ports.
    """

    name = "the radio"
    marks: tuple[str, ...] = ()
    half_duplex = False
    receive_arguments = ""
    # The lowest rate at which its transfers are short enough for a stream's latency.
    stream_rate = 0.0

    def steady_rate(self, transmit: bool) -> float:
        """Return the rate above which it loses samples, though its driver offers more."""
        return math.inf

    def is_networked(self, address: str) -> bool:
        """Tell whether it may be on a link that carries more than its `steady_rate`."""
        return False

    def send_queue(self, rate: float, reserve_s: float) -> Queue:
        """Return its send queue, shrunk towards a reserve of `reserve_s` if the driver allows."""
        # As deep as the deepest known, a LimeSDR's, but no more than 3 s.
        return Queue("", 1 << 14, 0, min(9 << 19, math.ceil(3 * rate)))

    def unreported_after(self, rate: float) -> float:
        """Return how many samples it holds before it overflows in silence, if it does."""
        return math.inf

    def gain(self, block: Any) -> tuple[float, float, float]:
        """Return the first channel's gain, and the lowest and highest that it has."""
        span = block.get_gain_range(0)
        return block.get_gain(0), span.minimum(), span.maximum()

    def set_gain(self, block: Any, channel: int, gain: float) -> None:
        """Set a gain that is within range."""
        block.set_gain(channel, gain)


class HackRf(Model):
    """From SoapyHackRF's HackRF_Settings.cpp and HackRF_Streaming.cpp, and libhackrf."""

    name = "a HackRF"
    marks = ("AMP VGA TX/RX",)
    half_duplex = True
    stream_rate = 8e6

    def send_queue(self, rate: float, reserve_s: float) -> Queue:
        # One buffer is being filled, and libhackrf has four more on the USB.
        size = 1 << 17
        full = math.ceil(reserve_s * rate / size)
        return Queue(f"buffers={full + 1}", size, full * size, (full + 5) * size)

    def set_gain(self, block: Any, channel: int, gain: float) -> None:
        if "LNA" not in block.list_gains(channel):
            super().set_gain(block, channel, gain)
            return
        # The driver's own split reads back values that the stages lack: the LNA has steps of 8 dB
        # up to 40, and the VGA steps of 2 up to 62. As it does, favour the LNA, then the amplifier.
        amplifier = 14 if gain > 51 else 0
        lna = min(40, (gain - amplifier) // 12 * 8)
        vga = (gain - amplifier - lna) // 2 * 2
        for stage, value in (("AMP", amplifier), ("LNA", lna), ("VGA", vga)):
            block.set_gain(channel, stage, value)


class Pluto(Model):
    """From SoapyPlutoSDR's PlutoSDR_Streaming.cpp, with the four buffers of libiio."""

    name = "a Pluto on USB"
    marks = ("PGA A", "PGA A_BALANCED")

    def steady_rate(self, transmit: bool) -> float:
        # Users of SoapyPlutoSDR measure 4.0 to 4.2 MS/s out. Its makers give 6 to 7 in.
        return 4e6 if transmit else 6e6

    def is_networked(self, address: str) -> bool:
        # A Pluto's network runs over its USB, but its clones have gigabit Ethernet.
        return "uri=ip:" in address or "hostname=" in address

    def send_queue(self, rate: float, reserve_s: float) -> Queue:
        return Queue("", 4096, 3 * 4096, 5 * 4096)

    def unreported_after(self, rate: float) -> float:
        # Each buffer has a sixtieth of a second, rounded up to a power of two. One is the host's.
        return float(5 * 2 ** math.ceil(math.log2(rate / 60)))


class Lime(Model):
    """From LimeSuite's Streamer.cpp and SoapyLMS7. Left alone, it queues 4,194,304 samples."""

    name = "a LimeSDR"
    marks = ("BAND1 BAND2", "LNAH LNAW")

    def send_queue(self, rate: float, reserve_s: float) -> Queue:
        # Packets of 1020 samples go from a FIFO into 16 USB transfers. Each takes the largest
        # power of two of them under (MS/s + 5) × latency.
        latency = 0.25
        transfer = 1020 << (math.ceil(math.log2((rate / 1e6 + 5) * latency)) - 1)
        fifo = max(4 * 1020, math.ceil(reserve_s * rate) - 16 * transfer)
        held = fifo + 16 * transfer
        return Queue(f"bufferLength={fifo},latency={latency}", transfer, held - transfer, held)

    def unreported_after(self, rate: float) -> float:
        return 9 << 19


class RtlSdr(Model):
    """From SoapyRTLSDR's Streaming.cpp, and librtlsdr's rtl-sdr.h."""

    name = "an RTL-SDR"
    marks = ("TUNER RX",)
    # As many samples in the driver as by default, in transfers of 16,384 in place of 131,072.
    receive_arguments = "bufflen=32768,buffers=120"

    def steady_rate(self, transmit: bool) -> float:
        return 2.4e6


class SdrPlay(Model):
    """From SoapySDRPlay3's Settings.cpp. Its stages are reductions, so they are turned around.

    RFGR counts states of the LNA, each several dB. Its range is that of the band with the most, so
    only the states that every band has are used. They make the first steps of the gain.
    """

    name = "an SDRplay"
    marks = ("IFGR RFGR",)

    def gain(self, block: Any) -> tuple[float, float, float]:
        states, least, most = self._reductions(block)
        gain = states - block.get_gain(0, "RFGR") + most - block.get_gain(0, "IFGR")
        return gain, 0.0, states + most - least

    def set_gain(self, block: Any, channel: int, gain: float) -> None:
        states, _, most = self._reductions(block)
        block.set_gain(channel, "RFGR", max(0, states - round(gain)))
        block.set_gain(channel, "IFGR", most - max(0, round(gain) - states))

    def _reductions(self, block: Any) -> tuple[float, float, float]:
        span = block.get_gain_range(0, "IFGR")
        return min(4, block.get_gain_range(0, "RFGR").maximum()), span.minimum(), span.maximum()


def recognise(block: Any) -> Model:
    """Return the model of the radio behind one of GNU Radio's Soapy blocks."""
    names = {*block.list_gains(0), *block.list_antennas(0)}
    for model in (HackRf, Pluto, Lime, RtlSdr, SdrPlay):
        if any(names.issuperset(marks.split()) for marks in model.marks):
            return model()
    return Model()
