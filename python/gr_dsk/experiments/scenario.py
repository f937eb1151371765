"""The parameters of one simulated point. Flags and scenario files are derived from them."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from gr_dsk.arrays import MAX_ANTENNAS, RealArray, check_int, check_real
from gr_dsk.channel import PROFILES, ChannelModel, PathTable
from gr_dsk.channel.amplifier import AMPLIFIERS
from gr_dsk.channel.profiles import STANDARD_PROFILES
from gr_dsk.detection import METHODS
from gr_dsk.experiments._pulses import PULSES
from gr_dsk.experiments.parameters import Parameter, amplifier_table, channel_table, coerce
from gr_dsk.experiments.plugins import OwnChannel, OwnWaveform, Plugin
from gr_dsk.experiments.waveforms import RIVALS, further_arguments, waveform_class
from gr_dsk.experiments.waveforms.dsk import Dsk
from gr_dsk.experiments.waveforms.interface import Waveform
from gr_dsk.link import MODES, BurstFormat
from gr_dsk.link.bursts.settings import ENVELOPES
from gr_dsk.waveform.format import FrameFormat

_LONGEST_LINK_DELAY = 128  # symbols
_VERSION_1 = "v1"  # as a value of `mode`


def _field(default: Any, kind: type, label: str, help: str, **more: Any) -> Any:
    parameter = Parameter(kind, label, help, optional=default is None, **more)
    return field(default=default, metadata={"parameter": parameter})


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """One point of an experiment; the defaults are the paper's system with one user.

    The fields are the flags of `gr-dsk sim`, with the same units; its `--help` describes each.
    Two may be your own functions:

    detector: f(samples, fmt, paths, noise_var) -> bits [K, fmt.bits_per_frame], with arguments
              as for `gr_dsk.detect`. Or a subclass of Waveform, which then replaces DSK.
    channel:  f(fmt, rng) -> one user's Paths, or an object with ChannelModel's `draw`.
              A PathTable, or the name of a file that holds one, also does.
    """

    snr: float = _field(12.0, float, "$E_b/N_0$ (dB)", "Eb/N0 of the weakest user per antenna, dB")
    users: int = _field(1, int, "users", "users who share the frame")
    detector: Any = _field(  # noqa: RUF009
        "auto", str, "detector", "DSK's detector, or another waveform with its receiver",
        choices=(*METHODS, *RIVALS), only="ideal", pluggable=True,
    )  # fmt: skip
    iterations: int | None = _field(
        None, int, "iterations", "most passes, the first included; none leaves it to the detector",
        only="ideal",
    )  # fmt: skip
    antennas: int = _field(1, int, "antennas", "receive antennas")
    power_spread: float = _field(
        0.0, float, "power spread (dB)", "users' powers rise evenly by this many dB"
    )
    gain_error: float | None = _field(
        None, float, "gain error (dB)", "variance of the error on each reported path gain, dB",
        only="ideal",
    )  # fmt: skip

    channel: Any = _field(  # noqa: RUF009
        "paper", str, "channel", "channel profile, or paths in a .csv, .npz or .mat file",
        choices=PROFILES, pluggable=True, table=channel_table,
    )  # fmt: skip
    paths: int = _field(5, int, "paths", "paths a user, in the paper's channel")
    speed: float = _field(360.0, float, "speed (km/h)", "greatest speed, km/h")
    carrier: float = _field(5e9, float, "carrier (Hz)", "carrier frequency, Hz")
    symbol_rate: float = _field(3.84e6, float, "symbol rate (Hz)", "symbols a second")
    off_grid: bool = _field(
        False, bool, "off grid", "fractional delay and Doppler in the paper's channel"
    )
    rays: int = _field(1, int, "rays", "Doppler rays a tap, in the 3GPP channels")
    delay_spread: float = _field(
        100e-9, float, "delay spread (s)", "RMS delay spread of the TDL channels, s"
    )
    fixed_powers: bool = _field(
        False, bool, "fixed powers", "each path keeps its mean power, and only its phase is random"
    )
    doppler_shift: float = _field(
        0.0, float, "Doppler shift (Hz)", "a fixed shift of all paths, as under a satellite, Hz"
    )
    doppler_rate: float = _field(
        0.0, float, "Doppler rate (Hz/s)", "how fast that shift changes, Hz/s", only="link"
    )

    n_doppler: int = _field(64, int, "Doppler bins N", "Doppler bins, N", only="ideal")
    n_delay: int = _field(256, int, "delay rows M", "delay rows, M", only="ideal")
    guard: int = _field(10, int, "guard rows", "empty rows, l_max", only="ideal")
    basis: str = _field(
        "zc", str, "basis", "basis sequence", choices=("zc", "one-hot"), only="ideal"
    )
    rolloff: float = _field(
        0.1,
        float,
        "roll-off",
        "of the pulse that fractional delays and amplifiers act on",
        only="ideal",
    )
    phase_bits: int = _field(0, int, "phase bits", "PSK bits on each row's phase", only="ideal")
    subcarriers: int = _field(120, int, "subcarriers", "of the OFDM waveforms", only="ideal")

    pulse: str = _field(
        "oddm", str, "pulse", "a root raised cosine on each sample, or a rectangular window on "
        "each block", choices=tuple(PULSES), only="ideal",
    )  # fmt: skip

    envelope: str = _field(
        "plain", str, "envelope", "on the link also a mix, plain+flat, that users take in turn",
        choices=ENVELOPES, mixable=True,
    )  # fmt: skip
    amplifier: str = _field(
        "none", str, "amplifier", "each user's power amplifier, or its table in a .csv file",
        choices=("none", *AMPLIFIERS), table=amplifier_table,
    )  # fmt: skip
    backoff: float = _field(3.0, float, "input back-off (dB)", "the amplifier's input back-off, dB")
    min_aclr: float | None = _field(
        None, float, "least ACLR (dB)",
        "take the least back-off that keeps adjacent-channel leakage this many dB down",
    )  # fmt: skip
    smoothness: float = _field(
        2.0, float, "smoothness", "the Rapp amplifier's p; a limiter's is large"
    )

    link: bool = _field(
        False, bool, "link", "simulate the whole radio link, with nothing known to the receiver"
    )
    mode: str = _field(
        _VERSION_1, str, "mode", "one mode, or a mix such as v1+fast that users take in turn",
        choices=(_VERSION_1, *MODES), only="link", mixable=True,
    )  # fmt: skip
    snr_per: str = _field(
        "channel-bit", str, "Eb is that of a", "the bit whose energy --snr counts",
        choices=("channel-bit", "payload-bit"), only="link",
    )  # fmt: skip
    arrivals: str = _field(
        "slot", str, "arrivals", "users share a slot, send without pause from random starts, "
        "or send at random", choices=("slot", "back-to-back", "poisson"), only="link",
    )  # fmt: skip
    load: float = _field(
        0.5, float, "offered load (packets a burst's time)",
        "Poisson arrivals in a burst's time, of all users together", only="link",
    )  # fmt: skip
    bursts: int = _field(
        20, int, "bursts a run", "without a slot, a frame is a run of this many bursts' time",
        only="link",
    )  # fmt: skip
    fec: bool = _field(True, bool, "FEC", "forward error correction", only="link")
    timing_offset: float = _field(
        8.0, float, "timing offset (symbols)", "each user arrives within ± this many symbols",
        only="link",
    )  # fmt: skip
    carrier_offset: float = _field(
        10e3, float, "carrier offset (Hz)", "each user's carrier is within ± this many Hz",
        only="link",
    )  # fmt: skip
    clock_offset: float = _field(
        0.0, float, "clock offset (ppm)", "each user's clock is within ± this many ppm",
        only="link",
    )  # fmt: skip

    genie: bool = _field(True, bool, "genie", "also run the genie on the same noise")
    importance: bool = _field(
        False, bool, "importance sampling", "draw deep fades more often, and weight them back",
        only="ideal",
    )  # fmt: skip

    def __post_init__(self) -> None:
        for name, parameter in PARAMETERS.items():
            object.__setattr__(self, name, coerce(name, getattr(self, name), parameter))
        self._check_ranges()
        self._check_relevance()
        if self.link:
            self._check_link()
        elif not self.rival and not self._code_is_absent():
            self.frame_format.check_users(self.users)
        if isinstance(self.channel_model, ChannelModel):
            self.channel_model.check_format(self.frame_format)

    def __getstate__(self) -> dict[str, Any]:
        # What is cached may hold the kernels, which cannot be pickled.
        return {name: getattr(self, name) for name in PARAMETERS}

    def _check_ranges(self) -> None:
        check_real("snr", self.snr, -50, 100)
        check_real("speed", self.speed, 0, 1e6)
        check_real("doppler_rate", self.doppler_rate, -1e9, 1e9)
        check_int("paths", self.paths, 1)
        check_int("users", self.users, 1)
        check_int("antennas", self.antennas, 1, MAX_ANTENNAS)
        check_real("power_spread", self.power_spread, 0, 80)
        check_real("timing_offset", self.timing_offset, 0, 1000)
        check_real("carrier_offset", self.carrier_offset, 0, 1e6)
        check_real("clock_offset", self.clock_offset, 0, 1000)
        check_real("load", self.load, 0.01, 1000)
        check_int("bursts", self.bursts, 1, 1000)
        check_int("subcarriers", self.subcarriers, 2, 1 << 16)
        check_real("backoff", self.backoff, -30, 100)
        check_real("smoothness", self.smoothness, 0.5, 100)
        if self.min_aclr is not None:
            check_real("min_aclr", self.min_aclr, 0, 100)
        if self.iterations is not None:
            check_int("iterations", self.iterations, 1)
        if self.gain_error is not None:
            check_real("gain_error", self.gain_error, -200, 20)

    def _check_relevance(self) -> None:
        """Refuse a setting that the chosen system would silently ignore."""
        for name, parameter in PARAMETERS.items():
            if getattr(self, name) == DEFAULTS[name]:
                continue
            if parameter.only == "link" and not self.link:
                raise ValueError(f"{name} is a setting of the radio link: turn link on")
            if parameter.only == "ideal" and self.link:
                raise ValueError(f"the radio link has no setting {name}: leave out one of the two")
        if "+" in self.envelope and not self.link:
            raise ValueError(f"envelope={self.envelope} is a mix for the radio link: turn link on")
        if self.fixed_powers and isinstance(self.channel, Plugin):
            raise ValueError(f"the powers of {self.channel} are not known: turn fixed_powers off")
        if self.fixed_powers and self.importance:
            raise ValueError("fixed_powers leaves no fades to weight: turn importance off")
        if self.detector in RIVALS and self.phase_bits:
            raise ValueError(f"{self.detector} has no phase bits: set phase_bits to 0")
        if self.importance and isinstance(self.channel, Plugin):
            raise ValueError(
                f"the fades of {self.channel} are not known, so cannot be weighted: "
                "turn importance off"
            )

    def _check_link(self) -> None:
        most = BurstFormat().max_users
        check_int("users", self.users, 1, most)
        for name, mix in (("mode", self.mode), ("envelope", self.envelope)):
            if (kinds := len(mix.split("+"))) > self.users:
                raise ValueError(
                    f"{name}={mix} needs a user for each {name}: raise users to {kinds}"
                )
        _ = self.burst_formats  # refuses a mode without its code
        if self.arrivals == "poisson" and self.load >= self.users:
            raise ValueError(
                f"a user sends one burst at a time, so users={self.users} cannot offer "
                f"load={self.load:g}: raise users, up to {most}, or lower load"
            )

    def _code_is_absent(self) -> bool:
        """A result file keeps only the name of the user's code, which may have been a waveform."""
        return isinstance(self.detector, Plugin) and not self.detector.holds(object)

    def why_unused(self, name: str) -> str:
        """Why a setting has no effect on this point, or "" if it has one."""
        channel, own = self.channel, isinstance(self.channel, Plugin)
        profile = STANDARD_PROFILES.get(channel)
        moves = not own and channel != "AWGN"
        code = own and not self.has_table
        on_grid = channel == "AWGN" or (channel == "paper" and not self.off_grid)
        in_hertz = moves or self.link or self.has_table or (self.doppler_shift and not code)
        taken = further_arguments(self._maker)
        own_detector = isinstance(self.detector, Plugin) and not self.rival
        with_detector = f"with detector={self.detector}"
        with_channel, with_arrivals = f"with channel={channel}", f"with arrivals={self.arrivals}"
        with_amplifier, linear = f"with amplifier={self.amplifier}", self.amplifier == "none"
        unused, reason = {
            "paths": (channel != "paper", with_channel),
            "off_grid": (channel != "paper", with_channel),
            "rays": (not profile, with_channel),
            "delay_spread": (not (profile and profile.scalable), with_channel),
            "speed": (not moves, with_channel),
            "carrier": (not moves or not self.speed, "with speed=0" if moves else with_channel),
            "symbol_rate": (not in_hertz, with_channel),
            "doppler_shift": (code, with_channel),
            "rolloff": (on_grid and not self.continuous, "on the grid and with amplifier=none"),
            "subcarriers": ("subcarriers" not in taken, with_detector),
            "backoff": (
                linear or self.min_aclr is not None,
                with_amplifier if linear else "beside min_aclr",
            ),
            "min_aclr": (linear, with_amplifier),
            "smoothness": (self.amplifier != "rapp", with_amplifier),
            "power_spread": (self.users == 1, "with users=1"),
            "iterations": (own_detector or "iterations" not in taken, with_detector),
            "basis": (self.detector in RIVALS, with_detector),
            "importance": (channel == "AWGN", with_channel),
            "fixed_powers": (channel == "AWGN", with_channel),
            "load": (self.arrivals != "poisson", with_arrivals),
            "bursts": (self.arrivals == "slot", with_arrivals),
            "timing_offset": (self.arrivals != "slot", with_arrivals),
        }.get(name, (False, ""))
        return reason if unused else ""

    @cached_property
    def frame_format(self) -> FrameFormat:
        if self.link:
            # This only shapes the channel and the theory. Any profile may be tried on the link.
            guard = self.guard if self.channel == "paper" else _LONGEST_LINK_DELAY
            return FrameFormat(guard=guard, rolloff=BurstFormat.rolloff)
        return FrameFormat(
            n_doppler=self.n_doppler,
            n_delay=self.n_delay,
            guard=self.guard,
            basis=self.basis,
            # Between its samples, an OFDM symbol is all but a sum of sinc pulses.
            rolloff=0.0 if self.pulse == "otfs" else self.rolloff,
            phase_bits=self.phase_bits,
        )

    @property
    def has_table(self) -> bool:
        """Whether the channel is a user's own paths. A result file keeps only their name."""
        return isinstance(self.channel, Plugin) and self.channel.holds(PathTable)

    @cached_property
    def channel_model(self) -> ChannelModel | OwnChannel:
        if isinstance(self.channel, Plugin) and not self.has_table:
            return OwnChannel(self.channel, self.antennas)
        # At rest the model would merge a tap's rays, and each must keep its known variance.
        creeping = self.speed == 0 and (self.off_grid or self.channel != "paper")
        return ChannelModel(
            profile=self.channel.function if self.has_table else self.channel,
            speed_kmh=1e-9 if creeping else self.speed,
            carrier_hz=self.carrier,
            sample_rate=self.symbol_rate,
            n_paths=self.paths,
            antennas=self.antennas,
            delay_spread_s=self.delay_spread,
            rays=self.rays,
            off_grid=self.off_grid,
            doppler_shift_hz=self.doppler_shift,
        )

    @property
    def max_doppler(self) -> float:
        """The largest Doppler shift of a path, in bins, without `doppler_shift`."""
        model, fmt = self.channel_model, self.frame_format
        if isinstance(model, ChannelModel):
            shift_hz = 0.0 if self.channel == "AWGN" else model.max_doppler_hz
            return shift_hz * fmt.frame_samples / self.symbol_rate
        drawn = model.draw(fmt, np.random.default_rng(0), 64)
        return max(float(np.abs(own.doppler).max(initial=0)) for own in drawn)

    @property
    def rival(self) -> Callable[..., Waveform] | None:
        """What makes the waveform that replaces the paper's DSK, if any does."""
        if not isinstance(self.detector, Plugin):
            return RIVALS.get(self.detector)
        own = None if self._code_is_absent() else self.detector.function
        return own if waveform_class(own) else None

    @property
    def _maker(self) -> Callable[..., Waveform]:
        return self.rival or Dsk

    @property
    def waveform(self) -> Waveform:
        """What the users send, in the system without the link."""
        own, further = isinstance(self.detector, Plugin), further_arguments(self._maker)
        if unknown := [name for name in further if not hasattr(type(self), name)]:
            raise ValueError(
                f"{self.detector} takes {unknown[0]!r}, which a scenario does not have: "
                "give it a default"
            )
        return _shared_waveform(
            self.detector if own and self.rival else self._maker,
            self.detector.key if own else "",
            self.frame_format,
            self.users,
            **{name: getattr(self, name) for name in further},
        )

    @property
    def continuous(self) -> bool:
        """Whether anything is done to the signal between its samples."""
        return (self.pulse, self.envelope, self.amplifier) != ("oddm", "plain", "none")

    @property
    def has_genie(self) -> bool:
        # The link's genie knows one slot of one mode, and cannot be told of drift or distortion.
        drifts = self.clock_offset or self.doppler_rate
        simple = self.arrivals == "slot" and "+" not in self.mode and not drifts
        return self.genie and not self.rival and simple and not (self.link and self.continuous)

    @property
    def has_packets(self) -> bool:
        """Whether the packet error rate is measured, and leads the bit error rate."""
        return self.link or (self.rival is not None and self.waveform.coded)

    @cached_property
    def burst_formats(self) -> tuple[BurstFormat, ...]:
        """What each user of the link sends. Poisson arrivals take these in turn."""
        modes = itertools.cycle(None if m == _VERSION_1 else m for m in self.mode.split("+"))
        envelopes = itertools.cycle(self.envelope.split("+"))
        shared = functools.cache(
            functools.partial(BurstFormat, fec=self.fec, symbol_rate=self.symbol_rate)
        )
        return tuple(shared(mode=next(modes), envelope=next(envelopes)) for _ in range(self.users))

    def channel_snr(self, fmt: BurstFormat) -> float:
        """`snr` as Eb/N0 per channel bit, for a user of the link who sends `fmt`."""
        return self.snr - fmt.overhead_db * (self.snr_per == "payload-bit")

    @property
    def offered_load(self) -> float:
        """The link's packets in a burst's time."""
        return self.load if self.arrivals == "poisson" else float(self.users)

    @property
    def bursts_per_frame(self) -> int:
        """The length of a frame, in bursts' time."""
        return 1 if self.arrivals == "slot" else self.bursts

    @property
    def packets_per_frame(self) -> int:
        """The packets that count in a frame."""
        return math.ceil(self.offered_load * self.bursts_per_frame)

    @cached_property
    def power_db(self) -> RealArray:
        return np.linspace(0.0, self.power_spread, self.users)


PARAMETERS: dict[str, Parameter] = {f.name: f.metadata["parameter"] for f in fields(Scenario)}
DEFAULTS: dict[str, Any] = {f.name: f.default for f in fields(Scenario)}


@functools.lru_cache(maxsize=64)
def _shared_waveform(
    maker: Callable[..., Waveform], plugin_key: str, *arguments: Any, **further: Any
) -> Waveform:
    """Points share one, unless the user's code was given anew and so may have changed."""
    if isinstance(maker, Plugin):
        return OwnWaveform(maker, *arguments, **further)
    return maker(*arguments, **further)
