"""Captures in, PDUs out, decoded on several threads and published in order."""

import os
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import NamedTuple

import numpy as np

from gr_dsk import link
from gr_dsk.arrays import ComplexArray, check_int
from gr_dsk.blocks._link._captures import capture_length, unpack_capture
from gr_dsk.blocks._link._publisher import PublishingBlock
from gr_dsk.blocks.messages import (
    Time,
    later,
)
from gr_dsk.link.bursts.settings import check_burst_format

# More threads than this only queue for the interpreter lock.
_MOST_AUTOMATIC_THREADS = 4
# 150 ms of air time at the default rate, to ride out drivers that deliver in large blocks.
_LIVE_BACKLOG = 32
# Going back to the scheduler this often keeps the buffer upstream drained and stop() prompt.
_PATIENCE_S = 0.02


class _Job(NamedTuple):
    receptions: Future[list[link.Reception]]
    sample_offset: int
    time: Time | None


class BurstDecoder(PublishingBlock):
    """Decode the burst finder's captures onto the ports ``pdus``, ``paths`` and ``raw_bits``.

    It listens to users 0 to `users` − 1, on `threads` threads; 0 means one a core, up to four. When
    decoding falls behind, a `live` decoder sheds whole bursts; any other makes its source wait.
    """

    def __init__(
        self,
        fmt: link.BurstFormat,
        users: int = 8,
        antennas: int = 1,
        threads: int = 0,
        live: bool = False,
    ) -> None:
        check_burst_format(fmt)
        threads = check_int("threads", threads, 0, 256)
        decoder = link.BurstDecoder(fmt, users, antennas)
        item = (np.complex64, capture_length(antennas))
        super().__init__("dsk_burst_decoder", [item], [], fmt)
        self._decoder = decoder
        self._antennas = antennas
        self._threads = threads or min(os.cpu_count() or 1, _MOST_AUTOMATIC_THREADS)
        self._live = live
        self._backlog = max(4 * self._threads, _LIVE_BACKLOG if live else 0)
        self._jobs: deque[_Job] = deque()

    def start(self) -> bool:
        self._pool = ThreadPoolExecutor(self._threads, "dsk_decode")
        self._holding = False
        return super().start()

    def stop(self) -> bool:
        self._pool.shutdown(cancel_futures=self._live)
        self._publish_finished()
        return super().stop()

    def general_work(self, inputs: list[ComplexArray], outputs: list[ComplexArray]) -> int:
        items = inputs[0]
        taken = int(self._holding)
        while taken < len(items) and (self._live or len(self._jobs) < self._backlog):
            self._submit(items[taken])
            taken += 1
        # With a backlog, wait for several: fewer calls, and every thread still has work.
        oldest = islice(self._jobs, max(1, len(self._jobs) - 2 * self._threads))
        wait([job.receptions for job in oldest], _PATIENCE_S)
        self._publish_finished()
        # The scheduler neither calls a sink without input nor warns it of the end. Leaving the last
        # item unconsumed until its packets are out keeps the calls coming.
        self._holding = bool(self._jobs)
        self.consume_each(taken - self._holding)
        return 0

    def _submit(self, item: ComplexArray) -> None:
        if len(self._jobs) >= self._backlog:
            self._faults.report(
                "shed", "too slow for the radio: shed a burst; lower the rate or the users"
            )
            return
        capture, time = unpack_capture(item, self._antennas)
        future = self._pool.submit(self._decoder.decode, capture)
        self._jobs.append(_Job(future, capture.sample_offset, time))

    def _publish_finished(self) -> None:
        while self._jobs and self._jobs[0].receptions.done():
            job = self._jobs.popleft()
            if job.receptions.cancelled():
                self.counts["shed"] += 1
                continue
            try:
                self._publish_job(job)
            except Exception as error:  # One that escaped would hang the flowgraph.
                self._faults.report(
                    "internal_error", f"lost the burst at sample {job.sample_offset}: {error!r}"
                )

    def _publish_job(self, job: _Job) -> None:
        receptions = job.receptions.result()
        self.counts["unclaimed"] += not receptions
        for reception in receptions:
            elapsed = (reception.sample_offset - job.sample_offset) / self._fmt.sample_rate
            self._publish(reception, job.time and later(job.time, elapsed))
