"""The rival waveforms and the amplifier in the simulator, against textbook formulas."""

import math

import numpy as np
import pytest
from scipy.special import erfc

from gr_dsk.channel import aclr_db, amplify, apply_paths, evm
from gr_dsk.experiments import Scenario, simulate, sweep
from gr_dsk.experiments.waveforms.interface import random_bits
from gr_dsk.waveform import matched_filter, root_raised_cosine, shape_pulses

SMALL = {"n_doppler": 32, "n_delay": 32, "guard": 4, "subcarriers": 24, "genie": False}
PREFIX = 24 / 28
# Each BER is the sum of weight · Q(√(2·share·Eb/N0)).
TEXTBOOK = {
    "cp-ofdm": [(1, PREFIX)],
    "dft-s-ofdm": [(1, PREFIX)],
    "oddm-qpsk": [(1, 1)],
    "otfs-qpsk": [(1, 28 / 32)],
    "afdm-qpsk": [(1, 1020 / 1024)],
    "oddm-16qam": [(3 / 4, 0.4), (1 / 2, 3.6), (-1 / 4, 10)],
}


@pytest.mark.parametrize("rival", TEXTBOOK)
def test_noise_alone_gives_the_textbook_rate(rival):
    expected = sum(w * erfc(math.sqrt(share * 10**0.2)) / 2 for w, share in TEXTBOOK[rival])
    scenario = Scenario(detector=rival, channel="AWGN", snr=2, users=3, **SMALL)
    (result,) = simulate(scenario, frames=150, workers=1)
    assert result.ber == pytest.approx(expected, rel=0.05)
    assert result.theory_coherent == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("rival", TEXTBOOK)
def test_flat_rayleigh_fading_gives_the_textbook_rate(rival):
    expected = sum(
        w * (1 - (1 + 1 / (share * 10**0.3)) ** -0.5) / 2 for w, share in TEXTBOOK[rival]
    )
    scenario = Scenario(detector=rival, paths=1, speed=0, snr=3, users=4, **SMALL)
    (result,) = simulate(scenario, frames=200, workers=1)
    assert result.ber_low < expected < result.ber_high < 1.3 * result.ber_low
    assert result.theory_coherent == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("rival", ["cp-ofdm", "dft-s-ofdm"])
def test_ofdm_has_dsks_rate_and_undoes_any_doppler(rival):
    # The largest shift is 0.4 of the subcarrier spacing, which would ruin a one-tap equaliser.
    scenario = Scenario(detector=rival, users=4, antennas=2, speed=12_000, **SMALL)
    rng, fmt, ofdm = np.random.default_rng(0), scenario.frame_format, scenario.waveform
    bits = random_bits(4, fmt.bits_per_frame, rng)
    frames, paths = ofdm.modulate(bits), scenario.channel_model.draw(fmt, rng, 4)
    received = apply_paths(frames, paths, fmt)
    assert (ofdm.detect(received, paths, 1e-6).bits == bits).all()
    bodies = received[:, : 36 * 28].reshape(2, 36, 28)[..., 4:]
    modelled = ofdm.matrix(paths).apply(1 - 2 * bits.astype(np.float32))
    assert np.linalg.norm(modelled - bodies) < 0.01 * np.linalg.norm(bodies)


@pytest.mark.parametrize("rival", ["cp-ofdm", "dft-s-ofdm"])
def test_spare_band_becomes_diversity(rival):
    scenario = Scenario(detector=rival, paths=4, speed=3000, snr=5, **SMALL)
    (result,) = simulate(scenario, frames=250, workers=1)
    flat = (1 - (1 + 1 / (PREFIX * 10**0.5)) ** -0.5) / 2
    assert result.ber < flat / 2
    assert result.theory_coherent < result.ber_high < 1.5 * result.theory_coherent


def test_too_many_users_are_refused():
    for rival, room in (("cp-ofdm", 20), ("dft-s-ofdm", 10)):
        with pytest.raises(ValueError, match=f"room for {room} users"):
            simulate(Scenario(detector=rival, users=room + 1), workers=1)


def test_the_amplifiers_figures_are_those_of_a_chain_of_filters():
    scenario = Scenario(amplifier="saleh", backoff=4, rolloff=0.25, **SMALL)
    (result,) = simulate(scenario, frames=1, workers=1)
    bits = random_bits(40, scenario.waveform.bits_per_frame, np.random.default_rng(5))
    symbols = np.ravel([scenario.waveform.modulate(own[None]) for own in bits])
    taps = root_raised_cosine(0.25, 8)
    radiated = amplify(shape_pulses(symbols, taps, 8), 4, "saleh")
    saturation = np.mean(np.abs(symbols) ** 2) / 8 * 10**0.4
    assert result.aclr == pytest.approx(aclr_db(radiated, 1.25, 8), abs=0.3)
    assert result.evm == pytest.approx(evm(matched_filter(radiated, taps, 8), symbols), rel=0.03)
    backoff = 10 * np.log10(saturation / np.mean(np.abs(radiated) ** 2))
    assert result.output_backoff == pytest.approx(backoff, abs=0.05)


def test_the_back_off_follows_the_envelope():
    names = ["dft-s-ofdm", "auto", "cp-ofdm"]
    points = sweep(detector=names, amplifier="rapp", min_aclr=30, channel="AWGN", **SMALL)
    results = simulate(points, frames=1, workers=1)
    assert [result.aclr for result in results] == pytest.approx([30] * 3, abs=0.05)
    assert (np.diff([result.output_backoff for result in results]) > 1).all()


@pytest.mark.parametrize("detector", ["auto", "bpsk-subband", "oddm-16qam"])
def test_an_amplifier_costs_nothing_until_it_is_driven_hard(detector):
    shared = {"detector": detector, "users": 4, "snr": 9, **SMALL}
    points = [Scenario(**shared), *sweep(amplifier="saleh", backoff=[40, -15], **shared)]
    linear, gentle, hard = (r.errors for r in simulate(points, frames=12, workers=1))
    assert gentle == pytest.approx(linear, rel=0.02, abs=1)
    assert hard > 1.3 * linear + 5
