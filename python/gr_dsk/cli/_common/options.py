"""The options that tx, rx and channel have in common."""

import argparse
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gr_dsk.link import BurstFormat
from gr_dsk.units import parse_number

RADIOS = ("uhd", "soapy")


def number(text: str) -> float:
    """Parse a finite number such as 2.4e9 or 2.4G."""
    try:
        return parse_number(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def positive(text: str) -> float:
    """Parse a number above zero."""
    if (value := number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text} is not above zero")
    return value


def integer(text: str) -> int:
    """Parse a whole number such as 2000 or 2k."""
    # A float would round a long seed.
    value = int(text) if text.isdecimal() else number(text)
    if value != int(value):
        raise argparse.ArgumentTypeError(f"{text} is not a whole number")
    return int(value)


def whole(low: int, high: int) -> Callable[[str], int]:
    """Make a parser of whole numbers from `low` to `high`."""

    def whole_number(text: str) -> int:
        if not low <= (value := integer(text)) <= high:
            raise argparse.ArgumentTypeError(f"{text} is not a whole number from {low} to {high}")
        return value

    return whole_number


@contextmanager
def naming_flags(**flags: str) -> Iterator[None]:
    """Put these flags in an error's message, in place of the arguments that they were passed as."""
    try:
        yield
    except (ValueError, OSError) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        names = rf"(?<![\w-])({'|'.join(flags)})(?!\w)"
        raise ValueError(re.sub(names, lambda name: flags[name[0]], str(error))) from error


def is_zeromq(endpoint: str) -> bool:
    """Tell whether an endpoint is a ZeroMQ address."""
    return endpoint.startswith(("tcp://", "ipc://"))


def is_recording(endpoint: str) -> bool:
    """Tell whether an endpoint is a file or a pipe."""
    return endpoint not in RADIOS and not is_zeromq(endpoint)


def states_tuning(output: str, word: str | None = None) -> bool:
    """Tell whether an output of this name, or --format `word`, keeps its rate and frequency."""
    kinds = re.compile(r"\.(sigmf[\w.-]*|wav|rf64)$", re.IGNORECASE)
    return bool(kinds.search(output) or kinds.search(f".{word}"))


def add_signal_options(parser: argparse.ArgumentParser, format_help: str) -> None:
    """Add the options on which sender and receiver must agree, and --format and --quiet."""
    parser.add_argument(
        "--symbol-rate", type=positive, metavar="HZ", help="symbols a second (default: 3.84M)"
    )
    parser.add_argument(
        "--format",
        metavar="TYPE",
        help=f"{format_help}: cf32, ci16, ci8, cu8, wav, or any other extension or SigMF datatype",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def symbol_rate(args: argparse.Namespace, fields: dict[str, object] | None = None) -> float:
    """Take the symbol rate from --symbol-rate, from a recording's SigMF fields, or the default."""
    rate = args.symbol_rate or (fields or {}).get("dsk:symbol_rate", BurstFormat.symbol_rate)
    if isinstance(rate, bool) or not isinstance(rate, int | float) or not 1 <= rate <= 1e10:
        source = "--symbol-rate" if args.symbol_rate else "the recording's dsk:symbol_rate"
        raise ValueError(f"{source} is {rate!r:.40}; give --symbol-rate from 1 to 10G")
    return float(rate)
