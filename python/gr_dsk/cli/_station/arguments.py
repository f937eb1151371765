"""The options of a base and a node, and which of them go together."""

import argparse
import secrets
from collections.abc import Callable
from typing import Any

from gr_dsk.cli._common import options
from gr_dsk.cli._common.options import is_zeromq, number, positive
from gr_dsk.cli._station import tun, udp
from gr_dsk.link import MODES, BurstFormat
from gr_dsk.link.bursts.settings import ENVELOPES

# It fills a channel of 1 MHz.
_SYMBOL_RATE = 740e3
_RADIO_FLAGS = ["uplink", "downlink", "device", "tx_device", "clock_source"]
_RADIO_FLAGS += ["rx_gain", "tx_gain", "rx_antenna", "tx_antenna"]


def add_arguments(
    parser: argparse.ArgumentParser, udp_port: int, udp_help: str
) -> Callable[..., object]:
    """Add the options of both stations, and return the means to add one more about datagrams."""
    add = parser.add_argument
    add("radio", metavar="RADIO", help="uhd, soapy, or the ZeroMQ address of a gr-dsk air")
    add(
        "out",
        nargs="?",
        metavar="OUT",
        help="send through this, and only receive from RADIO; a ZeroMQ address in either is then "
        "a stream of samples, as for rx and tx",
    )
    add("--json", action="store_true", help="print the state once a second, as a line of JSON")
    add("-q", "--quiet", action="store_true", help="print only warnings")

    add = parser.add_argument_group("network", "Give every station the same.").add_argument
    add("--network", type=options.whole(0, 65535), default=0, metavar="N", help="(default: 0)")
    add("--uplink", type=positive, metavar="HZ", help="on which nodes send, such as 905M")
    add("--downlink", type=positive, metavar="HZ", help="on which the base sends, such as 925M")
    add("--symbol-rate", type=positive, default=_SYMBOL_RATE, metavar="HZ", help="(default: 740k)")
    add(
        "--mode",
        choices=MODES,
        default="normal",
        help="for joining (default: normal)",
    )

    add = parser.add_argument_group("radio").add_argument
    add("--device", metavar="ARGS", help="such as serial=30AD2C5, or driver=lime for Soapy")
    add("--tx-device", metavar="ARGS", help="a second radio, which sends")
    add("--rx-gain", type=number, metavar="DB", help="within the radio's own range (default: 0)")
    add("--tx-gain", type=number, metavar="DB", help="for full power (default: 0)")
    add("--rx-antenna", metavar="PORT", help="connector, such as RX2")
    add("--tx-antenna", metavar="PORT", help="connector, such as TX/RX")
    add("--envelope", choices=ENVELOPES, default="plain", help="flat suits a saturated amplifier")
    add("--clock-source", metavar="NAME", help="frequency reference: internal, external, gpsdo")

    group = parser.add_argument_group("datagrams", "A port without a host is on 127.0.0.1.")
    either = group.add_mutually_exclusive_group().add_argument
    either(
        "--udp",
        type=udp.endpoint,
        default=str(udp_port),
        metavar="[HOST:]PORT",
        help=f"{udp_help} (default: {udp_port})",
    )
    either(
        "--tun",
        nargs="?",
        const=tun.DEFAULT_SUBNET,
        type=tun.subnet,
        metavar="SUBNET",
        help=f"carry IP in place of UDP, as root (default: {tun.DEFAULT_SUBNET})",
    )
    add = group.add_argument
    add("--reliable", action="store_true", help="send each again until it is confirmed")
    add(
        "--max-age",
        type=positive,
        metavar="S",
        help="give up on one after this long (default: 1, or 10 with --reliable)",
    )
    return add


def burst_format(args: argparse.Namespace) -> BurstFormat:
    """Check that the options go together, and return the format that they ask for."""
    fmt = BurstFormat(mode=args.mode, envelope=args.envelope, symbol_rate=options.symbol_rate(args))
    ends = [end for end in (args.radio, args.out) if end]
    for end in ends:
        if options.is_recording(end):
            raise ValueError(
                f"{end} is no radio; give uhd, soapy, or an address such as tcp://127.0.0.1:5555"
            )
    if all(map(is_zeromq, ends)):
        for name in _RADIO_FLAGS:
            if getattr(args, name) is not None:
                raise ValueError(f"--{name.replace('_', '-')} is for a radio; name uhd or soapy")
    elif args.uplink is None or args.downlink is None:
        raise ValueError("a radio needs two frequencies, such as --uplink 905M --downlink 925M")
    elif abs(args.uplink - args.downlink) < fmt.sample_rate:
        raise ValueError(
            "the network cannot share one frequency; put --uplink and --downlink at least "
            f"{fmt.sample_rate / 1e6:g}M apart, and as far as your filters need"
        )
    return fmt


def settings(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of `network.BaseStation` and `network.Node`."""
    limit = {"timeout" if args.reliable else "max_age": args.max_age} if args.max_age else {}
    return {"network": args.network, "seed": secrets.randbits(64), **limit}
