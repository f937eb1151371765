"""Clocks, memory and the record of one comparison."""

from __future__ import annotations

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

Row = dict[str, Any]
_Result = TypeVar("_Result")
# Deep fades take fewer packets than this leaves out, and a receiver that fails far more.
_LEAST_INTACT = 0.97


class WrongBitsError(ValueError):
    """The work that was timed gave a wrong result, so its time means nothing."""


def check_share(name: str, lost: int, sent: int) -> None:
    """Refuse the time of a receiver that lost many packets."""
    if (intact := 1 - lost / sent) < _LEAST_INTACT:
        raise WrongBitsError(f"{name} gave only {intact:.0%} of its packets while timed")


def cpu_seconds(work: Callable[[], object], calls: int = 1) -> float:
    """Return the mean processor time of a call, over all threads."""
    start = time.process_time()
    for _ in range(calls):
        work()
    return (time.process_time() - start) / calls


def in_turns(measures: Sequence[Callable[[], float]], rounds: int) -> list[float]:
    """Take turns, so that all meet the same machine, and return the median of each."""
    results = [[measure() for measure in measures] for _ in range(rounds)]
    return [statistics.median(own) for own in zip(*results, strict=True)]


def comparison(work: str, value: float, beside: str, beside_value: float, unit: str) -> Row:
    """Return a figure beside its yardstick's."""
    return {
        "work": work,
        "value": value,
        "beside": beside,
        "beside_value": beside_value,
        "unit": unit,
        "ratio": value / beside_value,
    }


def count_users(users: int) -> str:
    """Return "1 user" or "8 users"."""
    return f"{users} user{'s' * (users != 1)}"


def peak_mb() -> float:
    """Return the most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage also counts the parent's peak.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    most = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return most / (2**20 if sys.platform == "darwin" else 2**10)


def in_new_process(work: Callable[..., _Result], *arguments: Any) -> _Result:
    """Run `work` where no earlier work has raised the peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()
