"""Signals and a receiver for the link's tests."""

import numpy as np
import pytest

from gr_dsk import instruction_set, link
from gr_dsk.channel import complex_noise
from gr_dsk.link import BurstFinder, BurstFormat, build_burst

FMT = BurstFormat()
BURST = FMT.burst_samples
POWER = np.mean(np.abs(build_burst(b"", FMT)) ** 2)
needs_kernels = pytest.mark.skipif(instruction_set() == "numpy", reason="too slow without kernels")


def payload(user, sequence, fmt=FMT):
    return np.random.default_rng([user, sequence]).bytes(fmt.max_payload)


def stream(count, user=0, fmt=FMT):
    return np.concatenate([build_burst(payload(user, n, fmt), fmt, user, n) for n in range(count)])


def noisy(samples, snr_db=15, fmt=FMT, seed=0):
    return samples + complex_noise(
        samples.shape, fmt.noise_var(snr_db), np.random.default_rng(seed)
    )


def captures(samples, fmt=FMT):
    finder = BurstFinder(fmt, len(np.atleast_2d(samples)))
    return finder.push(samples) + finder.flush()


def receive(samples, users=8, fmt=FMT):
    return link.receive(samples, fmt, users)


def delivered(receptions, fmt=FMT):
    """(sequence, user) of each good packet, after checking its bytes."""
    good = [found for found in receptions if found.payload is not None]
    assert all(found.payload == payload(found.user, found.sequence, fmt) for found in good)
    return [(found.sequence, found.user) for found in good]
