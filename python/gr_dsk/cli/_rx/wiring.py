"""From the options of ``gr-dsk rx`` to the source, files and receiver of a `Listener`."""

import argparse
import functools
import os
import time
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from gr_dsk.arrays import check_int
from gr_dsk.blocks import Receiver
from gr_dsk.cli._common import options, radio_options
from gr_dsk.cli._common.console import Progress, logs_to_stderr, warn
from gr_dsk.cli._rx.remedies import Remedies
from gr_dsk.cli._rx.summary import Summary, renamed, summarize
from gr_dsk.link import BurstFormat
from gr_dsk.link.diagnosis import Finding, explain
from gr_dsk.link.transport.files import MAX_GAP, Reassembler
from gr_dsk.radios import RadioSource
from gr_dsk.radios.listener import Inbox, Listener
from gr_dsk.radios.resampling import same_rate
from gr_dsk.radios.zeromq import open_zeromq
from gr_dsk.recordings import RecordingReader, RecordingWriter
from gr_dsk.recordings.paths import refuse_overwriting

_DEFAULT_USERS = 8


def _name_renamed(files: list[Reassembler], error: type | None, *_: object) -> None:
    """Say where the earlier files are, if an error keeps the summary from doing so."""
    for text in renamed(files) if error else ():
        warn(text)


class Wiring(ExitStack):
    """One run of ``gr-dsk rx``. Leaving its context closes the files."""

    def __init__(self, args: argparse.Namespace) -> None:
        super().__init__()
        self._args = args
        self._reader: RecordingReader | None = None
        self._writer: RecordingWriter | None = None
        self._radio: RadioSource | None = None
        self.plot: Any = None

    def run(self) -> bool:
        """Receive until the input ends or the files are whole; tell whether Ctrl-C came first."""
        args = self._args
        started = time.monotonic()
        if options.is_recording(args.input):
            self._reader = self.enter_context(
                RecordingReader(args.input, args.format, args.antennas, timeout=args.timeout)
            )
        self._inputs = self._reader.files if self._reader else []
        self._warn_of_idle_options()
        fields = self._reader.fields if self._reader else None
        self._fmt = BurstFormat(symbol_rate=options.symbol_rate(args, fields))
        self._antennas = self._reader.antennas if self._reader else args.antennas or 1
        decoded, kept = self._users()
        live = args.live or args.input in options.RADIOS
        with options.naming_flags(threads="--threads"):
            receiver = Receiver(self._fmt, decoded, self._antennas, args.threads, live)
        gap = MAX_GAP if args.max_gap is None else args.max_gap
        inboxes = {user: Inbox(Reassembler(self._target(user), gap)) for user in kept}
        self.push(functools.partial(_name_renamed, [inbox.file for inbox in inboxes.values()]))
        for inbox in inboxes.values():
            self.callback(inbox.file.close)
        if args.plot is not None:
            from gr_dsk.cli._rx.plot import RecordingPlot

            refuse_overwriting(args.plot, self._inputs)
            self.plot = RecordingPlot(self._fmt, args.plot or None)

        total = self._reader.length if self._reader else None
        with logs_to_stderr(), Progress(total, args.quiet) as self._progress:
            with radio_options.naming_flags():
                source = self._open_source()
                centre, offset = self._tuning()
                if args.record:
                    self._record(centre)
                self._listener = Listener(
                    self._fmt,
                    receiver,
                    inboxes,
                    source,
                    self._rate,
                    self._antennas,
                    offset,
                    self._writer,
                    args.swap_iq,
                )
            self._remedies = Remedies(args, self._fmt, self._rate, self._reader)
            if total is None:  # a stream may never end
                self._listener.watchdog.report = functools.partial(self._say, "no packets for now")
                self._listener.review.report = functools.partial(self._say, "losing packets")
            if self.plot:
                self.plot.attach(self._listener.top, self._listener.tuned, receiver)
            if not args.stdout:
                Path(args.out_dir).mkdir(parents=True, exist_ok=True)
            # Opening a pipe waits for its first bytes.
            waited = time.monotonic() - started if self._reader else 0.0
            return self._listener.run(self._show_progress, args.timeout, waited)

    def summary(self) -> Summary:
        """Describe the run that has ended."""
        flaws = [flaw for file in (self._reader, self._writer) if file for flaw in file.flaws]
        self._listener.watchdog.report = None
        return summarize(self._listener, self._radio, flaws, self._remedies)

    def _say(self, lead: str, findings: list[Finding]) -> None:
        warn(f"{lead}: {explain(findings, self._remedies.of)}")

    def _warn_of_idle_options(self) -> None:
        args, reader = self._args, self._reader
        if args.timeout and reader and reader.length is not None:
            warn(f"--timeout has no effect: {reader.name} is a file, and is read to its end")
        if args.max_gap is not None and args.stdout:
            warn("--max-gap has no effect: --stdout leaves gaps out")
        if args.input in options.RADIOS:
            if args.live:
                warn("--live has no effect on a radio")
        elif args.freq and not args.record:
            if args.freq_offset is not None:
                warn("--freq has no effect beside --freq-offset")
            elif not (reader and reader.frequency):
                warn(
                    f"--freq has no effect: {reader.name if reader else args.input} does not "
                    "state its centre; give --freq-offset"
                )

    def _tuning(self) -> tuple[float | None, float]:
        """Return the input's centre frequency if it is known, and how far above it we listen."""
        args, reader = self._args, self._reader
        centre = (reader and reader.frequency) or None
        offset = args.freq_offset or 0.0
        if args.input in options.RADIOS and args.freq_offset is not None:
            raise ValueError("--freq-offset is for a recording; tune a radio with --freq")
        if args.freq_offset is None and args.freq and centre:
            offset = args.freq - centre
        # An offset that the diagnosis has found may leave only a part of the signal in the band.
        room = max(0.0, self._rate - (0 if args.freq_offset else self._fmt.symbol_rate)) / 2
        if abs(offset) > room:
            flag, middle = ("--freq-offset", 0) if args.freq_offset else ("--freq", centre or 0)
            raise ValueError(
                f"{flag} puts the signal outside {reader.name if reader else args.input}, which "
                f"has {self._rate / 1e6:g} MS/s; give from {(middle - room) / 1e6:.7g}M to "
                f"{(middle + room) / 1e6:.7g}M, or check --sample-rate"
            )
        return centre or (args.freq and args.freq - offset), offset

    def _users(self) -> tuple[int, list[int]]:
        """Return how many users to decode, and whose files to keep: the rest need cancelling."""
        args, most = self._args, self._fmt.max_users
        if args.users is not None:
            most = check_int("--users", args.users, 1, most)
        chosen = sorted({check_int("--user", user, 0, most - 1) for user in args.user or ()})
        if args.stdout and len(chosen) > 1:
            raise ValueError("--stdout takes one user's file; choose it with one --user")
        count = args.users or max(_DEFAULT_USERS, max(chosen, default=0) + 1)
        return count, chosen or list(range(1 if args.stdout else count))

    def _target(self, user: int) -> Path | IO[bytes]:
        if self._args.stdout:
            return self.enter_context(os.fdopen(os.dup(1), "wb", buffering=0))
        path = Path(self._args.out_dir, f"user{user}.bin")
        refuse_overwriting(str(path), self._inputs)
        return path

    def _open_source(self) -> Any:
        """Return the recording or the source block, and note its sample rate."""
        args, fmt, reader = self._args, self._fmt, self._reader
        self._rate = args.sample_rate or (reader and reader.sample_rate) or fmt.sample_rate
        if reader:
            return reader
        if options.is_zeromq(args.input):
            if self._antennas > 1:
                raise ValueError("ZeroMQ carries one antenna; leave out --antennas")
            return open_zeromq(args.input, transmit=False)
        self._radio = RadioSource(
            args.input,
            fmt,
            args.freq,
            antennas=self._antennas,
            sample_rate=args.sample_rate or 0.0,
            resample=False,
            **radio_options.settings(args, args.input, fmt),
        )
        radio_options.announce(args, self._radio.tuning)
        self._rate = self._radio.tuning.sample_rate
        return self._radio

    def _record(self, centre: float | None) -> None:
        args = self._args
        if args.record == "-":
            raise ValueError("--record needs a file name")
        refuse_overwriting(args.record, self._inputs)
        fields = {"core:sample_rate": self._rate, "dsk:symbol_rate": self._fmt.symbol_rate}
        capture = {"core:frequency": centre} if centre else {}
        try:
            self._writer = RecordingWriter(args.record, None, fields, capture, self._antennas)
        except ValueError as error:
            # --format describes the input.
            raise ValueError(str(error).removesuffix(", or give --format")) from error
        # What came from the air cannot be made again, so it is kept even after an error.
        self.callback(self._writer.close)
        expected = args.sample_rate or self._fmt.sample_rate
        if not (options.states_tuning(args.record) or same_rate(self._rate, expected)):
            warn(
                f"{args.record} cannot state its rate; read it with --sample-rate {self._rate:.10g}"
            )

    def _show_progress(self) -> None:
        receiver = self._listener.receiver
        counts, samples = receiver.counts, receiver.input_counts.samples
        heard = [inbox for inbox in self._listener.inboxes.values() if inbox.packets]
        self._progress.show(
            self._reader.position if self._reader else 0,
            f"{samples / self._fmt.sample_rate:.1f} s: users {len(heard)}, "
            f"packets {sum(inbox.packets for inbox in heard)}, "
            f"failed {counts['failed']}, shed {counts['shed']}",
        )
