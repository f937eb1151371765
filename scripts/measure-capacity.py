"""Measure how many bits a second and hertz the receiver carries, and draw that against antennas.

    python scripts/measure-capacity.py docs/results/link-capacity

It writes a table and a picture under that name, and takes about 12 minutes of CPU time. Rows that
the table already has are kept. Each count of users is about the most that short runs held.
"""

import csv
import math
import sys
from pathlib import Path

from matplotlib.figure import Figure

from gr_dsk.experiments import Scenario, simulate
from gr_dsk.link import BurstFormat

FORMAT = BurstFormat(mode="fastest")
PER_USER = FORMAT.payload_rate / (FORMAT.symbol_rate * (1 + FORMAT.rolloff))
PACKETS, BURSTS = 3000, 30
# Arrivals, the spread of the powers in dB, and the users for each number of antennas.
CURVES = {
    "one slot, powers over 20 dB": ("slot", 20, {1: 10}),
    "no shared clock, powers over 20 dB": ("back-to-back", 20, {1: 9, 2: 15, 4: 24}),
}


def measure(curve: str, antennas: int) -> dict[str, object]:
    arrivals, spread, counts = CURVES[curve]
    users = counts[antennas]
    run = {} if arrivals == "slot" else {"bursts": BURSTS, "clock_offset": 20}
    point = Scenario(
        link=True,
        genie=False,
        mode="fastest",
        channel="EVA",
        fixed_powers=True,
        speed=500,
        carrier_offset=50e3,
        snr=11,
        snr_per="payload-bit",
        users=users,
        antennas=antennas,
        arrivals=arrivals,
        power_spread=spread,
        **run,
    )
    runs = math.ceil(PACKETS / users / run.get("bursts", 1))
    (result,) = simulate([point], frames=runs, seed=1, workers=1)
    return {
        "curve": curve,
        "antennas": antennas,
        "users": users,
        "runs": runs,
        "packets": result.packets,
        "lost": result.packets_lost,
        "delivered_bits_per_s_hz": round(users * PER_USER * (1 - result.per), 3),
    }


def draw(rows: list[dict[str, str]], path: Path) -> None:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for curve, marker in zip(CURVES, "so", strict=True):
        own = sorted((r for r in rows if r["curve"] == curve), key=lambda r: int(r["antennas"]))
        places = [(int(row["antennas"]), float(row["delivered_bits_per_s_hz"])) for row in own]
        axes.plot(*zip(*places, strict=True), marker=marker, label=curve)
        for row, place in zip(own, places, strict=True):
            words = f"{row['users']} users, {row['lost']} of {row['packets']} lost"
            offset = (-4, 7) if marker == "s" else (7, -9)
            axes.annotate(words, place, offset, textcoords="offset points", fontsize=8)
    axes.set(xlabel="receive antennas", ylabel="payload delivered (b/s/Hz)", xticks=[1, 2, 4])
    axes.set(xlim=(0.8, 5.6), ylim=(0, None))
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left")
    figure.savefig(path, dpi=110)


def main(table: Path) -> None:
    rows = list(csv.DictReader(table.read_text().splitlines())) if table.exists() else []
    done = {(row["curve"], int(row["antennas"])) for row in rows}
    for antennas in (1, 2, 4):
        for curve, (_, _, counts) in CURVES.items():
            if antennas in counts and (curve, antennas) not in done:
                rows.append({key: str(value) for key, value in measure(curve, antennas).items()})
                print(*rows[-1].values(), sep=", ", flush=True)
                with table.open("w", newline="") as file:
                    writer = csv.DictWriter(file, rows[0], lineterminator="\n")
                    writer.writeheader()
                    writer.writerows(rows)
    draw(rows, table.with_suffix(".png"))


if __name__ == "__main__":
    main(Path(sys.argv[1]).with_suffix(".csv"))
