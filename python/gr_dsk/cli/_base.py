"""``gr-dsk base``: the base station of a two-way network."""

import argparse

from gr_dsk import network
from gr_dsk.cli._common import options
from gr_dsk.cli._station import arguments, tun, udp
from gr_dsk.cli._station.service import run_station


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of ``gr-dsk base``."""
    arguments.add_arguments(parser, 14550, "where the ground station listens")(
        "--broadcast",
        type=udp.endpoint,
        metavar="[HOST:]PORT",
        help="listen here for datagrams that go to all nodes",
    )


def run(args: argparse.Namespace) -> int:
    """Run until Ctrl-C."""
    fmt = arguments.burst_format(args)
    if args.tun and args.broadcast:
        raise ValueError(f"with --tun, leave out --broadcast and send to {args.tun[-1]}")
    with options.naming_flags(max_age="--max-age", timeout="--max-age"):
        base = network.BaseStation(fmt, **arguments.settings(args))

    def send(data: bytes, address: int) -> None:
        base.send(data, address, reliable=args.reliable and address != network.BROADCAST)

    bridge = (
        tun.BaseTun(send, args.tun) if args.tun else udp.BaseUdp(send, args.udp, args.broadcast)
    )
    return run_station(args, base, fmt, bridge)
