"""Measure how many bits a second and hertz the receiver carries, and draw that against antennas.

    python scripts/measure-capacity.py docs/results/link-capacity

It writes a table and a picture under that name, and takes about 12 minutes of CPU time. Rows that
the table already has are kept.
The counts of users lie a little below those at which short runs lost many packets.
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
SPREAD_DB = 20
# For each number of antennas.
USERS = {1: 9, 2: 15, 4: 24}


def measure(antennas: int) -> dict[str, object]:
    users = USERS[antennas]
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
        arrivals="back-to-back",
        power_spread=SPREAD_DB,
        bursts=BURSTS,
        clock_offset=20,
    )
    runs = math.ceil(PACKETS / users / BURSTS)
    (result,) = simulate([point], frames=runs, seed=1, workers=1)
    return {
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
    places = [(int(row["antennas"]), float(row["delivered_bits_per_s_hz"])) for row in rows]
    axes.plot(*zip(*places, strict=True), marker="o")
    for row, place in zip(rows, places, strict=True):
        words = f"{row['users']} users,\n{row['lost']} of {row['packets']} packets lost"
        axes.annotate(words, place, (8, -24), textcoords="offset points", fontsize=9)
    axes.set(xlabel="receive antennas", ylabel="payload delivered (b/s/Hz)", xticks=[1, 2, 4])
    axes.set(xlim=(0.8, 5.2), ylim=(0, None))
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)


def main(table: Path) -> None:
    rows = list(csv.DictReader(table.read_text().splitlines())) if table.exists() else []
    for antennas in list(USERS)[len(rows) :]:
        rows.append({key: str(value) for key, value in measure(antennas).items()})
        print(*rows[-1].values(), sep=", ", flush=True)
        with table.open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0], lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
    draw(rows, table.with_suffix(".png"))


if __name__ == "__main__":
    main(Path(sys.argv[1]).with_suffix(".csv"))
