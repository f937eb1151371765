"""The BPSK baseline, against a dense matrix built from the modulator and the channel."""

import numpy as np
import pytest

from gr_dsk import FrameFormat
from gr_dsk.channel import ChannelModel, apply_paths, complex_noise
from gr_dsk.experiments import Scenario, simulate
from gr_dsk.experiments.waveforms.bpsk import bpsk_grids, channel_matrix, doppler_bins, solve_signs
from gr_dsk.waveform import oddm_demodulate, oddm_modulate

FMT = FrameFormat(n_doppler=16, n_delay=14, guard=4)


def dense_matrix(paths, bins):
    columns = []
    for symbol in np.eye(bins.size * FMT.n_rows):
        received = apply_paths(oddm_modulate(bpsk_grids(symbol, bins, FMT)), paths, FMT)
        columns.append((oddm_demodulate(received, FMT) if paths[0].on_grid else received).ravel())
    return np.array(columns, np.complex128).T


@pytest.mark.parametrize(("layout", "users"), [("bpsk-interleaved", 1), ("bpsk-subband", 4)])
@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("off_grid", [False, True])
def test_decisions_are_those_of_a_dense_solve(layout, users, antennas, off_grid):
    rng = np.random.default_rng(3)
    model = ChannelModel(sample_rate=1e5, antennas=antennas, off_grid=off_grid)
    paths, bins = model.draw(FMT, rng, users), doppler_bins(layout, FMT, users)
    dense, matrix = dense_matrix(paths, bins), channel_matrix(paths, bins, FMT)
    errors = 0
    for noise_var in (3.0, 0.3, 0.01):
        sent = rng.choice([-1.0 + 0j, 1.0], dense.shape[1])
        np.testing.assert_allclose(matrix.apply(sent), dense @ sent, atol=1e-4)
        received = dense @ sent + complex_noise(len(dense), noise_var, rng)
        gram = dense.conj().T @ dense + noise_var * np.eye(len(sent))
        expected = np.linalg.solve(gram, dense.conj().T @ received)
        estimate, converged = solve_signs(matrix, received, noise_var)
        assert converged
        np.testing.assert_array_equal(np.sign(estimate.real), np.sign(expected.real))
        assert np.abs(estimate - expected).max() <= np.abs(estimate.real).min()
        errors += np.count_nonzero(np.sign(expected.real) != sent.real)
    assert errors > 0  # so that wrong decisions were compared too


def test_layouts_are_the_papers():
    fmt = FrameFormat()
    assert doppler_bins("bpsk-interleaved", fmt, 1).tolist() == [[0, 10, 20, 30, 40, 50]]
    assert doppler_bins("bpsk-subband", fmt, 8)[3].tolist() == [24, 25, 26, 27, 28, 29]
    with pytest.raises(ValueError, match="room for 10 users"):
        doppler_bins("bpsk-subband", fmt, 11)
    with pytest.raises(ValueError, match="use bpsk-subband"):
        doppler_bins("bpsk-interleaved", fmt, 2)


def test_energy_per_bit_gives_the_textbook_rate():
    scenario = Scenario(detector="bpsk-subband", users=4, channel="AWGN", snr=4)
    (result,) = simulate(scenario, frames=30, workers=1)
    assert result.ber == pytest.approx(0.0125, rel=0.06)  # Q(√(2·Eb/N0))
