"""The waveform against the paper's equations, written out the slow way."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gr_dsk import FrameFormat, Paths, modulate
from gr_dsk.waveform import (
    demap_grid,
    demap_qam,
    map_bits,
    map_qam,
    matched_filter,
    oddm_demodulate,
    oddm_modulate,
    qam_bits_per_frame,
    root_raised_cosine,
    shape_pulses,
)

VECTORS = sorted((Path(__file__).parents[1] / "data" / "vectors").glob("*.npz"))


def random_bits(fmt, seed=0, *leading):
    return np.random.default_rng(seed).integers(0, 2, (*leading, fmt.bits_per_frame), np.uint8)


@pytest.mark.parametrize("path", VECTORS, ids=lambda path: path.stem)
def test_samples_match_the_reference_vectors(path):
    v = np.load(path)
    fmt = FrameFormat(
        v["n_doppler"].item(), v["n_delay"].item(), v["guard"].item(), str(v["basis"])
    )
    for user, bits in enumerate(v["bits"]):
        samples = modulate(bits, fmt, user)
        assert samples.dtype == np.complex64
        np.testing.assert_allclose(samples, v["tx"][user], atol=1e-6)


@given(
    size=st.integers(2, 70),
    rows=st.integers(1, 6),
    guard=st.integers(0, 3),
    phase_bits=st.integers(0, 3),
    basis=st.sampled_from(["zc", "one-hot"]),
    seed=st.integers(0, 1000),
)
def test_any_format_gives_its_bits_back_at_a_constant_envelope(
    size, rows, guard, phase_bits, basis, seed
):
    fmt = FrameFormat(size, rows + guard, guard, basis, phase_bits=phase_bits)
    bits, user = random_bits(fmt, seed, 2), seed % fmt.max_users
    samples = modulate(bits, fmt, user)
    np.testing.assert_array_equal(demap_grid(oddm_demodulate(samples, fmt), fmt, user), bits)
    power = np.abs(samples.reshape(2, size, -1)) ** 2
    np.testing.assert_allclose(power[..., :rows], 1 / size, rtol=1e-4)
    assert not power[..., rows:].any()


def test_bits_choose_the_doppler_bin_most_significant_first():
    grid = map_bits([1, 1, 0, 0, 0, 1], FrameFormat(8, 3, 1, "one-hot"))
    assert np.argwhere(grid.T).tolist() == [[0, 6], [1, 1]]


def test_a_callers_own_sequence_is_shifted_cyclically():
    own = np.array([1, 1, 1, -1])
    grid = map_bits([1, 0], FrameFormat(4, 1, 0, own))
    np.testing.assert_allclose(grid[:, 0], np.roll(own, 2) / 2)


def test_the_fast_form_is_the_waveform_of_the_delay_doppler_orthogonal_pulse():
    fmt, rate, half_span = FrameFormat(8, 256, 10, rolloff=0.25), 4, 8
    size, rows = fmt.n_doppler, fmt.n_delay
    grid = map_bits(random_bits(fmt), fmt, 1)
    taps = root_raised_cosine(fmt.rolloff, rate, half_span)
    fast = shape_pulses(oddm_modulate(grid), taps, rate)

    train = np.zeros((size - 1) * rows * rate + 1)
    train[:: rows * rate] = 1 / np.sqrt(size)
    pulse = np.convolve(train, taps)
    time = np.arange(len(pulse)) / rate - half_span
    subcarriers = pulse * np.exp(2j * np.pi * np.outer(np.arange(size), time) / (size * rows))
    exact = np.zeros(len(fast), complex)
    for row in range(rows):
        exact[row * rate :][: len(pulse)] += grid[:, row] @ subcarriers
    # The fast form leaves out only the Doppler phase's turn within one short pulse.
    assert 1e-6 < np.sum(np.abs(fast - exact) ** 2) / np.sum(np.abs(exact) ** 2) < 2e-4


@pytest.mark.parametrize(("rolloff", "rate"), [(0.1, 2), (0.25, 3), (0.35, 8), (1.0, 4)])
def test_the_pulse_has_the_root_raised_cosine_spectrum_and_no_interference(rolloff, rate):
    taps = root_raised_cosine(rolloff, rate, 48)
    frequency = np.abs(np.fft.fftfreq(4096, 1 / rate))
    edge = np.clip((frequency - (1 - rolloff) / 2) / rolloff, 0, 1)
    spectrum = np.abs(np.fft.fft(taps, 4096)) ** 2 / rate
    np.testing.assert_allclose(spectrum, (1 + np.cos(np.pi * edge)) / 2, atol=0.01)
    symbols = np.exp(2j * np.pi * np.random.default_rng(0).random(300))
    back = matched_filter(shape_pulses(symbols, taps, rate), taps, rate)
    np.testing.assert_allclose(back, symbols, atol=0.01)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: FrameFormat().sequence(40), "raise n_doppler to 128"),
        (lambda: FrameFormat(roots=[1, 6]), "shares the factor 2"),
        (lambda: FrameFormat(roots=[3, 3]), "different root"),
        (lambda: FrameFormat(n_delay=10), "no row for data"),
        (lambda: FrameFormat(1024, 8192), "beyond the limit"),
        (lambda: FrameFormat(n_doppler=6.5), "whole number"),
        (lambda: FrameFormat(basis="gold"), "unknown"),
        (lambda: FrameFormat(4, basis=[1, 1, 1, 1]), "sidelobe"),
        (lambda: FrameFormat(basis="one-hot").check_users(2), 'basis="zc"'),
        (lambda: modulate(np.zeros(100), FrameFormat()), "a frame holds 1476"),
        (lambda: modulate(np.full(1476, 2), FrameFormat()), "0 or 1"),
        (lambda: oddm_demodulate(np.zeros(5), FrameFormat()), "whole frames"),
        (lambda: Paths([1, 1], [0], [0]), "one value a path"),
        (lambda: Paths([np.nan], [0], [0]), "NaN"),
        (lambda: Paths([1], [-1], [0]), "negative"),
    ],
)
def test_bad_input_is_refused_with_its_cause(attempt, words):
    with pytest.raises(ValueError, match=words):
        attempt()


def test_paths_in_one_cell_are_merged():
    paths = Paths([1, 2j, 3], [1, 4, 1], [-2, 0, -2])
    assert (paths.gain.tolist(), paths.delay.tolist()) == ([4, 2j], [1, 4])


def test_16_qam_is_decided_by_the_nearest_point():
    fmt, rng = FrameFormat(n_doppler=16, n_delay=64), np.random.default_rng(0)
    grid = map_qam(rng.integers(0, 2, qam_bits_per_frame(fmt, 16)), fmt, 16)[:, : fmt.n_rows]
    points = np.unique(grid)
    heard = grid + 0.08 * (rng.normal(size=grid.shape) + 1j * rng.normal(size=grid.shape))
    nearest = points[np.abs(heard[..., None] - points).argmin(axis=-1)]
    bits = demap_qam(np.pad(heard, ((0, 0), (0, 64 - fmt.n_rows))), fmt, 16)
    np.testing.assert_allclose(map_qam(bits, fmt, 16)[:, : fmt.n_rows], nearest, atol=1e-6)
