"""A user's own channel, in each of its forms, against the equation that it stands for."""

import dataclasses
import pickle
import re

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from gr_dsk import FrameFormat, Paths
from gr_dsk.channel import ChannelModel, FadingChannel, PathTable, apply_paths
from gr_dsk.channel.limits import beyond_receiver
from gr_dsk.link import BurstFormat

RATE = 3.84e6
FMT = FrameFormat()
TONE_HZ = 300e3
DELAYS = np.array([0.2e-6, 0.9e-6, 2.1e-6])


def tone(seconds):
    return np.exp(2j * np.pi * TONE_HZ * seconds)


def error_db(got, expected):
    return 10 * np.log10(np.sum(np.abs(got - expected) ** 2) / np.sum(np.abs(expected) ** 2))


def fading(shape, rays, offset_hz=0.0, most_hz=2300.0, seed=0):
    """Return gains(t) [*shape, len(t)], each a sum of rays. Sionna makes its gains so."""
    rng = np.random.default_rng(seed)
    hz = offset_hz + most_hz * np.cos(rng.uniform(0, np.pi, (*shape, rays, 1)))
    phases = rng.random(hz.shape)
    return lambda seconds: np.exp(2j * np.pi * (hz * seconds + phases)).sum(axis=-2)


def check_stream_and_frame(model, gains, samples=20_000, start_s=0.0, below_db=-50):
    """`gains`(t) is [users, antennas, paths, len(t)], for the paths at DELAYS."""
    users = len(gains(np.zeros(1)))
    sent = np.tile(tone(np.arange(samples) / RATE), (users, 1))
    sent *= 1j ** np.arange(users)[:, None]

    def expected(count, from_s, delays):
        at = np.arange(40, count - 40, 97)
        echoes = tone(at / RATE - delays[:, None])
        return at, np.einsum("uapt,pt,u->at", gains(from_s + at / RATE), echoes, sent[:, 0])

    channel = FadingChannel(model, seed=1, users=users)
    at, arriving = expected(samples, 0.0, DELAYS)
    assert error_db(np.atleast_2d(channel.process(sent))[:, at + 16], arriving) < below_db
    assert error_db(channel.gains_at(at + 16), gains(at / RATE)) < below_db
    paths = model.draw(FMT, np.random.default_rng(1), users, time_s=start_s)
    at, arriving = expected(FMT.frame_samples, start_s, DELAYS - DELAYS[0])
    frame = apply_paths(sent[:, : FMT.frame_samples], paths, FMT)
    assert error_db(np.atleast_2d(frame)[:, at], arriving) < below_db


def test_a_csv_table_gives_its_paths_at_a_mean_power_of_one(tmp_path):
    (tmp_path / "paths.csv").write_text(
        "Delay (ns);Doppler (kHz);Gain (dB);Phase (deg)\n"
        "200;1,5;-90;0\n900;-2;-96;90\n2100;0;-93;-45"
    )
    weights = 10 ** (np.array([0, -6, -3]) / 20) * np.exp(1j * np.pi * np.array([0, 0.5, -0.25]))
    weights /= np.linalg.norm(weights)

    def gains(t):
        return (weights[:, None] * np.exp(2j * np.pi * np.outer([1500, -2000, 0], t)))[None, None]

    model = ChannelModel(tmp_path / "paths.csv")
    check_stream_and_frame(model, gains, start_s=1234.5678)
    rng = np.random.default_rng(0)
    first, second = dataclasses.replace(model, antennas=3).draw(FMT, rng, users=2)
    np.testing.assert_allclose(np.abs(first.gain), [np.abs(weights)] * 3)
    assert np.linalg.matrix_rank(first.gain) == 3
    assert not np.allclose(first.gain[0], second.gain[0])
    assert pickle.loads(pickle.dumps(model)) == model != ChannelModel(PathTable(weights, DELAYS))


@pytest.mark.parametrize(
    ("rate", "steps", "options", "below_db"),
    [
        (15e3, 300, {}, -55),
        (9.2e3, 50, {}, -50),  # the least that the manual asks for
        (RATE, 20_000, {}, -55),
        (200e3, 2000, {"offset_hz": 48e3, "most_hz": 300}, -55),
        (1e3, 50, {"most_hz": 20}, -55),
    ],
)
def test_sampled_gains_are_interpolated(rate, steps, options, below_db):
    gains = fading((2, 2, 3), 6, **options)
    # Sionna's [batch, rx, rx antennas, tx, tx antennas, paths, steps].
    a = gains(np.arange(steps) / rate).swapaxes(0, 1)[None, None, :, :, None].astype(np.complex64)
    tau = np.broadcast_to(DELAYS, (1, 1, 2, 3)).astype(np.float32)
    table = PathTable(a, tau, sampling_frequency=rate, normalize=False)
    assert table.duration_s == (steps - 1) / rate
    last_s = table.duration_s - FMT.frame_samples / RATE
    samples = min(int(table.duration_s * RATE), 40_000)
    check_stream_and_frame(ChannelModel(table, antennas=2), gains, samples, last_s, below_db)


@pytest.mark.parametrize("suffix", [".npz", ".MAT"])
@pytest.mark.parametrize("form", ["steps", "doppler", "own delays"])
def test_a_ray_tracers_paths_last_for_ever(tmp_path, suffix, form):
    rng = np.random.default_rng(2)
    weights = np.exp(2j * np.pi * rng.random((2, 2, 3, 1))) / 3**0.5
    hz = rng.uniform(-3e3, 3e3, (2, 1, 3, 1))

    def gains(t):
        return weights * np.exp(2j * np.pi * hz * t)

    # [rx, rx antennas, tx, tx antennas, paths, steps], with a path that was not found.
    a = np.zeros((1, 2, 2, 3, 4, 14), np.complex64)
    a[0, :, :, 0, 1:] = 1e-5 * gains(np.arange(14) / 15e3).swapaxes(0, 1)
    a[:, :, :, 1:] = a[:, :, :, :1] * 7j
    tau = np.broadcast_to([-1, *DELAYS], (1, 2, 4))
    arrays = {"a": a, "tau": tau, "sampling_frequency": 15e3}
    if form == "doppler":  # with the last axis dropped, as MATLAB drops it
        arrays = {"a": a[..., 0], "tau": tau, "doppler": np.insert(hz[:, 0, :, 0], 0, 0, 1)[None]}
    elif form == "own delays":
        arrays["tau"] = np.broadcast_to(tau[:, None, :, None], a.shape[:-1]).copy()
        a[:, 1], arrays["tau"][:, 1] = a[:, 1, :, :, ::-1].copy(), tau[..., None, ::-1]
    with open(tmp_path / f"rays{suffix}", "wb") as file:
        np.savez(file, **arrays) if suffix == ".npz" else scipy.io.savemat(file, arrays)
    model = ChannelModel(str(tmp_path / f"rays{suffix}"), antennas=2)
    assert model.table.duration_s == np.inf
    if form != "own delays":
        return check_stream_and_frame(model, gains, start_s=0.1)
    for user, paths in enumerate(model.draw(FMT, rng, users=2, time_s=0.1)):
        at_delays = paths.gain @ np.isclose(paths.delay[:, None], (DELAYS - DELAYS[0]) * RATE)
        assert error_db(at_delays, gains(0.1)[user, ..., 0]) < -50


def test_each_frame_draws_one_of_the_realisations():
    a = np.sqrt([1.0, 2, 3, 6]).reshape(2, 2, 1, 1, 1, 1, 1)
    model, rng = ChannelModel(PathTable(a, np.zeros((2, 2, 1, 1)))), np.random.default_rng(0)
    powers = [round(3 * abs(paths.gain[0]) ** 2) for paths in model.draw(FMT, rng, users=400)]
    values, counts = np.unique(powers, return_counts=True)
    assert values.tolist() == [1, 2, 3, 6]
    assert counts.min() > 75


@settings(max_examples=10, deadline=None)
@given(st.lists(st.integers(0, 9000), max_size=5))
def test_sampled_gains_repeat_however_the_stream_is_cut(cuts):
    table = PathTable(fading((3,), 4)(np.arange(61) / 15e3), DELAYS, sampling_frequency=15e3)
    model = ChannelModel(table, sample_rate=1e6, doppler_shift_hz=250.0)
    whole = FadingChannel(model).process(np.ones(9000))
    channel = FadingChannel(model)
    pieces = [channel.process(piece) for piece in np.split(np.ones(9000), sorted(cuts))]
    np.testing.assert_allclose(np.concatenate(pieces), whole, atol=1e-4)
    np.testing.assert_allclose(whole[4100:], whole[100:5000], atol=5e-3)


def test_fixed_paths_fade_a_stream_as_they_do_a_frame():
    rng, fmt = np.random.default_rng(3), FrameFormat(16, 64)
    users = [Paths([[0.8, 2j], [1, -1]], [0, 3.5], [2, -5.3]), Paths([[3], [1j]], [7], [0.4])]
    sent = rng.normal(size=(2, fmt.frame_samples + 16)).astype(np.complex64)
    sent[:, fmt.frame_samples :] = 0
    faded = FadingChannel(users, fmt=fmt).process(sent)[:, 16:]
    assert error_db(faded, apply_paths(sent[:, :-16], users, fmt)) < -55
    turning = FadingChannel(Paths([2], [0], [1])).process(np.ones(5000))
    assert turning[16 + FMT.frame_samples // 4] == pytest.approx(2j, rel=2e-3)


def test_a_stream_leaves_out_a_long_time_of_flight():
    channel = FadingChannel(ChannelModel(PathTable([1, 1], [2e-3, 2.003e-3]), sample_rate=1e6))
    assert np.flatnonzero(np.abs(channel.process(np.eye(50)[0])) > 0.01).tolist() == [16, 19]
    with pytest.raises(ValueError, match="check the delays' unit"):
        FadingChannel(ChannelModel(PathTable([1, 1], [0, 310])))


def test_a_satellites_shift_and_rate_turn_every_path():
    still = ChannelModel("NTN-TDL-D", 3, 2e9, 1e5)
    moving = dataclasses.replace(still, doppler_shift_hz=48e3, doppler_rate_hz_s=-540)
    before, after = (FadingChannel(m, seed=1).process(np.ones(100_000)) for m in (still, moving))
    t = (np.arange(100_000) - 16) / 1e5
    assert error_db(after, before * np.exp(2j * np.pi * (48e3 * t - 270 * t**2))) < -80
    [before], [after] = (m.draw(FMT, np.random.default_rng(1), time_s=10) for m in (still, moving))
    frame_s = FMT.frame_samples / 1e5
    shift_hz = (after.doppler - before.doppler) / frame_s
    np.testing.assert_allclose(shift_hz, 48e3 - 540 * (10 + frame_s / 2), atol=1e-3)


@pytest.mark.parametrize("letter", "ABCD")
def test_a_satellite_profile_has_the_delay_spread_that_it_is_scaled_to(letter):
    model = ChannelModel(f"NTN-TDL-{letter}", sample_rate=1e9, delay_spread_s=100e-9)
    mean = model.tap_powers @ model.tap_delays
    assert np.sqrt(model.tap_powers @ (model.tap_delays - mean) ** 2) == pytest.approx(
        100, abs=0.02
    )


@pytest.mark.parametrize(
    ("within", "beyond", "words"),
    [
        ({"delay_s": [1e-3, 1.0125e-3]}, {"delay_s": [0, 12.6e-6]}, "echoes last 12.6 µs"),
        ({"doppler_hz": [41e3, 55e3]}, {"doppler_hz": [0, 14.2e3]}, "spread is ±7.1 kHz"),
        ({"doppler_hz": [-384e3] * 2}, {"doppler_hz": [-390e3] * 2}, "390 kHz off"),
        (
            {"gain": [1, 0.05], "delay_s": [0, 2e-5]},
            {"gain": [1, 0.1], "delay_s": [0, 2e-5]},
            "20 µs",
        ),
    ],
)
def test_a_channel_is_warned_of_just_beyond_the_receivers_limits(within, beyond, words):
    def warnings(paths):
        table = PathTable(**{"gain": [1, 1], "delay_s": [0, 1e-6]} | paths)
        return beyond_receiver(ChannelModel(table), RATE)

    assert warnings(within) == []
    [line] = warnings(beyond)
    assert words in line


def test_a_doppler_rate_spreads_a_burst():
    burst_s = BurstFormat().burst_samples / BurstFormat().sample_rate
    for sweep_hz, count in ((14e3, 0), (-14.1e3, 1)):
        model = ChannelModel("AWGN", doppler_rate_hz_s=sweep_hz / burst_s)
        assert len(beyond_receiver(model, RATE)) == count


SHORT = fading((3,), 4)(np.arange(14) / 15e3)


@pytest.mark.parametrize(
    ("arrays", "options", "cause"),
    [
        ({"arr_0": [1]}, {}, "holds arr_0; name the gains a"),
        ({"a": [None], "tau": [0]}, {}, "cannot be read"),
        ({"a": np.ones((2, 3)), "tau": np.zeros((2, 3))}, {}, "do not fit"),
        ({"a": np.ones((3, 5)), "tau": DELAYS}, {}, "(3, 5) and delays (3,) do not fit"),
        ({"a": np.ones((2, 1, 1, 1, 1, 3, 1)), "tau": np.ones((1, 1, 3))}, {}, 'out_type="numpy"'),
        ({"a": SHORT[None, None, None, None], "tau": DELAYS[None, None]}, {}, "no sampling_freq"),
        ({"a": SHORT, "tau": DELAYS, "sampling_frequency": 15e3}, {}, "last 0.867 ms"),
        ({"a": SHORT, "tau": DELAYS, "sampling_frequency": 0}, {}, "sampling_frequency=0"),
        ({"a": np.ones((1, 1, 1, 1, 0, 1)), "tau": np.ones((1, 1, 0))}, {}, "no paths"),
        ({"a": [0, 0], "tau": [-1, -1]}, {}, "no path with any gain"),
        ({"a": [np.nan], "tau": [0]}, {}, "NaN"),
        ({"a": [1], "tau": [-1e-6]}, {}, "negative"),
        ({"a": [1, 1], "tau": [0, 5e-6]}, {}, "raise guard to 20"),
        ({"a": [1], "tau": [0], "doppler": [2e6]}, {}, "check their unit"),
        ({"a": np.ones((2, 3)), "tau": DELAYS}, {"antennas": 3}, "2 receive antennas"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_with_its_cause(tmp_path, arrays, options, cause):
    np.savez(tmp_path / "own.npz", **arrays)
    with pytest.raises(ValueError, match=f"own.npz.*{re.escape(cause)}"):
        ChannelModel(tmp_path / "own.npz", **options).draw(FMT, np.random.default_rng(0))


@pytest.mark.parametrize("name", ["cut.npz", "cut.mat"])
def test_a_damaged_file_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes(b"PK\3\4" + bytes(200))
    with pytest.raises(ValueError, match=f"{name} (cannot be read|holds nothing)"):
        ChannelModel(tmp_path / name)
