"""gr-dsk sim: error rates over a sweep of parameters."""

import argparse
import dataclasses
import json
import re
import sys
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

from gr_dsk.channel import ChannelModel
from gr_dsk.channel.limits import beyond_receiver
from gr_dsk.channel.table import is_channel_file
from gr_dsk.cli import _sim_network
from gr_dsk.cli._common.console import warn
from gr_dsk.cli._common.options import whole
from gr_dsk.detection.plugins import import_function
from gr_dsk.experiments import Result, Scenario, export_results, plot_results, simulate, sweep
from gr_dsk.experiments.export import check_export_path, is_export_path
from gr_dsk.experiments.parameters import coerce
from gr_dsk.experiments.plot import check_plot_path, name_channels, show, varied_parameters
from gr_dsk.experiments.scenario import DEFAULTS, PARAMETERS
from gr_dsk.experiments.sweeps import RUN_SETTINGS, read_scenario_file

# Names that the channel model's messages use, and the settings behind them.
_MODEL_NAMES = {
    "n_paths": "paths",
    "speed_kmh": "speed",
    "carrier_hz": "carrier",
    "sample_rate": "symbol_rate",
    "delay_spread_s": "delay_spread",
    "doppler_shift_hz": "doppler_shift",
}
# In a message, a word after one of these, or before one of those, is the name of a setting.
_BEFORE_NAME = r"(?:raise|lower|set|turn|unknown|setting|or|give) $|^$"
_AFTER_NAME = r"=| is .* there"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [SCENARIO.toml] [options]"
    parser.epilog = (
        "Every parameter takes one value, a list (4,8,16) or a range (0:2:14), and every "
        "number takes k, M or G. "
        "Example: gr-dsk sim --snr 0:2:12 --users 4,8 --precision 0.2 --plot ber.png"
    )
    parser.add_argument("scenario", nargs="?", help="a TOML file of settings, which flags override")
    _add_parameters(parser)
    run_group = parser.add_argument_group("the run")
    run_group.add_argument(
        "--frames",
        metavar="N",
        help="most frames a point (1000, or a million with --precision; for runs, over --bursts)",
    )
    run_group.add_argument("--precision", metavar="FRACTION", help=RUN_SETTINGS["precision"].help)
    run_group.add_argument("--seed", metavar="N", help="seed of every random draw (0)")
    add_worker_arguments(run_group)
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print JSON, one object a point")
    output.add_argument(
        "--out", metavar="FILE", help="keep the results here as JSON, and go on from them"
    )
    output.add_argument("--export", metavar="FILE", help="write a row a point: .csv or .mat")
    output.add_argument("--plot", metavar="FILE", help="draw the curves: .png, .pdf or .svg")
    _sim_network.add_arguments(parser)


def add_worker_arguments(group: Any) -> None:
    """The options that say where frames run."""
    group.add_argument(
        "--workers", type=whole(0, sys.maxsize), metavar="W", help="local processes (one a core)"
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def _add_parameters(parser: argparse.ArgumentParser) -> None:
    groups = {
        "": parser.add_argument_group("parameters"),
        "ideal": parser.add_argument_group("parameters of the ideal-knowledge system"),
        "link": parser.add_argument_group("parameters of the radio link, with --link"),
    }
    for name, parameter in PARAMETERS.items():
        group, flag = groups[parameter.only], name.replace("_", "-")
        choices = ": " + ", ".join(parameter.choices) if parameter.choices else ""
        choices += ", or your own MODULE:FUNCTION" if parameter.pluggable else ""
        text = f"{parameter.help}{choices} ({show(DEFAULTS[name])})"
        if parameter.kind is not bool:
            metavar = {int: "N", float: "X", str: "NAME"}[parameter.kind]
            group.add_argument(f"--{flag}", metavar=metavar, help=text)
            continue
        group.add_argument(f"--{flag}", nargs="?", const="true", metavar="true|false", help=text)
        if DEFAULTS[name]:
            text = f"the same as --{flag} false"
            group.add_argument(
                f"--no-{flag}", dest=name, action="store_const", const=False, help=text
            )


def run(args: argparse.Namespace) -> int:
    if _sim_network.is_asked(args):
        return _sim_network.run(args)
    settings = read_scenario_file(args.scenario) if args.scenario else {}
    typed = {name: getattr(args, name) for name in (*PARAMETERS, *RUN_SETTINGS)}
    typed = {name: value for name, value in typed.items() if value is not None}
    keys = settings.keys() - typed
    for name, parameter in PARAMETERS.items():
        if parameter.pluggable and name in typed:
            typed[name] = [
                import_function(word) if ":" in word and not is_channel_file(word) else word
                for word in typed[name].split(",")
            ]
    try:
        return _run(args, settings | typed, keys)
    except ValueError as error:
        if error.__cause__ is not None:  # the words are those of the user's own function
            raise
        raise ValueError(as_typed(str(error), keys)) from None


def as_typed(message: str, keys: Collection[str] = ()) -> str:
    """Spell the settings in a message as flags, but for the `keys` that a scenario file set."""

    def spell(match: re.Match[str]) -> str:
        name = _MODEL_NAMES.get(match[0], match[0])
        named = (
            "_" in match[0]
            or re.search(_BEFORE_NAME, message[: match.start()])
            or re.match(_AFTER_NAME, message[match.end() :])
        )
        if not named or name not in (*PARAMETERS, *RUN_SETTINGS, "workers", "scheduler"):
            return match[0]
        return name if name in keys else "--" + name.replace("_", "-")

    return re.sub(r"(?<![\w'/.:-])[a-z_]+(?![\w'/-]|[.:]\w)", spell, message)


def _run(args: argparse.Namespace, settings: dict[str, Any], keys: Collection[str]) -> int:
    options = {
        name: coerce(name, settings.pop(name), parameter)
        for name, parameter in RUN_SETTINGS.items()
        if name in settings
    }
    # A fixed order, so that flags and a file that say the same are the same experiment.
    scenarios = sweep(**{name: settings[name] for name in PARAMETERS if name in settings})
    for name in settings:
        if reason := _why_unused(name, scenarios):
            warn(as_typed(f"{name} has no effect {reason}", keys))
    _warn_of_limits(scenarios)
    _check_outputs(args)
    try:
        results = simulate(
            scenarios,
            **options,
            workers=args.workers,
            scheduler=args.scheduler,
            out=args.out,
            progress=True,
        )
    except KeyboardInterrupt:
        kept = f"the same command goes on from {args.out}"
        print(kept if args.out else "with --out FILE, a run can be resumed", file=sys.stderr)
        raise
    if args.export:  # first, since the table's reader may be gone
        export_results(results, args.export)
    print(json.dumps([r.as_dict() for r in results], indent=1) if args.json else _table(results))
    if clean := [result for result in results if not _errors(result)]:
        sys.stdout.flush()
        warn(_advice(clean))
    if args.plot:
        plot_results(results, args.plot)
    return 0


def _warn_of_limits(scenarios: Sequence[Scenario]) -> None:
    """Name each limit of the link's receiver once, at the first point that passes it."""
    by_kind: dict[str, str] = {}
    for point in scenarios:
        if point.link and isinstance(model := point.channel_model, ChannelModel):
            model = dataclasses.replace(model, doppler_rate_hz_s=point.doppler_rate)
            offsets = point.carrier_offset, point.clock_offset
            for line in beyond_receiver(model, point.symbol_rate, *offsets):
                by_kind.setdefault(re.split(r"\d", line)[0], line)
    for line in by_kind.values():
        warn(line)


def _check_outputs(args: argparse.Namespace) -> None:
    for flag, check in {"plot": check_plot_path, "export": check_export_path}.items():
        if (path := getattr(args, flag)) is not None:
            check(path)
            if args.out and Path(args.out).resolve() == Path(path).resolve():
                raise ValueError(f"--out and --{flag} are both {args.out}: name two files")
    if args.out and is_export_path(args.out):
        warn(f"--out writes JSON, whatever the name: for a table, use --export {args.out} instead")


def _errors(result: Result) -> int:
    return result.errors if result.packets_lost is None else result.packets_lost


def _why_unused(name: str, scenarios: Sequence[Scenario]) -> str:
    """A sweep uses a setting if any of its points does."""
    reasons = [scenario.why_unused(name) for scenario in scenarios]
    return reasons[0] if all(reasons) else ""


def _advice(clean: Sequence[Result]) -> str:
    """What to do about points that saw no error."""
    first = clean[0]
    where = "" if len(clean) == 1 else f" at {len(clean)} points, such as"
    steps = ["lower --snr", "raise --frames"]
    fades = first.theory_coherent is not None and first.scenario.channel != "AWGN"
    if fades and not (first.scenario.link or first.scenario.importance):
        steps.append("add --importance, which seeks out the rare fades")
    unit, count = ("packets", first.packets) if first.packets else ("bits", first.bits)
    return (
        f"no errors{where} in {count:,} {unit} at --snr {show(first.scenario.snr)}. Errors come "
        f"a frame at a time, so the bound falls with the frames and not the {unit}. To measure a "
        f"rate, {', '.join(steps[:-1])} or {steps[-1]}"
    )


def _table(results: Sequence[Result]) -> str:
    varied = varied_parameters([result.scenario for result in results])
    columns = {
        name: [show(getattr(result.scenario, name)) for result in results]
        for name in reversed([*dict.fromkeys(["snr", "users", *varied])])
    }
    for title, cell in _COLUMNS.items():
        cells = [cell(result) for result in results]
        if any(text != "-" for text in cells):
            columns[title] = cells
    widths = [max(map(len, [title, *cells])) for title, cells in columns.items()]
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
    # The paper's system on the paper's channel needs no words.
    if any(r.scenario.link or r.scenario.channel != "paper" for r in results):
        lines += [f"channel: {name}" for name in name_channels(results)]
    return "\n".join(lines)


def _rate(result: Result, name: str, interval: bool = True, style: str = ".2e") -> str:
    value = getattr(result, name)
    if value is None:
        return "-"
    if value == 0 and name != "delivered_load":
        seen = {"ber": f"0 in {result.bits:,} bits, ", "per": "0 lost, "}.get(name, "")
        return f"{seen}< {getattr(result, name + '_high'):{style}}"
    if not interval:
        return f"{value:{style}}"
    low, high = getattr(result, name + "_low"), getattr(result, name + "_high")
    return f"{value:{style}} [{low:{style}}, {high:{style}}]"


def _delivered(result: Result) -> str:
    return "-" if result.aloha_load is None else _rate(result, "delivered_load", style=".2f")


def _figure(value: float | None, style: str) -> str:
    return "-" if value is None else f"{value:{style}}"


_COLUMNS: dict[str, Callable[[Result], str]] = {
    "PER [95% interval]": lambda r: _rate(r, "per"),
    "packets": lambda r: _figure(r.packets, "d"),
    "dB a payload bit": lambda r: _figure(r.payload_snr, ".2f"),
    "kb/s": lambda r: _figure(r.payload_rate and r.payload_rate / 1e3, ".0f"),
    "frames": lambda r: str(r.frames),
    "BER [95% interval]": lambda r: _rate(r, "ber"),
    "delivered load": _delivered,
    "without overlaps": lambda r: _figure(r.aloha_load, ".2f"),
    "genie": lambda r: _rate(r, "genie_ber", interval=False),
    "errors / genie's": lambda r: _rate(r, "genie_ratio", style=".2f"),
    "theory": lambda r: _rate(r, "theory_coherent", interval=False),
    "noncoherent": lambda r: _rate(r, "theory_noncoherent", interval=False),
    "PAPR (dB)": lambda r: _figure(r.papr, ".1f"),
    "ACLR (dB)": lambda r: _figure(r.aclr, ".1f"),
    "EVM": lambda r: _figure(r.evm, ".1%"),
    "output back-off (dB)": lambda r: _figure(r.output_backoff, ".2f"),
    "unconverged": lambda r: "-" if r.scenario.link else str(r.unconverged),
    "missed": lambda r: "-" if r.bursts_missed is None else str(r.bursts_missed),
}
