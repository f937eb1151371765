#!/usr/bin/env python3
"""Measure docs/when-to-use-dsk.md:  compare-waveforms.py coded|uncoded WORK_FOLDER [WORKERS]

The runs are kept in WORK_FOLDER, and a second call goes on from them. `coded` needs Sionna.
"""

import csv
import dataclasses
import math
import sys
from pathlib import Path
from typing import Any, NamedTuple

from gr_dsk.experiments import Result, Scenario, simulate, sweep, theoretical_ber
from gr_dsk.experiments.plot import COLOURS, add_legend, draw_rates, new_figure, style_axes
from gr_dsk.experiments.sweeps import RUN_SETTINGS, read_scenario_file

ROOT = Path(__file__).resolve().parents[1]
OUT = ROOT / "docs" / "results"
NAMES = {"auto": "DSK", "cp-ofdm": "CP-OFDM, QPSK", "dft-s-ofdm": "DFT-spread OFDM, π/2-BPSK"}
SETTINGS = ["detector", "envelope", "users", "speed", "snr"]


class Target(NamedTuple):
    """An error rate, and the dB between the points that are run to find it."""

    rate: str
    value: float
    step: float


UNCODED, CODED = Target("ber", 1e-3, 2), Target("per", 0.1, 0.5)
PACKETS = 400  # a point
# The Eb/N0 at which the searches for 1 and 8 users start. It only decides how long they take.
STARTS = {
    ("dsk-ldpc", "flat"): (1.5, 2.0),
    ("dft-s-ofdm-ldpc", "plain"): (0.5, 2.0),
    ("dsk-ldpc", "plain"): (0.0, 0.75),
    ("cp-ofdm-ldpc", "plain"): (0.5, 1.25),
}


def bracket(start: Scenario, target: Target, folder: Path, run: dict[str, Any]) -> list[Result]:
    """Step the SNR until two neighbouring points lie on either side of the target."""
    curve: list[Result] = []
    snr = start.snr
    while True:
        point = dataclasses.replace(start, snr=snr)
        name = "-".join(str(getattr(point, setting)) for setting in SETTINGS)
        curve += simulate(point, **run, out=folder / f"{name}-{run['frames']}.json")
        curve.sort(key=lambda result: result.scenario.snr)
        if getattr(curve[0], target.rate) <= target.value:
            snr = curve[0].scenario.snr - target.step
        elif getattr(curve[-1], target.rate) > target.value:
            snr = curve[-1].scenario.snr + target.step
        else:
            print_row(curve, target)
            return curve


def crossing(curve: list[Result], target: Target, end: str) -> float:
    """Where the line through the logarithms of the two points about the target meets it."""
    after = [getattr(result, target.rate) <= target.value for result in curve].index(True)
    pair = curve[after - 1 : after + 1]
    # A point that lost nothing stands for half a packet.
    rates = (getattr(r, target.rate + end) or 0.5 / (r.packets or r.bits) for r in pair)
    above, below = (math.log(rate / target.value) for rate in rates)
    return pair[0].scenario.snr + target.step * above / (above - below)


def print_row(curve: list[Result], target: Target) -> None:
    """The settings, the Eb/N0 at the target, the back-off, and their sum with its interval."""
    snr, low, high = (crossing(curve, target, end) for end in ("", "_low", "_high"))
    backoff = curve[0].output_backoff or 0.0
    settings = " | ".join(str(getattr(curve[0].scenario, name)) for name in SETTINGS[:-1])
    print(
        f"| {settings} | {snr:.2f} | {backoff:.2f} "
        f"| {snr + backoff:.2f} [{low + backoff:.2f}, {high + backoff:.2f}] |",
        flush=True,
    )


def write_csv(name: str, results: list[Result], rate: str) -> None:
    fields = [*SETTINGS, "frames", rate, f"{rate}_low", f"{rate}_high", "theory_coherent"]
    fields += ["aclr", "evm", "output_backoff"]
    rows = [result.as_dict() for result in results]
    fields = [field for field in fields if rows[0][field] is not None]
    with (OUT / name).open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(fields)
        for row in rows:
            values = (row[field] for field in fields)
            writer.writerow(f"{v:.4g}" if isinstance(v, float) else v for v in values)


def draw(results: list[Result]) -> None:
    figure = new_figure(9.6, 4.2)
    loads = sorted({result.scenario.users for result in results})
    for axes, users in zip(figure.subplots(1, len(loads), sharey=True), loads, strict=True):
        for (detector, name), colour, marker in zip(NAMES.items(), COLOURS, "os^", strict=False):
            own = [
                r for r in results if (r.scenario.detector, r.scenario.users) == (detector, users)
            ]
            speeds = [result.scenario.speed for result in own]
            draw_rates(axes, speeds, own, label=name, color=colour, marker=marker)
            axes.plot(speeds, [r.theory_coherent for r in own], ":", color=colour, linewidth=1)
        axes.plot([], [], "k:", linewidth=1, label="each one's interference-free limit")
        style_axes(axes, "speed (km/h)", "bit error rate")
        load = "1 user" if users == 1 else f"{users} users"
        axes.set_title(f"{load}, EVA with one ray a tap, {own[0].scenario.snr:g} dB", fontsize=10)
    add_legend(figure, axes, columns=4)
    figure.savefig(OUT / "rivals-speed.png", dpi=130)


def read(example: str, workers: int | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """An example's arguments of `sweep`, and those of `simulate`."""
    settings = read_scenario_file(ROOT / "examples" / example)
    run = {name: settings.pop(name, None) for name in RUN_SETTINGS}
    return settings, run | {"workers": workers}


def coded(folder: Path, workers: int | None) -> None:
    settings, run = read("coded_uplinks.toml", workers)
    measured = []
    for (detector, envelope), snrs in STARTS.items():
        for users, snr in zip((1, 8), snrs, strict=True):
            own = {"detector": detector, "envelope": envelope, "users": users, "snr": snr}
            (start,) = sweep(**settings | own)
            measured += bracket(start, CODED, folder, run | {"frames": PACKETS // users})
    write_csv("rivals-coded.csv", measured, "per")


def uncoded(folder: Path, workers: int | None) -> None:
    settings, run = read("when_to_use_dsk.toml", workers)
    by_speed = simulate(sweep(**settings), **run, out=folder / "speed.json", progress=True)
    write_csv("rivals-speed.csv", by_speed, "ber")
    draw(by_speed)
    measured = []
    for start in sweep(**settings | {"amplifier": "rapp", "min_aclr": 30, "speed": [0, 500]}):
        snr = 0.0  # from just short of the theory's
        while theoretical_ber(dataclasses.replace(start, snr=snr + 0.5)) > UNCODED.value:
            snr += 0.5
        measured += bracket(dataclasses.replace(start, snr=snr), UNCODED, folder, run)
    write_csv("rivals-amplifier.csv", measured, "ber")


if __name__ == "__main__":
    parts = {"coded": coded, "uncoded": uncoded}
    if len(sys.argv) not in (3, 4) or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](Path(sys.argv[2]), int(sys.argv[3]) if sys.argv[3:] else None)
