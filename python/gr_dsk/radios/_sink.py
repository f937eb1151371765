"""Bursts in, at the format's rate; out of a radio, at a rate that it has."""

from gr_dsk.blocks.burst_tags import check_slots
from gr_dsk.link import BurstFormat
from gr_dsk.radios._device import Request
from gr_dsk.radios._feeders import Feeder, SoapyFeeder, UsrpFeeder
from gr_dsk.radios._radio import RadioBlock
from gr_dsk.radios._soapy import SoapyRadio
from gr_dsk.radios._uhd import Usrp
from gr_dsk.radios.resampling import make_send_resampler, same_rate


class RadioSink(RadioBlock):
    """Send bursts at ``fmt.sample_rate`` through a ``"uhd"`` or ``"soapy"`` radio.

    A ``packet_len`` tag on a burst's first sample gives its length; without one it is
    ``fmt.burst_samples``. Each is resampled to a rate that the radio has. When the input ends, the
    block runs on until the last burst has left the radio.

    With `stream`, the input is instead a live stream at that rate, with zeros between its bursts,
    such as a network station's answer to a `RadioSource`. It is sent as it comes, behind a jitter
    buffer of 30 ms that grows to 0.25 s while the input comes late. Its tags are ignored.

    A USRP starts bursts at multiples of `slot_period` (s) of its own time, `lead_time` (s) ahead
    after a pause. With no period it obeys ``tx_time`` tags, or else sends at once. `gain` (dB) is
    by default 0, or the nearest that the radio has. `bandwidth` is the analogue filter's, in Hz.

    Attributes:
        counts: "bursts" handed to the radio, and how often it was "late", had "underflows", or
            lost samples on the way ("sequence_errors"). How often a stream's backlog was "dropped".
    """

    # How much a driver's queue is shrunk to. Every packet waits that long.
    _RESERVE_S = 0.02
    _STREAM_RESERVE_S = 0.01

    def __init__(
        self,
        driver: str,
        fmt: BurstFormat,
        frequency: float,
        *,
        device: str = "",
        gain: float | None = None,
        antenna: str = "",
        bandwidth: float = 0.0,
        clock_source: str = "",
        time_source: str = "",
        slot_period: float = 0.0,
        lead_time: float = 0.1,
        stream: bool = False,
    ) -> None:
        check_slots(slot_period, lead_time)
        if slot_period and driver != "uhd":
            raise ValueError("`slot_period` needs uhd: no other sink obeys tx_time")
        if slot_period and stream:
            raise ValueError("a stream is sent as it comes; leave out `slot_period`")
        settings = (device, gain, antenna, bandwidth, clock_source, time_source)
        reserve_s = self._STREAM_RESERVE_S if stream else self._RESERVE_S
        request = Request(fmt, frequency, *settings, stream=stream, reserve_s=reserve_s)
        super().__init__("dsk_radio_sink", driver, request, inputs=1, outputs=0)
        feeder: Feeder
        if isinstance(self._device, SoapyRadio):
            feeder = SoapyFeeder(request, self._device)
        else:
            assert isinstance(self._device, Usrp)
            feeder = UsrpFeeder(request, self._device, slot_period, lead_time)
            self.msg_connect(self.stock_block, "async_msgs", feeder, "async_msgs")
        self._feeder, self.counts = feeder, feeder.counts
        rate = self.tuning.sample_rate
        resample = stream and not same_rate(rate, fmt.sample_rate)
        resampler = [make_send_resampler(fmt, rate)] if resample else []
        feeder.large_buffers += resampler
        self.connect(self, *resampler, feeder.gatherer)
        self.connect(feeder, self.stock_block)
