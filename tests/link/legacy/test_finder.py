"""Finding bursts in streams, however they are cut or broken."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from slots import BURST, FMT, captures, delivered, needs_kernels, noisy, receive, stream

from gr_dsk.channel import Interference, complex_noise
from gr_dsk.link import BurstDecoder, BurstFinder, StreamReceiver

pytestmark = needs_kernels
FOUR = noisy(stream(4))


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 4 * BURST), st.booleans()), max_size=8))
def test_cuts_and_pauses_change_nothing(cuts):
    finder, found, start = BurstFinder(FMT), [], 0
    for end, pause in [*sorted(cuts), (len(FOUR), True)]:
        found += finder.push(FOUR[start:end]) + (finder.flush() if pause else [])
        start = end
    decoder = BurstDecoder(FMT)
    receptions = [reception for capture in found for reception in decoder.decode(capture)]
    assert delivered(receptions) == [(n, 0) for n in range(4)]
    assert [reception.sample_offset for reception in receptions] == [n * BURST for n in range(4)]
    assert (finder.counts.samples, finder.counts.captures) == (len(FOUR), 4)


@pytest.mark.parametrize("lead", [0, 2000, 4000, 6000])
def test_the_last_burst_comes_out_after_one_and_a_half_milliseconds_of_noise(lead):
    finder = BurstFinder(FMT)
    assert len(finder.push(noisy(np.pad(stream(3), (lead, 11520))))) == 3
    assert finder.flush() == []


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30, 1e8])
def test_bad_samples_cost_at_most_their_burst(value):
    samples = FOUR.copy()
    samples[BURST + 9000 : BURST + 19000] = value
    assert {(0, 0), (2, 0), (3, 0)} <= set(delivered(receive(samples)))
    finder = BurstFinder(FMT)
    finder.push(samples)
    assert finder.counts.bad_samples == (0 if value == 1e8 else 10000)


def test_gaps_and_cut_ends_cost_only_the_bursts_they_touch():
    samples = np.delete(noisy(stream(6)), slice(2 * BURST + 5000, 2 * BURST + 17001))
    assert {(1, 0), (3, 0), (4, 0)} <= set(delivered(receive(samples[9000:-9000])))


def test_a_burst_that_lost_its_preamble_is_still_found():
    assert delivered(receive(FOUR[1250:]))[0] == (0, 0)


def test_a_weak_burst_right_after_a_strong_one():
    samples = stream(4) * np.repeat([100, 1, 100, 1], BURST)
    assert delivered(receive(noisy(samples))) == [(n, 0) for n in range(4)]


@pytest.mark.parametrize(
    ("slots", "noise_var", "tone", "frequency"),
    [
        (500, 1, 0, 0),
        (10_000, 1e-4, 0.5, 0),
        (500, 1e-4, 0.5, -0.0771),
        (200, 0, 0.5, 0),
        (200, 0, 0.5, 0.1003),
        (200, 0, 0, 0),
    ],
)
def test_noise_dc_or_a_tone_gives_no_packet_and_next_to_no_work(slots, noise_var, tone, frequency):
    rng, finder, found = np.random.default_rng(0), BurstFinder(FMT), []
    steady = (tone * np.exp(2j * np.pi * frequency * np.arange(BURST))).astype(np.complex64)
    for slot in range(slots):
        turn = np.complex64(np.exp(2j * np.pi * frequency * slot * BURST))
        found += finder.push(steady * turn + complex_noise(BURST, noise_var, rng))
    assert len(found) <= 1 + slots / 200
    decoder = BurstDecoder(FMT, 32)
    assert [decoder.decode(capture) for capture in found] == [[]] * len(found)


def test_10_000_slots_of_noise_and_interferers_give_no_user_and_few_false_triggers():
    """Each interferer is on for 250 slots, after 1000 without."""
    others = [
        *({"narrowband_power": p, "hop_s": hop} for p in (0.2, 100) for hop in (0.02, 625e-6)),
        *({"pulse_power": 1e3, "pulse_s": length} for length in (1e-6, 20e-6, 200e-6)),
        {"narrowband_power": 2500, "narrowband_width_hz": 1e3, "narrowband_hz": -6e5},
    ]
    rng, receiver, triggers = np.random.default_rng(0), StreamReceiver(FMT), Counter()
    for other in others:
        for on, slots in ((False, 1000), (True, 250)):
            interference, before = Interference(seed=1, **other), receiver.counts["unclaimed"]
            for _ in range(slots // 2):
                samples = complex_noise(2 * BURST, 1, rng)
                assert receiver.push(interference.process(samples) if on else samples) == []
            triggers[on] += receiver.counts["unclaimed"] - before
    assert receiver.finish() == []
    assert receiver.input_counts.samples == 10_000 * BURST
    assert triggers[False] <= 8000 / 200
    assert triggers[True] <= 2000 / 10


def test_aligned_users_make_one_capture_a_slot():
    assert len(captures(noisy(sum(stream(6, user) for user in range(8))))) == 6


def test_memory_is_flat():
    finder, peaks = BurstFinder(FMT), []
    tracemalloc.start()
    for _ in range(2):
        tracemalloc.reset_peak()
        for _ in range(15):
            finder.push(FOUR)
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert peaks[1] < peaks[0] + 1e6 < 30e6


def test_the_wrong_number_of_antennas_is_refused():
    with pytest.raises(ValueError, match="each of 2 antennas"):
        BurstFinder(FMT, 2).push(FOUR)
    with pytest.raises(ValueError, match="same number of antennas"):
        BurstDecoder(FMT, 1, 2).decode(captures(FOUR)[0])
