"""gr-dsk bench: this machine's speed, each figure beside its yardstick."""

import argparse
import json
import os
import platform
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from gr_dsk import __version__, instruction_set
from gr_dsk.cli._bench import _chain, _correlator, _detectors, _strangers
from gr_dsk.cli._bench._measure import Row
from gr_dsk.cli._bench._tables import as_text
from gr_dsk.cli._common.console import logs_to_stderr

_DETECTORS = (("coherent", 8), ("sic-mrc", 8), ("soft", 24))
_HEADING = "gr-dsk {software} on {processor}, {cores} cores, kernels: {instruction_set}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Run it on an idle machine. It checks the bits of everything that it times."
    parser.add_argument("--quick", action="store_true", help="a short run, with rough figures")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    report: dict[str, Any] = {
        "software": __version__,
        "processor": _processor(),
        "cores": os.cpu_count(),
        "instruction_set": instruction_set(),
    }
    # Idle BLAS threads spin, and their time would count.
    with threadpool_limits(1), logs_to_stderr():
        report |= _measure(args.quick or instruction_set() == "numpy")
    if args.json:
        print(json.dumps(report, indent=2))
    else:
        print(_HEADING.format(**report), as_text(report), sep="\n\n")
    return 0


def _measure(quick: bool) -> dict[str, list[Row]]:
    frames, rounds = (4, 1) if quick else (40, 15)
    print("Timing the detectors...", file=sys.stderr)
    detectors = [_detectors.beside_fftw(*job, frames, rounds) for job in _DETECTORS]
    tables = {
        # Each figure that has a yardstick, under the key by which scripts know the list.
        "targets": [*detectors, _detectors.monte_carlo(frames, rounds)],
        "kernels": _detectors.by_instruction_set(frames, 1 if quick else 3),
        "scaling": _detectors.scaling(quick),
    }
    if instruction_set() == "numpy":
        print("Skipping the link, which needs the C++ kernels to keep up.", file=sys.stderr)
        return tables
    print("Timing a base station and the paper's chain...", file=sys.stderr)
    tables["strangers"] = _strangers.strangers(10 * frames, min(rounds, 5))
    tables["network"] = _strangers.network(*((4, 0.3) if quick else (100, 3)))
    tables["chain"] = [_chain.paper_chain(users, frames, min(rounds, 5)) for users in (1, 4)]
    tables["correlator"] = _correlator.beside_libraries(frames, rounds)
    try:
        from gr_dsk.cli._bench._link import FULL, QUICK, LinkBench
    except ImportError as error:
        print(f"Skipping the link, which needs GNU Radio ({error}).", file=sys.stderr)
        return tables
    with tempfile.TemporaryDirectory(prefix="gr-dsk-bench-") as folder:
        link = LinkBench(Path(folder), QUICK if quick else FULL)
        for key, subject, measure in (
            ("targets", "the receiver", link.receiver),
            ("listening", "it with absent users", link.listening),
            ("threads", "its threads", link.threads),
            ("latency", "it live", link.latency),
            ("users", "it with more users", link.users),
            ("recording", "it on a longer recording", link.recording),
            ("targets", "the transmitter", link.transmitter),
            ("simulation", "a simulated link", link.simulation),
        ):
            print(f"Timing {subject}...", file=sys.stderr)
            tables.setdefault(key, []).extend(measure())
    return tables


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.machine()
