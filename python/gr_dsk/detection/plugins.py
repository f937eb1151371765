"""A user's own code in the simulator and the Detector block: finding it, and checking its bits."""

from __future__ import annotations

import functools
import importlib
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gr_dsk.arrays import BitArray, numeric_array
from gr_dsk.detection._detect import Detection


def import_function(name: str) -> Callable[..., Any]:
    """Import `module:function` or `folder/file.py:function`.

    Only what the user typed may lead here, as a flag or a block's parameter, and never a data file.
    """
    source, _, attribute = name.strip().rpartition(":")
    folder = os.getcwd()
    if source.endswith(".py"):
        folder, source = str(Path(source).absolute().parent), Path(source).stem
    if folder not in sys.path:
        sys.path.insert(0, folder)
    try:
        module = importlib.import_module(source)
    except Exception as error:
        raise ValueError(
            f"cannot import {name}{_where(error)}: {error}; give MODULE:FUNCTION, with the module "
            "installed or in this folder"
        ) from error
    try:
        found: Any = functools.reduce(getattr, attribute.split("."), module)
    except AttributeError:
        raise ValueError(f"{module!r} has no {attribute!r}: check the function's name") from None
    if not is_pluggable(found):
        raise ValueError(f"{name} is a {type(found).__name__}: name a function")
    return found


def is_pluggable(value: object) -> bool:
    """Whether `value` could be a user's detector, waveform or channel."""
    return callable(value) or hasattr(value, "draw")


def call_plugin(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call the user's function. Any failure becomes a ValueError that names its line."""
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        raise ValueError(f"{name} failed{_where(error)}: {error!r}") from error


def checked_bits(name: str, answer: object, shape: tuple[int, ...]) -> tuple[BitArray, bool]:
    """The bits in what a user's detector returned, and whether it converged."""
    converged = True
    if isinstance(answer, Detection):
        converged, answer = answer.converged, answer.bits
    try:
        bits = np.atleast_2d(numeric_array("bits", answer))  # type: ignore[arg-type]
    except ValueError:
        problem = f"a {type(answer).__name__}"
    else:
        if bits.shape == shape and ((bits == 0) | (bits == 1)).all():
            return (bits == 1).view(np.uint8), converged
        problem = "values other than 0 and 1" if bits.shape == shape else f"shape {bits.shape}"
    raise ValueError(f"{name} returned {problem}: return bits, 0 or 1, of shape {shape}")


def _where(error: BaseException) -> str:
    """The last line of the user's own file that the error passed through."""
    package = f"{Path(__file__).parents[1]}{os.sep}"
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if "importlib" not in frame.filename and not frame.filename.startswith(package)
    ]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    return f" at line {own[-1].lineno} of {own[-1].filename}" if own else ""
