"""Progress on standard error: a bar on a terminal, and an occasional line in a log."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

_COUNT = "{n:.1f} of {total:.0f} {unit} [{elapsed}<{remaining}]"
_LOG_INTERVAL_S = 10.0
_TERMINAL: dict[str, Any] = {"bar_format": "{percentage:3.0f}% |{bar}| " + _COUNT}
_LOG: dict[str, Any] = {
    "bar_format": "{percentage:3.0f}%  " + _COUNT + "\n",
    "mininterval": _LOG_INTERVAL_S,
    "delay": _LOG_INTERVAL_S,
}


class _Bar(tqdm):
    # No monitor thread: the workers are forked while the bar is up, which is unsafe with threads.
    monitor_interval = 0


@contextmanager
def progress_bar(what: str, total: int, enabled: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with how many of the `total` are done."""
    style = _TERMINAL if sys.stderr.isatty() else _LOG
    with _Bar(total=total, unit=what, disable=not enabled, leave=False, miniters=0, **style) as bar:
        yield lambda done: bar.update(max(0.0, min(done, total - 1e-9) - bar.n))
