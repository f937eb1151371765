"""How a setting of the simulator is read from a flag, a file or a Python value."""

from __future__ import annotations

import difflib
import math
import numbers
import os
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from gr_dsk.channel import PathTable
from gr_dsk.channel.amplifier import load_model
from gr_dsk.channel.table import is_channel_file
from gr_dsk.detection.plugins import is_pluggable
from gr_dsk.experiments._fingerprint import fingerprint
from gr_dsk.experiments.plugins import Plugin
from gr_dsk.units import parse_number

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Parameter(NamedTuple):
    """How one setting is read, checked and labelled."""

    kind: type
    label: str
    help: str
    choices: tuple[str, ...] = ()
    only: str = ""  # "ideal" or "link", if the other system has no such setting
    optional: bool = False  # may be None
    pluggable: bool = False  # may be a function of the user's
    mixable: bool = False  # may be several choices, joined by +; None is the first choice
    table: Callable[[Any], Plugin | None] | None = None  # reads a file of the user's


def channel_table(value: Any) -> Plugin | None:
    """The user's own paths, if `value` holds them or names their file."""
    table = PathTable.read(value) if is_channel_file(value) else value
    return Plugin(table.name, table.digest, table) if isinstance(table, PathTable) else None


def amplifier_table(value: Any) -> Plugin | None:
    """The user's own amplifier, if `value` names a file."""
    if not isinstance(value, os.PathLike) and not (isinstance(value, str) and "." in value):
        return None
    table = load_model(value)
    return Plugin(os.path.basename(value), fingerprint(table), table)


def coerce(name: str, value: Any, parameter: Parameter) -> Any:
    """`value` as the parameter's own type, from text or from another kind of number."""
    if isinstance(value, Plugin) and (parameter.pluggable or parameter.table):
        return value
    if parameter.table and (table := parameter.table(value)):
        return table
    if parameter.pluggable and is_pluggable(value):
        return Plugin.of(value)
    text = value.strip().lower().replace("−", "-") if isinstance(value, str) else None
    if parameter.optional and (value is None or text == "none"):
        return None
    if parameter.mixable:
        if value is None or text == "none":
            return parameter.choices[0]
        single = parameter._replace(mixable=False)
        return "+".join(coerce(name, part, single) for part in str(value).split("+"))
    if parameter.kind is str:
        spelled = {choice.lower(): choice for choice in parameter.choices}
        if parameter.pluggable and ":" in (text or ""):
            raise ValueError(
                f"{name} {value!r} names code, which only the command line imports: "
                f"type --{name} {value}, or in Python pass the function itself"
            )
        if text not in spelled:
            raise ValueError(f"unknown {name} {value!r}: {suggest(value, parameter.choices)}")
        return spelled[text]
    if parameter.kind is bool:
        if isinstance(value, bool | np.bool_):
            return bool(value)
        if text not in _TRUTH:
            raise ValueError(f"{name} must be true or false, not {value!r}")
        return _TRUTH[text]
    number = _number(name, value)
    if parameter.kind is float:
        return float(number) + 0.0  # no negative zero
    if number != int(number):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    return int(number)


def _number(name: str, value: Any) -> float:
    try:
        if isinstance(value, str):
            value = int(value) if value.isdigit() else parse_number(value.replace("−", "-"))
        if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
            return value  # type: ignore[return-value]
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{name} must be a finite number such as 2400 or 2.4k, not {value!r}")


def suggest(wrong: Any, valid: Iterable[str]) -> str:
    """The end of an error message: the valid word nearest to `wrong`, or else all of them."""
    spelled = {word.lower(): word for word in valid}
    nearest = difflib.get_close_matches(str(wrong).lower(), spelled, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean {spelled[nearest[0]]!r}?"
    return "choose from " + ", ".join(spelled.values())
