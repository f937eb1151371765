"""``gr-dsk tx``: send a file or a pipe to a radio or a recording."""

import argparse
import json
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any

from gr_dsk.arrays import check_int
from gr_dsk.cli._common import options, radio_options
from gr_dsk.cli._common.console import Progress, logs_to_stderr, stop_signals, warn
from gr_dsk.link import MODES, BurstFormat
from gr_dsk.link.bursts.settings import ENVELOPES
from gr_dsk.link.transport import files
from gr_dsk.recordings import RecordingWriter
from gr_dsk.recordings.paths import open_input, refuse_overwriting, remaining_bytes

_JSON_VERSION = 1
_LOWEST_LEVEL_DB = -60
_RADIO_FAULTS = {
    "late": "reports of a late burst: {}; lengthen --slot-period, or lower --symbol-rate",
    "underflows": "underflows: {}; lower --symbol-rate at both ends",
    "sequence_errors": "gaps on the way to the radio: {}; check its cable and its network",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of ``gr-dsk tx``."""
    add = parser.add_argument
    add("file", metavar="FILE", help="what to send; - is standard input")
    add(
        "out",
        metavar="OUT",
        help="a recording, - for standard output, tcp://HOST:PORT, uhd or soapy",
    )
    add(
        "--user",
        type=options.integer,
        default=0,
        metavar="U",
        help="this sender's number (default: 0)",
    )
    add(
        "--mode",
        choices=MODES,
        help="send version 2 bursts in this mode (default: version 1, which release 1.0 reads)",
    )
    add("--no-fec", action="store_true", help="version 1 without its code: twice the data")
    add(
        "--repeat",
        type=options.whole(1, 10**9),
        default=1,
        metavar="N",
        help="send the file N times, so that the receiver can fill its gaps",
    )
    add(
        "--samples-per-symbol",
        type=options.integer,
        default=2,
        metavar="N",
        help="(default: 2)",
    )
    add(
        "--envelope",
        choices=ENVELOPES,
        default="plain",
        help="flat lets the amplifier run in saturation (default: plain)",
    )
    add(
        "--level",
        type=options.number,
        default=0.0,
        metavar="DB",
        help="scale the samples, from 0 (the default) to -60 dB; -24.1 fits 12 bits into ci16",
    )
    add("--json", action="store_true", help="print the summary as JSON")
    options.add_signal_options(parser, "sample format of OUT, if its name does not tell")
    radio_options.add_arguments(parser)(
        "--slot-period",
        type=options.positive,
        metavar="S",
        help="start bursts at multiples of S seconds of the USRP's time, such as 0.005",
    )


def run(args: argparse.Namespace) -> int:
    """Send the file; return 0 once all of it has gone out."""
    if args.mode and args.no_fec:
        raise ValueError(
            f"--mode {args.mode} always has its code: leave out --no-fec, and for more data "
            "choose a faster mode"
        )
    with options.naming_flags(samples_per_symbol="--samples-per-symbol"):
        fmt = BurstFormat(
            samples_per_symbol=args.samples_per_symbol,
            fec=not args.no_fec,
            symbol_rate=options.symbol_rate(args),
            mode=args.mode,
            envelope=args.envelope,
        )
    with stop_signals(), radio_options.naming_flags(), ExitStack() as stack:
        _check_options(args, fmt)
        file = stack.enter_context(open_input(args.file))
        total = _count_packets(file, args, fmt)
        writer = None
        if options.is_recording(args.out):
            refuse_overwriting(args.out, [args.file])
            fields = {"core:sample_rate": fmt.sample_rate, "dsk:symbol_rate": fmt.symbol_rate}
            capture = {"core:frequency": args.freq} if args.freq else {}
            writer = stack.enter_context(RecordingWriter(args.out, args.format, fields, capture))
        with logs_to_stderr(), Progress(total, args.quiet) as progress:
            packets = _packets(file, args.repeat, fmt)
            sent, radio = _send(packets, writer, fmt, args, progress, is_pipe=total is None)
        if writer:
            length = fmt.burst_samples
            for n in range(sent):
                writer.annotate_burst(n * length, length, args.user, n % 2**16, fmt.mode)
    for flaw in writer.flaws if writer else ():
        warn(flaw)
    return _report(args, fmt, sent, writer.name if writer else args.out, radio)


def _check_options(args: argparse.Namespace, fmt: BurstFormat) -> None:
    from gr_dsk.blocks.burst_tags import check_slots

    radio_options.check(args, args.out)
    check_int("--user", args.user, 0, fmt.max_users - 1)
    if not _LOWEST_LEVEL_DB <= args.level <= 0:
        raise ValueError(
            f"--level {args.level:g} is out of range; give 0 (full scale) to {_LOWEST_LEVEL_DB} dB"
        )
    if args.slot_period and args.out != "uhd":
        raise ValueError("--slot-period needs uhd: no other sink obeys tx_time")
    check_slots(args.slot_period or 0, burst_s=fmt.burst_samples / fmt.sample_rate)
    if args.time_source and not args.slot_period:
        warn("--time-source does not time the bursts without --slot-period")
    keeps_freq = args.out in options.RADIOS or options.states_tuning(args.out, args.format)
    if args.freq and not keeps_freq:
        warn(f"--freq has no effect: {args.out} cannot state a frequency, as SigMF does")


def _send(
    packets: Iterator[bytes],
    writer: RecordingWriter | None,
    fmt: BurstFormat,
    args: argparse.Namespace,
    progress: Progress,
    is_pipe: bool,
) -> tuple[int, Any]:
    """Return the number of bursts, and the radio if they went to one."""
    from gr_dsk.radios import RadioSink, zeromq
    from gr_dsk.radios.flowgraph import RecordingSink
    from gr_dsk.radios.sender import FileRadioSink, send_packets

    def send(sink: Any, note: str = "", orderly: bool = True) -> int:
        def show(sent: int) -> None:
            progress.show(sent, f"{sent} bursts{note}")

        return send_packets(packets, fmt, args.user, sink, show, orderly, args.level)

    if writer:
        # A flowgraph cannot stop while its sink waits for a pipe that nobody reads.
        return send(RecordingSink(writer), orderly=not writer.is_stream), None
    if options.is_zeromq(args.out):
        sink = zeromq.open_zeromq(args.out, transmit=True)
        sent = send(sink, " (a receiver has to take them)")
        zeromq.await_readers(sink)
        return sent, None
    settings = radio_options.settings(args, args.out, fmt)
    make = RadioSink if is_pipe else FileRadioSink
    radio = make(args.out, fmt, args.freq, slot_period=args.slot_period or 0, **settings)
    radio_options.announce(args, radio.tuning)
    return send(radio), radio


def _report(args: argparse.Namespace, fmt: BurstFormat, sent: int, name: str, radio: Any) -> int:
    """Print the summary, and return the exit status."""
    faults = {kind: radio.counts[kind] if radio else 0 for kind in _RADIO_FAULTS}
    problems = [
        "not all of the file went out: " + _RADIO_FAULTS[kind].format(count)
        for kind, count in faults.items()
        if count
    ]
    duration = sent * fmt.burst_samples / fmt.sample_rate
    if args.json:
        summary = {"version": _JSON_VERSION, "ok": not problems, "problems": problems}
        summary |= {"user": args.user, "bursts": sent, "duration_s": duration, **faults}
        summary |= {"burst_version": fmt.scheme.version, "mode": fmt.mode}
        summary["radio"] = vars(radio.tuning) if radio else None
        print(json.dumps(summary, indent=2), file=sys.stderr if args.out == "-" else sys.stdout)
    elif not args.quiet:
        rate = radio.tuning.sample_rate if radio else fmt.sample_rate
        bursts = f"{sent} bursts" + (f" in mode {fmt.mode}" if fmt.mode else "")
        print(
            f"user {args.user}: {bursts}, {duration:.3g} s at {rate / 1e6:g} MS/s, to {name}",
            file=sys.stderr,
        )
    for problem in problems:
        warn(problem)
    return radio_options.SAMPLES_LOST if problems else 0


def _count_packets(file: IO[bytes], args: argparse.Namespace, fmt: BurstFormat) -> int | None:
    size = remaining_bytes(file)
    if size is None:
        if args.repeat > 1:
            raise ValueError("--repeat cannot read a pipe again; save it to a file first")
        return None
    if size == 0:
        raise ValueError(f"{args.file} is empty: there is nothing to send")
    if size > files.LARGEST_FILE:
        raise ValueError(f"{args.file} is over the 4 GiB that a transfer holds; split it")
    return int(args.repeat * files.packet_count(size, fmt.max_payload))


def _packets(file: IO[bytes], repeat: int, fmt: BurstFormat) -> Iterator[bytes]:
    start = file.tell() if repeat > 1 else 0
    for repetition in range(repeat):
        if repetition:
            file.seek(start)
        yield from files.cut_into_packets(file, fmt.max_payload)
