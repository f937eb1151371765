"""The multi-user detector, given the channel by a stream tag."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import gr

from gr_dsk.blocks._checks import check_format
from gr_dsk.blocks._framed import Frames, Ports
from gr_dsk.blocks._tagged import TaggedBlock, TaggedFrame
from gr_dsk.blocks._tags import FRAME_KEY, for_user
from gr_dsk.channel import Paths
from gr_dsk.detection import Detection, detect_frame
from gr_dsk.detection.plugins import call_plugin, checked_bits, import_function
from gr_dsk.waveform.format import FrameFormat

_OUTPUTS = ("bits", "bytes", "llr")
Method = str | Callable[..., Any]


class Detector(TaggedBlock):
    """One input of delay-Doppler grids an antenna, one output a user.

    Each frame needs a dsk_channel tag on its first item at input 0. A frame that cannot be
    detected comes out as zeros. It gets a dsk_fault tag, as does one that did not converge.

    Args:
        method, iterations: as for gr_dsk.detect. The method may also be your own function, as
            `gr-dsk sim` takes it, or its name "MODULE:FUNCTION".
        output: "bits" (one a byte), "bytes" (eight a byte, most significant first), or "llr"
            (a float a bit, positive for 1, as gr-fec's decoders take).
    """

    def __init__(
        self,
        fmt: FrameFormat,
        users: int = 1,
        method: Method = "auto",
        antennas: int = 1,
        iterations: int | None = None,
        output: str = "bits",
    ) -> None:
        check_format(fmt)
        fmt.check_users(users)
        if output not in _OUTPUTS:
            raise ValueError(f"output={output!r} is unknown: use one of {', '.join(_OUTPUTS)}")
        self._llr = output == "llr"
        dtype = np.float32 if self._llr else np.uint8
        outputs = Ports(dtype, fmt.bits_per_frame, int(users), packed=output == "bytes")
        super().__init__("dsk_detector", fmt, users, antennas, outputs)
        self._method, self._iterations = self._checked(method, iterations)
        self._worker.set_tag_propagation_policy(gr.TPP_DONT)

    def set_method(self, method: Method) -> None:
        """Change the detector from the next frame on."""
        with self._faults.refusing():
            self._method, _ = self._checked(method, self._iterations)

    def set_iterations(self, iterations: int | None) -> None:
        """Change the most passes from the next frame on."""
        with self._faults.refusing():
            _, self._iterations = self._checked(self._method, iterations)

    def _checked(self, method: Method, iterations: int | None) -> tuple[Method, int | None]:
        """Try settings on an empty frame, so that the detectors' own checks refuse them now."""
        if isinstance(method, str) and ":" in method:
            method = import_function(method)
        if callable(method):
            # A user's function need not cope with silence, so only its arguments are checked.
            try:
                inspect.signature(method).bind(*range(4))
            except TypeError:
                raise ValueError(
                    f"{_name(method)} is no detector: give f(samples, fmt, paths, noise_var)"
                ) from None
            return method, iterations
        silence = np.zeros((self._antennas, self._fmt.frame_samples), np.complex64)
        paths = [Paths(np.ones((self._antennas, 1)), 0, 0)]
        detect_frame(silence, self._fmt, paths, method, 1.0, iterations, llr=self._llr)
        return method, iterations

    def _pass_on(self, frame: int, report: Any) -> None:
        for user in range(self._users):
            self._tag(frame, user, FRAME_KEY, for_user(report, user))

    def _receive(self, frame: TaggedFrame, outputs: Frames) -> None:
        number, samples, paths, noise_var = frame
        if isinstance(method := self._method, str):
            result = detect_frame(
                samples, self._fmt, paths, method, noise_var, self._iterations, llr=self._llr
            )
        else:
            try:
                result = self._run_own(method, frame)
            except ValueError as error:
                self._flag(number, "detector_failed", f"sending zeros, because {error}")
                return
        decided = result.bits if result.llr is None else result.llr
        for out, values in zip(outputs, decided, strict=True):
            out[number] = values
        for user, of_user in enumerate(paths):
            if not of_user.gain.any():
                self._flag(number, "silent_user", f"user {user} is silent: sending zeros", user)
        if not result.converged:
            self._flag(
                number,
                "not_converged",
                f"{result.method} did not converge in {result.iterations} passes, so this frame "
                "may be wrong: use fewer users, more antennas or iterations, or method auto",
            )

    def _run_own(self, function: Callable[..., Any], frame: TaggedFrame) -> Detection:
        name, shape = _name(function), (self._users, self._fmt.bits_per_frame)
        samples = frame.samples[0] if self._antennas == 1 else frame.samples
        answer = call_plugin(name, function, samples, self._fmt, [*frame.paths], frame.noise_var)
        bits, converged = checked_bits(name, answer, shape)
        llr: Any = getattr(answer, "llr", None) if self._llr else None
        if self._llr and np.shape(llr) != shape:
            raise ValueError(
                f"{name} gave no soft bits: return a Detection whose llr has shape {shape}, "
                "or set the output to bits"
            )
        return Detection(bits, llr, converged, getattr(answer, "iterations", 1), name)


def _name(function: Callable[..., Any]) -> str:
    return getattr(function, "__name__", type(function).__name__)
