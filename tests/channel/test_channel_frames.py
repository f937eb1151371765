"""Per-frame channels: the random models, the paths' equation, and noise."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from gr_dsk import FrameFormat, Paths
from gr_dsk.channel import PROFILES, ChannelModel, apply_paths, complex_noise, perturb_gains

FMT = FrameFormat()
SMALL = FrameFormat(n_doppler=8, n_delay=12, guard=4, rolloff=0.25)
VECTORS = Path(__file__).parents[1] / "data" / "vectors"


def drawn(model, users=2000, fmt=FMT, **kwargs):
    paths = model.draw(fmt, np.random.default_rng(1), users, **kwargs)
    return [np.array([getattr(p, name) for p in paths]) for name in ("gain", "delay", "doppler")]


def literal(samples, paths, fmt):
    t = np.arange(fmt.frame_samples)
    received = 0
    for gain, delay, doppler in zip(paths.gain.T, paths.delay, paths.doppler, strict=True):
        lag = t[:, None] - t - delay + 1e-9
        x = fmt.rolloff * lag
        pulse = np.sinc(lag) * np.cos(np.pi * x) / (1 - 4 * x**2) * (np.abs(lag) < 16)
        echo = np.exp(2j * np.pi * doppler * t / len(t)) * (pulse @ samples)
        received = received + np.multiply.outer(gain, echo)
    return received


@pytest.mark.parametrize("name", ["eight_users_n64", "odd_n13", "one_hot_n16", "three_users_n32"])
def test_reference_vectors(name):
    case = np.load(VECTORS / f"{name}.npz")
    fmt = FrameFormat(*(int(case[key]) for key in ("n_doppler", "n_delay", "guard")))
    paths = [Paths(*row) for row in zip(case["gain"], case["delay"], case["doppler"], strict=True)]
    np.testing.assert_allclose(apply_paths(case["tx"], paths, fmt), case["rx_clean"], atol=1e-5)


@given(
    st.lists(
        st.tuples(st.integers(0, 4) | st.floats(0, 4), st.integers(-3, 3) | st.floats(-3, 3)),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([(), (2,)]),
)
def test_paths_follow_their_equation(cells, antennas):
    rng = np.random.default_rng(2)
    paths = Paths(complex_noise((*antennas, len(cells)), 1, rng), *np.array(cells).T)
    samples = complex_noise(SMALL.frame_samples, 1, rng)
    expected = literal(samples, paths, SMALL)
    received = apply_paths(samples, paths, SMALL)
    assert (received.shape, received.dtype) == (expected.shape, np.complex64)
    np.testing.assert_allclose(received, expected, atol=1e-4)


def test_fractional_delays_over_a_frame_of_many_filter_blocks():
    fmt, paths = FrameFormat(8, 130, 60), Paths([1, 1j, -1], [0.4, 7, 59.5], [0.3, 2, -1.5])
    samples = complex_noise(fmt.frame_samples, 1, np.random.default_rng(2))
    expected = literal(samples, paths, fmt)
    np.testing.assert_allclose(apply_paths(samples, paths, fmt), expected, atol=1e-4)


@pytest.mark.parametrize(("speed", "k_max"), [(360, 8), (500, 10), (0, 0)])
def test_paper_model_fills_distinct_cells_evenly(speed, k_max):
    gain, delay, doppler = drawn(ChannelModel(speed_kmh=speed))
    assert (delay.min(), delay.max(), doppler.min(), doppler.max()) == (0, 10, -k_max, k_max)
    cells = (delay * (2 * k_max + 1) + doppler + k_max).astype(int)
    assert all(len(set(row)) == 5 for row in cells)
    assert stats.chisquare(np.bincount(cells.ravel())).pvalue > 0.01
    assert stats.kstest(5 * np.abs(gain.ravel()) ** 2, "expon").pvalue > 0.01


def test_paper_model_off_the_grid():
    _, delay, doppler = drawn(ChannelModel(off_grid=True))
    assert stats.kstest(delay.ravel() / 10, "uniform").pvalue > 0.01
    assert stats.kstest(doppler.ravel() / 7.116, "uniform", (-1, 2)).pvalue > 0.01


# 3GPP states each profile's RMS delay spread apart from its table, so this checks the tables.
@pytest.mark.parametrize(
    ("profile", "spread_ns"),
    [("EPA", 43), ("EVA", 357), ("ETU", 991), *((f"TDL-{x}", 100) for x in "ABCDE")],
)
def test_standard_profiles_have_their_delay_spread(profile, spread_ns):
    model = ChannelModel(profile, rays=2)
    gain, delay, _ = drawn(model, 4000, FrameFormat(guard=20))
    power, delay_ns = np.mean(np.abs(gain) ** 2, axis=0), delay[0] / 3.84e-3
    assert power.sum() == pytest.approx(1, abs=0.02)
    spread = np.sqrt(np.cov(delay_ns, aweights=power, ddof=0))
    assert spread == pytest.approx(spread_ns, rel=0.02)


def test_standard_profiles_have_jakes_doppler():
    _, _, doppler = drawn(ChannelModel("EVA", 500))
    for frames in (0.02, 0.04, 0.1):
        correlation = np.mean(np.exp(2j * np.pi * doppler * frames))
        assert correlation == pytest.approx(special.j0(2 * np.pi * 9.883 * frames), abs=0.02)


@pytest.mark.parametrize(
    ("profile", "k_factor_db"),
    [("TDL-D", 13.3), ("TDL-E", 22), ("NTN-TDL-C", 10.224), ("NTN-TDL-D", 11.707)],
)
def test_line_of_sight_does_not_fade(profile, k_factor_db):
    gain, _, doppler = drawn(ChannelModel(profile))
    power = np.abs(gain) ** 2
    assert np.ptp(power[:, 0]) < 1e-12
    assert 10 * np.log10(power[0, 0] / power[:, 1].mean()) == pytest.approx(k_factor_db, abs=0.3)
    np.testing.assert_allclose(doppler[:, 0], 0.7 * 7.116, rtol=1e-3)


def test_antennas_fade_independently_at_each_users_power():
    gain, _, _ = drawn(ChannelModel(antennas=2), 4000, power_db=[0, 10] * 2000)
    power = np.sum(np.abs(gain) ** 2, axis=-1)
    np.testing.assert_allclose([power[::2].mean(0), power[1::2].mean(0) / 10], 1, atol=0.04)
    assert abs(np.mean(gain[::2, 0] * gain[::2, 1].conj())) < 0.01


@pytest.mark.parametrize("profile", PROFILES)
def test_paths_at_rest_lie_in_distinct_cells(profile):
    model = ChannelModel(profile, speed_kmh=0, rays=3)
    [paths] = model.draw(FrameFormat(guard=20), np.random.default_rng(3))
    assert not paths.doppler.any()
    assert len(set(paths.delay)) == len(paths)


def test_gain_error_has_the_stated_variance():
    paths = Paths(np.ones((40, 200)), np.zeros(200), np.arange(200))
    error = perturb_gains(paths, -20, np.random.default_rng(4)).gain - paths.gain
    assert np.mean(np.abs(error) ** 2) == pytest.approx(0.01, rel=0.04)


def test_noise_is_white_circular_and_gaussian():
    noise = complex_noise(1_000_000, 0.5, np.random.default_rng(5))
    for part in (noise.real, noise.imag):
        assert stats.kstest(part[:100_000] * 2, "norm").pvalue > 0.01
        assert np.sum(np.abs(part) > 2) == pytest.approx(2e6 * stats.norm.sf(4), abs=25)
    assert abs(np.mean(noise**2)) < 3e-3
    assert abs(np.mean(noise[1:] * noise[:-1].conj())) < 2e-3


@given(st.integers(0, 50))
def test_noise_does_not_depend_on_call_sizes(cut):
    rng = np.random.default_rng(6)
    parts = [complex_noise(n, 1, rng) for n in (cut, 50 - cut)]
    whole = complex_noise(50, 1, np.random.default_rng(6))
    np.testing.assert_array_equal(np.concatenate(parts), whole)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ChannelModel("eva"), "did you mean 'EVA'"),
        (lambda: ChannelModel(speed_kmh=-1), "speed_kmh"),
        (lambda: ChannelModel(sample_rate=1e3), "raise the sample rate"),
        (lambda: ChannelModel(antennas=0), "antennas"),
        (lambda: drawn(ChannelModel("ETU")), "raise guard to 20"),
        (lambda: drawn(ChannelModel(n_paths=200)), "lower n_paths to 187"),
        (lambda: drawn(ChannelModel(), 3, power_db=[0, 1]), "one number of dB for each"),
        (lambda: drawn(ChannelModel(), 1, power_db=[np.nan]), "at most 200 dB"),
        (lambda: apply_paths(np.ones(96), Paths(1, 4.5, 0), SMALL), "raise guard to 5"),
        (lambda: apply_paths(np.ones(95), Paths(1, 0, 0), SMALL), "96 samples"),
        (lambda: complex_noise(4, -1, np.random.default_rng(0)), "noise_var"),
    ],
)
def test_bad_input_names_the_remedy(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
