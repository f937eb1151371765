"""A station's state as one JSON object, and as the table that is drawn from that object."""

import json
import os
import time
from collections import Counter
from typing import Any, TextIO

from gr_dsk import network
from gr_dsk.cli._station.bridge import Bridge

Report = dict[str, Any]

# Fields may be added. Any other change needs a new version.
_JSON_VERSION = 1
_LOG_INTERVAL_S = 10.0
# Of a column: its heading at its width, its field, and the factor and format of a value.
_COLUMNS = (
    (" node", "address", 1, "{}"),
    ("   Eb/N0", "snr_db", 1, "{:.1f} dB"),
    ("   mode", "mode", 1, "{}"),
    (" power", "power_db", 1, "{:.0f} dB"),
    ("   loss", "loss", 100, "{:.1f} %"),
    (" latency", "latency_s", 1000, "{:.0f} ms"),
    ("datagrams", "delivered", 1, "{}"),
)
_NODE_FIELDS = (
    *(field for _, field, _, _ in _COLUMNS),
    *("delivered_bytes", "queued", "silent_s", "duplicate"),
)
_BASE_FIELDS = ("load", "load_limit", "period_s", "busy")
_LINK_FIELDS = ("state", "mode", "power_db", "snr_db", "loss", "queued")
_LOSSES = ("expired", "queue_full", "unconfirmed", "oversized", "no_listener", "wrong_source")
_SILENT_S = 3
_SLOW = 0.8


def make_report(
    station: network.BaseStation | network.Node,
    bridge: Bridge,
    radios: dict[str, Counter[str]],
    speed: float,
) -> Report:
    """Describe a station now, with its events since the last report."""
    report: Report = {
        "version": _JSON_VERSION,
        "unix_time": round(time.time(), 3),
        "time_s": round(station.time, 3),
        "speed": round(speed, 3),
    }
    if isinstance(station, network.Node):
        report |= {"station": "node", "address": station.address}
        report |= _fields(station.status(), _LINK_FIELDS) | {"peer": bridge.peer(station.address)}
    else:
        report |= {"station": "base"} | _fields(station.status(), _BASE_FIELDS)
        report["nodes"] = [
            _fields(node, _NODE_FIELDS) | {"peer": bridge.peer(node.address)}
            for node in station.nodes()
        ]
    counts = station.counts + bridge.counts
    for side, own in radios.items():
        counts.update({f"{side}_{name}": count for name, count in dict(own).items()})
    report["counts"] = dict(sorted(counts.items()))
    report["events"] = [_fields(e, ("kind", "address", "text")) for e in station.take_events()]
    return report


def _fields(status: object, names: tuple[str, ...]) -> Report:
    values = {name: getattr(status, name) for name in names}
    return {name: round(v, 4) if isinstance(v, float) else v for name, v in values.items()}


def table(report: Report, height: int | None = None) -> list[str]:
    """Return the lines of a report. Of more nodes than fit in `height`, the worst are shown."""
    counts = report["counts"]
    totals = [f"{counts.get('sent', 0)} sent", f"{counts.get('delivered', 0)} received"]
    totals += [f"{counts[name]} {name}" for name in _LOSSES if name in counts]
    foot = "datagrams: " + ", ".join(totals)
    if report["station"] == "node":
        return [_link_line(report), foot]
    nodes = report["nodes"]
    head = (
        f"{_clock(report)}   nodes: {len(nodes)}   bursts at once: {report['load']:.1f} "
        f"of {report['load_limit']:.0f}"
        + (f"   CPU: {report['busy']:.0%}" if report["busy"] else "")
    )
    if height and len(nodes) > (room := max(0, height - 3)):
        foot += f"; showing the worst {room} nodes"
        worst = sorted(nodes, key=lambda node: (not _remark(node), -node["loss"]))[:room]
        nodes = sorted(worst, key=lambda node: node["address"])
    headings = "  ".join([*(name for name, *_ in _COLUMNS), "peer"])
    return [head, headings, *map(_row, nodes), foot]


def _clock(report: Report) -> str:
    speed = report.get("speed", 1)
    return f"{report['time_s']:.0f} s" + (f" at {speed:.2f} × real time" if speed < _SLOW else "")


def _row(node: Report) -> str:
    cells = [
        ("-" if node[field] is None else style.format(factor * node[field])).rjust(len(name))
        for name, field, factor, style in _COLUMNS
    ]
    return "  ".join([*cells, _remark(node) or node["peer"] or "-"])


def _remark(node: Report) -> str:
    if node["duplicate"]:
        return "TWO NODES"
    return f"silent {node['silent_s']:.0f} s" if node["silent_s"] >= _SILENT_S else ""


def _link_line(report: Report) -> str:
    line = f"{_clock(report)}   node {report['address']} at {report['peer']}: "
    line += report["state"]
    if report["snr_db"] is not None:
        line += f", Eb/N0 {report['snr_db']:.1f} dB, loss {100 * report['loss']:.1f} %"
        line += f", sending {report['mode']} at {report['power_db']:.0f} dB"
    return line


class Display:
    """Shows reports as JSON lines, as a table redrawn on a terminal, or now and then in a log."""

    def __init__(self, out: TextIO, as_json: bool, quiet: bool) -> None:
        self._out = out
        self._as_json = as_json
        self._quiet = quiet
        self._live = out.isatty() and os.environ.get("TERM") != "dumb"
        self._drawn = 0
        self._due = 0.0

    def show(self, report: Report) -> None:
        """Show a report, or skip it in a log."""
        if self._as_json:
            self._write(json.dumps(report) + "\n")
        elif self._quiet:
            return
        elif self._live:
            width, height = os.get_terminal_size(self._out.fileno())
            # A line that wraps, or a table that scrolls, could not be erased.
            lines = [line[: width or None] for line in table(report, max(0, height - 1))]
            self.erase()
            self._write("".join(f"{line}\n" for line in lines))
            self._drawn = len(lines)
        elif time.monotonic() >= self._due:
            self._due = time.monotonic() + _LOG_INTERVAL_S
            self._write("\n".join(table(report)) + "\n\n")

    def erase(self) -> None:
        """Take the table off a terminal, to make room for a message."""
        if self._drawn:
            self._write(f"\x1b[{self._drawn}F\x1b[J")
            self._drawn = 0

    def _write(self, text: str) -> None:
        self._out.write(text)
        self._out.flush()
