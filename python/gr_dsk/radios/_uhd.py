"""A USRP, through GNU Radio's UHD blocks."""

import math
import os
import time
from collections.abc import Sequence

from gr_dsk.radios._device import Device, Request, Tuning, check_offered, explained
from gr_dsk.radios.resampling import same_rate, signal_band

_PPS_TIMEOUT_S = 1.5
_LOCK_TIMEOUT_S = 2.0
# A B200's own 16 frames hold 4 ms at the default rate, and these 68 ms.
_RECEIVE_FRAMES = "num_recv_frames=256"
# The B200 series' fastest master clock. With two channels it is half this.
_B200_CLOCK = 61.44e6
# How far from its oscillator a USRP passes a signal, as a share of its master clock. A B200 passes
# ±28 MHz at 61.44.
_PASSED = 0.45


class Usrp(Device):
    """Its time is set to this computer's, at a PPS edge if it has a time source."""

    _PROBE = "uhd_usrp_probe"

    def __init__(self, request: Request, channels: int, transmit: bool) -> None:
        super().__init__(channels)
        os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
        from gnuradio import uhd

        self._uhd, address = uhd, request.device
        # A sink asks too, since a source on the same USRP shares what the first block opened.
        if "num_recv_frames" not in address:
            address = f"{address},{_RECEIVE_FRAMES}".lstrip(",")
        stream = uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
        with explained("cannot open a USRP", "check its cable, `device` and `uhd_find_devices`"):
            if transmit:
                # With a length tag, a burst without tx_time would keep the time of the one before.
                self.block = uhd.usrp_sink(address, stream, "")
            else:
                self.block = uhd.usrp_source(address, stream)

    def set_up(self, request: Request) -> None:
        super().set_up(request)
        # Last, since a B210 changes the clock that counts its time along with the sample rate.
        with explained("cannot set the USRP's time", "check its cable"):
            if request.time_source in ("", "none"):
                self.block.set_time_now(self._uhd.time_spec(time.time()), self._uhd.ALL_MBOARDS)
            else:
                self.block.set_time_next_pps(self._uhd.time_spec(self._await_pulse() + 1.0))
                self._await_pulse()

    def now(self) -> float:
        """Return the radio's time in seconds."""
        return float(self.block.get_time_now().get_real_secs())

    def tuning(self) -> Tuning:
        usrp, gains = self.block, self.block.get_gain_range(0)
        return Tuning(
            usrp.get_samp_rate(),
            usrp.get_center_freq(0),
            usrp.get_antenna(0),
            usrp.get_gain(0),
            gains.start(),
            gains.stop(),
        )

    def _set_references(self, clock_source: str, time_source: str) -> None:
        usrp = self.block
        if clock_source:
            check_offered("clock_source", clock_source, usrp.get_clock_sources(0))
            usrp.set_clock_source(clock_source, 0)
        if time_source:
            check_offered("time_source", time_source, usrp.get_time_sources(0))
            remedy = "a B200mini has one input, for `clock_source` or `time_source` but not both"
            with explained("the USRP refused its time source", remedy):
                usrp.set_time_source(time_source, 0)
        if clock_source or time_source:
            # An N310 moves one source to suit the other.
            actual = usrp.get_clock_source(0) or clock_source
            if clock_source not in ("", actual):
                raise OSError(
                    f"the USRP cannot pair `clock_source` {clock_source} with `time_source` "
                    f"{time_source}; give both the same"
                )
            self._await_lock(actual)

    def _await_lock(self, source: str) -> None:
        if source == "internal" or "ref_locked" not in self.block.get_mboard_sensor_names(0):
            return
        deadline = time.monotonic() + _LOCK_TIMEOUT_S
        while not self.block.get_mboard_sensor("ref_locked", 0).to_bool():
            if time.monotonic() > deadline:
                raise OSError(f"the USRP does not lock to the {source} reference; check the 10 MHz")
            time.sleep(0.05)

    def _await_pulse(self) -> int:
        """Wait for a PPS edge, and name it by the nearest second of the host's clock."""
        before = self.block.get_time_last_pps().get_real_secs()
        deadline = time.monotonic() + _PPS_TIMEOUT_S
        while self.block.get_time_last_pps().get_real_secs() == before:
            if time.monotonic() > deadline:
                raise OSError("the USRP sees no PPS; check its cable, or leave out `time_source`")
            time.sleep(0.01)
        return round(time.time())

    def _set_rate(self, request: Request) -> None:
        usrp, wanted = self.block, request.sample_rate or request.fmt.sample_rate
        if self._is_b200() and "master_clock_rate" not in request.device:
            usrp.set_clock_rate(self._b200_clock(wanted), 0)
        # Asking for a rate that it lacks would draw a warning from UHD.
        if same_rate(usrp.get_samp_rates().clip(wanted, True), wanted):
            usrp.set_samp_rate(wanted)
            if same_rate(usrp.get_samp_rate(), wanted):
                return
        # An odd divisor leaves out the half-band filters, and the CIC filter alone droops.
        clock = usrp.get_clock_rate(0)
        usrp.set_samp_rate(clock / max(1, clock // (2 * wanted) * 2))

    def _is_b200(self) -> bool:
        try:
            return bool(self.block.get_usrp_info(0)["mboard_id"].startswith("B2"))
        except (RuntimeError, LookupError):  # It has no serial number.
            return False

    def _b200_clock(self, rate: float) -> float:
        """Return a master clock that has this rate, and room to offset the oscillator.

        UHD's own choice may be the rate itself. It also changes when a stream of two channels
        starts, which rescales the time. This one suits two channels wherever it can, so that a
        source and a sink on one radio agree.
        """
        fastest = _B200_CLOCK / len(self._channels)
        doublings = min(max(math.floor(math.log2(_B200_CLOCK / 2 / rate)), 1), 8)
        return rate * 2.0**doublings if 2 * rate <= fastest else min(rate, fastest)

    def _antennas(self) -> Sequence[str]:
        return list(self.block.get_antennas(0))

    def _tune(self, channel: int, request: Request) -> None:
        if request.antenna:
            self.block.set_antenna(request.antenna, channel)
        # Tuning the oscillator outside the band keeps its leakage out of the signal.
        half_band = signal_band(request.fmt) / 2
        room = _PASSED * self.block.get_clock_rate(0) - half_band
        offset = min(request.fmt.sample_rate / 2, room) if room > half_band else 0.0
        tune = self._uhd.tune_request(request.frequency, offset)
        self.block.set_center_freq(tune, channel)
        if request.bandwidth:
            self.block.set_bandwidth(request.bandwidth, channel)

    def _set_gain(self, channel: int, gain: float) -> None:
        self.block.set_gain(gain, channel)
