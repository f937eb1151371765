"""The speed of the detectors on a known channel, and how it grows with the job."""

from __future__ import annotations

import os
import statistics
from unittest import mock

import numpy as np

from gr_dsk import FrameFormat, detect
from gr_dsk.channel import ChannelModel, complex_noise
from gr_dsk.cli._bench._fftw import best_ffts
from gr_dsk.cli._bench._measure import (
    Row,
    WrongBitsError,
    comparison,
    count_users,
    cpu_seconds,
    in_new_process,
    in_turns,
    peak_mb,
)
from gr_dsk.detection.genie import synthesize
from gr_dsk.experiments import Scenario
from gr_dsk.experiments.engine import run_batch
from gr_dsk.native import instruction_sets

_SNR_DB = 12.0
_SYMBOL_RATE = 3.84e6
# Above any deep fade's share of a few frames, and far below a detector that fails.
_MOST_BER = 0.01


class Frames:
    """Seeded frames of the paper's channel."""

    def __init__(self, count: int, users: int, n_paths: int = 5, n_delay: int = 256) -> None:
        self.fmt = fmt = FrameFormat(n_delay=n_delay)
        self._noise_var = fmt.noise_var(_SNR_DB)
        rng = np.random.default_rng(1)
        self._bits = rng.integers(0, 2, (count, users, fmt.bits_per_frame), np.uint8)
        self._paths = [ChannelModel(n_paths=n_paths).draw(fmt, rng, users) for _ in range(count)]
        self._samples = [
            synthesize(bits, fmt, paths)[0] + complex_noise(fmt.frame_samples, self._noise_var, rng)
            for bits, paths in zip(self._bits, self._paths, strict=True)
        ]

    def milliseconds(self, method: str) -> float:
        """Return the mean time of `detect`, after checking the bits that it gave."""
        decided = []

        def work() -> None:
            for samples, paths in zip(self._samples, self._paths, strict=True):
                decided.append(detect(samples, self.fmt, paths, method, self._noise_var))

        seconds = cpu_seconds(work)
        _check(method, float(np.mean(np.array(decided) != self._bits)))
        return 1e3 * seconds / len(decided)


def _check(method: str, ber: float) -> None:
    if ber > _MOST_BER:
        raise WrongBitsError(f"{method} gave a BER of {ber:.2g} while timed: run scripts/test.sh")


def beside_fftw(method: str, users: int, count: int, rounds: int) -> Row:
    """Time one detector against the FFTs of its rows."""
    frames = Frames(count, users)
    library, transform = best_ffts(users * frames.fmt.n_rows, frames.fmt.n_doppler)
    ours, theirs = in_turns(
        [lambda: frames.milliseconds(method), lambda: 1e3 * cpu_seconds(transform, count)], rounds
    )
    row = comparison(f"detect, {method}, {users} users", ours, library, theirs, "ms")
    return row | {"real_time": frames.fmt.frame_samples / _SYMBOL_RATE / (ours / 1e3)}


def monte_carlo(count: int, rounds: int) -> Row:
    """Time a simulated frame against its detector."""
    scenario = Scenario(users=8, detector="coherent", snr=_SNR_DB, genie=False)
    frames = Frames(count, 8)

    def simulate() -> None:
        errors = run_batch(scenario, 1, 0, count).errors.count
        _check("coherent", errors / (count * 8 * frames.fmt.bits_per_frame))

    whole, detector = in_turns(
        [lambda: 1e3 * cpu_seconds(simulate) / count, lambda: frames.milliseconds("coherent")],
        rounds,
    )
    return comparison("Monte Carlo frame, 8 users", whole, "its detector", detector, "ms")


def by_instruction_set(count: int, rounds: int) -> list[Row]:
    """Time `coherent` with 8 users on every path that this installation has."""
    rows = []
    for name in instruction_sets():
        frames = Frames(1 if name == "numpy" else count, 8)
        with mock.patch.dict(os.environ, GR_DSK_KERNELS=name):
            milliseconds = statistics.median(frames.milliseconds("coherent") for _ in range(rounds))
        rows.append({"kernels": name, "ms": milliseconds})
    return rows


def scaling(quick: bool) -> list[Row]:
    """Time `soft` as each size grows, each in a process of its own."""
    jobs = {
        "8 users, 5 paths, 256 rows": (8, 5, 256),
        "10 × the frame length": (8, 5, 2560),
        "10 × the paths": (8, 50, 256),
        **{count_users(users): (users, 5, 256) for users in (1, 16, 24)},
    }
    # Starting a process takes longer than a quick job.
    count, names = (1, list(jobs)[:2]) if quick else (4, list(jobs))
    return [{"job": name, **in_new_process(_grow, count, *jobs[name])} for name in names]


def _grow(count: int, users: int, n_paths: int, n_delay: int) -> Row:
    before = peak_mb()
    frames = Frames(count, users, n_paths, n_delay)
    milliseconds = statistics.median(frames.milliseconds("soft") for _ in range(3))
    return {"ms": milliseconds, "added_mb": peak_mb() - before}
