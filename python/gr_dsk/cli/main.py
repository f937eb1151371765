"""Pick the subcommand, and turn its failures into one line and an exit status.

Subcommand NAME is the file or folder ``_NAME``, which has ``add_arguments(parser)`` and
``run(args)``. Only the one asked for is imported, so a missing GNU Radio or Matplotlib costs the
others nothing.
"""

import argparse
import difflib
import importlib
import os
import re
import sys
from collections.abc import Sequence
from types import ModuleType

from gr_dsk import __version__
from gr_dsk.cli._common.console import printable_output

COMMANDS = {
    "sim": "measure error rates by Monte Carlo simulation",
    "reproduce": "draw the paper's figures and check its claims",
    "tx": "send a file or a pipe to a radio or a recording",
    "rx": "receive files from a radio or a recording",
    "channel": "mix recordings through fading, noise and hardware faults",
    "base": "run the base station of a two-way network",
    "node": "run a node of a two-way network",
    "air": "join a base and its nodes through a simulated channel",
    "examples": "list the example flowgraphs, or copy them to edit",
    "bench": "measure the speed of this machine",
    "doctor": "check the installation and give the fix for each fault",
    "register": "make GNU Radio Companion find the blocks of this installation",
}

_REFUSED = 2
# What a shell reports for a process that SIGINT or SIGPIPE ended.
_INTERRUPTED = 130
_READER_GONE = 141


@printable_output()
def main(argv: Sequence[str] | None = None) -> int:
    """Run ``gr-dsk`` with these arguments and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    name = words[0] if words else ""
    try:
        if name not in COMMANDS:
            return _overview(words)
        command, parser = load(name)
        status: int = command.run(_parse(parser, words[1:]))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        print(f"gr-dsk {name}: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # Python would fail a second time when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _READER_GONE
    except (ValueError, OSError, ImportError) as error:
        print(f"gr-dsk {name}: {_one_line(error)}", file=sys.stderr)
        return _REFUSED


def load(name: str) -> tuple[ModuleType, argparse.ArgumentParser]:
    """Import a subcommand and build its parser."""
    command = importlib.import_module(f"gr_dsk.cli._{name}")
    parser = argparse.ArgumentParser(
        prog=f"gr-dsk {name}",
        description=COMMANDS[name][0].upper() + COMMANDS[name][1:] + ".",
        # An abbreviation that works today would break when a flag is added.
        allow_abbrev=False,
    )
    command.add_arguments(parser)
    return command, parser


def _parse(parser: argparse.ArgumentParser, words: list[str]) -> argparse.Namespace:
    """Parse, naming the nearest option to one that does not exist."""
    args, left = parser.parse_known_args(_attach_negative_values(words))
    if not left:
        return args
    unknown = [word.partition("=")[0] for word in left if word.startswith("--")]
    options = re.findall(r"(?m)(?:^  |, )(--[\w-]+)", parser.format_help())
    if unknown and (near := difflib.get_close_matches(unknown[0], options)):
        raise ValueError(f"there is no option {unknown[0]}; did you mean {near[0]}?")
    raise ValueError(f"cannot use {' '.join(left)}; `{parser.prog} --help` lists the options")


def _attach_negative_values(words: list[str]) -> list[str]:
    """Write ``--snr -4:2:10`` as ``--snr=-4:2:10``: argparse would see two options."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _overview(words: list[str]) -> int:
    """Answer --help, --version, no command, or a mistyped one."""
    parser = argparse.ArgumentParser(
        prog="gr-dsk",
        description="Doppler shift keying for GNU Radio.",
        epilog="gr-dsk COMMAND --help lists the options of a command.",
    )
    parser.add_argument("--version", action="version", version=f"gr-dsk {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    if words and (near := difflib.get_close_matches(words[0], COMMANDS, n=1)):
        parser.error(f"there is no command {words[0]!r}; did you mean {near[0]!r}?")
    parser.parse_args(words)
    parser.print_help(sys.stderr)
    return _REFUSED


def _one_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    message = " ".join(str(error).split())
    if isinstance(error, ModuleNotFoundError) and message.startswith("No module named"):
        return f"{message}; `gr-dsk doctor` says how to install it"
    return message
