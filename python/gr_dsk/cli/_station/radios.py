"""The flowgraph of a station on radios, or on ZeroMQ's streams of samples."""

import argparse
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from gr_dsk import network
from gr_dsk.cli._common import options
from gr_dsk.link import BurstFormat


@contextmanager
def on_radios(
    args: argparse.Namespace,
    station: network.BaseStation | network.Node,
    fmt: BurstFormat,
    serve: Callable[[], None],
    counts: dict[str, Counter[str]],
) -> Iterator[None]:
    """Run a station, calling `serve` after each batch. `counts` gets those of "rx" and "tx"."""
    from gr_dsk.blocks.transceiver import Transceiver
    from gr_dsk.radios import RadioSink, RadioSource, zeromq
    from gnuradio import gr  # isort: skip  After gr_dsk.blocks, which says how to install it.

    def open_end(side: str, end: str, device: str | None, frequency: float) -> Any:
        if options.is_zeromq(end):
            return zeromq.open_zeromq(end, transmit=side == "tx")
        flags = {name: f"--{side}-{name}" for name in ("gain", "antenna")}
        flags |= {name: "--" + name.replace("_", "-") for name in ("clock_source", "symbol_rate")}
        flags["device"] = "--device" if side == "rx" else "--device or --tx-device"
        flags["frequency"] = "--uplink" if frequency == args.uplink else "--downlink"
        with options.naming_flags(**{f"`{name}`": flag for name, flag in flags.items()}):
            radio = (partial(RadioSink, stream=True) if side == "tx" else RadioSource)(
                end,
                fmt,
                frequency,
                device=device or "",
                gain=getattr(args, f"{side}_gain"),
                antenna=getattr(args, f"{side}_antenna") or "",
                clock_source=args.clock_source or "",
            )
        counts[side] = radio.counts
        if not args.quiet:
            print(f"{side}: {radio.tuning}", file=sys.stderr)
        return radio

    # GNU Radio logs to standard output, and a USRP goes on doing so after it has stopped.
    os.dup2(2, 1)
    hears, sends = args.uplink, args.downlink
    if isinstance(station, network.Node):
        hears, sends = sends, hears
    out = args.out or args.radio
    source = open_end("rx", args.radio, args.device, hears)
    live = args.radio in options.RADIOS
    other_driver = live and out != args.radio
    sink = open_end("tx", out, args.tx_device or (None if other_driver else args.device), sends)
    top = gr.top_block("gr-dsk")
    block = Transceiver("dsk_station", station, fmt, 1, live, serve)
    top.connect(source, block, sink)
    top.start()
    try:
        yield
    finally:
        top.stop()
        top.wait()
