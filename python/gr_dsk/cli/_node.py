"""``gr-dsk node``: a node of a two-way network."""

import argparse

from gr_dsk import network
from gr_dsk.cli._common import options
from gr_dsk.cli._station import arguments, tun, udp
from gr_dsk.cli._station.service import run_station


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of ``gr-dsk node``."""
    parser.add_argument(
        "--address",
        type=options.whole(1, network.BROADCAST - 1),
        required=True,
        metavar="N",
        help="this node's own, from 1 to 65534",
    )
    arguments.add_arguments(parser, 14555, "listen here; 0 takes a free port")


def run(args: argparse.Namespace) -> int:
    """Run until Ctrl-C."""
    fmt = arguments.burst_format(args)
    with options.naming_flags(max_age="--max-age", timeout="--max-age"):
        node = network.Node(fmt, args.address, **arguments.settings(args))

    def send(data: bytes, address: int) -> None:
        node.send(data, reliable=args.reliable)

    bridge = tun.NodeTun(send, args.tun, args.address) if args.tun else udp.NodeUdp(send, args.udp)
    return run_station(args, node, fmt, bridge)
