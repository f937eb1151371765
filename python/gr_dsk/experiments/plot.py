"""Error-rate curves."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gr_dsk.channel.profiles import STANDARD_PROFILES
from gr_dsk.experiments._results import Result
from gr_dsk.experiments.parameters import suggest
from gr_dsk.experiments.plugins import Plugin
from gr_dsk.experiments.scenario import PARAMETERS, Scenario

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_MARKERS = "os^Dv<>"
_FORMATS = (".png", ".pdf", ".svg")
_LIMIT = "interference-free limit"


def plot_results(
    results: Sequence[Result], path: str | Path | None = None, x: str | None = None, ax: Any = None
) -> Any:
    """Draw BER against the parameter `x`, and return the Matplotlib axes.

    By default `x` is the SNR if that varies, and otherwise the parameter with the most values.
    Each combination of the other parameters is one curve.

    The curves go into `ax`, or else into a new figure, where packets get a second panel for their
    error rate. With `path`, the figure is saved as PNG, PDF or SVG. With neither, it is
    one of pyplot's, ready for `pyplot.show()`. Against `load` it draws the delivered load instead.
    """
    if hasattr(path, "get_figure"):
        path, ax = None, path
    if path is not None:
        check_plot_path(path)
    if not results:
        raise ValueError("there are no results to plot: run at least one point")
    varied = varied_parameters([result.scenario for result in results])
    if x is None:
        x = max(
            varied, key=lambda name: (name == "snr", _is_number(name), varied[name]), default="snr"
        )
    if x not in PARAMETERS:
        raise ValueError(f"unknown parameter {x!r}: {suggest(x, PARAMETERS)}")
    curves: dict[str, list[Result]] = {}
    for result in results:
        settings = [
            f"{name} {show(getattr(result.scenario, name))}" for name in varied if name != x
        ]
        curves.setdefault(", ".join(settings) or "simulated", []).append(result)

    if x == "load" and all(result.aloha_load is not None for result in results):
        axes = ax or new_figure(6.4, 4.6, shown=path is None).subplots()
        _draw_loads(axes, curves)
        return _finish([axes], results, path, titled=ax is None)
    rates = ["ber", "per"] if ax is None and all(r.packets for r in results) else ["ber"]
    panels = [ax]
    if ax is None:
        size = 4.8 * len(rates) + 1.2, 4.4 + 0.1 * len(curves)
        panels = new_figure(*size, shown=path is None).subplots(1, len(rates), squeeze=False)[0]
    figure = panels[0].get_figure()
    # A second call into the same axes goes on with the next colours.
    labels = panels[0].get_legend_handles_labels()[1]
    floor = panels[0].get_ylim()[0] if labels else 1.0
    drawn = len([label for label in labels if label != _LIMIT])
    numeric = _is_number(x) and all(getattr(r.scenario, x) is not None for r in results)
    styles: Iterator[tuple[str, str]] = zip(
        itertools.cycle(COLOURS), itertools.cycle(_MARKERS[:-1])
    )
    styles = itertools.islice(styles, drawn, None)
    for (label, points), (colour, marker) in zip(curves.items(), styles, strict=False):
        if numeric:
            points.sort(key=lambda result: getattr(result.scenario, x))
        places = [getattr(result.scenario, x) for result in points]
        places = places if numeric else [show(place) for place in places]
        for axes, rate in zip(panels, rates, strict=True):
            draw_rates(axes, places, points, rate, label=label, color=colour, marker=marker)
        theory = [result.theory_coherent or np.nan for result in points]
        panels[0].plot(places, theory, "k:", marker="_" if len(points) == 1 else "", linewidth=1)
    if _LIMIT not in labels and any(result.theory_coherent for result in results):
        panels[0].plot([], [], "k:", linewidth=1, label=_LIMIT)
    x_label = PARAMETERS[x].label
    if x == "snr" and all(result.scenario.snr_per == "payload-bit" for result in results):
        x_label = "$E_b/N_0$ per payload bit (dB)"
    for axes, rate in zip(panels, rates, strict=True):
        style_axes(axes, x_label, f"{'bit' if rate == 'ber' else 'packet'} error rate")
        lowest = min(getattr(r, rate) or getattr(r, f"{rate}_high") for r in results)
        axes.set_ylim(bottom=max(axes.get_ylim()[0], min(lowest / 100, floor)), auto=None)
        if numeric and PARAMETERS[x].kind is int:
            axes.xaxis.get_major_locator().set_params(integer=True)
    if ax is None:
        add_legend(figure, panels[0], columns=2)
    else:
        ax.legend(frameon=False, fontsize=9)
    return _finish(panels, results, path, titled=ax is None)


def _finish(panels: Any, results: Sequence[Result], path: str | Path | None, titled: bool) -> Any:
    figure = panels[0].get_figure()
    if titled:
        panels[0].set_title("\n".join(name_channels(results)), fontsize=9, loc="left")
    if path is not None:
        figure.savefig(path, dpi=150)
    return panels[0]


def _draw_loads(axes: Any, curves: dict[str, list[Result]]) -> None:
    """Delivered against offered load, beside a receiver that loses every overlap."""
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(_MARKERS))
    aloha: dict[int, dict[float, Any]] = {}
    for (label, points), (colour, marker) in zip(curves.items(), styles, strict=False):
        offered, delivered, low, high = np.array(
            sorted(
                (r.scenario.load, r.delivered_load, r.delivered_load_low, r.delivered_load_high)
                for r in points
            )
        ).T
        axes.plot(offered, delivered, label=label, color=colour, marker=marker, markersize=4.5)
        axes.vlines(offered, low, high, color=colour, linewidth=0.8)
        for point in points:
            aloha.setdefault(point.scenario.users, {})[point.scenario.load] = point.aloha_load
    for index, loads in enumerate(aloha.values()):
        label = "" if index else "a receiver that loses every overlap"
        axes.plot(*zip(*sorted(loads.items()), strict=True), "k.--", linewidth=1, label=label)
    axes.axline((0, 0), slope=1, color="k", linestyle=":", linewidth=1, label="nothing lost")
    axes.set(xlabel=PARAMETERS["load"].label, ylabel="delivered load (packets a burst's time)")
    axes.grid(color="0.85", linewidth=0.6)
    axes.legend(frameon=False, fontsize=9)


def name_channels(results: Sequence[Result]) -> list[str]:
    """The channel models of these results in words. A profile's name alone does not fix one."""
    scenarios = [result.scenario for result in results]
    varied = varied_parameters(scenarios)
    return list(dict.fromkeys(_name_channel(scenario, varied) for scenario in scenarios))


def _name_channel(scenario: Scenario, varied: Collection[str]) -> str:
    def stated(name: str, words: str) -> list[str]:
        return [] if name in varied or scenario.why_unused(name) else [words]

    shift, rate = scenario.doppler_shift, scenario.doppler_rate
    motion = stated("doppler_shift", f"shifted by {shift / 1e3:g} kHz") * bool(shift)
    motion += stated("doppler_rate", f"{rate:g} Hz/s") * bool(rate)
    if scenario.channel == "AWGN" or isinstance(scenario.channel, Plugin):
        return ", ".join([scenario.channel, *motion])
    profile = STANDARD_PROFILES.get(scenario.channel)
    gains = "a line of sight and Rayleigh echoes" if profile and profile.line_of_sight else ""
    rays = "one ray" if scenario.rays == 1 else f"{scenario.rays} rays"
    words = [
        "the paper's channel" if scenario.channel == "paper" else scenario.channel,
        *stated("delay_spread", f"{scenario.delay_spread * 1e9:g} ns"),
        *stated("paths", f"{scenario.paths} paths"),
        *stated("off_grid", "off the grid" if scenario.off_grid else "on the grid"),
        *stated("rays", f"{rays} a tap"),
        "fixed powers" if scenario.fixed_powers else gains or "Rayleigh gains",
        *stated("speed", f"{scenario.speed:g} km/h"),
        *stated("carrier", f"{scenario.carrier / 1e9:g} GHz"),
        *motion,
    ]
    return ", ".join(words)


def check_plot_path(path: str | Path) -> None:
    """Refuse, before any work, a picture that could not be written."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise ValueError(f"cannot draw {path}: end the name with {', '.join(_FORMATS)}")
    if not Path(path).parent.is_dir():
        raise ValueError(f"cannot draw {path}: create the folder {Path(path).parent} first")
    new_figure(1, 1)


def varied_parameters(scenarios: Sequence[Scenario]) -> dict[str, int]:
    """The parameters that differ between the scenarios, and how many values each takes."""
    counts = {name: len({getattr(s, name) for s in scenarios}) for name in PARAMETERS}
    return {name: count for name, count in counts.items() if count > 1}


def show(value: Any) -> str:
    """A parameter's value as one would type it."""
    if isinstance(value, float):
        return f"{value:g}"
    return str(value) if isinstance(value, str) else str(value).lower()


def _is_number(name: str) -> bool:
    return PARAMETERS[name].kind in (int, float)


def new_figure(width: float, height: float, shown: bool = False) -> Any:
    """A figure of this size in inches. Unless it is to be `shown`, it needs no screen."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("drawing needs Matplotlib: run `pip install matplotlib`") from None
    if shown:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width, height), layout="constrained")
    return Figure(figsize=(width, height), layout="constrained")


def draw_rates(
    axes: Any, places: Sequence[Any], points: Sequence[Result], rate: str = "ber", **style: Any
) -> None:
    """A curve with its intervals. A point without errors is an arrow down from its upper bound."""
    value, low, high = (
        np.array([getattr(point, rate + end) for point in points]) for end in ("", "_low", "_high")
    )
    style = {"markersize": 4.5, "linewidth": 1.2} | style
    axes.plot(places, np.where(value > 0, value, np.nan), **style)
    for place, seen, bottom, top in zip(places, value, low, high, strict=True):
        if seen:
            axes.vlines(place, max(bottom, seen / 30), top, color=style["color"], linewidth=0.8)
        else:
            axes.errorbar([place], [top], [top / 2], uplims=True, color=style["color"])


def style_axes(axes: Any, x_label: str, y_label: str) -> None:
    """A logarithmic y axis, a light grid and labels."""
    axes.set(yscale="log", xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.grid(which="major", color="0.85", linewidth=0.6)
    axes.grid(which="minor", axis="y", color="0.94", linewidth=0.5)


def add_legend(figure: Any, axes: Any, columns: int) -> None:
    """The legend of `axes`, under the whole figure, where it covers no data."""
    handles, labels = axes.get_legend_handles_labels()
    height = (0.21 * -(-len(labels) // columns) + 0.12) / figure.get_figheight()
    figure.get_layout_engine().set(rect=(0, height, 1, 1 - height))
    figure.legend(handles, labels, loc="lower center", ncol=columns, frameon=False, fontsize=9)
