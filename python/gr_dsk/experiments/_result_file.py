"""The result file: an experiment's settings, its results so far, and the sums to go on from."""

from __future__ import annotations

import math
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from gr_dsk.experiments._results import Result, summarize
from gr_dsk.experiments._statistics import Moments, Tally
from gr_dsk.experiments._store import (
    SOFTWARE,
    check_same,
    claim_document,
    read_document,
    reading,
    write_document,
)
from gr_dsk.experiments.plugins import Plugin
from gr_dsk.experiments.scenario import PARAMETERS, Scenario

_KIND = "gr-dsk results"
_DECIBELS = ("payload_snr", "aclr", "output_backoff", "papr")  # only these can be negative
_Sums = TypeVar("_Sums", Tally, Moments)


class Experiment(NamedTuple):
    """All that decides a run's numbers."""

    scenarios: tuple[Scenario, ...]
    frames: int
    precision: float | None
    seed: int


def load_results(path: str | Path) -> list[Result]:
    """The results in a file that `simulate` wrote, without the points it has not yet begun."""
    points = _points(Path(path), read_document(Path(path), _KIND))
    return [point.result for point in points if point.result]


class ResultFile:
    """The file of one experiment."""

    def __init__(self, path: Path, experiment: Experiment) -> None:
        self._path = path
        self._experiment = experiment
        self._settings = {
            "seed": experiment.seed,
            "frames": experiment.frames,
            "precision": experiment.precision,
        }

    def open(self) -> tuple[list[Tally], bool]:
        """Create the file, or check that it is this experiment's.

        Return each point's sums, and whether the run is over by its own release's rules.
        """
        scenarios = self._experiment.scenarios
        empty = self._content([Tally() for _ in scenarios], finished=False)
        document = claim_document(self._path, _KIND, empty)
        points = _points(self._path, document)
        count = "the number of points"
        check_same(self._path, {count: len(points)}, {count: len(scenarios)})
        for there, here in zip(points, scenarios, strict=True):
            check_same(self._path, _identity(there.scenario), _identity(here))
        check_same(self._path, document, self._settings)
        if not document["finished"]:
            # Another version may draw or detect differently.
            check_same(self._path, document, {"software": SOFTWARE})
        return [point.tally for point in points], document["finished"]

    def save(self, tallies: list[Tally], finished: bool) -> None:
        write_document(self._path, _KIND, self._content(tallies, finished))

    def _content(self, tallies: list[Tally], finished: bool) -> dict[str, Any]:
        points = []
        for scenario, tally in zip(self._experiment.scenarios, tallies, strict=True):
            if tally.frames:
                point = summarize(scenario, self._experiment.seed, tally).as_dict()
            else:
                point = asdict(scenario)
            if code := _code(scenario):
                point["code"] = code
            points.append(point | {"sums": asdict(tally)})
        return self._settings | {"finished": finished, "points": points}


class _Point(NamedTuple):
    scenario: Scenario
    tally: Tally
    result: Result | None  # until it has begun


def _points(path: Path, document: dict[str, Any]) -> list[_Point]:
    with reading(path):
        if not isinstance(document["finished"], bool):
            raise ValueError("finished is neither true nor false")
        if not isinstance(document["points"], list) or not document["points"]:
            raise ValueError("it has no list of points")
        points = [_point(point, document["frames"]) for point in document["points"]]
        if document["finished"] and not all(point.result for point in points):
            raise ValueError("it is finished, but a point has not begun")
        return points


def _point(point: dict[str, Any], most_frames: int) -> _Point:
    """A point, once its sums agree with each other and with the figures that follow from them."""
    scenario, tally = _scenario(point), _tally(point["sums"])
    if not tally.frames and "frames" not in point:
        return _Point(scenario, tally, None)
    figures = {
        field.name: _figure(field.name, point[field.name])
        for field in fields(Result)[1:]
        if field.default is not None or point.get(field.name) is not None
    }
    result = Result(scenario=scenario, **figures)
    repeated = {
        "frames": tally.frames,
        "errors": tally.errors.count,
        "unconverged": tally.unconverged,
        "genie_errors": tally.genie_errors.count,
        "packets_lost": tally.packets_lost.count,
        "bursts_missed": tally.bursts_missed,
    }
    for name, count in repeated.items():
        if figures.get(name, count) != count:
            raise ValueError(f"{name} is {figures[name]} in a point and {count} in its sums")
    if not 0 < tally.frames <= most_frames or result.errors > result.bits:
        raise ValueError("a point counts more frames or errors than there can be")
    if not result.ber_low <= result.ber <= result.ber_high or not math.isclose(
        result.ber * result.bits, tally.errors.total
    ):
        raise ValueError("ber does not follow from its sums")
    return _Point(scenario, tally, result)


def _figure(name: str, value: Any, whole: bool = False) -> Any:
    """`value`, if it is a number that this field can hold."""
    number = type(value) in (int, float) and math.isfinite(value)
    if not number or (value < 0 and name not in _DECIBELS) or (whole and value % 1):
        raise ValueError(f"{name} is {value!r}")
    return int(value) if whole else value


def _scenario(point: dict[str, Any]) -> Scenario:
    settings = {name: point[name] for name in PARAMETERS if name in point}
    # A user's function comes back as its name. Reading a file never imports anything.
    for name, code in dict(point.get("code", {})).items():
        settings[name] = Plugin(settings[name], code)
    return Scenario(**settings)


def _code(scenario: Scenario) -> dict[str, str]:
    """The digest of each of the user's functions."""
    return {name: own.code for name, own in asdict(scenario).items() if isinstance(own, Plugin)}


def _identity(scenario: Scenario) -> dict[str, Any]:
    digests = {f"the digest of the {name}'s code": code for name, code in _code(scenario).items()}
    names = {name: str(getattr(scenario, name)) for name in _code(scenario)}
    return asdict(scenario) | names | digests


def _tally(sums: dict[str, Any]) -> Tally:
    tally = _read_sums(Tally(), {"overlapped": 0} | sums)  # which release 1.0.0 did not count
    for name, own in vars(tally).items():
        if isinstance(own, Moments) and not own.possible_in(tally.frames):
            raise ValueError(f"the sums of {name} cannot be those of {tally.frames} frames")
    return tally


def _read_sums(empty: _Sums, stored: dict[str, Any]) -> _Sums:
    """Sums of the same kind as `empty`."""
    values: dict[str, Any] = {
        name: _read_sums(zero, stored[name])
        if isinstance(zero, Moments)
        else _figure(name, stored[name], whole=isinstance(zero, int))
        for name, zero in vars(empty).items()
    }
    return replace(empty, **values)
