"""The files in which a user keeps a channel. Each reader returns arguments for PathTable."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gr_dsk.tables import read_table

# Sionna's name for each argument.
_ARRAYS = {
    "a": "gain",
    "tau": "delay_s",
    "doppler": "doppler_hz",
    "sampling_frequency": "sampling_frequency",
}


def _read_csv(path: Path) -> dict[str, Any]:
    table = read_table(path, ["delay_s", "doppler_hz", "gain_db|power_db"], ["phase_deg", "user"])
    if np.abs(table["gain_db"]).max() > 1000:
        raise ValueError(f"{path}: a gain_db is beyond ±1000; give the gains in decibels")
    gain = 10 ** (table["gain_db"] / 20) * np.exp(1j * np.radians(table.get("phase_deg", 0.0)))
    return {
        "gain": gain,
        "delay_s": table["delay_s"],
        "doppler_hz": table["doppler_hz"],
        "user": table.get("user"),
    }


def _read_arrays(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat  # which is slow to import

    with path.open("rb") as file:
        try:
            stored = loadmat(file) if path.suffix.lower() == ".mat" else np.load(file)
            names = [name for name in stored if not name.startswith("__")]
            arguments = {_ARRAYS[name]: stored[name] for name in names if name in _ARRAYS}
        except Exception as error:  # a damaged file raises a dozen kinds
            raise ValueError(
                f"{path} cannot be read ({error}); save arrays of numbers with numpy.savez, "
                "or in MATLAB with save -v7"
            ) from None
    if not {"a", "tau"} <= set(names):
        raise ValueError(
            f"{path} holds {', '.join(names) or 'nothing'}; name the gains a, the delays in "
            "seconds tau, and the time steps' rate in hertz sampling_frequency"
        )
    return arguments


READERS: dict[str, Callable[[Path], dict[str, Any]]] = {
    ".csv": _read_csv,
    ".tsv": _read_csv,
    ".txt": _read_csv,
    ".npz": _read_arrays,
    ".mat": _read_arrays,
}
