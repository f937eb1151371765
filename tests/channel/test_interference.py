"""The interferers have the power, the spectrum and the timing that they are asked for."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from gr_dsk.channel import Interference

RATE = 7.68e6


def alone(size=1 << 19, **options):
    return Interference(seed=1, **options).process(np.zeros(size))


@pytest.mark.parametrize("width", [20e3, 200e3])
def test_the_narrowband_signal_fills_its_band_and_no_more(width):
    samples = alone(narrowband_power=4, narrowband_hz=-1e6, narrowband_width_hz=width)
    hz, density = scipy.signal.welch(samples, RATE, nperseg=1 << 14, return_onesided=False)
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(4, rel=0.1)
    assert density[np.abs(hz + 1e6) < 0.45 * width].mean() == pytest.approx(4 / width, rel=0.1)
    assert density[np.abs(hz + 1e6) > 0.6 * width].sum() < 1e-3 * density.sum()


def test_it_hops_over_its_span():
    samples = alone(200 * 768, narrowband_power=1, narrowband_hz=5e5, hop_s=1e-4, hop_span_hz=2e6)
    dwells = samples.reshape(200, 768)
    coherence = (dwells[:, 1:] * dwells[:, :-1].conj()).sum(axis=1)
    assert (np.abs(coherence) > 0.98 * (np.abs(dwells) ** 2).sum(axis=1)).all()
    centres = np.angle(coherence) / (2 * np.pi) * RATE
    np.testing.assert_allclose(np.quantile(centres, [0, 0.5, 1]), [-5e5, 5e5, 15e5], atol=2e5)


def test_each_period_has_one_pulse_at_a_random_time():
    periods = alone(100 * 3840, pulse_power=9, pulse_s=25e-6).reshape(100, 3840)
    assert (np.count_nonzero(periods, axis=1) == 192).all()
    assert np.mean(np.abs(periods[periods != 0]) ** 2) == pytest.approx(9, rel=0.05)
    assert (periods != 0).argmax(axis=1).std() == pytest.approx(3648 / 12**0.5, rel=0.2)


@settings(max_examples=10)
@given(st.lists(st.integers(0, 50_000), max_size=5))
def test_cuts_change_nothing(cuts):
    options = {"narrowband_power": 1, "hop_s": 1e-3, "pulse_power": 5, "seed": 3}
    samples, cut = np.ones((2, 50_000), np.complex64), Interference(**options)
    parts = [cut.process(part) for part in np.split(samples, sorted(cuts), axis=1)]
    np.testing.assert_allclose(np.hstack(parts), Interference(**options).process(samples), 0, 1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"narrowband_power": -1},
        {"narrowband_power": 1, "narrowband_hz": 4e6},
        {"narrowband_power": 1, "narrowband_width_hz": 0},
        {"narrowband_power": 1, "hop_s": 0},
        {"pulse_power": 1, "pulse_s": 1e-9},
        {"pulse_power": 1, "pulse_duty": 2},
    ],
    ids=str,
)
def test_bad_values_are_named(options):
    with pytest.raises(ValueError, match=list(options)[-1]):
        Interference(**options)


def test_each_interferer_arrives_as_a_plane_wave_from_its_direction():
    options = {"wideband_power": [4, 1], "pulse_power": 20, "pulse_s": 1e-5, "pulse_duty": 0.1}
    others = Interference(seed=1, direction_deg=[-10, 30, 75], **options)
    for directions in ([-10, 30, 75], [0, -90, 20]):
        others.direction_deg = directions
        heard = others.process(np.zeros((4, 1 << 15)))
        waves = np.exp(1j * np.pi * np.outer(range(4), np.sin(np.radians(directions))))
        signals = np.linalg.lstsq(waves, heard, rcond=None)[0]
        np.testing.assert_allclose(waves @ signals, heard, atol=1e-4)
        covariance = signals @ signals.conj().T / signals.shape[1]
        np.testing.assert_allclose(covariance, np.diag([2, 4, 1]), atol=0.12)
    spectrum = np.abs(np.fft.fft(signals[1])) ** 2
    np.testing.assert_allclose(spectrum.reshape(8, -1).mean(axis=1), spectrum.mean(), rtol=0.06)
    with pytest.raises(ValueError, match="2 values for 3 interferers"):
        Interference(direction_deg=[0, 1], **options)
