"""Packets arrive beside interferers and through cheap oscillators, once, and from no one else."""

import functools

import numpy as np
import pytest
from slots import FMT, POWER, delivered, needs_kernels, payload, receive

from gr_dsk.channel import ChannelModel, FadingChannel, Impairments, Interference, complex_noise
from gr_dsk.link import BurstFormat, build_burst

pytestmark = needs_kernels
COUNT = 6
ALL = [(n, 0) for n in range(COUNT)]
formats = pytest.mark.parametrize(
    "fmt", [BurstFormat(mode=mode) for mode in (None, "robust", "normal")], ids=lambda f: f.mode
)


@functools.cache
def faded(fmt):
    """Bursts with gaps, so that none is found by way of its neighbour, on EVA at 500 km/h."""
    bursts = [np.pad(build_burst(payload(0, n, fmt), fmt, 0, n), 700) for n in range(COUNT)]
    model = ChannelModel("EVA", 500, sample_rate=fmt.sample_rate)
    samples = FadingChannel(model, 1).process(np.concatenate(bursts))
    return samples * np.sqrt(POWER) / samples.std()


def noisy(samples, fmt, payload_snr_db=15):
    noise_var = fmt.noise_var(payload_snr_db - fmt.overhead_db)
    return samples + complex_noise(len(samples), noise_var, np.random.default_rng(1))


def only_ours(samples, fmt):
    heard = receive(samples)
    assert {found.user for found in heard} == {0}
    return delivered(heard, fmt)


@formats
@pytest.mark.parametrize("hop_s", [None, 625e-6])
@pytest.mark.parametrize("level_db", [-10, 0, 20])
def test_beside_a_narrowband_signal(fmt, hop_s, level_db):
    other = Interference(narrowband_power=POWER * 10 ** (level_db / 10), hop_s=hop_s, seed=1)
    assert only_ours(other.process(noisy(faded(fmt), fmt)), fmt) == ALL


@formats
@pytest.mark.parametrize("pulse_s", [1e-6, 200e-6])
def test_beside_pulses(fmt, pulse_s):
    other = Interference(pulse_power=1000 * POWER, pulse_s=pulse_s, seed=1)
    assert only_ours(other.process(noisy(faded(fmt), fmt)), fmt) == ALL


@pytest.mark.parametrize("start", [0, FMT.burst_samples - 1500], ids=["up", "down"])
def test_a_pulse_may_take_a_whole_chirp(start):
    samples = noisy(np.pad(build_burst(payload(0, 0), FMT), 5000), FMT)
    samples[5000 + start :][:1536] += complex_noise(1536, 1000 * POWER, np.random.default_rng(2))
    assert only_ours(samples, FMT) == [(0, 0)]


@formats
@pytest.mark.parametrize(("hertz", "ppm"), [(384e3, 50), (-384e3, -50), (75e3, -50)])
def test_cheap_oscillators_are_taken_and_reported(fmt, hertz, ppm):
    samples = Impairments(carrier_offset_hz=hertz, clock_ppm=ppm).process(faded(fmt))
    heard = receive(noisy(samples, fmt, 9))
    assert delivered(heard, fmt) == ALL
    # The mean Doppler shift counts as offset.
    assert [found.carrier_offset_hz for found in heard] == pytest.approx([hertz] * COUNT, abs=2400)


@formats
@pytest.mark.parametrize(("at", "lost"), [(15_000, 1000), (18_000, 40), (30_000, 512)])
def test_samples_dropped_within_a_burst_never_deliver_it_twice(fmt, at, lost):
    samples = np.delete(
        noisy(faded(fmt)[: 2 * fmt.burst_samples + 2800], fmt, 30), range(at, at + lost)
    )
    assert only_ours(samples, fmt) in ([(0, 0), (1, 0)], [(1, 0)])
