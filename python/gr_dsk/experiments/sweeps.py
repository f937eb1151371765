"""Grids of scenarios, from lists, ranges and scenario files."""

from __future__ import annotations

import codecs
import datetime
import itertools
import math
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gr_dsk.channel.table import is_channel_file
from gr_dsk.detection.plugins import is_pluggable
from gr_dsk.experiments.parameters import Parameter, coerce, suggest
from gr_dsk.experiments.scenario import PARAMETERS, Scenario

_FILE_VERSION = 1
_MAX_POINTS = 10_000
# What text picks up on its way through a web page, a PDF or a word processor.
_TYPOGRAPHY = str.maketrans("\N{NO-BREAK SPACE}“”−", ' ""-')

RUN_SETTINGS = {
    "frames": Parameter(int, "frames", "most frames a point"),
    "precision": Parameter(
        float,
        "precision",
        "stop a point when its interval is within this fraction of its BER or PER",
    ),
    "seed": Parameter(int, "seed", "seed of every random draw"),
}


def sweep(**parameters: Any) -> list[Scenario]:
    """A `Scenario` for every combination of the given values, the first name changing fastest.

    A value is a single one, an iterable, or text as on the command line: `"4,8,16"`, or
    `"0:2:14"` for start, step and last.
    """
    axes = {name: _values(name, given) for name, given in reversed(parameters.items())}
    if (count := math.prod(map(len, axes.values()))) > _MAX_POINTS:
        raise ValueError(f"a sweep has at most {_MAX_POINTS} points, not {count}: split it")
    return [
        Scenario(**dict(zip(axes, combination, strict=True)))
        for combination in itertools.product(*axes.values())
    ]


def _values(name: str, given: Any) -> list[Any]:
    if name not in PARAMETERS:
        raise ValueError(f"unknown parameter {name!r}: {suggest(name, PARAMETERS)}")
    return sweep_values(name, given, PARAMETERS[name])


def sweep_values(name: str, given: Any, parameter: Parameter) -> list[Any]:
    """The values of one parameter, from whatever `sweep` takes."""
    if is_pluggable(given):
        given = [given]
    elif isinstance(given, str):
        given = [value for item in given.split(",") for value in _expand(name, item, parameter)]
    elif not isinstance(given, Iterable):
        given = [given]
    values = list(dict.fromkeys(coerce(name, value, parameter) for value in given))
    if not values:
        raise ValueError(f"{name} has no values: give at least one")
    return values


def _expand(name: str, item: str, parameter: Parameter) -> list[Any]:
    if ":" not in item or parameter.kind not in (int, float):
        return [item]
    number = Parameter(float, name, "")
    start, *middle, last = (coerce(name, part, number) for part in item.split(":"))
    step = middle[0] if middle else 1.0
    if len(middle) > 1 or step == 0 or not 0 <= (last - start) / step < _MAX_POINTS:
        raise ValueError(f"{name} has no range {item!r}: write START:STEP:LAST, as in 0:2:14")
    count = math.floor((last - start) / step + 1e-9) + 1
    # Rounding makes 0:0.1:1 hold the 0.3 that one would type.
    digits = 9 - math.floor(math.log10(abs(step)))
    return [round(start + index * step, digits) for index in range(count)]


def read_scenario_file(path: str | Path) -> dict[str, Any]:
    """The settings in a TOML file: arguments of `sweep`, and those in `RUN_SETTINGS`."""
    try:
        table = tomllib.loads(_decode(Path(path).read_bytes()))
        version = coerce("version", table.pop("version", _FILE_VERSION), Parameter(int, "", ""))
        if version != _FILE_VERSION:
            raise ValueError(f"this gr-dsk reads version {_FILE_VERSION}, not {version}: upgrade")
        if not table:
            raise ValueError("the file sets nothing: add lines such as `users = 8`")
        settings: dict[str, Any] = {}
        for key, value in table.items():
            name = key.replace("-", "_")
            if name in settings:
                raise ValueError(f"{name} is set twice: remove one")
            settings[name] = _setting(name, _beside(Path(path), value))
        return settings
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f'{path} is not TOML: {error}; write lines such as `users = 8` and `snr = "0:2:14"`'
        ) from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _beside(scenario_file: Path, value: Any) -> Any:
    """`value`, in which the names of files count from the scenario file's folder."""
    if isinstance(value, list):
        return [_beside(scenario_file, item) for item in value]
    if not isinstance(value, str) or not any(map(is_channel_file, value.split(","))):
        return value
    names = [name.strip() for name in value.split(",")]
    return ",".join(str(scenario_file.parent / n) if is_channel_file(n) else n for n in names)


def _setting(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        raise ValueError(f"a scenario has no sections: remove the heading [{name}]")
    if isinstance(value, datetime.time):
        raise ValueError(f'TOML takes {value} for a time of day: put it in quotes, "{value}"')
    if name in RUN_SETTINGS:
        return coerce(name, value, RUN_SETTINGS[name])
    if name not in PARAMETERS:
        raise ValueError(f"unknown key {name!r}: {suggest(name, [*PARAMETERS, *RUN_SETTINGS])}")
    return _values(name, value)


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    # Every key and value is ASCII, so a legacy code page can spoil nothing but a comment.
    text = data.decode(encoding, errors="replace").translate(_TYPOGRAPHY)
    return text.replace("\r\n", "\n").replace("\r", "\n")
