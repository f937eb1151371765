"""gr-dsk sim --network: what a network of this size delivers, and how late."""

import argparse
import itertools
import json
import sys
from collections.abc import Callable
from typing import Any

from gr_dsk.cli._common.console import warn
from gr_dsk.cli._common.options import naming_flags
from gr_dsk.experiments.export import check_export_path, export_results
from gr_dsk.experiments.network import (
    PARAMETERS,
    NetworkResult,
    NetworkScenario,
    plot_network,
    simulate_network,
)
from gr_dsk.experiments.parameters import coerce
from gr_dsk.experiments.plot import check_plot_path, show
from gr_dsk.experiments.sweeps import RUN_SETTINGS, sweep_values

# The other parameters have flags in `gr-dsk sim` already.
_OWN = ("nodes", "rate", "smallest", "largest", "seconds", "loss_spread", "buffers", "real_nodes")
_SETTINGS = ("network", "seed", "json", "plot", "export")
_DEFAULTS = NetworkScenario()


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared = (f"{_flag(n)} ({show(getattr(_DEFAULTS, n))})" for n in PARAMETERS if n not in _OWN)
    group = parser.add_argument_group(
        "a base and its nodes, with --network",
        f"These also apply, with other defaults: {', '.join(shared)}. --snr is then the farthest "
        "node's, per payload bit of normal at full power.",
    )
    group.add_argument("--network", action="store_true", help="simulate a two-way network")
    for name in _OWN:
        parameter = PARAMETERS[name]
        text = f"{parameter.help} ({show(getattr(_DEFAULTS, name))})"
        group.add_argument(_flag(name), metavar="N" if parameter.kind is int else "X", help=text)


def is_asked(args: argparse.Namespace) -> bool:
    """Tell whether this is a network's simulation, and refuse its flags if it is not."""
    for name in _OWN:
        if getattr(args, name) is not None and not args.network:
            raise ValueError(f"{_flag(name)} describes a network: add --network")
    return bool(args.network)


def run(args: argparse.Namespace) -> int:
    typed = {name: value for name, value in vars(args).items() if value not in (None, False)}
    if typed.pop("scenario", None):
        raise ValueError("--network reads no scenario file: give its settings as flags")
    for name in typed.keys() - {*PARAMETERS, *_SETTINGS}:
        warn(f"{_flag(name)} has no effect with --network")
    with naming_flags(**{name: _flag(name) for name in (*PARAMETERS, "seed") if name != "carrier"}):
        seed = coerce("seed", typed.get("seed", 0), RUN_SETTINGS["seed"])
        axes = {n: sweep_values(n, typed[n], own) for n, own in PARAMETERS.items() if n in typed}
        points = itertools.product(*axes.values())
        scenarios = [NetworkScenario(**dict(zip(axes, own, strict=True))) for own in points]
    if args.plot:
        check_plot_path(args.plot)
    if args.export:
        check_export_path(args.export)
    named = [n for n in PARAMETERS if n in ("nodes", "rate") or len(axes.get(n, ())) > 1]
    columns = {name: _setting(name) for name in named} | _COLUMNS
    if not args.json:
        print(*(title.rjust(_LEAST_WIDTH) for title in columns), sep="  ")
    results: list[Any] = []
    for scenario in scenarios:
        results.append(result := simulate_network(scenario, seed, progress=True))
        if not args.json:
            cells = (cell(result).rjust(max(len(t), _LEAST_WIDTH)) for t, cell in columns.items())
            print(*cells, sep="  ")
        sys.stdout.flush()
        if result.joined < scenario.nodes:
            warn(f"only {result.joined} of {scenario.nodes} nodes joined: raise --snr")
    if args.json:
        print(json.dumps([result.as_dict() for result in results], indent=1))
    if args.plot:
        plot_network(results, args.plot)
    if args.export:
        export_results(results, args.export)
    return 0


def _setting(name: str) -> Callable[[NetworkResult], str]:
    return lambda result: show(getattr(result.scenario, name))


def _figure(value: Any, style: str) -> str:
    return "-" if value is None else f"{value:{style}}"


_LEAST_WIDTH = 6
_COLUMNS: dict[str, Callable[[NetworkResult], str]] = {
    "joined (s)": lambda r: _figure(r.join_s, ".1f"),
    "offered": lambda r: str(r.offered),
    "delivered": lambda r: _figure(r.delivered / r.offered if r.offered else None, ".2%"),
    "kb/s": lambda r: f"{r.delivered_kbps:.0f}",
    "median (s)": lambda r: _figure(r.latency_median_s, ".3f"),
    "99% (s)": lambda r: _figure(r.latency_99_s, ".3f"),
    "most (s)": lambda r: _figure(r.latency_most_s, ".3f"),
    "least share": lambda r: _figure(r.least_share, ".2f"),
    "bursts at once": lambda r: f"{r.load:.1f}",
    "base's cores": lambda r: f"{r.base_cores:.2f}",
}
