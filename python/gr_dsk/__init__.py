"""Doppler shift keying on the ODDM modulator. This package imports without GNU Radio."""

import importlib
from typing import Any

__version__ = "1.1.0"
__all__ = [
    "Detection",
    "FrameFormat",
    "Paths",
    "detect",
    "detect_frame",
    "detect_qam",
    "equalize",
    "instruction_set",
    "modulate",
    "plot_cancellation",
]

_HOMES = (
    "native",
    "waveform.format",
    "waveform.oddm",
    "channel.paths",
    "detection",
    "detection.lmmse",
    "detection.plot",
)


def __getattr__(name: str) -> Any:
    # On first use, so that `gr-dsk doctor` still starts when SciPy is missing or broken.
    for home in _HOMES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"{__name__}.{home}"), name, None):
            globals()[name] = found
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
