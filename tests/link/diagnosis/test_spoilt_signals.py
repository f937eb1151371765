"""Clipping, distortion and partial loss are each named, and a sound signal gets no finding."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from scenes import scene

from gr_dsk import instruction_set
from gr_dsk.channel import complex_noise
from gr_dsk.link import BurstFormat, StreamReceiver, build_burst
from gr_dsk.link.diagnosis import Cause, Review, Settings, diagnose
from gr_dsk.link.diagnosis._rails import count_clipped
from gr_dsk.link.diagnosis._stretch import RecentSamples

pytestmark = pytest.mark.skipif(instruction_set() == "numpy", reason="too slow without kernels")
FMT = BurstFormat()
BURST, RATE = FMT.burst_samples, FMT.sample_rate
SETTINGS = Settings(FMT, RATE, range(8), corrected=True)


def sent(mode="fast", count=2, user=3):
    fmt = BurstFormat(mode=mode)
    bursts = np.concatenate([build_burst(b"", fmt, user, n) for n in range(count)])
    return bursts / bursts.std()


def noisy(samples, power=0.04):
    return samples + complex_noise(samples.shape, power, np.random.default_rng(7))


def causes(samples):
    return [finding.cause for finding in diagnose(samples[None], SETTINGS)]


def reviewed(samples, incomplete, clipped=0.0, **options):
    samples = np.atleast_2d(samples)
    review = Review(SETTINGS, **{"thorough": True, **options})
    receiver = StreamReceiver(FMT, 8, len(samples))
    for start in range(0, samples.shape[1], 50_000):
        review.push(piece := samples[:, start : start + 50_000], start)
        for found in receiver.push(piece):
            review.note(found)
    for found in receiver.finish():
        review.note(found)
    return [finding.cause for finding in review.finish(incomplete, clipped)]


def spoilt_from(samples, first, change):
    return np.concatenate([samples[: first * BURST], change(samples[first * BURST :])])


def phase_noise(samples, step=0.25):
    return samples * np.exp(1j * np.cumsum(np.random.default_rng(2).normal(0, step, len(samples))))


@given(st.integers(6, 16), st.floats(1e-6, 1e6), st.floats(0.5, 20), st.floats(-0.3, 0.3))
def test_rails_are_found_at_any_level(bits, scale, rms, dc):
    top = 2 ** (bits - 1)
    values = np.random.default_rng(0).normal(dc * top, rms * top, (4000, 2)).round()
    clipped = np.clip(values, -top, top - 1)
    true = np.count_nonzero(((clipped == -top) | (clipped == top - 1)).any(axis=1))
    found = count_clipped((scale * clipped).astype(np.float32).view(np.complex64).T)
    assert 0.85 * true <= found <= true


@pytest.mark.parametrize("steps", [0.4, 1, 3, 20, 1e4])
def test_neither_coarse_steps_nor_a_flat_envelope_are_rails(steps):
    for samples in (noisy(np.zeros(9000), 1), sent()[:9000], np.exp(0.3j * np.arange(9000))):
        if steps > 3 or np.abs(samples).max() > 2:
            assert count_clipped(np.round(steps * samples).astype(np.complex64)[None]) == 0


@given(st.lists(st.tuples(st.integers(0, 30), st.sampled_from([0, 0, 5])), min_size=1))
def test_the_latest_samples_are_those_since_the_last_break(pieces):
    recent, position, start = RecentSamples(17), 0, 0
    for count, lost in pieces:
        position += lost
        start = position if lost else start
        recent.push(np.arange(position, position + count)[None], position)
        position += count
        assert recent.read(0, position).tolist() == [
            list(range(max(start, position - 17), position))
        ]


def test_a_drift_is_measured_and_undone_before_it_is_named():
    samples = noisy(sent(count=3))
    samples *= np.exp(1j * np.pi * 9e6 * (np.arange(len(samples)) / RATE) ** 2)
    (finding,) = diagnose(samples[None], SETTINGS)
    assert finding.cause is Cause.DRIFT
    assert float(finding.text.split("drifts by about ")[1].split(" MHz")[0]) == pytest.approx(
        9, rel=0.25
    )


def test_phase_noise_is_told_from_noise_even_behind_a_narrow_filter():
    assert causes(phase_noise(noisy(sent()))) == [Cause.DISTORTION]
    filtered = scipy.signal.lfilter(scipy.signal.firwin(201, 0.72), 1, noisy(sent(), 12))
    assert causes(filtered) == [Cause.WEAK]


def test_a_sender_that_runs_out_of_samples():
    chopped = np.pad(sent()[: 17 * 4096].reshape(-1, 4096), ((0, 0), (0, 3400))).ravel()
    (finding,) = diagnose(noisy(chopped)[None], SETTINGS)
    assert (finding.cause, finding.value) == (Cause.GAPS, pytest.approx(4096 / 7496, abs=0.02))


def turned(samples, hertz):
    return samples * np.exp(2j * np.pi * hertz / RATE * np.arange(len(samples)))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (phase_noise, Cause.DISTORTION),
        (lambda late: 0.055 * late, Cause.WEAK),
        (lambda late: turned(late, -1.1e6), Cause.DRIFT),
        (lambda late: 0 * late, Cause.NO_TRACE),
        (lambda late: 0.1 * late + 6 * sent("robust", 3, 20), Cause.USER),
    ],
)
def test_the_cause_of_a_partial_loss(change, cause):
    assert reviewed(noisy(spoilt_from(sent(count=5), 2, change)), [3]) == [cause]


def test_a_loss_in_the_middle_of_a_long_stream_is_remembered():
    samples = np.tile(sent(count=1), 50)
    samples[14 * BURST : 16 * BURST] = turned(samples[: 2 * BURST], 9e5)
    assert reviewed(noisy(samples), [3]) == [Cause.DRIFT]


def test_clipping_is_named_before_its_symptoms():
    samples = noisy(spoilt_from(sent(count=3), 1, phase_noise))
    assert reviewed(samples, [3], clipped=0.3) == [Cause.CLIPPING]


def test_a_gain_step_is_named_though_every_packet_arrives():
    samples = noisy(sent("normal"))
    samples[np.arange(len(samples)) % BURST > 0.55 * BURST] *= 25
    assert reviewed(samples, []) == [Cause.GAIN_STEPS]


@pytest.mark.parametrize(
    ("modes", "snr_db", "antennas"),
    [(["fastest"], 45, 1), (["normal"] * 4, 30, 2), (["robust"], 8, 1)],
)
def test_a_sound_signal_gets_no_finding(modes, snr_db, antennas):
    assert reviewed(scene(modes, snr_db, 2, antennas=antennas)[0], []) == []


def test_a_running_receiver_names_a_cause_of_notable_loss_once():
    said, pair = [], spoilt_from(sent(), 1, phase_noise)
    reviewed(noisy(np.tile(pair, 20)), [], report=said.extend, thorough=False)
    assert [finding.cause for finding in said] == [Cause.DISTORTION]
