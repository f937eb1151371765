"""Where batches of frames run: in this process, on local cores, or on a Dask cluster."""

from __future__ import annotations

import functools
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import AbstractContextManager, contextmanager, nullcontext
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

import gr_dsk
from gr_dsk.arrays import check_int

_CONNECT_TIMEOUT_S = 4


class Workers(NamedTuple):
    """An executor, and how many tasks to keep in it so that no worker waits."""

    executor: Executor
    depth: Callable[[], int]


def open_workers(count: int | None, scheduler: str | None) -> AbstractContextManager[Workers]:
    """Workers for a `with` block: the Dask cluster at `scheduler`, or `count` local cores."""
    if scheduler is not None:
        if count is not None:
            raise ValueError("a cluster has its own workers: give scheduler or workers, not both")
        return _cluster(scheduler)
    if count is None:
        affinity = getattr(os, "sched_getaffinity", None)
        count = len(affinity(0)) if affinity else os.cpu_count() or 1
    check_int("workers", count, 1, 1024)
    return nullcontext(Workers(_ThisProcess(), lambda: 1)) if count == 1 else _local(count)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread: more would fight the other workers, and reorder its sums."""
    controller = _thread_controller()
    return controller.limit(limits=1) if controller else nullcontext()


@functools.cache
def _thread_controller() -> Any:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController()


class _ThisProcess(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


@contextmanager
def _local(count: int) -> Iterator[Workers]:
    # Forked workers start at once, and need no `if __name__ == "__main__"` in the caller.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else None)
    dismissed, dismiss = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _start_worker, (dismissed,))
    with dismissed, dismiss, pool, warnings.catch_warnings():
        if threading.active_count() == 1:
            # Python also counts the thread pools of BLAS and of SciPy's FFT, which stop for a fork
            # by themselves.
            warnings.filterwarnings("ignore", r".* use of fork\(\)", DeprecationWarning)
        try:
            yield Workers(pool, lambda: 2 * count)
        except BrokenExecutor:
            raise ChildProcessError(
                "a worker process was killed, perhaps for lack of memory: use fewer workers"
            ) from None
        finally:
            dismiss.send(None)


def _start_worker(dismissed: Connection) -> None:
    """Leave Ctrl-C to the parent, and exit mid-batch when it is done or has been killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        wait([dismissed, parent.sentinel])
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        raise ImportError("a scheduler needs Dask: run `pip install distributed`") from None
    _check_reachable(address)
    with Client(address, set_as_default=False) as client:
        _check_cluster(client, address)
        executor = client.get_executor(pure=False)
        try:
            yield Workers(executor, lambda: 3 * max(1, sum(client.nthreads().values())))
        except (CancelledError, CommClosedError) as error:
            raise ConnectionError(
                f"lost the Dask scheduler at {address}: start it again, and repeat the command"
            ) from error
        except KilledWorker as error:
            raise ChildProcessError(
                "one batch ended several Dask workers in turn: give them more memory"
            ) from error


def _check_reachable(address: str) -> None:
    """A `Client` waits for ever on a port that accepts the connection and then says nothing."""
    import asyncio

    from distributed import Security, rpc

    async def greet() -> None:
        async with rpc(address, connection_args=Security().get_connection_args("client")) as peer:
            await peer.identity()

    try:
        # On a thread of its own, because a notebook's thread already runs an event loop.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, asyncio.wait_for(greet(), _CONNECT_TIMEOUT_S)).result()
    except Exception as error:  # what another kind of server replies can raise anything
        raise ConnectionError(
            f"no Dask scheduler answers at {address}: start one with `dask scheduler`, "
            "and give the address it prints, as tcp://HOST:PORT"
        ) from error


def _check_cluster(client: Any, address: str) -> None:
    # Nested, so that it travels as code and runs even where gr_dsk is missing.
    def installed_version() -> str:
        try:
            return __import__("gr_dsk").__version__
        except ImportError:
            return "none"

    versions = {"the scheduler": client.run_on_scheduler(installed_version)}
    if not client.nthreads():
        print(f"waiting for workers: start some with `dask worker {address}`", file=sys.stderr)
        client.wait_for_workers(1)
    versions |= {f"the worker at {a}": v for a, v in client.run(installed_version).items()}
    for node, version in versions.items():
        if version != gr_dsk.__version__:
            raise ImportError(
                f"{node} needs gr-dsk {gr_dsk.__version__} and has {version}: "
                "install the same version there"
            )
