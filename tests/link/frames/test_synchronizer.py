"""The synchronizer on arrays: its frames and paths, against what was sent."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gr_dsk import FrameFormat, detect, link, modulate
from gr_dsk.channel import (
    ChannelModel,
    FadingChannel,
    Impairments,
    Interference,
    apply_paths,
    complex_noise,
)
from gr_dsk.detection import METHODS
from gr_dsk.link.sync.search import PilotSearch
from gr_dsk.waveform import oddm_modulate

BURST = link.BurstFormat()
FRAME = FrameFormat(32, 128, 32)
LENGTH = link.Framing(FRAME, BURST).burst_samples
POWER = BURST.amplitude**2 / BURST.samples_per_symbol
SILENCE = 3000

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def sent(frame, user=0, counter=0):
    return modulate(link.known_pattern(frame.bits_per_frame, user, counter), frame, user)


def bursts(frame=FRAME, user=0, count=1):
    own = [
        link.build_frame_burst(sent(frame, user, n), frame, BURST, user, n) for n in range(count)
    ]
    return np.pad(np.concatenate(own), SILENCE)


def faded(streams, antennas=1):
    model = ChannelModel("EVA", speed_kmh=500, sample_rate=BURST.sample_rate, antennas=antennas)
    return FadingChannel(model, 1, users=len(streams)).process(np.array(streams))


def noisy(air, snr_db, frame=FRAME, seed=1):
    noise_var = link.Framing(frame, BURST).noise_var(snr_db)
    return air + complex_noise(air.shape, noise_var, np.random.default_rng(seed))


def ber(found, frame=FRAME, method="auto"):
    bits = detect(found.samples, frame, found.paths, method, found.noise_var)
    users = [(user, own) for user, own in enumerate(found.counters) if own is not None]
    return np.mean([bits[u] != link.known_pattern(frame.bits_per_frame, u, n) for u, n in users])


def unexplained(found, frames, frame):
    """The power that the paths leave of the samples."""
    return np.mean(np.abs(found.samples - apply_paths(np.array(frames), found.paths, frame)) ** 2)


def shared_slot(frame, users, count=1, antennas=1):
    faults = ((0, 3e3), (16, -10e3), (5.5, 10e3), (11.3, -4.5e3))[:users]
    streams = [
        Impairments(delay=delay, carrier_offset_hz=hz).process(bursts(frame, user, count))
        for user, (delay, hz) in enumerate(faults)
    ]
    return faded([own[: min(map(len, streams))] for own in streams], antennas)


def test_all_six_detectors_read_four_users_on_two_antennas():
    [found] = link.synchronize(noisy(shared_slot(FRAME, 4, antennas=2), 12), FRAME, BURST, users=5)
    assert found.counters == [0, 0, 0, 0, None]
    assert found.carrier_offset_hz[:4] == pytest.approx([3e3, -10e3, 10e3, -4.5e3], abs=1500)
    assert (len(found.paths[4]), found.snr_db[4]) == (0, -np.inf)
    assert {method: ber(found, method=method) for method in METHODS} == dict.fromkeys(METHODS, 0)


@pytest.mark.parametrize(("decision_directed", "most_db"), [(True, 0.25), (False, 1.35)])
def test_the_paths_leave_little_more_than_the_noise(decision_directed, most_db):
    air = noisy(shared_slot(FRAME, 4, count=3), 8)
    frames = link.synchronize(air, FRAME, BURST, 4, decision_directed)
    left = [
        unexplained(f, [sent(FRAME, u, n) for u in range(4)], FRAME) for n, f in enumerate(frames)
    ]
    assert len(frames) == 3
    assert 0 < 10 * np.log10(np.mean(left) / FRAME.noise_var(8)) < most_db
    assert np.mean([found.noise_var for found in frames]) == pytest.approx(np.mean(left), rel=0.08)


def test_the_paths_of_four_strong_users_err_by_less_than_minus_18_db():
    frame = FrameFormat(guard=32)
    [found] = link.synchronize(noisy(shared_slot(frame, 4), 40, frame), frame, BURST, 4)
    left = unexplained(found, [sent(frame, user) for user in range(4)], frame)
    assert 10 * np.log10(left / np.mean(np.abs(found.samples) ** 2)) < -18


@pytest.mark.parametrize(
    "frame",
    [
        FrameFormat(8, 32, 12),
        FrameFormat(256, 32, 12),
        FrameFormat(8, 1024, 12, phase_bits=3),
        FrameFormat(16, 256, 12, "one-hot"),
        FrameFormat(16, 90, 12, np.fft.ifft(np.exp(1j * np.arange(16) ** 3))),
    ],
    ids=lambda frame: f"{frame.n_doppler}x{frame.n_delay}",
)
def test_any_format_crosses_a_fast_channel(frame):
    [found] = link.synchronize(noisy(faded([bursts(frame)]), 22, frame), frame, BURST)
    assert ber(found, frame) == 0


@settings(max_examples=12)
@given(st.integers(8, 24), st.integers(32, 600), st.floats(-0.02, 0.02), st.floats(-20, 20))
def test_the_paths_explain_any_content_even_in_the_guard(n, m, offset, power_db):
    frame, rng = FrameFormat(n, m, 12), np.random.default_rng(n * m)
    content = complex_noise((n * m,), 10 ** (power_db / 10) / n, rng)
    air = np.pad(link.build_frame_burst(content, frame, BURST), SILENCE)
    air = Impairments(delay=m / 7, carrier_offset_hz=offset * BURST.symbol_rate).process(air)
    [found] = link.synchronize(air + 0.7j * np.roll(air, 14), frame, BURST)
    assert unexplained(found, [content], frame) < 0.01 * np.mean(np.abs(found.samples) ** 2)


@pytest.mark.parametrize(("decision_directed", "stronger_db"), [(False, 15), (True, 25)])
def test_a_user_is_read_beside_a_far_stronger_one(decision_directed, stronger_db):
    frame = FrameFormat(guard=32)
    air = noisy(faded([10 ** (stronger_db / 20) * bursts(frame, 0), bursts(frame, 1)]), 12, frame)
    [found] = link.synchronize(air, frame, BURST, 3, decision_directed)
    assert (found.counters, len(found.paths[2])) == ([0, 0, None], 0)
    assert ber(found, frame) < 2e-3


def test_users_as_weak_as_can_be_decoded_are_found_among_three_others():
    streams = [bursts(user=user, count=12) * (0.4 if user == 3 else 1.2) for user in range(4)]
    synchronizer = link.StreamSynchronizer(FRAME, BURST, users=4)
    frames = synchronizer.push(noisy(faded(streams), 8)) + synchronizer.finish()
    assert [len(found.paths[3]) > 0 for found in frames] == [True] * 12


def test_decisions_that_do_not_fit_the_samples_leave_the_estimate_to_the_pilots():
    air = noisy(bursts(), 12)
    first = SILENCE + BURST.samples_per_symbol * (8 + 2 * 640)
    pieces = air[first:][: 16 * 640].reshape(16, 640)
    pieces[:, 160:608] *= -1  # all but the gaps
    [decided], [alone] = (link.synchronize(air, FRAME, BURST, 1, own) for own in (True, False))
    np.testing.assert_allclose(decided.paths[0].gain[0, 0], alone.paths[0].gain[0, 0], atol=0.01)


def test_flat_bursts_are_read_by_a_receiver_that_expects_plain_ones():
    flat = link.BurstFormat(envelope="flat")
    streams = [
        np.pad(link.build_frame_burst(sent(FRAME, user), FRAME, own, user), SILENCE) / own.amplitude
        for user, own in enumerate((flat, BURST, flat))
    ]
    [found] = link.synchronize(noisy(faded(streams) * BURST.amplitude, 13), FRAME, BURST, users=3)
    assert (found.counters, ber(found)) == ([0, 0, 0], 0)


def test_a_cable_gives_one_path_of_gain_1_and_the_true_eb_n0():
    air = Impairments(carrier_offset_hz=75e3).process(bursts(count=4))
    frames = link.synchronize(noisy(air, 6), FRAME, BURST)
    assert [found.sample_offset for found in frames] == [SILENCE + n * LENGTH for n in range(4)]
    assert np.mean([found.snr_db for found in frames]) == pytest.approx(6, abs=0.3)
    for found in frames:
        assert abs(found.paths[0].gain[0, 0]) == pytest.approx(1, abs=0.03)
        assert found.carrier_offset_hz[0] == pytest.approx(75e3, abs=100)


@pytest.mark.parametrize("content", ["equal bits", "impulse", "nothing"])
def test_content_that_looks_like_interference_is_kept(content):
    grid = np.zeros((32, 128), complex)
    grid[3, 40] = content == "impulse"
    samples = oddm_modulate(grid)
    if content == "equal bits":
        samples = modulate(np.zeros(FRAME.bits_per_frame), FRAME)
    air = np.pad(link.build_frame_burst(samples, FRAME, BURST), SILENCE)
    [found] = link.synchronize(noisy(air, 40 + 20 * (content == "impulse")), FRAME, BURST)
    assert unexplained(found, [samples], FRAME) <= 0.01 * np.mean(np.abs(samples) ** 2) + 3e-5


INTERFERERS = {
    "weak": {"narrowband_power": POWER / 10, "narrowband_hz": 7e5},
    "equal": {"narrowband_power": POWER, "narrowband_hz": -3e5},
    "strong": {"narrowband_power": 100 * POWER, "narrowband_hz": 7e5},
    "hopping": {"narrowband_power": 100 * POWER, "hop_s": 625e-6},
    "long pulses": {"pulse_power": 1000 * POWER},
    "short pulses": {"pulse_power": 1000 * POWER, "pulse_s": 5e-6},
}


@pytest.mark.parametrize("kind", INTERFERERS)
def test_interference_takes_no_frame_away_and_makes_none(kind):
    air = noisy(np.pad(faded([bursts(count=5)]), (0, 10 * LENGTH)), 12)
    synchronizer = link.StreamSynchronizer(FRAME, BURST, users=4)
    frames = synchronizer.push(Interference(**INTERFERERS[kind], seed=1).process(air))
    assert [found.counters for found in frames] == [[n, None, None, None] for n in range(5)]
    assert np.mean([ber(found) for found in frames]) < 3e-3
    assert not synchronizer.finish()
    assert not synchronizer.counts


@pytest.mark.parametrize("sign", [1, -1])
def test_cheap_oscillators_are_followed_and_reported(sign):
    air = Impairments(carrier_offset_hz=sign * 384e3, clock_ppm=sign * 50).process(bursts(count=2))
    frames = link.synchronize(noisy(air, 8), FRAME, BURST)
    assert [f.carrier_offset_hz[0] for f in frames] == pytest.approx([sign * 384e3] * 2, abs=200)
    assert np.mean([found.snr_db for found in frames]) == pytest.approx(7.8, abs=0.3)
    assert [ber(found) for found in frames] == [0, 0]


def test_a_carrier_that_jumps_between_bursts_is_not_taken_for_an_alias_of_the_last():
    offsets_hz = [0, 60e3, 150e3, 110e3]
    turns = np.repeat(offsets_hz, LENGTH) * np.arange(4 * LENGTH) / BURST.sample_rate
    air = bursts(count=4) * np.exp(2j * np.pi * np.pad(turns, SILENCE))
    frames = link.synchronize(noisy(air, 20), FRAME, BURST)
    assert [found.carrier_offset_hz[0] for found in frames] == pytest.approx(offsets_hz, abs=100)


@pytest.mark.parametrize("alias", [-1, 2])
def test_a_search_that_lands_on_a_doppler_alias_is_corrected(alias, monkeypatch):
    locate = PilotSearch.locate

    def misled(*arguments):
        found = locate(*arguments)
        return found and found._replace(frequency=found.frequency + alias / 320, score=20)

    monkeypatch.setattr(PilotSearch, "locate", misled)
    [found] = link.synchronize(noisy(bursts(), 8), FRAME, BURST)
    assert (found.carrier_offset_hz[0], ber(found)) == (pytest.approx(0, abs=200), 0)


@pytest.mark.parametrize("chirp", [0, 1])
def test_one_chirp_is_enough(chirp):
    air = noisy(bursts(), 10)
    air[SILENCE + 16 + 1280 * chirp :][:1280] = 0
    [found] = link.synchronize(air, FRAME, BURST)
    assert ber(found) == 0


def test_lost_samples_and_far_echoes_neither_repeat_a_frame_nor_cost_the_next():
    air = np.delete(bursts(count=3), slice(SILENCE + LENGTH + 7000, SILENCE + LENGTH + 9001))
    frames = link.synchronize(noisy(air + 0.5 * np.roll(air, 900), 20), FRAME, BURST)
    assert [found.counters for found in frames] == [[0], [1], [2]]
    assert ber(frames[2]) == 0


def test_a_counter_that_cannot_be_decoded_is_chosen_after_the_last():
    frame = FrameFormat(16, 256, 13)
    air = noisy(bursts(frame, count=9) * 10 ** (-3 / 20), 0, frame)
    alone = link.StreamSynchronizer(frame, BURST)
    assert [None] in [found.counters for found in alone.push(air[SILENCE + LENGTH :])]
    assert alone.counts["unread_counter"]
    air[: 2 * SILENCE + LENGTH] += 2 * bursts(frame)
    led = link.StreamSynchronizer(frame, BURST).push(air)
    assert len(led) >= 6
    assert [found.counters for found in led] == [[found.sample_offset // LENGTH] for found in led]


def test_noise_alone_gives_no_frame():
    assert link.synchronize(noisy(np.zeros(60 * LENGTH), 0), FRAME, BURST, users=8) == []
    assert link.synchronize(np.zeros(LENGTH), FRAME, BURST) == []


def test_the_pieces_and_pauses_of_a_stream_change_nothing():
    air, synchronizer, frames = (
        noisy(bursts(count=3), 12),
        link.StreamSynchronizer(FRAME, BURST),
        [],
    )
    for piece in np.split(air, [1, 9000, SILENCE + LENGTH, SILENCE + 2 * LENGTH - 3000]):
        frames += synchronizer.push(piece) + synchronizer.flush()
    assert synchronizer.finish() == []
    for found, whole in zip(frames, link.synchronize(air, FRAME, BURST), strict=True):
        assert (found.counters, found.sample_offset) == (whole.counters, whole.sample_offset)
        np.testing.assert_allclose(found.samples, whole.samples, atol=0.02)


@pytest.mark.parametrize(
    ("theirs", "named"),
    [
        (FrameFormat(64, 256, 32), r"n_doppler=64 \(here 32\), n_delay=256 \(here 1024\)"),
        (FrameFormat(8, 32, 9), r"n_doppler=8 .*guard=9 \(here 32\)"),
        (FrameFormat(64, 1024, 32), r"n_doppler=64 \(here 32\): give both ends"),
        (FrameFormat(32, 1024, 32, phase_bits=1), r"phase_bits=1 \(here 0\)"),
        (FrameFormat(32, 1024, 32, "one-hot"), "another basis"),
    ],
)
def test_a_sender_with_another_format_is_named(theirs, named):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        air = noisy(bursts(theirs), 12, theirs)
        assert link.synchronize(air, FrameFormat(32, 1024, 32), BURST) == []
    [warning] = caught
    with pytest.raises(RuntimeWarning, match=f"user 0 sends {named}.*format_mismatch: 1"):
        raise warning.message


def test_echoes_beyond_the_guard_are_named_with_a_guard_that_holds_them():
    def through_echo(frame):
        air = bursts(frame)
        return link.synchronize(noisy(air + 0.5 * np.roll(air, 60), 12), frame, BURST)

    with pytest.warns(RuntimeWarning, match="of user 0's power arrives beyond guard=10.* to 32 "):
        assert len(through_echo(FrameFormat(32, 128, 10))) == 1
    assert ber(*through_echo(FRAME)) == 0


def test_packets_and_frames_do_not_pass_for_each_other():
    packet = np.pad(link.build_burst(b"packet", BURST), SILENCE)
    for air in (packet, bursts(user=1)):
        with pytest.warns(RuntimeWarning, match="no frame of users 0 to 0: raise users"):
            assert link.synchronize(noisy(air, 15), FRAME, BURST) == []
    assert link.receive(noisy(bursts(count=3), 15), BURST) == []


def test_numpy_alone_does_as_well(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("GR_DSK_KERNELS", "numpy")
        [found] = link.synchronize(noisy(shared_slot(FRAME, 2), 12), FRAME, BURST, users=2)
    assert ber(found) == 0
