"""gr-dsk reproduce: the paper's figures, and its claims beside our numbers."""

import argparse
import collections
import sys
from pathlib import Path

from gr_dsk.cli._common.options import number, whole
from gr_dsk.cli._sim import add_worker_arguments, as_typed
from gr_dsk.experiments.paper.reproduce import describe, reproduce

# Most frames a point, and the precision at which a point stops.
_FULL = 20_000, 0.1
_QUICK = 1000, 0.3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="fewer frames and wider intervals")
    parser.add_argument(
        "--out-dir", type=Path, metavar="DIR", help="where to write (paper; paper-quick if quick)"
    )
    parser.add_argument(
        "--frames",
        type=whole(1, sys.maxsize),
        metavar="N",
        help=f"most frames a point ({_FULL[0]}; {_QUICK[0]} if quick)",
    )
    parser.add_argument(
        "--precision",
        type=number,
        metavar="FRACTION",
        help=f"stop a point at this precision ({_FULL[1]}; {_QUICK[1]} if quick)",
    )
    parser.add_argument(
        "--seed", type=whole(0, 2**128), default=0, metavar="N", help="seed of every draw (0)"
    )
    add_worker_arguments(parser)


def run(args: argparse.Namespace) -> int:
    folder = args.out_dir or Path("paper-quick" if args.quick else "paper")
    frames, precision = _QUICK if args.quick else _FULL
    try:
        table = reproduce(
            folder,
            frames if args.frames is None else args.frames,
            precision if args.precision is None else args.precision,
            args.seed,
            args.workers,
            args.scheduler,
        )
    except KeyboardInterrupt:
        print(f"the same command goes on from what is in {folder}", file=sys.stderr)
        raise
    except ValueError as error:
        raise ValueError(as_typed(str(error))) from None
    verdicts: collections.Counter[str] = collections.Counter()
    for figure, claims in table.items():
        print(figure)
        for claim in claims:
            paper, ours = describe(claim)
            print(f"  {claim.subject:56} {paper:13} {ours:28} {claim.verdict()}")
            if claim.verdict() == "no":
                print(f"    {claim.cause()}")
            verdicts[claim.verdict()] += 1
    agree, disagree = verdicts.pop("yes", 0), verdicts.pop("no", 0)
    print(f"\n{agree} claims agree, {disagree} do not, {verdicts.total()} are too close to tell.")
    print(f"The figures and their data are in {folder}; start with {folder / 'claims.md'}.")
    return 0
