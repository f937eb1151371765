"""What setting up a radio takes, whichever driver it has.

Drivers move or ignore a setting that is out of range, and go on. So each is checked, or read back.
Messages put the name of an argument in backticks, for the commands to replace by its flag.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from gr_dsk.arrays import check_real
from gr_dsk.blocks.base import LinkBlock, keep_large_buffers
from gr_dsk.link import BurstFormat
from gr_dsk.link.bursts.settings import check_burst_format
from gr_dsk.radios.resampling import lowest_rate

# How far a radio's clock may be from this computer's.
CLOCK_ERROR = 1e-4


@dataclass(frozen=True)
class Request:
    """What a user asks of a radio. An empty name, or a bandwidth of 0, leaves the driver's."""

    fmt: BurstFormat
    frequency: float
    device: str
    gain: float | None
    antenna: str
    bandwidth: float
    clock_source: str
    time_source: str
    sample_rate: float = 0.0
    stream: bool = False
    reserve_s: float = 0.0  # for how long the thread that feeds the driver may be held up

    def __post_init__(self) -> None:
        check_burst_format(self.fmt)
        for name in ("frequency", "bandwidth", "sample_rate"):
            check_real(name, getattr(self, name), 0)
        if self.gain is not None:
            check_real("gain", self.gain)


@dataclass(frozen=True)
class Tuning:
    """What a radio says that it is set to. Rate and frequency are in Hz, gains in dB."""

    sample_rate: float
    frequency: float
    antenna: str
    gain: float
    lowest_gain: float
    highest_gain: float

    def __str__(self) -> str:
        return (
            f"{self.frequency / 1e6:.9g} MHz, {self.sample_rate / 1e6:.7g} MS/s, "
            f"port {self.antenna or '(unnamed)'}, "
            f"gain {self.gain:g} dB of {self.lowest_gain:g} to {self.highest_gain:g}"
        )


class Device(ABC):
    """A stock source or sink `block`, and its driver's way of doing each step of `set_up`.

    Attributes:
        name: what messages call it.
        in_use: its flowgraph runs, or has yet to.
        steady_rate: it loses samples above this rate, though its driver offers more.
        unreported_after: how many samples it holds before it overflows in silence, if it does.
    """

    block: Any
    name = "the radio"
    in_use = True
    steady_rate = unreported_after = math.inf
    _PROBE: str

    def __init__(self, channels: int) -> None:
        self._channels = range(channels)

    def set_up(self, request: Request) -> None:
        """Apply a request, or raise an error that says which part of it the radio cannot meet."""
        with explained("the radio refused a setting", f"`{self._PROBE}` lists what it offers"):
            # First, since an N310 then starts its RF chip anew, without frequency and gain.
            self._set_references(request.clock_source, request.time_source)
            self._set_rate(request)
            self._check_rate(request)
            if request.antenna:
                check_offered("antenna", request.antenna, self._antennas())
            for channel in self._channels:
                self._tune(channel, request)
            # The range of the gain may depend on the frequency.
            tuning = self.tuning()
            _check_tuning(tuning, request)
            self.set_gain(request.gain or 0.0)

    def set_gain(self, gain: float) -> None:
        """Set every channel to the nearest gain within the radio's range."""
        tuning = self.tuning()
        for channel in self._channels:
            self._set_gain(channel, min(max(gain, tuning.lowest_gain), tuning.highest_gain))

    def collides_with(self, other: "Device") -> bool:
        """Tell whether both may be one radio, which cannot serve both."""
        return False

    def _check_rate(self, request: Request) -> None:
        fmt, rate = request.fmt, self.tuning().sample_rate
        if rate >= (needed := lowest_rate(fmt)):
            return
        if needed > self.steady_rate:
            cause = f"{self.name} loses samples above {self.steady_rate / 1e6:g} MS/s"
            fitting = self.steady_rate / fmt.samples_per_symbol
        else:
            cause = f"the radio runs at {rate / 1e6:.7g} MS/s"
            fitting = float(f"{0.995 * fmt.symbol_rate * rate / needed:.3g}")
        may_rise = 0 < request.sample_rate < needed <= self.steady_rate
        raise OSError(
            f"{cause}, and the signal needs {needed / 1e6:.3g}; "
            + ("raise `sample_rate`, or " if may_rise else "")
            + f"give both ends a `symbol_rate` of {fitting / 1e6:g}M or less"
        )

    @abstractmethod
    def tuning(self) -> Tuning:
        """Read the first channel's settings back."""

    @abstractmethod
    def _set_references(self, clock_source: str, time_source: str) -> None: ...

    @abstractmethod
    def _set_rate(self, request: Request) -> None:
        """Set the rate asked for, or else the next good one above it, or else the highest."""

    @abstractmethod
    def _antennas(self) -> Sequence[str]: ...

    @abstractmethod
    def _tune(self, channel: int, request: Request) -> None:
        """Set antenna, frequency and bandwidth."""

    @abstractmethod
    def _set_gain(self, channel: int, gain: float) -> None: ...


class RadioWorker(LinkBlock):
    """The Python block next to a radio's stock block.

    Attributes:
        large_buffers: the blocks whose minimum buffers it keeps over a restart.
    """

    def __init__(self, name: str, inputs: list[Any], outputs: list[Any], device: Device) -> None:
        super().__init__(name, inputs, outputs)
        self._device, self._rate = device, device.tuning().sample_rate
        self.large_buffers = [self, device.block]

    def start(self) -> bool:
        self._device.in_use = True
        keep_large_buffers(*self.large_buffers)
        self._forget_stream()
        return super().start()

    def stop(self) -> bool:
        self._device.in_use = False
        return super().stop()

    def _forget_stream(self) -> None:
        """Set the state in which a run begins."""


def check_offered(setting: str, name: str, offered: Sequence[str]) -> None:
    """Refuse a name that the radio does not list."""
    if name not in offered:
        remedy = f"choose from {', '.join(offered)}" if offered else "it has none, so leave it out"
        raise OSError(f"the radio has no `{setting}` {name}; {remedy}")


def check_gain(gain: float, tuning: Tuning) -> None:
    """Refuse a gain outside the radio's range."""
    if not tuning.lowest_gain <= gain <= tuning.highest_gain:
        raise OSError(
            f"`gain` {gain:g} is outside the radio's range; "
            f"give {tuning.lowest_gain:g} to {tuning.highest_gain:g} dB"
        )


def _check_tuning(tuning: Tuning, request: Request) -> None:
    if abs(tuning.frequency - request.frequency) > request.fmt.sample_rate / 1000:
        raise OSError(
            f"the radio tuned to {tuning.frequency:.0f} Hz, not {request.frequency:.0f}; "
            "change `frequency`"
        )
    if request.gain is not None:
        check_gain(request.gain, tuning)


@contextmanager
def explained(failure: str, remedy: str) -> Iterator[None]:
    """Turn whatever a driver's C++ throws into one line."""
    try:
        yield
    except (RuntimeError, LookupError, ValueError) as error:
        raise OSError(f"{failure} ({' '.join(str(error).split())}); {remedy}") from error
