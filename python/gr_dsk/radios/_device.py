"""What setting up a radio takes, whichever driver it has.

Drivers move or ignore a setting that is out of range, and go on. So each is checked, or read back.
Messages put the name of an argument in backticks, for the commands to replace by its flag.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from gr_dsk.arrays import check_real
from gr_dsk.link import BurstFormat
from gr_dsk.link.bursts.settings import check_burst_format
from gr_dsk.radios.resampling import lowest_rate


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
    sample_rate: float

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
    """A stock source or sink `block`, and its driver's way of doing each step of `set_up`."""

    block: Any
    _PROBE: str

    def __init__(self, channels: int) -> None:
        self._channels = range(channels)

    def set_up(self, request: Request) -> None:
        """Apply a request, or raise an error that says which part of it the radio cannot meet."""
        with explained("the radio refused a setting", f"`{self._PROBE}` lists what it offers"):
            # First, since an N310 then starts its RF chip anew, without frequency and gain.
            self._set_references(request.clock_source, request.time_source)
            self._set_rate(request.sample_rate or request.fmt.sample_rate)
            _check_rate(self.tuning().sample_rate, request)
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

    @abstractmethod
    def tuning(self) -> Tuning:
        """Read the first channel's settings back."""

    @abstractmethod
    def _set_references(self, clock_source: str, time_source: str) -> None: ...

    @abstractmethod
    def _set_rate(self, wanted: float) -> None:
        """Set this rate, or else the next good one above it, or else the highest."""

    @abstractmethod
    def _antennas(self) -> Sequence[str]: ...

    @abstractmethod
    def _tune(self, channel: int, request: Request) -> None:
        """Set antenna, frequency and bandwidth."""

    @abstractmethod
    def _set_gain(self, channel: int, gain: float) -> None: ...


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


def _check_rate(rate: float, request: Request) -> None:
    needed = lowest_rate(request.fmt)
    if rate < needed:
        fitting = float(f"{0.995 * request.fmt.symbol_rate * rate / needed:.3g}")
        raise OSError(
            f"the radio runs at {rate / 1e6:.7g} MS/s, and the signal needs {needed / 1e6:.3g}; "
            + ("raise `sample_rate`, or " if request.sample_rate else "")
            + f"give both ends a `symbol_rate` of {fitting / 1e6:g}M or less"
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
