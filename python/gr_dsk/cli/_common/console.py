"""Progress and warnings on standard error, a standard output that stays clean, and signals."""

import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

_TERMINAL_INTERVAL_S = 0.2
_LOG_INTERVAL_S = 10.0
# Control characters but tab and newline, and those that reverse the direction of text. A progress
# bar begins each write with a carriage return.
_UNPRINTABLE = re.compile(r"(?!\A\r)[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class _Printable:
    """A text stream that spells out the characters which a terminal would obey."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(_UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def printable_output() -> Iterator[None]:
    """Keep control characters, which names and files may hold, out of all that Python prints."""
    out, err = (stream and _Printable(stream) for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(out), redirect_stderr(err):
        yield


def warn(message: str) -> None:
    """Print one line on standard error, above any progress bar."""
    from tqdm import tqdm  # here, since `gr-dsk doctor` must run without it

    with tqdm.external_write_mode(sys.stderr, nolock=True):
        print(f"gr-dsk: {message}", file=sys.stderr)


class Progress:
    """A bar on a terminal, or a line now and then in a log. `total` is None if it is unknown."""

    def __init__(self, total: int | None, quiet: bool) -> None:
        self._total = total
        self._quiet = quiet
        self._due = time.monotonic() + _LOG_INTERVAL_S
        self._bar = None
        if sys.stderr.isatty() and not quiet:
            from tqdm import tqdm

            layout = "{percentage:3.0f}% |{bar}| {desc} [{elapsed}<{remaining}]"
            self._bar = tqdm(
                total=total,
                bar_format=layout if total else "{desc}",
                leave=False,
                miniters=0,
                mininterval=_TERMINAL_INTERVAL_S,
                dynamic_ncols=True,
            )

    def show(self, done: int, text: str) -> None:
        """Report that `done` of the total is done, if it is time to."""
        done = min(done, self._total or 0)
        if self._bar is not None:
            self._bar.set_description_str(text, refresh=False)
            self._bar.update(done - self._bar.n)
        elif not self._quiet and time.monotonic() > self._due:
            self._due = time.monotonic() + _LOG_INTERVAL_S
            line = f"{done / self._total:4.0%}  {text}" if self._total else text
            print(line, file=sys.stderr, flush=True)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()


@contextmanager
def stop_signals() -> Iterator[None]:
    """Make SIGTERM and SIGHUP raise KeyboardInterrupt, so that files are closed in order."""
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGTERM, signal.SIGHUP):
            # nohup asks for a signal to be ignored.
            if signal.getsignal(number) != signal.SIG_IGN:
                previous[number] = signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def logs_to_stderr() -> Iterator[None]:
    """Divert standard output, where GNU Radio and drivers log, away from samples and JSON."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(original, 1)
        os.close(original)
