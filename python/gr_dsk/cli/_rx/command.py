"""``gr-dsk rx``: receive files from a radio or a recording."""

import argparse
import json
import sys

from gr_dsk.arrays import MAX_ANTENNAS
from gr_dsk.cli._common import options, radio_options
from gr_dsk.cli._common.console import stop_signals, warn
from gr_dsk.link.transport.files import LARGEST_FILE, MAX_GAP
from gr_dsk.storage import errors_naming

_INCOMPLETE = 1
_INTERRUPTED = 130


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of ``gr-dsk rx``."""
    add = parser.add_argument
    add(
        "input",
        metavar="IN",
        help="a recording, - for standard input, tcp://HOST:PORT, uhd or soapy",
    )
    add(
        "--users",
        type=options.integer,
        metavar="K",
        help="decode users 0 to K-1 (default: 8, or as many as --user needs)",
    )
    add(
        "--user",
        type=options.integer,
        action="append",
        metavar="U",
        help="keep only user U; may be repeated",
    )
    where = parser.add_mutually_exclusive_group().add_argument
    where("--out-dir", default=".", metavar="DIR", help="folder for user<U>.bin (default: .)")
    where("--stdout", action="store_true", help="write user 0, or --user, to standard output")
    add("--json", action="store_true", help="print the summary as JSON")
    add(
        "--sample-rate",
        type=options.positive,
        metavar="HZ",
        help="rate of IN, which is resampled (default: as it states, or twice the symbol rate)",
    )
    add(
        "--freq-offset",
        type=options.number,
        metavar="HZ",
        help="how far above the centre of IN the signal lies; --freq does if IN states its centre",
    )
    add("--swap-iq", action="store_true", help="IN has I and Q swapped: its spectrum is mirrored")
    add(
        "--antennas",
        type=options.whole(1, MAX_ANTENNAS),
        metavar="A",
        help="channels of the radio, or interleaved in a raw recording (default: 1)",
    )
    add(
        "--threads",
        type=options.integer,
        default=0,
        metavar="N",
        help="threads that share the decoding (default: one for each core, up to four)",
    )
    add("--live", action="store_true", help="shed bursts rather than hold up a pipe or ZeroMQ")
    add(
        "--timeout",
        type=options.positive,
        metavar="S",
        help="end a stream after S seconds with no packet",
    )
    add(
        "--max-gap",
        type=options.whole(0, LARGEST_FILE),
        metavar="BYTES",
        help=f"the most zeros that stand for lost parts of a file (default: {MAX_GAP / 1e6:g}M)",
    )
    add("--record", metavar="FILE", help="also save the samples; SigMF gets the bursts annotated")
    add(
        "--plot",
        nargs="?",
        const="",
        metavar="FILE",
        help="draw what was received, in a window or FILE",
    )
    options.add_signal_options(parser, "sample format of IN, if its name does not tell")
    radio_options.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Receive; return 0 if someone was heard, every file is intact, and nothing overflowed."""
    radio_options.check(args, args.input)
    import gr_dsk.blocks  # noqa: F401  First, for its message when GNU Radio is missing.
    from gr_dsk.cli._rx.summary import all_complete, table
    from gr_dsk.cli._rx.wiring import Wiring

    with stop_signals(), Wiring(args) as wiring:
        interrupted = wiring.run()
    summary = wiring.summary()
    out = sys.stderr if args.stdout else sys.stdout
    try:
        with errors_naming("standard output"):
            if args.json:
                print(json.dumps(summary, indent=2), file=out, flush=True)
            elif any(user["packets"] for user in summary["users"]):
                print(table(summary), file=out, flush=True)
    finally:
        for problem in summary["problems"]:
            warn(problem)
    if interrupted:
        return _INTERRUPTED
    if wiring.plot:
        with errors_naming(args.plot):
            wiring.plot.finish()
    if not all_complete(summary["users"]):
        return _INCOMPLETE
    return 0 if summary["ok"] else radio_options.SAMPLES_LOST
