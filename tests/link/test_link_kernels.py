"""The link's C++ kernels agree with NumPy, and no argument can crash them."""

import contextlib
import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from slots import FMT, noisy, stream

from gr_dsk import native
from gr_dsk.channel import ChannelModel, FadingChannel, Impairments
from gr_dsk.link import BurstFormat, StreamReceiver
from gr_dsk.link.bursts.filters import upsample
from gr_dsk.link.bursts.schemes import PACKET_LAYOUT, SCHEMES, training
from gr_dsk.link.estimation.engine import make_engine
from gr_dsk.link.estimation.interface import MARGIN, Sizes, Window
from gr_dsk.link.estimation.residual import Residual
from gr_dsk.link.sync.chirps import chirp_peaks, chirp_scores
from gr_dsk.link.sync.search import PilotSearch

BUILT = [name for name in native.instruction_sets() if name != "numpy"]
pytestmark = pytest.mark.skipif(not BUILT, reason="the kernels are not built")
SPAN = PACKET_LAYOUT.span


def with_each(monkeypatch, work):
    """What `work()` gives with NumPy, and with each instruction set."""
    results = {}
    for kernels in native.instruction_sets():
        monkeypatch.setenv("GR_DSK_KERNELS", kernels)
        results[kernels] = work()
    return results.pop("numpy"), results.values()


def two_paths(symbols, antennas, snr):
    """Symbols through echoes at lags 0 and 5, 0.02 cycles a symbol off, as a burst's window."""
    rng, t = np.random.default_rng(0), np.arange(SPAN + 2 * MARGIN)
    sent, gains = np.pad(symbols, MARGIN), rng.normal(size=(2, antennas, 1)) + 1j
    heard = gains[0] * sent * np.exp(0.0021j * t) + gains[1] * np.roll(sent, 5) * np.exp(
        -0.001j * t
    )
    noise = rng.normal(size=(*heard.shape, 2)) @ [1, 1j] * np.sqrt(heard.var() / snr / 2)
    return (heard * np.exp(0.04j * np.pi * (t - MARGIN)) + noise).astype(np.complex64)


@pytest.mark.parametrize(("number", "antennas", "snr"), [(0, 1, 0.12), (2, 2, 0.05), (4, 1, 1.0)])
def test_each_step_of_a_burst_is_numpys(number, antennas, snr, monkeypatch):
    scheme = SCHEMES[number]
    layout, symbols = scheme.layout, np.arange(scheme.layout.dsk_symbols) * 7 % 64
    samples = two_paths(scheme.modulate(symbols, 3), antennas, snr)
    phases = np.exp(2j * np.pi * np.array([0, 1, 3, 2, 7, 6, 4, 5])[: 1 << layout.phase_bits] / 8)

    def steps():
        engine, window, seen = make_engine(layout, antennas), Window(samples.copy(), 1e-4), []
        engine.start(0.02)
        engine.train(training(3))
        engine.expect(scheme.carrier(3), layout.data_rows, layout.n_doppler, phases)
        for certain in (False, False, True):
            assert engine.estimate(window, 8)
            engine.match(window, 64 * scheme.echo_share, 0.95)
            likelihoods, likeliest, information = engine.likelihoods()
            seen += [engine.matched_rows(layout.header_rows), likelihoods, np.array(information)]
            assert engine.cancel(window, np.eye(64)[symbols] if certain else likelihoods, certain)
            seen += [window.samples.copy(), *engine.response(), np.array(engine.fitted())]
        assert np.mean(likeliest == symbols) > 0.7
        copy.deepcopy(engine).withdraw(window)
        body = slice(2 * MARGIN + 640, -2 * MARGIN - 640)
        np.testing.assert_allclose(window.samples[:, body], samples[:, body], atol=1e-4)
        return seen

    expected, others = with_each(monkeypatch, steps)
    for found in others:
        for own, numpys in zip(found, expected, strict=True):
            np.testing.assert_allclose(own, numpys, atol=0.01 * np.abs(numpys).max())


def test_a_step_that_raises_the_residual_is_taken_back(monkeypatch):
    scheme, symbols = SCHEMES[1], np.arange(208) % 64

    def wrong_step():
        engine = make_engine(PACKET_LAYOUT, 1)
        window = Window(two_paths(scheme.modulate(symbols, 0), 1, 3.0), 1e-4)
        engine.start(0.02)
        engine.train(training(0))
        engine.expect(scheme.carrier(0), PACKET_LAYOUT.data_rows, 64, np.ones(1))
        engine.estimate(window, 8)
        before = window.samples.copy()
        for beliefs, taken in ((np.eye(64)[symbols ^ 1], False), (np.eye(64)[symbols], True)):
            np.testing.assert_allclose(window.samples, before, atol=1e-4)
            engine.match(window, 0.0, 1.0)
            engine.likelihoods()
            assert engine.cancel(window, beliefs, False) == taken
        return window.samples.var() / before.var()

    expected, others = with_each(monkeypatch, wrong_step)
    assert max(expected, *others) < 0.5


@pytest.mark.parametrize("antennas", [1, 2])
def test_the_pilot_search_is_numpys(antennas, monkeypatch):
    def search():
        residual = Residual(antennas, -200, -MARGIN)
        residual.append(np.pad(two_paths(training(1), antennas, 0.05), ((0, 0), (0, 200))))
        return PilotSearch(PACKET_LAYOUT, [training(u) for u in range(3)], antennas).find(
            residual, range(3), 6, 0.022
        )

    (expected,), others = with_each(monkeypatch, search)
    assert (expected.user, expected.frequency) == (1, pytest.approx(0.02, abs=4e-4))
    assert -2 <= expected.start <= 7
    for (found,) in others:
        assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("mode", "antennas", "snr_db"), [(None, 1, 6), ("fast", 2, 5)])
def test_the_textbook_receiver_is_the_same_on_every_engine(mode, antennas, snr_db, monkeypatch):
    monkeypatch.setenv("GR_DSK_RECEIVER", "textbook")
    fmt = BurstFormat(mode=mode)
    model = ChannelModel("EVA", speed_kmh=500, sample_rate=FMT.sample_rate, antennas=antennas)
    bursts = [np.pad(stream(1, u, fmt), (3000 * u, 6100 - 3000 * u)) for u in (0, 2)]
    sent = [Impairments(carrier_offset_hz=9e3 * u).process(x) for u, x in enumerate(bursts)]
    samples = noisy(FadingChannel(model, 3, users=2).process(np.array(sent)), snr_db, fmt)

    def receive():
        receiver = StreamReceiver(FMT, 3, antennas)
        return receiver.push(samples) + receiver.finish()

    expected, others = with_each(monkeypatch, receive)
    assert [found.user for found in expected if found.payload] == [0, 2]
    for received in others:
        for found, numpys in zip(received, expected, strict=True):
            assert (found.payload, found.sample_offset) == (numpys.payload, numpys.sample_offset)
            assert found.snr_db == pytest.approx(numpys.snr_db, abs=0.05)
            assert found.carrier_offset_hz == pytest.approx(numpys.carrier_offset_hz, abs=5)
            assert np.mean(found.channel_bits != numpys.channel_bits) < 0.005


def test_kernels_score_and_pair_chirps_as_numpy_does(monkeypatch):
    symbols = np.stack([noisy(stream(1)[:16000:2], seed=seed) for seed in (1, 2)])
    expected, others = with_each(monkeypatch, lambda: chirp_scores(symbols))
    for scores in others:
        np.testing.assert_allclose(scores, expected, rtol=0.01, atol=0.01)
    handicaps = np.linspace(-1, 2, 41, dtype=np.float32)
    peaks, others = with_each(monkeypatch, lambda: chirp_peaks(*expected, 14.0, 3, handicaps))
    assert len(peaks) > 20
    assert all(found == peaks for found in others)
    monkeypatch.setenv("GR_DSK_KERNELS", BUILT[0])
    with pytest.raises(ValueError, match="length"):
        chirp_scores(symbols[:, :4095])


@given(st.integers(0, 2500), st.integers(1, 40), st.integers(1, 3), st.integers(1, 5))
def test_the_filter_is_a_decimated_correlation(length, n_taps, stride, step):
    rng = np.random.default_rng(length)
    samples = (rng.normal(size=(2, length * stride, 2)) @ [1, 1j])[:, ::stride]
    taps = rng.normal(size=n_taps)
    expected = [np.correlate(row, taps)[::step] if length >= n_taps else [] for row in samples]
    for kernels in BUILT:
        found = native._built()[kernels].filter(samples, taps, step)
        np.testing.assert_allclose(found, expected, atol=1e-4)


NUMBERS = st.floats(-3, 3) | st.sampled_from([np.nan, np.inf, 1e30, 0.0])
INTEGERS = st.sampled_from([-49, -48, -1, 0, 1, 2, 8, 48, 49, 96, 97, 255, 256, 2**31 - 1])
WINDOW = st.just("window")
ROWS = st.sampled_from([PACKET_LAYOUT.data_rows, np.arange(240, 256), np.arange(241, 257), [3], []])
CALLS = st.one_of(
    st.tuples(st.just("start"), NUMBERS),
    st.tuples(st.just("train"), st.sampled_from([training(0), np.zeros(SPAN), np.ones(9)])),
    st.tuples(st.just("expect"), st.just(training(1)), ROWS, st.just(8), st.just(np.ones(8))),
    st.tuples(st.just("expect"), st.just(training(1)), ROWS, INTEGERS, st.just(np.ones(1))),
    st.tuples(st.just("estimate"), WINDOW, INTEGERS),
    st.tuples(
        st.just("impose"),
        WINDOW,
        st.lists(INTEGERS, min_size=2, max_size=2),
        st.just(np.ones((1, 141, 2))),
    ),
    st.tuples(st.just("match"), WINDOW, NUMBERS, NUMBERS),
    st.tuples(st.just("matched_rows"), st.lists(INTEGERS, max_size=2)),
    st.tuples(
        st.just("cancel"),
        WINDOW,
        st.sampled_from([np.ones((n, 64)) for n in (128, 1664)]),
        st.booleans(),
    ),
    st.sampled_from([("likelihoods",), ("withdraw", "window")]),
)


@settings(max_examples=60)
@given(scale=NUMBERS, least=NUMBERS, calls=st.lists(CALLS, min_size=4, max_size=12))
def test_any_calls_in_any_order_leave_valid_taps_and_stay_in_the_window(scale, least, calls):
    engine, guarded = make_engine(PACKET_LAYOUT, 1), np.ones((1, SPAN + 4 * MARGIN), np.complex64)
    window = Window(guarded[:, MARGIN:-MARGIN], least)
    with np.errstate(all="ignore"):
        window.samples[:] = scale * np.pad(training(0), MARGIN)
    for name, *arguments in [("train", training(0)), ("estimate", "window", 3), *calls]:
        with contextlib.suppress(ValueError):
            getattr(engine, name)(*(window if isinstance(a, str) else a for a in arguments))
    lags, gains = engine.response()
    assert np.all(np.abs(lags) <= MARGIN)
    assert gains.shape == (1, Sizes.of(PACKET_LAYOUT, 1).knots, len(lags))
    assert (guarded[:, :MARGIN] == 1).all()
    assert (guarded[:, -MARGIN:] == 1).all()


@pytest.mark.parametrize(
    "samples",
    [
        np.zeros((1, SPAN), np.complex64),
        np.zeros((2, SPAN + 2 * MARGIN), np.complex64),
        np.zeros((1, SPAN + 2 * MARGIN), np.complex128),
        np.zeros((1, 2 * SPAN + 4 * MARGIN), np.complex64)[:, ::2],
        np.broadcast_to(np.zeros(SPAN + 2 * MARGIN, np.complex64), (1, SPAN + 2 * MARGIN)),
        None,
    ],
)
def test_a_window_that_does_not_fit_is_refused(samples):
    with pytest.raises(ValueError, match="give"):
        make_engine(PACKET_LAYOUT, 1).estimate(Window(samples, 1.0), 2)


@given(st.integers(1, 1300), st.integers(1, 40), st.integers(1, 5))
def test_upsampling_is_a_convolution_of_symbols_with_zeros_between(length, n_taps, rate):
    rng = np.random.default_rng(length)
    symbols = rng.standard_normal(2 * (length + n_taps - 1), "f4").view("c8")
    pulse = rng.standard_normal(n_taps * rate, "f4")
    whole = np.convolve(np.kron(symbols, np.arange(rate) == 0), pulse)
    found = upsample(symbols, pulse.reshape(-1, rate)[::-1].T)
    assert found == pytest.approx(whole[(n_taps - 1) * rate :][: length * rate], abs=1e-4)
