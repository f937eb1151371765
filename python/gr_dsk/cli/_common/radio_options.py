"""The options of a radio, in ``gr-dsk tx`` and ``gr-dsk rx``."""

import argparse
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from gr_dsk.cli._common import options
from gr_dsk.cli._common.console import warn
from gr_dsk.cli._common.options import RADIOS, is_zeromq, number, positive
from gr_dsk.link import BurstFormat

if TYPE_CHECKING:
    from gr_dsk.radios import Tuning

# The exit status of a run that went to its end, but in which the radio lost samples.
SAMPLES_LOST = 3
# --freq is not among them: it also describes a recording.
_SETTINGS = ("device", "gain", "antenna", "bandwidth", "clock_source", "time_source")


def add_arguments(parser: argparse.ArgumentParser) -> Callable[..., object]:
    """Add the options of a UHD or Soapy radio, and return the means to add one more to them."""
    add = parser.add_argument_group("radio").add_argument
    add("--device", metavar="ARGS", help="such as serial=30AD2C5, or driver=hackrf for Soapy")
    add("--freq", type=positive, metavar="HZ", help="carrier frequency, such as 2.45G")
    add("--gain", type=number, metavar="DB", help="within the radio's own range (default: 0)")
    add("--antenna", metavar="PORT", help="connector, such as TX/RX or RX2")
    add("--bandwidth", type=positive, metavar="HZ", help="width of the analogue filter")
    add("--clock-source", metavar="NAME", help="frequency reference: internal, external, gpsdo")
    add("--time-source", metavar="NAME", help="PPS input: external or gpsdo")
    return add


def check(args: argparse.Namespace, endpoint: str) -> None:
    """Refuse radio options without a radio, and a radio without a frequency."""
    if endpoint in RADIOS:
        if args.freq is None:
            raise ValueError("a radio needs --freq, such as --freq 2.45G")
        return
    for name in _SETTINGS:
        if getattr(args, name) is not None:
            flag = "--" + name.replace("_", "-")
            raise ValueError(f"{flag} is for a radio, not {endpoint}; name uhd or soapy instead")
    if is_zeromq(endpoint) and (args.format or "cf32").lower() not in ("cf32", "fc32", "cfile"):
        raise ValueError("ZeroMQ carries cf32; leave out --format")


def settings(args: argparse.Namespace, driver: str, fmt: BurstFormat) -> dict[str, Any]:
    """Return the keyword arguments of a radio block, and warn of flags that do not do as meant."""
    from gr_dsk.radios.resampling import signal_band

    if args.format:
        warn("--format has no effect on a radio")
    # A USRP's oscillator is half the sample rate off the carrier.
    needed = signal_band(fmt) + (fmt.sample_rate if driver == "uhd" else 0)
    if args.bandwidth and args.bandwidth < needed:
        warn(f"--bandwidth cuts into the signal; make it {1.01 * needed / 1e6:.3g}M or more")
    return {name: getattr(args, name) for name in _SETTINGS if getattr(args, name) is not None}


def naming_flags() -> AbstractContextManager[None]:
    """Put flags in place of the arguments that the errors of `gr_dsk.radios` name in backticks."""
    names = (*_SETTINGS, "sample_rate", "symbol_rate", "slot_period")
    flags = {f"`{name}`": "--" + name.replace("_", "-") for name in names}
    return options.naming_flags(**flags, **{"`frequency`": "--freq"})


def announce(args: argparse.Namespace, tuning: "Tuning") -> None:
    """Say what the radio is really set to."""
    if not args.quiet:
        print(f"radio: {tuning}", file=sys.stderr)
