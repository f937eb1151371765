"""Delivery and latency against load."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gr_dsk.experiments.network._run import NetworkResult
from gr_dsk.experiments.network._scenario import PARAMETERS
from gr_dsk.experiments.plot import COLOURS, check_plot_path, new_figure, show

_LOADS = ("rate", "nodes", "largest", "smallest")


def plot_network(results: Sequence[NetworkResult], path: str | Path | None = None) -> Any:
    """Draw throughput and latency against the offered load, and return the Matplotlib figure.

    The points of a curve differ in their rate, or else in their nodes or their sizes. With `path`
    the figure is saved as PNG, PDF or SVG, and without it is one of pyplot's.
    """
    if path is not None:
        check_plot_path(path)
    if not results:
        raise ValueError("there are no results to plot: run at least one point")
    varied = [n for n in PARAMETERS if len({getattr(r.scenario, n) for r in results}) > 1]
    along = next((name for name in _LOADS if name in varied), None)
    curves: dict[str, list[NetworkResult]] = {}
    for result in sorted(results, key=lambda own: own.offered_kbps):
        words = [f"{n} {show(getattr(result.scenario, n))}" for n in varied if n != along]
        curves.setdefault(", ".join(words) or f"{_nodes(results)} nodes", []).append(result)

    figure = new_figure(9.6, 3.8, shown=path is None)
    throughput, latency = figure.subplots(1, 2)
    for (label, points), colour in zip(curves.items(), itertools.cycle(COLOURS)):
        offered, style = [p.offered_kbps for p in points], {"color": colour, "marker": "o"}
        throughput.plot(offered, [p.delivered_kbps for p in points], label=label, **style)
        latency.plot(offered, [p.latency_99_s or math.nan for p in points], **style)
        latency.plot(offered, [p.latency_median_s or math.nan for p in points], "--", **style)
    throughput.axline((0, 0), slope=1, color="k", linestyle=":", linewidth=1, label="nothing lost")
    latency.plot([], [], "k-", label="99 % within")
    latency.plot([], [], "k--", label="median")
    for axes, label in ((throughput, "delivered (kb/s)"), (latency, "latency (s)")):
        axes.set(xlabel="offered load (kb/s)", ylabel=label, xlim=(0, None), ylim=(0, None))
        axes.grid(color="0.85", linewidth=0.6)
        axes.legend(frameon=False, fontsize=9)
    if path is not None:
        figure.savefig(path, dpi=150)
    return figure


def _nodes(results: Sequence[NetworkResult]) -> str:
    counts = sorted({result.scenario.nodes for result in results})
    return " to ".join(map(str, dict.fromkeys([counts[0], counts[-1]])))
