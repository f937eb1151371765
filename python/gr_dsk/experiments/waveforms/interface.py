"""What a waveform must provide to be simulated, whether it is ours or the user's."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import numpy.typing as npt

from gr_dsk.arrays import BitArray, ComplexArray
from gr_dsk.channel import Paths
from gr_dsk.channel.amplifier import MEASURED_SAMPLES
from gr_dsk.detection import Detection
from gr_dsk.waveform.format import FrameFormat


class Waveform:
    """The transmitters of all K users, and their receiver, which is told the channel.

    A frame is `fmt.frame_samples` long, at one sample a symbol. Its level is free: the simulator
    measures it, and sets the noise for the Eb/N0 of `bits_per_frame`.

    A subclass's constructor may take further arguments that are named as attributes of `Scenario`,
    such as `subcarriers` or `max_doppler`, and is given those.

    Attributes:
        bits_per_frame: of one user; with a code, the bits before it. By default DSK's.
        coded: whether a user's frame is a packet, whose error rate is then measured too.
    """

    coded = False

    def __init__(self, fmt: FrameFormat, users: int) -> None:
        self.fmt, self.users, self.bits_per_frame = fmt, users, fmt.bits_per_frame

    def modulate(self, bits: BitArray) -> ComplexArray:
        """Every user's frame [K, fmt.frame_samples], from bits [K, bits_per_frame]."""
        raise NotImplementedError(f"{type(self).__name__} needs a method modulate(bits)")

    def detect(
        self, samples: ComplexArray, paths: list[Paths], noise_var: float
    ) -> npt.ArrayLike | Detection:
        """Every user's bits, from the antennas' frames [A, fmt.frame_samples]."""
        raise NotImplementedError(
            f"{type(self).__name__} needs a method detect(samples, paths, noise_var)"
        )

    @cached_property
    def frame_energy(self) -> float:
        """The mean energy of one user's frame."""
        energies = [np.sum(np.abs(frames) ** 2, dtype=float) for frames in typical_frames(self)]
        return float(np.mean(energies)) / self.users


def typical_frames(waveform: Waveform) -> Iterator[ComplexArray]:
    """Frames [K, N·M] of random bits: always the same, and enough to measure the waveform by."""
    rng = np.random.default_rng(0)
    for _ in range(-(-MEASURED_SAMPLES // (waveform.users * waveform.fmt.frame_samples))):
        yield waveform.modulate(random_bits(waveform.users, waveform.bits_per_frame, rng))


def random_bits(users: int, count: int, rng: np.random.Generator) -> BitArray:
    """Bits [users, count]."""
    octets = rng.integers(0, 256, (users, -(-count // 8)), dtype=np.uint8)
    return np.unpackbits(octets, axis=1, count=count)


def decided(bits: npt.ArrayLike, converged: bool) -> Detection:
    """What `detect` returns to say whether it converged."""
    return Detection(np.asarray(bits, np.uint8), None, converged, 1, "")
