"""``gr-dsk channel``: mix recordings through fading, noise and hardware faults."""

import argparse
import sys
from contextlib import ExitStack

import numpy as np
from threadpoolctl import threadpool_limits

from gr_dsk.channel import complex_noise
from gr_dsk.channel.limits import beyond_table
from gr_dsk.cli._channel import wiring
from gr_dsk.cli._channel.arguments import add_arguments, fill_defaults, idle_options
from gr_dsk.cli._common import options
from gr_dsk.cli._common.console import Progress, stop_signals, warn
from gr_dsk.link import BurstFormat
from gr_dsk.recordings import RecordingReader, RecordingWriter
from gr_dsk.recordings.mixing import add_up
from gr_dsk.recordings.paths import refuse_overwriting

__all__ = ["add_arguments", "run"]


def run(args: argparse.Namespace) -> int:
    """Write the mix."""
    if args.inputs.count("-") > 1:
        raise ValueError("standard input can be only one of the inputs; name files for the rest")
    idle = list(idle_options(args))
    fill_defaults(args)
    with stop_signals(), ExitStack() as stack:
        # More BLAS threads only double the processor time of these small products.
        stack.enter_context(threadpool_limits(1))
        readers = [stack.enter_context(_open(path, args.in_format)) for path in args.inputs]
        refuse_overwriting(args.out, [file for reader in readers for file in reader.files])
        rate, fmt = _rates(readers, args)
        rng = np.random.default_rng(args.seed)
        with options.naming_flags(**wiring.FLAGS):
            model = wiring.make_model(args, rate)
            senders = wiring.make_senders(readers, model, args, fmt, rng)
            others = wiring.make_interference(args, rate, fmt)
            hardware = wiring.make_hardware(args, rate)
        noise_var, gain = wiring.noise_and_gain(senders, others, args, rate, fmt)
        fields = {"core:sample_rate": rate, "dsk:symbol_rate": fmt.symbol_rate}
        centres = {reader.frequency for reader in readers if reader.frequency}
        capture = {"core:frequency": min(centres)} if len(centres) == 1 else {}
        writer = RecordingWriter(args.out, args.format, fields, capture, args.antennas)
        stack.enter_context(writer)
        if len(centres) > 1:
            idle.append("the inputs' centres differ, and are ignored; give --carrier-offset")
        for line in idle + wiring.warnings(model, args, fmt):
            warn(line)
        lengths = [reader.length for reader in readers]
        total = None if None in lengths else max(length or 0 for length in lengths)
        try:
            with Progress(total, args.quiet) as progress:
                for mix in add_up(senders, args.antennas):
                    # Drawn instant by instant, so that it does not depend on the chunk size.
                    mix += complex_noise(mix.shape[::-1], noise_var, rng).T
                    writer.write(hardware.process(others.process(mix) * np.float32(gain)))
                    progress.show(writer.position, f"{writer.position / rate:.1f} s")
        except (KeyboardInterrupt, OSError):
            # What came from files can be made again, and what came from a pipe cannot.
            if total is None and (kept := writer.set_aside()):
                warn(f"the samples so far are kept in {kept}")
            raise
        for sender in senders:
            sender.annotate(writer)
    for sender in senders:
        for flaw in sender.flaws():
            warn(_of_input(flaw))
    for flaw in writer.flaws + beyond_table(model, writer.position / rate):
        warn(flaw)
    if not args.quiet:
        for reader, sender in zip(readers, senders, strict=True):
            if sender.amplifier and sender.amplifier.figures:
                aclr, evm, backoff = sender.amplifier.figures
                figures = f"ACLR {aclr:.1f} dB, EVM {evm:.1%}, output back-off {backoff:.1f} dB"
                print(f"{reader.name}: {figures}", file=sys.stderr)
        seconds = writer.position / rate
        print(f"{seconds:.3g} s at {rate / 1e6:g} MS/s, to {writer.name}", file=sys.stderr)
    return 0


def _open(path: str, datatype: str | None) -> RecordingReader:
    try:
        return RecordingReader(path, datatype)
    except ValueError as error:
        raise ValueError(_of_input(str(error))) from error


def _of_input(message: str) -> str:
    return message.replace("--format", "--in-format")


def _rates(readers: list[RecordingReader], args: argparse.Namespace) -> tuple[float, BurstFormat]:
    fmt = BurstFormat(symbol_rate=options.symbol_rate(args, readers[0].fields))
    rates = [args.sample_rate or reader.sample_rate or fmt.sample_rate for reader in readers]
    for reader, rate in zip(readers, rates, strict=True):
        if reader.antennas != 1:
            raise ValueError(f"{reader.name} has {reader.antennas} channels; a sender has one")
        if rate != rates[0]:
            raise ValueError(
                f"{reader.name} is at {rate / 1e6:g} MS/s and {readers[0].name} at "
                f"{rates[0] / 1e6:g}; make them at one rate, or give --sample-rate"
            )
    return rates[0], fmt
