"""Run scenarios in batches on any workers, with numbers that depend on the seed alone.

Frame i of every point draws from the stream (seed, i). Batch edges are fixed, and a point takes
its batches in order and tests its stopping rule after each. So neither the number of workers, nor
the order in which they finish, nor an interruption can change a result.
"""

from __future__ import annotations

import functools
import itertools
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gr_dsk.arrays import check_int, check_real
from gr_dsk.experiments._ideal import IdealSystem
from gr_dsk.experiments._link import LinkSystem
from gr_dsk.experiments._progress import progress_bar
from gr_dsk.experiments._result_file import Experiment, ResultFile
from gr_dsk.experiments._results import Result, leading_rate, summarize
from gr_dsk.experiments._statistics import Tally
from gr_dsk.experiments._workers import Workers, one_blas_thread, open_workers
from gr_dsk.experiments.plugins import Plugin
from gr_dsk.experiments.scenario import Scenario

_SAVE_INTERVAL_S = 1.0
_SAVE_COST = 50  # a large file is saved less often, so that saving takes a fiftieth of the time


def simulate(
    scenarios: Scenario | Iterable[Scenario],
    *,
    frames: int | None = None,
    precision: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> list[Result]:
    """Measure each scenario, and return one `Result` for each, in order.

    A point runs for `frames` frames (1000, or a million with a `precision`), or until half the
    width of its interval is at most `precision` times its error rate: that of packets if it has
    any, or else of bits. The work goes to `workers` local processes (one a core by default), or to
    the Dask cluster at `scheduler`. With `out`, that file holds the results so far, and the same
    call goes on from it. Where a frame is a run of many bursts, the default frames are fewer by
    that factor.
    """
    experiment = make_experiment(scenarios, frames, precision, seed)
    with open_workers(workers, scheduler) as pool:
        return run_experiment(experiment, pool, out, progress)


def make_experiment(
    scenarios: Scenario | Iterable[Scenario], frames: int | None, precision: float | None, seed: int
) -> Experiment:
    """Check the arguments of `simulate`, and fill in its defaults."""
    if precision is not None:
        precision = check_real("precision", precision, 1e-4, 1)
    points = (scenarios,) if isinstance(scenarios, Scenario) else tuple(scenarios)
    if not points or not all(isinstance(point, Scenario) for point in points):
        raise ValueError("scenarios must be one Scenario or more: `sweep` makes a list of them")
    if frames is None:
        longest = max(point.bursts_per_frame for point in points)
        frames = max(2, (1000 if precision is None else 1_000_000) // longest)
    return Experiment(points, check_int("frames", frames, 1), precision, check_int("seed", seed, 0))


def run_experiment(
    experiment: Experiment, pool: Workers, out: str | Path | None, progress: bool
) -> list[Result]:
    """`simulate`, on workers that are already there."""
    if out is None or not Path(out).exists():
        # One frame finds what a point refuses, before hours go into the others.
        for scenario in experiment.scenarios:
            if not scenario.link or scenario.continuous or isinstance(scenario.channel, Plugin):
                run_batch(scenario, experiment.seed, 0, 1)
    file = None if out is None else ResultFile(Path(out), experiment)
    tallies, over = file.open() if file else ([Tally() for _ in experiment.scenarios], False)
    points = [
        _Point(experiment, scenario, tally, tally.frames)
        for scenario, tally in zip(experiment.scenarios, tallies, strict=True)
    ]
    unfinished = [point for point in points if not (over or point.finished())]
    if unfinished:
        save_at = time.monotonic() + _SAVE_INTERVAL_S
        try:
            with progress_bar("points" if points[1:] else "point", len(points), progress) as show:
                for done in _advance(unfinished, pool):
                    show(len(points) - len(unfinished) + done)
                    if file and time.monotonic() > save_at:
                        began = time.monotonic()
                        file.save([point.tally for point in points], finished=False)
                        took = time.monotonic() - began
                        save_at = began + max(_SAVE_INTERVAL_S, _SAVE_COST * took)
        finally:
            if file:
                finished = all(point.finished() for point in points)
                file.save([point.tally for point in points], finished)
    return [summarize(point.scenario, experiment.seed, point.tally) for point in points]


def run_batch(scenario: Scenario, seed: int, start: int, stop: int) -> Tally:
    """Simulate frames `start` to `stop` - 1 of a point."""
    # A user's function may have changed in ways that its name and digest do not show.
    own = isinstance(scenario.detector, Plugin) or isinstance(scenario.channel, Plugin)
    system = _system.__wrapped__(scenario) if own else _system(scenario)
    tally = Tally()
    with one_blas_thread():
        for index in range(start, stop):
            tally.add(system.run_frame(frame_rng(seed, index)))
    return tally


@functools.lru_cache(maxsize=64)
def _system(scenario: Scenario) -> IdealSystem | LinkSystem:
    return LinkSystem(scenario) if scenario.link else IdealSystem(scenario)


def frame_rng(seed: int, index: int) -> np.random.Generator:
    """The random stream of one frame."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(index,))))


@dataclass
class _Point:
    experiment: Experiment
    scenario: Scenario
    tally: Tally
    submitted: int
    batches: list[Future[Tally]] = field(default_factory=list)

    def finished(self) -> bool:
        if self.tally.frames >= self.experiment.frames:
            return True
        if self.experiment.precision is None or not self.tally.frames:
            return False
        (rate, low, high), sums = leading_rate(self.scenario, self.tally)
        # A handful of frames can agree by chance.
        return sums.frames_hit >= 20 and high - low <= 2 * self.experiment.precision * rate

    def submit(self, pool: Workers) -> None:
        # Batches start small, to stop close to the wanted precision, and grow to save messages.
        least = 2 if self.scenario.link else 10 if self.scenario.rival else 25
        start = self.submitted
        size = min(max(least, start // 16), 10 * least) if self.scenario.arrivals == "slot" else 1
        self.submitted = min(start + size, self.experiment.frames)
        self.batches.append(
            pool.executor.submit(
                run_batch, self.scenario, self.experiment.seed, start, self.submitted
            )
        )

    def collect(self) -> None:
        while self.batches and self.batches[0].done() and not self.finished():
            # One assignment, so that Ctrl-C cannot leave a half-merged tally to be saved.
            self.tally = self.tally + self.batches.pop(0).result()

    def fraction_done(self) -> float:
        fraction = self.tally.frames / self.experiment.frames
        if self.experiment.precision is None or not self.tally.frames:
            return fraction
        (rate, low, high), _ = leading_rate(self.scenario, self.tally)
        precise = (2 * self.experiment.precision * rate / max(high - low, 1e-300)) ** 2
        return min(1.0, max(fraction, precise))


def _advance(points: list[_Point], pool: Workers) -> Iterator[float]:
    """Run the points to their ends, yielding now and then how many are done."""
    waiting = iter(points)
    active: list[_Point] = []
    done = 0
    while done < len(points):
        depth = pool.depth()
        active += itertools.islice(waiting, max(0, depth - len(active)))
        running = [batch for point in active for batch in point.batches if not batch.done()]
        # Spreading batches over points wastes none on a point that is about to stop.
        while len(running) < depth:
            point = min(active, key=lambda p: (p.submitted >= p.experiment.frames, len(p.batches)))
            if point.submitted >= point.experiment.frames or len(point.batches) >= 4 * depth:
                break
            point.submit(pool)
            running.append(point.batches[-1])
        if not any(point.batches and point.batches[0].done() for point in active):
            wait(running, return_when=FIRST_COMPLETED)
        for point in active:
            point.collect()
        still_active = [point for point in active if not point.finished()]
        done += len(active) - len(still_active)
        active = still_active
        yield done + sum(point.fraction_done() for point in active)
