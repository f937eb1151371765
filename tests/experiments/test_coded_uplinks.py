"""The coded waveforms and the parts of their receivers. Only the last tests need Sionna."""

import itertools
import sys

import numpy as np
import pytest
import scipy.sparse
from scipy.special import logsumexp

from gr_dsk import FrameFormat
from gr_dsk.channel import ChannelModel, apply_paths, complex_noise
from gr_dsk.experiments import Scenario, simulate, sweep
from gr_dsk.experiments.waveforms.interface import random_bits
from gr_dsk.experiments.waveforms.nr_ldpc import NrLdpc, SumProduct
from gr_dsk.experiments.waveforms.ofdm import DftSpreadOfdm, PlainCpOfdm

EVA = {"channel": "EVA", "speed": 500, "fixed_powers": True}


def test_coded_dsk_has_the_threshold_of_its_code():
    below, above = simulate(
        sweep(detector="dsk-ldpc", channel="AWGN", snr=[-1, 1]), frames=20, workers=1
    )
    assert (above.packets, above.packets_lost, above.bits) == (20, 0, 20 * 624)
    assert below.per > 0.5


def test_coded_dsk_cancels_its_way_through_eight_users():
    # Taking the other seven for noise would cost 1.5 dB, and nearly every packet.
    (result,) = simulate(
        Scenario(detector="dsk-ldpc", users=8, snr=1.5, **EVA), frames=3, workers=1
    )
    assert result.packets_lost <= 1


def test_belief_propagation_is_exact_on_a_tree():
    checks = np.array([[1, 1, 1, 0, 0, 0, 0], [1, 0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1, 1]])
    words = np.array([w for w in itertools.product((0, 1), repeat=7) if not (checks @ w % 2).any()])
    llrs = np.array([0.9, -0.8, 1.1, 0.7, 0.6, -0.5], np.float32)
    scores = -words[:, 1:] @ llrs
    exact = [logsumexp(scores[bit == 0]) - logsumexp(scores[bit == 1]) for bit in words.T]
    decoder = SumProduct(scipy.sparse.csr_matrix(checks), unsent=1)
    decoder.run(llrs, 5)
    assert not decoder.valid
    np.testing.assert_allclose(decoder.posterior, exact, atol=1e-4)


@pytest.mark.parametrize("kind", [PlainCpOfdm, lambda *sizes: DftSpreadOfdm(*sizes, fill=True)])
@pytest.mark.parametrize("known", [0, 0.8])
def test_the_turbo_equalizer_is_the_dense_one(kind, known):
    fmt, rng, noise_var = FrameFormat(4, 20, guard=4), np.random.default_rng(0), 0.5
    modem = kind(fmt, 2, 16)
    paths = ChannelModel(speed_kmh=0, n_paths=4, antennas=2).draw(fmt, rng, 2)

    def real(frames):
        return modem.bodies(frames).astype(complex).ravel().view(float)

    bits = random_bits(2, modem.symbols, rng)
    clean = apply_paths(modem.modulate(bits), paths, fmt)
    flips = (bits ^ unit.reshape(2, -1) for unit in np.eye(bits.size, dtype=np.uint8))
    signs = 1 - 2.0 * bits.ravel()
    dense = np.array([real(clean - apply_paths(modem.modulate(b), paths, fmt)) for b in flips]).T
    dense *= signs / 2
    received = clean + complex_noise(clean.shape, noise_var, rng)
    means, variance = known * signs, 1 - known**2
    filters = np.linalg.solve(
        variance * dense @ dense.T + noise_var / 2 * np.eye(len(dense)), dense
    )
    own = np.sum(filters * dense, axis=0)
    expected = (
        2 * (filters.T @ (real(received) - dense @ means) + own * means) / (1 - variance * own)
    )
    llrs = modem.soft_equalizer(received, paths, noise_var)(means.reshape(2, -1))
    np.testing.assert_allclose(llrs.ravel(), expected, atol=2e-3)


def test_without_sionna_the_remedy_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna.phy.fec.ldpc", None)
    with pytest.raises(ImportError, match="pip install sionna-no-rt"):
        NrLdpc(624, 2000)


@pytest.mark.parametrize("room", [900, 1888, 30_000])
def test_the_decoder_computes_what_sionnas_does(room):
    ldpc = pytest.importorskip("sionna.phy.fec.ldpc", reason="comes with the nr extra")
    code, rng = NrLdpc(624, room), np.random.default_rng(0)
    word = code.encode(random_bits(1, 624, rng))[0]
    snr = 624 / code.length
    llrs = (4 * snr * (1 - 2.0 * word) + rng.normal(0, (8 * snr) ** 0.5, len(word))).astype("f4")
    theirs = ldpc.LDPC5GDecoder(code._encoder, hard_out=False, return_infobits=False, num_iter=5)
    expected = -theirs(code._tensor(-llrs[None])).numpy()[0]
    np.testing.assert_allclose(code.decoder().run(llrs, 5), expected, atol=0.02)


@pytest.mark.parametrize("name", ["cp-ofdm-ldpc", "dft-s-ofdm-ldpc"])
def test_5gs_uplinks_carry_eight_users(name):
    pytest.importorskip("sionna.phy.fec.ldpc", reason="comes with the nr extra")
    points = sweep(detector=name, users=8, subcarriers=128, snr=[0, 3.5], **EVA)
    below, above = simulate(points, frames=3, workers=1)
    assert below.per > 0.5
    assert above.per == 0
