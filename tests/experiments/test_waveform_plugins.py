"""OTFS and AFDM against their published equations, and a user's own waveform."""

import functools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfc

from gr_dsk import Paths
from gr_dsk.channel import apply_paths, complex_noise
from gr_dsk.cli.main import main
from gr_dsk.detection.lmmse import detect_qam
from gr_dsk.experiments import LinearWaveform, Scenario, Waveform, load_results, simulate, sweep
from gr_dsk.experiments.plugins import Plugin
from gr_dsk.experiments.waveforms.interface import random_bits
from gr_dsk.waveform import map_qam, oddm_modulate

TINY = {"n_doppler": 8, "n_delay": 15, "guard": 3, "paths": 3}
SMALL = {"n_doppler": 16, "n_delay": 32, "guard": 4}


def qpsk_frames(scenario):
    waveform = scenario.waveform
    bits = random_bits(scenario.users, waveform.bits_per_frame, np.random.default_rng(1))
    return (1 - 2.0 * bits).view(complex) / math.sqrt(2), waveform.modulate(bits)


def test_otfs_is_the_inverse_symplectic_fft_and_an_ofdm_modulator():
    symbols, frames = qpsk_frames(Scenario(detector="otfs-qpsk", users=2, **TINY))
    n, m = np.arange(8), np.arange(12)
    grid = np.zeros((8, 12), complex)
    grid[4:] = symbols[1].reshape(4, 12)
    kernel = np.exp(2j * np.pi * np.subtract.outer(np.outer(n, n) / 8, np.outer(m, m) / 12))
    time_frequency = np.einsum("kl,nkml->nm", grid, kernel) / math.sqrt(8 * 12)
    with_prefix = np.exp(2j * np.pi * np.outer(m, np.arange(-3, 12)) / 12) / math.sqrt(12)
    np.testing.assert_allclose(frames[1], (time_frequency @ with_prefix).ravel(), atol=1e-5)


def test_afdm_is_the_inverse_affine_fourier_transform_and_gives_each_path_its_own_place():
    scenario = Scenario(detector="afdm-qpsk", speed=12_000, **TINY)
    (symbols,), (frame,) = qpsk_frames(scenario)
    size, m, n = 116, np.arange(116), np.arange(116)[:, None]
    assert 1 < scenario.max_doppler < 2
    c1, c2 = (2 * (2 + 1) + 1) / (2 * size), 1 / (2 * np.pi * size)
    inverse = np.exp(2j * np.pi * (c1 * n**2 + c2 * m**2 + n * m / size)) / math.sqrt(size)
    body, early = inverse @ symbols, np.arange(-3, 0)
    prefix = body[early] * np.exp(-2j * np.pi * c1 * (size**2 + 2 * size * early))
    np.testing.assert_allclose(frame[:119], np.append(prefix, body), atol=1e-5)

    # A path of l samples and α subcarriers moves every symbol by α − 2Nc₁·l.
    for delay, shift in ((0, 2), (1, -2), (3, 1)):
        matrix = scenario.waveform.matrix([Paths(1, delay, shift * 120 / size)])
        heard = inverse.conj().T @ matrix.apply(np.eye(1, size, 50)).ravel()
        assert abs(heard[50 + shift - 7 * delay]) == pytest.approx(1, abs=1e-4)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.sampled_from(["otfs-qpsk", "afdm-qpsk"]),
    st.integers(1, 3),
    st.integers(1, 2),
    st.booleans(),
    st.floats(0.02, 1),
)
def test_the_free_equalizer_is_the_dense_lmmse(name, users, antennas, off_grid, noise_var):
    shared = {"users": users, "antennas": antennas, "off_grid": off_grid, "speed": 9000}
    scenario, rng = Scenario(detector=name, **shared, **TINY), np.random.default_rng(2)
    waveform, fmt = scenario.waveform, scenario.frame_format
    paths = scenario.channel_model.draw(fmt, rng, users)

    def arriving(symbols):
        blocks = waveform.transmit(symbols.reshape(users, -1))
        frames = np.concatenate([blocks[..., -3:], blocks], axis=-1).reshape(users, -1)
        frames = np.pad(frames, ((0, 0), (0, fmt.frame_samples - frames.shape[1])))
        return np.atleast_2d(apply_paths(frames, paths, fmt))

    count = users * waveform.symbols
    dense = np.array([waveform.bodies(arriving(unit)).ravel() for unit in np.eye(count)]).T
    received = arriving(complex_noise(count, 1, rng))
    received += complex_noise(received.shape, noise_var, rng)
    gram = dense.conj().T @ dense + noise_var * np.eye(count)
    expected = np.linalg.solve(gram, dense.conj().T @ waveform.bodies(received).ravel())
    estimate, converged = waveform.equalize(received, paths, noise_var)
    assert converged
    assert np.linalg.norm(estimate.ravel() - expected) < 0.05 * math.sqrt(count)


def test_oddm_is_the_librarys():
    scenario, rng = Scenario(detector="oddm-16qam", users=2, **SMALL), np.random.default_rng(3)
    waveform, fmt = scenario.waveform, scenario.frame_format
    bits = random_bits(2, waveform.bits_per_frame, rng)
    paths = scenario.channel_model.draw(fmt, rng, 2)
    frames = oddm_modulate([map_qam(own, fmt, 16, user, 2) for user, own in enumerate(bits)])
    np.testing.assert_allclose(waveform.modulate(bits), frames * math.sqrt(8), atol=1e-5)
    received = apply_paths(frames, paths, fmt) + complex_noise(fmt.frame_samples, 0.01, rng)
    ours = waveform.detect(received[None] * math.sqrt(8), paths, 0.08).bits
    theirs = detect_qam(received, fmt, paths, 0.01, 16)
    assert np.mean(ours != theirs) < 0.005 < np.mean(ours != bits)


class TimeSlots(LinearWaveform):
    def __init__(self, fmt, users, level=1.0, order=2):
        super().__init__(fmt, users, fmt.frame_samples // users, order)
        self.weights = level * np.eye(users)[:, :, None]

    def transmit(self, symbols):
        return self.weights * symbols[:, None]

    def adjoint(self, blocks):
        return (self.weights * blocks).sum(axis=1)


class Repeated(Waveform):
    coded = True

    def __init__(self, fmt, users, subcarriers):
        super().__init__(fmt, users)
        self.modem, self.bits_per_frame = TimeSlots(fmt, users), subcarriers

    def modulate(self, bits):
        return self.modem.modulate(np.tile(bits, self.modem.symbols // self.bits_per_frame))

    def detect(self, samples, paths, noise_var):
        soft, _ = self.modem.equalize(samples, paths, noise_var)
        return soft.reshape(self.users, -1, self.bits_per_frame).sum(axis=1) < 0


@pytest.mark.parametrize("workers", [1, 2])
def test_a_waveform_gets_its_eb_n0_at_any_level(workers):
    own = [TimeSlots, functools.partial(TimeSlots, level=300, order=4)]
    points = sweep(detector=own, users=4, channel="AWGN", snr=2, **SMALL)
    for result in simulate(points, frames=100, workers=workers):
        assert result.ber == pytest.approx(erfc(10**0.1) / 2, rel=0.06)
        assert result.per is result.genie_ber is result.theory_coherent is None


def test_a_coded_waveform_is_measured_by_its_packets(tmp_path):
    point = Scenario(detector=Repeated, subcarriers=4, users=64, channel="AWGN", snr=2, **SMALL)
    (result,) = simulate(point, precision=0.1, workers=1, out=tmp_path / "r.json")
    assert result.per_low < 1 - (1 - erfc(10**0.1) / 2) ** 4 < result.per_high
    assert result.per_high - result.per_low <= 0.2 * result.per
    assert result.packets == 64 * result.frames < 10_000
    assert load_results(tmp_path / "r.json") == [result]


def test_an_edited_class_is_another_experiment():
    def made(body):
        space = {"Base": TimeSlots, "__name__": "idea"}
        exec(f"class Inner(Base):\n def gain(self): return {body}\nclass Mine(Inner): pass", space)
        return Plugin.of(space["Mine"]).code

    assert made("1") == made("1") != made("2")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"adjoint": lambda _, blocks: blocks.sum(axis=1) * 2}, "not the conjugate transpose"),
        ({"transmit": lambda _, symbols: symbols}, r"return \[users, blocks, length\]"),
        ({"transmit": lambda _, symbols: np.ones((1, 2, 300))}, "do not fit a frame of 512"),
        ({"transmit": LinearWaveform.transmit}, "needs a method transmit"),
        ({"modulate": lambda _, bits: np.ones(7)}, r"shape \(1, 512\)"),
        ({"modulate": lambda _, bits: np.full((1, 512), np.nan)}, "sent NaN"),
        ({"modulate": lambda _, bits: np.zeros((1, 512))}, "only zeros"),
        ({"detect": lambda *_: 1 / 0}, "failed at line .* of .*test_waveform_plugins.py"),
        ({"detect": lambda *_: [0, 1]}, "return bits"),
        ({"__init__": lambda _, fmt, users: None}, "call super"),
        ({"__init__": lambda _, fmt, users, colour: None}, "takes 'colour'.*give it a default"),
    ],
)
def test_a_faulty_waveform_is_told_its_fault(changes, message):
    with pytest.raises(ValueError, match=message):
        simulate(Scenario(detector=type("Mine", (TimeSlots,), changes), **SMALL), workers=1)


def test_the_command_takes_a_class(capsys):
    flags = f"--detector {__file__}:Repeated --subcarriers 8 --snr -6 --frames 4 --workers 1"
    assert main(["sim", *flags.split(), "--n-delay", "32"]) == 0
    printed = capsys.readouterr()
    assert (printed.out.split()[2], printed.err) == ("PER", "")


def test_too_many_users_are_refused_by_name():
    with pytest.raises(ValueError, match="no room for 17 users"):
        simulate(Scenario(detector="otfs-qpsk", users=17, **SMALL), workers=1)
