"""The interference-free bit error rate: what a detector gets with every other symbol known.

A row is then one of 2^b orthogonal tones, received with γ = (the row's energy)/σ². The error rate
P(γ) is fitted by a sum of exponentials. That turns its average over the fading into a sum of
values of E[exp(−s·γ)], which has a closed form for any set of Gaussian path gains.
"""

from __future__ import annotations

import functools
import math
import sys

import numpy as np
from scipy.special import erfc

from gr_dsk.arrays import RealArray
from gr_dsk.channel import ChannelModel
from gr_dsk.channel.profiles import STANDARD_PROFILES
from gr_dsk.experiments._workers import one_blas_thread
from gr_dsk.experiments.plugins import Plugin
from gr_dsk.experiments.scenario import Scenario
from gr_dsk.experiments.waveforms.linear import LinearWaveform
from gr_dsk.experiments.waveforms.ofdm import CHIP_CORRELATION, DftSpreadOfdm
from gr_dsk.waveform.format import FrameFormat
from gr_dsk.waveform.mapping import psk_points
from gr_dsk.waveform.pulse import DELAY_HALF_SPAN, raised_cosine

# Values of decay·γ to fit at, and the fit's exponents in units of the decay.
_FIT_POINTS = np.concatenate([[0.0], np.geomspace(1e-3, 6.4, 100) ** 2, np.linspace(0.2, 40, 200)])
_FIT_RATES = 1 + np.concatenate([[0.0], np.geomspace(0.02, 1e6, 70)])


def theoretical_ber(scenario: Scenario, coherent: bool = True) -> float:
    """The analytic BER of the scenario's modulation and channel without any interference.

    `coherent=False` decides on magnitudes, as the paper's detectors do; only DSK has that form.
    The result is the mean over the users, and takes the amplifier for linear.
    """
    with one_blas_thread():
        return max(sys.float_info.min, _mean_error_rate(scenario, coherent))


def has_theory(scenario: Scenario) -> bool:
    """It needs Gaussian gains, an uncoded waveform of ours, or one mode with the paper's rows."""
    if scenario.has_table or not isinstance(scenario.channel_model, ChannelModel):
        return False
    if scenario.fixed_powers and scenario.channel != "AWGN":
        return False
    if scenario.rival:
        return not (isinstance(scenario.detector, Plugin) or scenario.waveform.coded)
    if not scenario.link:
        return True
    scheme, *others = {fmt.scheme for fmt in scenario.burst_formats}
    return not (others or scheme.layout.phase_bits)


def _mean_error_rate(scenario: Scenario, coherent: bool) -> float:
    fmt, model, decay = scenario.frame_format, scenario.channel_model, error_decay(scenario)
    if scenario.has_table or not isinstance(model, ChannelModel):
        raise ValueError(f"there is no theory for {scenario.channel}: simulate it with the genie")
    if not has_theory(scenario):
        raise ValueError(
            "there is no theory for fixed_powers, a coded waveform or your own, a mix of modes, "
            "fast or fastest: simulate it"
        )
    if not scenario.rival:
        weights = _dsk_fit(fmt.index_bits, fmt.phase_bits, coherent, decay)
    elif not coherent:
        raise ValueError(
            f"{scenario.detector} cannot be detected without the phase: leave coherent on"
        )
    elif scenario.detector == "oddm-16qam":
        near, middle, far = (erfc(steps * np.sqrt(_FIT_POINTS)) for steps in (1, 3, 5))
        weights = _fit((3 * near + 2 * middle - far) / 8)
    else:
        weights = _fit(erfc(np.sqrt(_FIT_POINTS)) / 2)
    copies = scenario.waveform.copies if isinstance(scenario.waveform, DftSpreadOfdm) else 0
    powers, users = np.unique(10 ** (scenario.power_db / 10), return_counts=True)
    snr = scenario.channel_snr(scenario.burst_formats[0]) if scenario.link else scenario.snr
    s = decay * _FIT_RATES / fmt.noise_var(snr)
    rates = [weights @ _energy_transform(model, fmt, copies, s * power) for power in powers]
    return float(np.average(rates, weights=users))


def error_decay(scenario: Scenario) -> float:
    """The a in P(γ) ≈ exp(−a·γ): a quarter of the squared distance between nearest symbols."""
    fmt = scenario.frame_format
    if scenario.rival:
        # Against BPSK of the same energy a bit, 16-QAM is packed closer and a prefix is lost.
        share = 0.4 if scenario.detector == "oddm-16qam" else 1.0
        if isinstance(scenario.waveform, LinearWaveform):
            share *= scenario.waveform.efficiency
        return share / fmt.index_bits
    return 0.5 if fmt.phase_bits < 3 else math.sin(math.pi / 2**fmt.phase_bits) ** 2


def path_powers(model: ChannelModel) -> tuple[float, RealArray]:
    """The power of a first path that does not fade (0 if none), and those of the others."""
    if model.profile == "paper":
        return 0.0, np.full(model.n_paths, 1 / model.n_paths)
    if model.profile == "AWGN":
        return 1.0, np.zeros(0)
    steady = int(STANDARD_PROFILES[model.profile].line_of_sight)
    taps = model.tap_powers
    return float(taps[:steady].sum()), np.repeat(taps[steady:] / model.rays, model.rays)


def _energy_transform(
    model: ChannelModel, fmt: FrameFormat, copies: int, s: RealArray
) -> RealArray:
    """E[exp(−s·energy)] for the energy that one row brings to all the antennas."""
    modes, steady, coupling = _energy_modes(model, fmt, copies)
    transform = np.empty(len(s))
    for index, rate in enumerate(s):
        spread = 1 + rate * modes
        unfaded = np.maximum(0, steady - rate * (coupling / spread).sum(axis=1))
        exponent = np.log(spread).sum(axis=1) + rate * unfaded
        transform[index] = np.exp(-model.antennas * exponent).mean()
    return transform


@functools.lru_cache(maxsize=32)
def _energy_modes(
    model: ChannelModel, fmt: FrameFormat, copies: int
) -> tuple[RealArray, RealArray, RealArray]:
    """Diagonalise the row's energy, a quadratic form in the gains, for each of G geometries.

    Returns the powers of the independent fading modes [G, P], the steady path's energy [G], and
    its squared overlap with each mode [G, P]. On the grid all paths are orthogonal and one
    geometry is exact. Off it they overlap, and a fixed sample of geometries stands for all.

    A symbol of the other waveforms is spread over the frame and the band as a row is, except in
    DFT-spread OFDM, where it is a shaped chip at only a few instants, its `copies`.
    """
    steady, fading = path_powers(model)
    if model.profile == "AWGN" or (model.profile == "paper" and not model.off_grid and not copies):
        return fading[None], np.array([steady]), np.zeros((1, len(fading)))
    amplitude = np.sqrt(np.concatenate([[steady], fading]) if steady else fading)
    lags = np.arange(-DELAY_HALF_SPAN, fmt.guard + DELAY_HALF_SPAN + 1)
    blocks = np.linspace(0, fmt.frame_samples, copies or fmt.n_doppler, endpoint=False)
    neighbours = CHIP_CORRELATION * bool(copies)
    geometries = int(np.clip(2e6 / len(amplitude) ** 2.5, 8, 2048))
    modes, energies, couplings = [], [], []
    for paths in model.draw(fmt, np.random.default_rng(0), users=geometries):
        turn = 2j * np.pi * paths.doppler[:, None] / fmt.frame_samples
        pulses = raised_cosine(lags - paths.delay[:, None], fmt.rolloff) * np.exp(turn * lags)
        tones = np.exp(turn * blocks) * amplitude[:, None]
        shaped = pulses + neighbours * (np.roll(pulses, 1, axis=1) + np.roll(pulses, -1, axis=1))
        form = (pulses.conj() @ shaped.T) * (tones.conj() @ tones.T) / len(blocks)
        if not steady:
            form = np.pad(form, ((1, 0), (1, 0)))
        values, vectors = np.linalg.eigh(form[1:, 1:])
        modes.append(np.maximum(values, 0))
        energies.append(form[0, 0].real)
        couplings.append(np.abs(form[0, 1:] @ vectors) ** 2)
    return np.array(modes), np.array(energies), np.array(couplings)


def _fit(error_rates: RealArray) -> RealArray:
    """Weights of exp(−rate·x) that give these values at `_FIT_POINTS`, to small relative error."""
    basis = np.exp(-np.outer(_FIT_POINTS, _FIT_RATES)) / error_rates[:, None]
    scale = np.linalg.norm(basis, axis=0)
    return np.linalg.lstsq(basis / scale, np.ones(len(basis)), rcond=1e-10)[0] / scale


@functools.cache
def _dsk_fit(index_bits: int, phase_bits: int, coherent: bool, decay: float) -> RealArray:
    """Fit P(γ), integrating the bits lost over the sent tone's output c ~ CN(√γ, 1)."""
    step = 0.04
    x = np.arange(-6 + step / 2, math.sqrt(41 / decay) + 6, step)
    y = np.arange(-9 + step / 4, 9, step)  # offset, so that no point lies on a decision boundary
    c = x[:, None] + 1j * y
    scores = (c[..., None] * psk_points(phase_bits).conj()).real
    beaten = _rival_wins(scores.max(axis=-1), phase_bits) if coherent else np.exp(-(np.abs(c) ** 2))
    tones = 2**index_bits
    wrong_tone = -np.expm1((tones - 1) * np.log1p(-np.minimum(beaten, 1 - 1e-15)))
    phase_errors = np.array([value.bit_count() for value in range(2**phase_bits)])
    lost = wrong_tone * (index_bits * tones / (tones - 1) + phase_bits) / 2
    lost += (1 - wrong_tone) * phase_errors[scores.argmax(axis=-1)]
    density = np.exp(-((x - np.sqrt(_FIT_POINTS / decay)[:, None]) ** 2))
    return _fit(density @ (lost @ np.exp(-(y**2))) * step**2 / np.pi / (index_bits + phase_bits))


def _rival_wins(score: RealArray, phase_bits: int) -> RealArray:
    """The chance that one tone of pure noise, at its best phase, scores higher."""
    if phase_bits < 2:
        return np.asarray(erfc(score) * 2**phase_bits / 2)
    # The chance to fall outside a regular polygon whose sides are `score` from its centre.
    nodes, weights = np.polynomial.legendre.leggauss(12)
    angles = (nodes + 1) / 2 * np.pi / 2**phase_bits
    return np.asarray(np.exp(-((score[..., None] / np.cos(angles)) ** 2)) @ weights / 2)
