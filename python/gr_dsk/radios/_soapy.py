"""A HackRF, Pluto, LimeSDR, RTL-SDR or any other radio, through GNU Radio's Soapy blocks."""

import re
from collections.abc import Sequence
from typing import Any

from gr_dsk.radios._device import Device, Request, Tuning, check_offered, explained
from gr_dsk.radios._soapy_models import Model, recognise


class SoapyRadio(Device):
    """Its sink is given no length tag: GNU Radio 3.10's can then drop the first bursts.

    Attributes:
        queue: what its driver holds when it sends.
    """

    _PROBE = "SoapySDRUtil --probe"

    def __init__(self, request: Request, channels: int, transmit: bool) -> None:
        super().__init__(channels)
        self.block = _open(request.device, channels, transmit)
        self._model = model = recognise(self.block)
        self.name, self.transmit = model.name, transmit
        self.serial = re.findall(r"serial=\s*(\w+)", request.device)
        self.steady_rate = model.steady_rate(transmit)
        self._rate = self._choose_rate(request)
        self.unreported_after = model.unreported_after(self._rate)
        self.queue = model.send_queue(self._rate, request.reserve_s)
        if arguments := self.queue.arguments if transmit else model.receive_arguments:
            # A block takes stream arguments only when it is made, and refuses any that are unknown.
            del self.block
            try:
                self.block = _open(request.device, channels, transmit, arguments)
            except OSError:  # Another driver for the same chip.
                self.block = _open(request.device, channels, transmit)
                self.queue = Model().send_queue(self._rate, request.reserve_s)

    def _choose_rate(self, request: Request) -> float:
        wanted = max(request.fmt.sample_rate, self._model.stream_rate if request.stream else 0)
        if not self._model.is_networked(request.device):
            wanted = min(wanted, self.steady_rate)
        wanted = request.sample_rate or wanted
        # gr-soapy throws on a rate outside these spans, which for a HackRF are single values.
        spans = self.block.get_sample_rate_range(0)
        rates = [min(max(wanted, span.minimum()), span.maximum()) for span in spans]
        return float(min((r for r in rates if r >= wanted), default=max(rates, default=wanted)))

    def collides_with(self, other: Device) -> bool:
        if not (self._model.half_duplex and isinstance(other, SoapyRadio) and other.in_use):
            return False
        apart = self.serial and other.serial and self.serial != other.serial
        return other.name == self.name and other.transmit != self.transmit and not apart

    def tuning(self) -> Tuning:
        radio = self.block
        return Tuning(
            radio.get_sample_rate(0),
            radio.get_frequency(0),
            radio.get_antenna(0),
            *self._model.gain(radio),
        )

    def _set_references(self, clock_source: str, time_source: str) -> None:
        if clock_source:
            check_offered("clock_source", clock_source, self.block.list_clock_sources())
            self.block.set_clock_source(clock_source)
        if time_source:
            check_offered("time_source", time_source, self.block.list_time_sources())
            self.block.set_time_source(time_source)

    def _set_rate(self, request: Request) -> None:
        for channel in self._channels:
            self.block.set_sample_rate(channel, self._rate)

    def _antennas(self) -> Sequence[str]:
        return list(self.block.list_antennas(0))

    def _tune(self, channel: int, request: Request) -> None:
        # Some drivers read back a frequency that the radio could not tune to.
        spans = [(span.minimum(), span.maximum()) for span in self.block.get_frequency_range(0)]
        if spans and not any(low <= request.frequency <= high for low, high in spans):
            covered = ", ".join(f"{low / 1e6:g} to {high / 1e6:g}" for low, high in spans)
            raise OSError(f"the radio covers {covered} MHz; change `frequency`")
        self.block.set_frequency(channel, request.frequency)
        if request.antenna:
            self.block.set_antenna(channel, request.antenna)
        if request.bandwidth:
            self.block.set_bandwidth(channel, request.bandwidth)
        # Automatic gain would change in the middle of a burst.
        if self.block.has_gain_mode(channel):
            self.block.set_gain_mode(channel, False)

    def _set_gain(self, channel: int, gain: float) -> None:
        self._model.set_gain(self.block, channel, gain)


def _open(address: str, channels: int, transmit: bool, stream_arguments: str = "") -> Any:
    from gnuradio import soapy

    make = soapy.sink if transmit else soapy.source
    remedy = "check its cable, its driver, `device` and `SoapySDRUtil --find`"
    with explained(f"cannot open a Soapy radio to {'send' if transmit else 'receive'}", remedy):
        return make(address, "fc32", channels, "", stream_arguments, [""], [""])
