"""The receiver on every mode, and on users who share no clock."""

import ctypes
import functools
import gc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import lost, scene
from slots import BURST, FMT, delivered, needs_kernels, noisy, payload, stream

from gr_dsk import native
from gr_dsk.channel import Impairments, complex_noise
from gr_dsk.link import MODES, BurstDecoder, BurstFinder, BurstFormat, StreamReceiver, receive
from gr_dsk.link.bursts.building import shape_burst
from gr_dsk.link.bursts.schemes import PACKET_LAYOUT
from gr_dsk.link.bursts.version2 import header

pytestmark = needs_kernels


@pytest.mark.parametrize(
    ("mode", "snr_db", "paths"),
    [
        ("robust", 2.3, 1),
        ("robust", 4.2, 9),
        ("normal", 4.1, 9),
        ("fast", 4.0, 9),
        ("fastest", 4.7, 9),
        (None, 5.3, 1),
        (None, 6.4, 9),
    ],
)
def test_each_modes_sensitivity(mode, snr_db, paths):
    """At the published thresholds, within 0.2 dB, 1 % is lost. A decibel lower, 5 % or more."""
    samples, sent = scene([mode], snr_db, 200, paths=paths)
    receptions = receive(samples, FMT, users=1)
    assert lost(receptions, sent) <= 5
    assert {(found.version, found.mode) for found in receptions} == {(2 if mode else 1, mode)}


@pytest.mark.parametrize(
    ("modes", "snr_db", "options"),
    [
        (["normal"] * 8, 8, {}),
        (["normal"] * 8, 8, {"spread_db": 30}),
        (["robust"] * 16, 11, {}),
        (["robust"] * 32, 11, {"spread_db": 15}),
        (["fast"] * 3, 11, {}),
        ([None, "robust", "normal", "fast", None], 13, {}),
        (["normal"] * 12, 5, {"antennas": 2}),
        (["normal"] * 6, 9, {"starts": [9, 9, 10.5, 9000, 9003, 9256]}),
        (["normal"] * 4, 9, {"users": [3, 3, 1, 1], "starts": [0, 11000, 5000, 5150]}),
    ],
    ids=str,
)
def test_users_with_no_shared_clock(modes, snr_db, options):
    samples, sent = scene(modes, snr_db, 4, **options)
    assert lost(receive(samples, FMT, users=len(modes)), sent) <= len(sent) // 100


def test_a_mode_may_change_from_burst_to_burst_and_the_slot_decoder_reads_them_too():
    formats = [BurstFormat(mode=mode) for mode in (*MODES, None, "fast")]
    samples = noisy(np.concatenate([stream(1, 2, fmt) for fmt in formats]), 25)
    finder, decoder = BurstFinder(FMT), BurstDecoder(FMT, 3)
    by_slot = [
        own for slot in finder.push(samples) + finder.flush() for own in decoder.decode(slot)
    ]
    for receptions in (receive(samples, FMT), by_slot):
        assert [(own.mode, own.payload) for own in receptions] == [
            (fmt.mode, payload(2, 0, fmt)) for fmt in formats
        ]


def test_a_burst_of_a_later_version_is_named_as_such():
    span = BurstFormat(mode="normal").scheme.modulate(np.arange(208) % 64, 4)
    PACKET_LAYOUT.body(span)[:, PACKET_LAYOUT.header_rows] = header(9, 4)
    later, known = receive(noisy(np.append(shape_burst(span, FMT), stream(1, 4)), 6), FMT)
    assert (later.user, later.version, later.mode, later.payload) == (4, None, None, None)
    assert delivered([known]) == [(0, 4)]


@functools.cache
def four_users():
    samples, sent = scene(["normal", None, "normal", "robust"], 10, 6)
    return samples[0], sent, [(r.user, r.sequence, r.snr_db) for r in receive(samples, FMT, 4)]


@settings(max_examples=5)
@given(st.lists(st.integers(0, 7 * BURST), max_size=12))
def test_results_do_not_depend_on_how_the_stream_is_cut(cuts):
    samples, sent, whole = four_users()
    receiver = StreamReceiver(FMT, 4)
    found = [own for piece in np.split(samples, sorted(cuts)) for own in receiver.push(piece)]
    found += receiver.finish()
    assert [(own.user, own.sequence, own.snr_db) for own in found] == whole
    assert lost(found, sent) == 0


@pytest.mark.parametrize("threads", [2, 5])
def test_results_do_not_depend_on_the_threads(threads):
    samples, _, whole = four_users()
    receiver = StreamReceiver(FMT, 4, threads=threads)
    found = receiver.push(samples) + receiver.finish()
    assert [(own.user, own.sequence, own.snr_db) for own in found] == whole


def test_a_feed_that_is_left_half_way_can_be_restarted():
    samples, sent, _ = four_users()
    receiver = StreamReceiver(FMT, 4, threads=2)
    next(receiver.feed(samples))
    assert receiver.input_counts.samples < len(samples)
    receiver.restart()
    found = receiver.push(samples) + receiver.finish()
    assert len([own for own in found if own.payload]) == len(sent)


@pytest.mark.parametrize("kernels", [native.instruction_set(), "numpy"])
def test_a_hurried_receiver_cancels_less_deeply_and_still_delivers(kernels, monkeypatch):
    monkeypatch.setenv("GR_DSK_KERNELS", kernels)
    samples, sent = scene(["normal"] * 3, 30, 2)
    snr_db = []
    for hurried in (False, True):
        receiver = StreamReceiver(FMT, 3)
        receiver.hurried = hurried
        found = receiver.push(samples) + receiver.finish()
        assert lost(found, sent) == 0
        snr_db.append(np.mean([own.snr_db for own in found]))
    assert snr_db[1] < snr_db[0] - 1


@settings(max_examples=4)
@given(st.lists(st.integers(0, 7 * BURST), max_size=4))
def test_pauses_lose_and_repeat_nothing_and_the_last_packets_need_no_more_samples(cuts):
    samples, sent, _ = four_users()
    receiver, found = StreamReceiver(FMT, 4), []
    for piece in np.split(samples, sorted(cuts)):
        found += receiver.push(piece) + receiver.flush()
    assert lost(found, sent) == 0
    assert receiver.finish() == []


@pytest.mark.parametrize(
    ("modes", "most"), [(["normal"] * 5, 4), (["normal"], 0.35), ([None], 0.35)]
)
def test_how_many_bursts_time_a_packet_waits(modes, most):
    samples, sent = scene(modes, 12, 7)
    samples = np.append(
        samples, complex_noise(5 * BURST, samples[0, -500:].var(), np.random.default_rng(0))
    )
    receiver, waits = StreamReceiver(FMT), []
    for end in range(1000, len(samples), 1000):
        found = receiver.push(samples[end - 1000 : end])
        waits += [(end - sent[own.user, own.sequence][1]) / BURST - 1 for own in found]
    assert len(waits) == len(sent)
    assert max(waits) <= most


def test_beyond_its_load_it_says_so_delivers_the_strongest_and_recovers():
    crowd, sent = scene(["fast"] * 14, 20, 3, spread_db=3)
    strong = 12 * np.pad(stream(3, 20), (1000, crowd.shape[1] - 3 * BURST - 1000))
    receiver = StreamReceiver(FMT, 32)
    found = receiver.push(crowd + strong) + receiver.push(noisy(stream(2, 21))) + receiver.finish()
    assert delivered([own for own in found if own.user >= 20]) == [
        *((n, 20) for n in range(3)),
        *((n, 21) for n in range(2)),
    ]
    assert lost([own for own in found if own.user < 20], sent) > 10
    assert receiver.counts["overloaded"] > 10


def test_users_who_are_merely_too_weak_are_no_overload():
    samples, sent = scene(["normal"] * 6, 1, 2)
    receiver = StreamReceiver(FMT)
    found = receiver.push(samples) + receiver.finish()
    assert len(found) > 4
    assert lost(found, sent) > 8
    assert receiver.counts["overloaded"] == 0


def heap_bytes():
    """What malloc has handed out, to NumPy and the kernels alike."""

    class Info(ctypes.Structure):
        _fields_ = [("counts", ctypes.c_size_t * 10)]

    info = getattr(ctypes.CDLL(None), "mallinfo2", None) or pytest.skip("needs glibc 2.33")
    info.restype = Info
    gc.collect()
    counts = info().counts
    mapped, in_arenas = counts[4], counts[7]
    return mapped + in_arenas


def test_memory_is_flat():
    samples = noisy(sum(np.roll(stream(4, user), 9000 * user) for user in range(3)))
    receiver, held = StreamReceiver(FMT, 3), []
    for _ in range(3):
        packets = sum(len(receiver.push(samples)) for _ in range(5))
        held.append(heap_bytes())
    assert packets == 60
    assert held[2] < held[1] + 2e5


@pytest.mark.parametrize("mode", [None, "normal"])
def test_a_late_echo_is_found_when_the_packet_needs_it(mode):
    """Each of the two paths alone is too weak, and they lie beyond the first look's reach."""
    fmt = BurstFormat(mode=mode)
    sent = np.pad(stream(8, 0, fmt), (0, 100))
    samples = (sent + Impairments(carrier_offset_hz=900).process(np.roll(sent, 36))) / np.sqrt(2)
    receptions = receive(noisy(samples, 1.7, fmt), FMT)
    assert len(delivered(receptions, fmt)) >= 7
    assert all({0, 18} <= set(own.paths.delay[:4]) for own in receptions if own.payload)


@pytest.mark.parametrize("mode", [None, "robust"])
def test_samples_dropped_within_a_burst_do_not_deliver_it_twice(mode):
    fmt = BurstFormat(mode=mode)
    samples = np.delete(noisy(stream(3, 0, fmt), 20), slice(BURST + 15000, BURST + 16000))
    receptions = receive(samples, FMT)
    assert delivered(receptions, fmt) == [(0, 0), (1, 0), (2, 0)]
    assert len(receptions) == 3


def test_antennas_that_hear_the_same_stranger_make_no_user():
    stranger = noisy(np.stack([stream(3, 9)] * 3), 35)
    receiver = StreamReceiver(FMT, 8, antennas=3)
    assert receiver.push(stranger) + receiver.finish() == []
    assert receiver.counts["unclaimed"] == 3


def test_odd_input():
    assert receive([], FMT) == receive(np.zeros(5, int), FMT) == []
    for arguments, words in [
        ((np.zeros((1, 1, 5)), FMT), "one row for each"),
        (("samples", FMT), "array of numbers"),
        ((np.zeros(5), None), "BurstFormat"),
        ((np.zeros(5), FMT, 33), "1 to 32"),
    ]:
        with pytest.raises(ValueError, match=words):
            receive(*arguments)


@pytest.mark.parametrize("lead", range(490, 560, 7))
def test_a_user_takes_the_place_where_another_was_expected(lead):
    """Over these leads, the end of a step of the stream passes between the two places."""
    first, second = stream(1, 0), stream(1, 1)
    samples = np.concatenate([np.zeros(lead), first[:-16], second, np.zeros(20000)])
    assert delivered(receive(noisy(samples), FMT)) == [(0, 0), (0, 1)]


@pytest.mark.parametrize("hertz", [-100e3, -80e3, -60e3, -45e3, 30e3, 45e3, 75e3, 90e3])
def test_users_who_start_together_on_different_carriers(hertz):
    second = 0.7 * Impairments(carrier_offset_hz=hertz).process(stream(2, 1))
    receptions = receive(noisy(stream(2) + second, 8), FMT)
    assert delivered(receptions) == [(n, user) for n in range(2) for user in range(2)]


@pytest.mark.parametrize("kernels", ["", "numpy"])
def test_a_sample_is_clipped_if_either_part_is(kernels, monkeypatch):
    if kernels:
        monkeypatch.setenv("GR_DSK_KERNELS", kernels)
    samples = complex_noise(3001, 1.0, np.random.default_rng(0))
    receiver = StreamReceiver(FMT, 1)
    receiver.push(samples)
    clipped = sum(max(abs(own.real), abs(own.imag)) >= 0.99 for own in samples.tolist())
    assert 500 < receiver.input_counts.clipped_samples == clipped
