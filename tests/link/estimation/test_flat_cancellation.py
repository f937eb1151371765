"""Flat bursts are recognised, and cancelled as deeply as plain ones."""

import copy

import numpy as np
import pytest
import scipy.fft
from scenes import LEAD, SIDE, lost, through_eva
from slots import BURST, payload

from gr_dsk import native
from gr_dsk.channel import amplify, complex_noise
from gr_dsk.link import BurstFormat, build_burst, receive
from gr_dsk.link.bursts.filters import fir_filter
from gr_dsk.link.bursts.scheme import Packet
from gr_dsk.link.bursts.schemes import PACKET_LAYOUT, training
from gr_dsk.link.estimation.engine import make_engine
from gr_dsk.link.estimation.flattening import flattening
from gr_dsk.link.estimation.interface import MARGIN, Window
from gr_dsk.waveform import root_raised_cosine

OFFSET_HZ = 100e3
BODY = slice(2 * MARGIN + 640, -2 * MARGIN - 640)
tuned = pytest.mark.skipif(
    native.instruction_sets() == ["numpy"], reason="too slow without kernels"
)


def heard(fmt, antennas=1, snr=1e9):
    """A burst through EVA, between the sampling instants, as its window."""
    rng, burst = np.random.default_rng(1), build_burst(b"x", fmt, 3, 1)
    delay = 2 * MARGIN + 14 - 16 + 1
    samples = np.array([through_eva(burst, delay, OFFSET_HZ, rng) for _ in range(antennas)])
    symbols = fir_filter(samples, root_raised_cosine(fmt.rolloff, 2, 7), 2)
    symbols = symbols[:, : PACKET_LAYOUT.span + 2 * MARGIN]
    return Window(symbols + complex_noise(symbols.shape, symbols.var() / snr, rng), 1e-6)


def decoded(window, fmt):
    """An engine that has just cancelled that burst's symbols."""
    scheme, engine = fmt.scheme, make_engine(PACKET_LAYOUT, len(window.samples))
    engine.start(OFFSET_HZ / fmt.symbol_rate)
    engine.train(training(3))
    engine.estimate(window, 10)
    layout = scheme.layout
    engine.expect(scheme.carrier(3), layout.data_rows, layout.n_doppler, layout.phases)
    engine.match(window, 0.0, 1.0)
    engine.likelihoods()
    engine.cancel(window, np.eye(64)[scheme.encode(Packet(b"x", 1), 3)], True)
    return engine


@pytest.mark.parametrize("kernels", native.instruction_sets())
@pytest.mark.parametrize(
    ("mode", "rolloff", "antennas"), [("normal", 0.35, 1), (None, 0.2, 1), ("fastest", 1.0, 2)]
)
def test_a_flat_burst_leaves_as_little_as_a_plain_one(
    mode, rolloff, antennas, kernels, monkeypatch
):
    monkeypatch.setenv("GR_DSK_KERNELS", kernels)
    left_db = {}
    for envelope in ("plain", "flat"):
        fmt = BurstFormat(rolloff=rolloff, mode=mode, envelope=envelope)
        window = heard(fmt, antennas)
        received = window.samples[:, BODY].copy()
        engine = decoded(window, fmt)
        assert engine.cancel_flat(window, flattening(rolloff)) == (envelope == "flat")
        for _ in range(4):
            engine.estimate(window, 2)
        left_db[envelope] = 10 * np.log10(window.samples[:, BODY].var() / received.var())
        copy.deepcopy(engine).withdraw(window)
        np.testing.assert_allclose(window.samples[:, BODY], received, atol=1e-4)
    assert left_db["flat"] < min(left_db["plain"] + 1.5, -31)


@pytest.mark.parametrize("kernels", native.instruction_sets())
@pytest.mark.parametrize("envelope", ["plain", "flat"])
def test_the_envelope_is_told_even_where_robust_barely_decodes(envelope, kernels, monkeypatch):
    monkeypatch.setenv("GR_DSK_KERNELS", kernels)
    fmt = BurstFormat(mode="robust", envelope=envelope)
    window = heard(fmt, snr=0.1)
    assert decoded(window, fmt).cancel_flat(window, flattening(0.35)) == (envelope == "flat")


def test_a_rebuilt_burst_that_leaves_more_is_taken_back():
    fmt = BurstFormat(mode="normal")
    window = heard(fmt, snr=10)
    engine, how = decoded(window, fmt), flattening(0.35)
    before = window.samples.copy()
    # With so faint a term to look for, one of its two signs passes the first test by chance.
    for cubic in (-1e-9, 1e-9):
        assert not engine.cancel_flat(window, how._replace(cubic=cubic))
        np.testing.assert_allclose(window.samples, before, atol=1e-4)


@tuned
@pytest.mark.parametrize("name", ["bank", "pulse", "lowpass"])
def test_filters_of_another_shape_are_refused(name, monkeypatch):
    monkeypatch.setenv("GR_DSK_KERNELS", native.instruction_sets()[0])
    how, fmt = flattening(0.35), BurstFormat()
    if name == "bank":
        how = how._replace(bank=how.bank[:, 1:])
    else:
        how = how._replace(shaping=how.shaping._replace(**{name: np.ones((4, 2))}))
    window = heard(fmt)
    with pytest.raises(ValueError, match="give"):
        decoded(window, fmt).cancel_flat(window, how)


def radiated(data, user, sequence, mode, envelope, saturated):
    """A burst whose amplifier saturates at a magnitude of 1, or that has that mean power."""
    if not saturated:
        fmt = BurstFormat(mode=mode, envelope=envelope)
        return build_burst(data, fmt, user, sequence) * np.float32(2**0.5 / fmt.amplitude)
    burst = build_burst(data, BurstFormat(6, mode=mode, envelope=envelope), user, sequence) / 0.875
    backoff_db = -9  # which keeps 30 dB of ACLR
    loud = amplify(burst, backoff_db, input_power=1) * 10 ** (-backoff_db / 20)
    spectrum, half = scipy.fft.fft(loud, 3 * SIDE**2), SIDE**2 // 2
    return scipy.fft.ifft(np.append(spectrum[:half], spectrum[-half:]))[:BURST] / 3


def losses(mode, envelopes, snr_db, bursts, spread_db=0, saturated=False):
    """Of users with no shared clock. snr_db is the weakest's Eb/N0 per payload bit, saturated."""
    rng, fmt, sent = np.random.default_rng(0), BurstFormat(mode=mode), {}
    samples = np.zeros((bursts + 2) * BURST, np.complex64)
    for user, power_db in enumerate(np.linspace(0, spread_db, len(envelopes))):
        start, offset_hz = rng.uniform(0, BURST), rng.uniform(-50e3, 50e3)
        for n in range(bursts):
            sequence, first = 100 * user + n, int(start) + n * BURST
            sent[user, sequence] = payload(user, sequence, fmt), first
            burst = radiated(
                sent[user, sequence][0], user, sequence, mode, envelopes[user], saturated
            )
            echoes = through_eva(burst, LEAD + start % 1, offset_hz, rng)
            samples[first : first + len(echoes)] += echoes * np.float32(10 ** (power_db / 20))
    energy = 2 * PACKET_LAYOUT.span / (8 * fmt.max_payload)
    samples += complex_noise(len(samples), energy / 10 ** (snr_db / 10), rng)
    return lost(receive(samples, BurstFormat(), len(envelopes)), sent)


@tuned
@pytest.mark.parametrize("envelopes", [["flat"] * 8, ["plain", "flat"] * 4])
def test_eight_users_over_30_db_arrive(envelopes):
    assert losses("normal", envelopes, 9.5, bursts=4, spread_db=30) == 0


def test_the_textbook_receiver_finds_a_user_28_db_under_a_flat_one(monkeypatch):
    monkeypatch.setenv("GR_DSK_RECEIVER", "textbook")
    assert losses("normal", ["plain", "flat"], 9, bursts=1, spread_db=28) == 0


@tuned
def test_sixteen_users_behind_saturated_amplifiers_arrive():
    assert losses("robust", ["flat"] * 16, 12, bursts=3, saturated=True) == 0


@tuned
@pytest.mark.parametrize(("mode", "snr_db"), [("robust", 5.8), ("fastest", 7.5)])
def test_one_user_arrives_within_1_db_of_the_manuals_threshold(mode, snr_db):
    assert losses(mode, ["flat"], snr_db, bursts=40, saturated=True) <= 1
