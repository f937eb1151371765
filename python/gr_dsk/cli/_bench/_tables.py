"""A report as Markdown tables, most of which docs/speed.md shows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from gr_dsk.cli._bench._measure import Row

Cells = dict[str, str]


def as_text(report: dict[str, Any]) -> str:
    """Return each table that the report has rows for, under its title."""
    parts = []
    for title, key, work, make in _TABLES:
        if rows := [row for row in report.get(key, []) if row.get("work", "").startswith(work)]:
            parts += [f"## {title}", _table(list(make(rows)))]
    return "\n\n".join(parts)


def _table(rows: list[Cells]) -> str:
    names = list(rows[0])
    lines = [names, *([row.get(name, "") for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def _figure(value: float, unit: str = "") -> str:
    """Three digits, and never an exponent."""
    return f"{value:{'.0f' if value >= 99.95 else '#.3g'}} {unit}".rstrip()


def _lost(row: Row) -> str:
    return f"{row['lost']} of {row['sent']}"


def _receiver(rows: list[Row]) -> Iterator[Cells]:
    for row in rows:
        yield {
            "Traffic": row["traffic"],
            "Real time": _figure(row["real_time"], "×"),
            "Over ofdm_rx": _figure(row["ratio"], "×"),
            f"{row['fft_library']} passes": _figure(row["fft_passes"]),
            "Payload a CPU second": _figure(row["payload_bits_per_cpu_s"] / 1e6, "Mb"),
            "Packets lost": _lost(row),
        }
    yield {
        "Traffic": row["beside"],
        "Real time": _figure(row["real_time"] / row["ratio"], "×"),
        "Payload a CPU second": _figure(row["beside_payload_bits_per_cpu_s"] / 1e6, "Mb"),
    }


def _listening(rows: list[Row]) -> Iterator[Cells]:
    for row in rows[1:]:
        yield {
            "Users listened for": str(row["listening"]),
            "CPU time over that for one": _figure(row["ratio"], "×"),
        }


def _threads(rows: list[Row]) -> Iterator[Cells]:
    for one, two in zip(rows[::2], rows[1::2], strict=True):
        yield {
            "Traffic": one["traffic"],
            "Real time, 1 thread": _figure(one["real_time"], "×"),
            "2 threads": _figure(two["real_time"], "×"),
            "Gain": _figure(two["real_time"] / one["real_time"], "×"),
        }


def _latency(rows: list[Row]) -> Iterator[Cells]:
    for row in rows:
        yield {
            "Traffic": row["traffic"],
            "Latency, median": _figure(row["median_ms"], "ms"),
            "99th percentile": _figure(row["p99_ms"], "ms"),
            "Bursts' time hurried": f"{row['hurried']} of {row['slots']}",
            "Shed": str(row["shed"]),
            "Packets lost": _lost(row),
        }


def _growth(column: str, key: str) -> Callable[[list[Row]], Iterator[Cells]]:
    return lambda rows: (
        {
            column: str(row[key]),
            "CPU time a packet": _figure(1e3 * row["cpu_s"] / row["sent"], "ms"),
            "Memory added": _figure(row["added_mb"], "MB"),
            "Packets lost": _lost(row),
        }
        for row in rows
    )


def _correlator(rows: list[Row]) -> Iterator[Cells]:
    for row in rows:
        yield {"Work": row["work"], "Time a block": _figure(row["us"], "µs")}


def _transmitter(rows: list[Row]) -> Iterator[Cells]:
    for row in rows:
        mode = row["work"].partition(", ")[2]
        yield {"Format": mode or "version 1", "Real time": _figure(row["ratio"], "×")}


def _simulation(rows: list[Row]) -> Iterator[Cells]:
    for row in rows:
        yield {
            "Flowgraph": row["flowgraph"],
            "CPU time a second on the air": _figure(row["cpu_s"], "s"),
            "Real time, all cores": _figure(row["real_time"], "×"),
        }


def _detectors(rows: list[Row]) -> Iterator[Cells]:
    for row in rows:
        yield {
            "Work": row["work"],
            "Time a frame": _figure(row["value"], row["unit"]),
            "Yardstick": row["beside"],
            "Over the yardstick": _figure(row["ratio"], "×"),
        }


def _strangers(rows: list[Row]) -> Iterator[Cells]:
    for row in rows:
        yield {
            "Threads": str(row["threads"]),
            "Time a packet": _figure(row["ms"], "ms"),
            "Real time": _figure(row["real_time"], "×"),
            "Packets lost": _lost(row),
        }


def _network(rows: list[Row]) -> Iterator[Cells]:
    for row in rows:
        yield {"Station": row["station"], "Cores": _figure(row["cores"])}


def _chain(rows: list[Row]) -> Iterator[Cells]:
    for row in rows:
        yield {
            "Users": str(row["users"]),
            "Synchronizer, a frame": _figure(row["synchronizer_ms"], "ms"),
            "sic-mrc, a frame": _figure(row["detector_ms"], "ms"),
            "Real time": _figure(row["real_time"], "×"),
        }


def _scaling(rows: list[Row]) -> Iterator[Cells]:
    for row in rows:
        yield {
            "Job": row["job"],
            "Time over the first": _figure(row["ms"] / rows[0]["ms"], "×"),
            "Memory added": _figure(row["added_mb"], "MB"),
        }


def _kernels(rows: list[Row]) -> Iterator[Cells]:
    for row in rows:
        yield {
            "GR_DSK_KERNELS": row["kernels"],
            "Time over the first": _figure(row["ms"] / rows[0]["ms"], "×"),
        }


# The title, the report's key, how the work of its rows begins, and what makes their cells.
_TABLES: tuple[tuple[str, str, Any, Callable[[list[Row]], Iterator[Cells]]], ...] = (
    ("The receiver on one core", "targets", "DSK Receiver", _receiver),
    ("Listening for absent users", "listening", "", _listening),
    ("Threads", "threads", "", _threads),
    ("Random arrivals", "strangers", "", _strangers),
    ("A network", "network", "", _network),
    ("Live", "latency", "", _latency),
    ("More users", "users", "", _growth("Users", "users")),
    ("A longer recording", "recording", "", _growth("Bursts' time", "slots")),
    ("The chirp correlator's FFT", "correlator", "", _correlator),
    ("The transmitter", "targets", "DSK Transmitter", _transmitter),
    ("A simulated link", "simulation", "", _simulation),
    ("The paper's chain", "chain", "", _chain),
    ("The detectors", "targets", ("detect", "Monte Carlo"), _detectors),
    ("As the frame grows", "scaling", "", _scaling),
    ("Kernels", "kernels", "", _kernels),
)
