"""The paper's DSK, with any of the detectors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

from gr_dsk.arrays import BitArray, ComplexArray
from gr_dsk.channel import Paths
from gr_dsk.detection import Detection, detect_frame
from gr_dsk.experiments.waveforms.interface import Waveform
from gr_dsk.waveform.format import FrameFormat
from gr_dsk.waveform.oddm import modulate


class Dsk(Waveform):
    """`detector` is one of gr_dsk.detection.METHODS, or the user's function."""

    def __init__(
        self,
        fmt: FrameFormat,
        users: int,
        detector: str | Callable[..., Any],
        iterations: int | None,
    ) -> None:
        super().__init__(fmt, users)
        self._detector, self._iterations, self.frame_energy = detector, iterations, fmt.n_rows

    def modulate(self, bits: BitArray) -> ComplexArray:
        return np.array([modulate(own, self.fmt, user) for user, own in enumerate(bits)])

    def detect(
        self, samples: ComplexArray, paths: list[Paths], noise_var: float
    ) -> npt.ArrayLike | Detection:
        if not callable(self._detector):
            return detect_frame(
                samples, self.fmt, paths, self._detector, noise_var, self._iterations
            )
        frames = samples[0] if len(samples) == 1 else samples
        return self._detector(frames, self.fmt, paths, noise_var)
