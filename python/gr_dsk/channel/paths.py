"""One user's channel during one frame."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from gr_dsk.arrays import ComplexArray, RealArray, numeric_array
from gr_dsk.waveform.format import FrameFormat


@dataclass(frozen=True, init=False, eq=False)
class Paths:
    """Propagation paths. Each gives h·exp(j2π·k·t/(NM))·s[t − l] at the receive time t.

    gain:    h [P], or [A, P] for A receive antennas.
    delay:   l [P], in samples. May be fractional.
    doppler: k [P], in Doppler bins of 1/(NM) of the sample rate. May be fractional.

    Paths with the same delay and Doppler are merged into one.
    """

    gain: ComplexArray
    delay: RealArray
    doppler: RealArray

    def __init__(self, gain: npt.ArrayLike, delay: npt.ArrayLike, doppler: npt.ArrayLike) -> None:
        gains = numeric_array("gain", gain).astype(np.complex128)
        delays, dopplers = real_array("delay", delay), real_array("doppler", doppler)
        if gains.ndim > 2 or not delays.shape == dopplers.shape == gains.shape[-1:]:
            raise ValueError(
                f"gain, delay and doppler have shapes {gains.shape}, {delays.shape} and "
                f"{dopplers.shape}: give one value a path in each (gain may be [antennas, paths])"
            )
        if gains.ndim == 2 and not len(gains):
            raise ValueError("gain has no antenna: give [paths] or [antennas, paths]")
        if not all(np.isfinite(values).all() for values in (gains, delays, dopplers)):
            raise ValueError("a path holds NaN or infinity: give finite gains, delays and Dopplers")
        if (delays < 0).any():
            raise ValueError(f"delay {delays.min():g} is negative: count from the earliest path")
        cells: dict[tuple[float, float], int] = {}
        pairs = zip(delays.tolist(), dopplers.tolist(), strict=True)
        owner = [cells.setdefault(cell, len(cells)) for cell in pairs]
        if len(cells) < len(owner):
            merged = np.zeros((*gains.shape[:-1], len(cells)), np.complex128)
            np.add.at(merged.T, owner, gains.T)
            gains, (delays, dopplers) = merged, np.array(list(cells)).T.copy()
        for values in (gains, delays, dopplers):
            values.flags.writeable = False
        self.__dict__.update(gain=gains, delay=delays, doppler=dopplers)

    @classmethod
    def unchecked(cls, gain: ComplexArray, delay: RealArray, doppler: RealArray) -> Paths:
        """Skip the checks, for complex128 and float64 arrays that are sound by construction."""
        paths = object.__new__(cls)
        paths.__dict__.update(gain=gain, delay=delay, doppler=doppler)
        return paths

    def __len__(self) -> int:
        return len(self.delay)

    @property
    def antennas(self) -> int:
        """The number of receive antennas."""
        return 1 if self.gain.ndim == 1 else len(self.gain)

    @property
    def on_grid(self) -> bool:
        """Whether every delay and Doppler is a whole number."""
        return not ((self.delay % 1).any() or (self.doppler % 1).any())


def check_delays(delay: RealArray, fmt: FrameFormat) -> None:
    """Refuse delays that the format's guard does not cover."""
    if (longest := delay.max(initial=0)) > fmt.guard:
        raise ValueError(
            f"a delay of {longest:g} samples is beyond guard={fmt.guard}: "
            f"raise guard to {int(np.ceil(longest))}"
        )


def real_array(name: str, values: npt.ArrayLike) -> RealArray:
    """Return delays or Doppler shifts as float64."""
    array = numeric_array(name, values)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex: give real numbers, and put phases in gain")
    return array.astype(np.float64)
