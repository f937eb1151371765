"""``gr-dsk examples``: list the examples that came with this installation, or copy them."""

import argparse
from itertools import groupby
from pathlib import Path

from gr_dsk.examples_folder import copy_examples, describe, find_examples

_FIRST_STEP = "gr-dsk examples link --copy . && gnuradio-companion link.grc"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"Example: {_FIRST_STEP}"
    parser.add_argument("names", nargs="*", metavar="NAME", help="only these (default: all)")
    parser.add_argument(
        "--copy",
        nargs="?",
        const=Path("dsk-examples"),
        type=Path,
        metavar="DIR",
        help="copy them into this folder (dsk-examples), keeping any file that is already there",
    )


def run(args: argparse.Namespace) -> int:
    files = find_examples(args.names)
    if args.copy is None:
        if not args.names:
            print(f"Start with link.grc:\n  {_FIRST_STEP}\n")
        _print_list(files)
        print(f"They are in {files[0].parent}; `gr-dsk examples --copy` makes copies to edit.")
        return 0
    kept = copy_examples(files, args.copy)
    for file in kept:
        print(f"Kept {file}, which differs from the example; delete it to get a fresh copy.")
    print(f"{len(files) - len(kept)} of {len(files)} examples are in {args.copy}.")
    return 0


def _print_list(files: list[Path]) -> None:
    width = max(len(file.name) for file in files)
    for heading, group in groupby(files, lambda file: describe(file)[0]):
        print(f"{heading}:")
        for file in group:
            print(f"  {file.name:{width}}  {describe(file)[1]}")
        print()
