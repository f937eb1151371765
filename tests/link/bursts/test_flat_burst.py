"""Flat bursts against docs/burst-format.md and a frozen one, and their envelope and spectrum."""

from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import scipy.special

from gr_dsk import native
from gr_dsk.channel import aclr_db, amplify
from gr_dsk.link import MODES, BurstFormat, build_burst, receive
from gr_dsk.link.bursts.building import shape_burst
from gr_dsk.link.bursts.scheme import Packet

FROZEN = Path(__file__).with_name("data") / "flat-fastest.ci16"
each_kernel = pytest.mark.parametrize("kernels", native.instruction_sets())


def decibels(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))


def symbols_of(fmt):
    return fmt.scheme.modulate(fmt.scheme.encode(Packet(b"flat", 7), 3), 3)


def kaiser(t, half_span, shape):
    return scipy.special.i0(shape * np.sqrt(1 - (t / half_span) ** 2)) / scipy.special.i0(shape)


def specified_samples(span, beta, rate):
    def r(t):
        t, b = t + 1e-9, beta - 0.06
        top = np.sin(np.pi * t * (1 - b)) + 4 * b * t * np.cos(np.pi * t * (1 + b))
        return top / (np.pi * t * (1 - (4 * b * t) ** 2))

    def g(t):
        return (beta + 0.68) / 4 * np.sinc((beta + 0.68) * t)

    t, apart = np.arange(-32, 33) / 4, 1 / (1 + beta)
    p = (r(t) + 0.1 * (r(t - 0.75) + r(t + 0.75))) * kaiser(t, 8, 2)
    t = np.arange(-16, 17) / 4
    h = (g(t) - 0.3 * (g(t - apart) + g(t + apart))) * kaiser(t, 4, 4.5)
    symbols = np.pad(span.astype(complex), (8, 56))
    x = scipy.signal.upfirdn(2 * p / np.linalg.norm(p), symbols, 4)[32:][: 4 * len(symbols)]
    t = np.arange(len(x)) / 4
    on = np.append(symbols != 0, False)
    inside = on[np.floor(t).astype(int)] & on[np.ceil(t).astype(int)]
    for step, level, floor in zip(
        (1.9, 3.6, 1.0, 3.6, 1.4, 2.8), (1, 1, 1, 1, 1.07, 1.1), (0.15,) * 5 + (1.1,), strict=True
    ):
        c = x * level / np.maximum(np.abs(x), np.where(inside, floor, level)) - x
        x = x + step * scipy.signal.oaconvolve(c, h, "same")
    x *= 0.875 * np.sqrt(4 * np.count_nonzero(symbols)) / np.linalg.norm(x)
    if rate in (2, 4):
        x = x[:: 4 // rate]
    else:
        x = scipy.signal.resample(np.pad(x, (0, 2816)), rate * 18432)[: rate * len(symbols)]
    return x * np.minimum(1, 0.98 / (np.abs(x) + 1e-30))


@each_kernel
@pytest.mark.parametrize(
    ("mode", "beta", "rate"), [("robust", 0.35, 2), (None, 0.2, 4), ("fastest", 1.0, 5)]
)
def test_a_flat_burst_is_what_the_specification_says(mode, beta, rate, kernels, monkeypatch):
    monkeypatch.setenv("GR_DSK_KERNELS", kernels)
    fmt = BurstFormat(rate, beta, mode=mode, envelope="flat")
    burst = build_burst(b"flat", fmt, 3, 7)
    assert (burst.dtype, len(burst)) == (np.complex64, fmt.burst_samples)
    error = burst - specified_samples(symbols_of(fmt), beta, rate)
    assert decibels(error) < (-60 if rate == 5 else -80)


@each_kernel
def test_zeros_among_the_symbols_stay_silent(kernels, monkeypatch):
    monkeypatch.setenv("GR_DSK_KERNELS", kernels)
    span = np.exp(2j * np.pi * np.random.default_rng(0).random(700)).astype(np.complex64)
    span[300:330] = span[500] = 0
    fmt = BurstFormat(4, envelope="flat")
    burst = shape_burst(span, fmt)
    np.testing.assert_allclose(burst, specified_samples(span, 0.35, 4), atol=1e-3)
    assert np.abs(burst[4 * 318 : 4 * 328]).max() < 1e-6
    np.testing.assert_allclose(shape_burst(span / 100, fmt), burst / 100, atol=1e-4)
    assert not shape_burst(0 * span, fmt).any()


def test_the_frozen_burst_is_still_built_and_still_cancelled():
    frozen = np.fromfile(FROZEN, "<i2").astype(np.float32).view(np.complex64) / 32767
    burst = build_burst(b"frozen", BurstFormat(mode="fastest", envelope="flat"), 3, 7)
    assert decibels(burst - frozen) < -80
    (found,) = receive(np.pad(frozen, 500), BurstFormat(), users=4)
    assert (found.payload, found.user, found.sequence) == (b"frozen", 3, 7)
    assert found.snr_db > 30  # its distortion alone would leave 10 dB


@pytest.mark.parametrize("rolloff", [0.2, 1.0])
def test_errors_far_above_rounding_do_not_grow(rolloff):
    # Neighbours of opposite sign cross zero exactly, where the side to pass it on is a toss-up.
    fmt = BurstFormat(rolloff=rolloff, mode="fastest", envelope="flat")
    span = symbols_of(fmt)
    errors = np.random.default_rng(0).standard_normal(2 * len(span), "f4").view("c8")
    assert decibels(shape_burst(span + 1e-5 * errors, fmt) - shape_burst(span, fmt)) < -70


@pytest.mark.parametrize(
    ("mode", "rolloff"), [*((mode, 0.35) for mode in (None, *MODES)), ("fast", 0.2), ("fast", 1)]
)
def test_it_fills_the_scale_with_1_db_of_papr_and_stays_in_its_band(mode, rolloff):
    fmt = BurstFormat(8, rolloff, mode=mode, envelope="flat")
    bursts = np.array([build_burst(bytes(fmt.max_payload), fmt, 9 * n, n) for n in range(3)])
    power = np.abs(bursts) ** 2
    assert 0.94 < np.abs(bursts).max() < 0.9801
    assert 10 * np.log10(power.max(axis=1) / power.mean(axis=1)).max() < 1.01
    assert aclr_db(bursts.ravel(), (1 + rolloff) / 8) > 50
    per_payload_bit = power[0].sum() / (8 * fmt.max_payload) / fmt.noise_var(0)
    assert 10 * np.log10(per_payload_bit) == pytest.approx(fmt.overhead_db, abs=0.01)


@pytest.mark.parametrize(("backoff_db", "most_db"), [(40, -48), (-6, -30)])
def test_its_ends_leak_no_more_than_its_middle(backoff_db, most_db):
    burst = build_burst(b"", BurstFormat(8, mode="normal", envelope="flat"))
    radiated = np.pad(amplify(burst, backoff_db), 1024)
    frequency, _, density = scipy.signal.spectrogram(
        radiated, 8, "blackmanharris", 1024, 896, detrend=False, return_onesided=False
    )
    leakage = density[frequency > 0.7].sum(axis=0) / np.median(density.sum(axis=0))
    assert 10 * np.log10(np.append(leakage[:16], leakage[-20:]).max()) < most_db


@pytest.mark.parametrize("envelope", ["Flat", None, True, ["flat"]])
def test_an_unknown_envelope_is_refused(envelope):
    with pytest.raises(ValueError, match="plain or flat"):
        BurstFormat(envelope=envelope)
