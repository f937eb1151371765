"""Several antennas null interference from one direction, and leave our users alone."""

import copy

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import lost, scene

from gr_dsk import FrameFormat, instruction_set, link
from gr_dsk.channel import ChannelModel, FadingChannel, Interference, complex_noise
from gr_dsk.link.front_end import _algebra
from gr_dsk.link.front_end.cleaning import PIECE_SYMBOLS, FrontEnd
from gr_dsk.native import instruction_sets

FMT = link.BurstFormat(mode="normal")
PIECE = 2 * PIECE_SYMBOLS
SIZE = 5 * PIECE
TIME = np.arange(SIZE)
decodes = pytest.mark.skipif(instruction_set() == "numpy", reason="too slow without kernels")


def noise(shape, power=1, seed=0):
    return complex_noise(shape, power, np.random.default_rng(seed))


def steered(degrees, antennas=4):
    return np.exp(1j * np.pi * np.arange(antennas)[:, None] * np.sin(np.radians(degrees)))


def burst(user=0, fmt=FMT):
    samples = link.build_burst(b"x", fmt, user)[: SIZE * fmt.samples_per_symbol // 2]
    return samples / samples.std()


def faded(samples, profile, speed, antennas, seed=0):
    model = ChannelModel(profile, speed, sample_rate=FMT.sample_rate, antennas=antennas)
    return np.atleast_2d(FadingChannel(model, seed).process(samples))


def cleaned(rows, fmt=FMT):
    """The output, in step with the input but for its end, and the counts."""
    front_end = FrontEnd(fmt, len(rows))
    return front_end.process(rows.astype(np.complex64))[:, front_end.latency :], front_end.counts


def power(rows):
    return np.mean(np.abs(rows) ** 2)


JAMMER = noise((SIZE,), 10**2.5, 1)
INTERFERENCE = {
    "one": steered(20) * JAMMER,
    "50 dB over the noise": steered(-70) * JAMMER * 17.8,
    "three": sum(steered(a) * np.roll(JAMMER, 999 * a) for a in (-40, 5, 50)),
    "moving": steered(TIME / 5000) * JAMMER,
    "coming and going": steered(20) * JAMMER * (TIME % 9000 < 4000),
    "in turns": steered(np.where(TIME % 9000 < 4000, 20, -30)) * JAMMER,
    "within the band": steered(20) * scipy.signal.lfilter(scipy.signal.firwin(301, 0.5), 1, JAMMER),
    "a noisy antenna": np.eye(4)[:, 2:3] * JAMMER,
}


@pytest.mark.parametrize("case", INTERFERENCE)
def test_interference_goes_down_to_the_noise(case):
    out, _ = cleaned(INTERFERENCE[case] + noise((4, SIZE)))
    assert 0.55 < power(out) < 1.25


@pytest.mark.parametrize(("antennas", "rate"), [(2, 2), (4, 5), (16, 2)])
@pytest.mark.parametrize("user_db", [0, 30])
def test_a_user_gets_within_1_db_of_the_best_linear_combiner(antennas, rate, user_db):
    fmt = link.BurstFormat(rate, mode="normal")
    sent, ours, theirs = burst(fmt=fmt), steered(-25, antennas), steered(15, antennas)
    air = 10 ** (user_db / 20) * ours * sent + theirs * noise(sent.shape, 10**2.5, 1)
    out, _ = cleaned(air + noise(air.shape), fmt)
    sent = sent[: out.shape[1]]
    combined = (out @ sent.conj()).conj() @ out
    gain = np.vdot(sent, combined) / np.vdot(sent, sent)
    best = np.linalg.solve(np.eye(antennas) + 10**2.5 * theirs @ theirs.conj().T, ours)
    best_db = user_db + 10 * np.log10(np.vdot(ours, best).real)
    # Each piece has its own weights, which modulates a strong user by about −25 dB.
    assert 10 * np.log10(abs(gain) ** 2 / power(combined - gain * sent)) > min(best_db - 1, 22)


OURS = {
    "in line of sight": lambda: steered(30) * burst(),
    "at the carrier's limit": lambda: steered(30) * burst() * np.exp(0.1j * np.pi * TIME),
    "starting late": lambda: steered(30) * np.roll(burst() * (TIME < 9000), 3 * PIECE - 500),
    "on EVA": lambda: faded(burst(), "EVA", 500, 4),
    "on EPA": lambda: faded(burst(), "EPA", 50, 4),
    "through one echoing path": lambda: steered(-10) * faded(burst(), "ETU", 0, 1),
    "with a flat envelope": lambda: (
        steered(0) * faded(burst(0, link.BurstFormat(mode="fast", envelope="flat")), "EVA", 90, 1)
    ),
    "two, half a symbol apart": lambda: steered(0) * (burst() + np.roll(burst(1), 1)),
    "beside a dead antenna": lambda: np.diag([1, 0, 1, 1]) @ steered(30) * burst(),
}


@pytest.mark.parametrize("case", OURS)
def test_no_user_is_nulled_however_strong(case):
    ours = OURS[case]()
    for level in (1, 0.03, 0.003, 0):
        assert cleaned(ours + level * noise(ours.shape))[1].whitened == 0


@pytest.mark.parametrize("gains", [[1, 1], [1, 0], [1, 0.1, 1], [0, 1, 0, 0], [1] * 64])
def test_noise_and_dead_antennas_pass_unchanged(gains):
    rows = (np.array(gains)[:, None] * noise((len(gains), 2 * PIECE))).astype(np.complex64)
    out, _ = cleaned(rows)
    np.testing.assert_array_equal(out, rows[:, : out.shape[1]])


def test_short_pulses_from_a_users_direction_cost_it_only_their_time():
    pulses = 3 * JAMMER * (TIME % 2000 < 100)
    out, _ = cleaned(steered(20) * (burst() + pulses) + noise((4, SIZE), 0.1))
    assert power(out - steered(20) * burst()[: out.shape[1]]) < 0.1 + 0.08


def test_a_null_is_held_while_a_strong_user_hides_its_source():
    air = noise((2, SIZE)) * [[1], [0.05]]
    air[0, 2 * PIECE + 3000 :] += 30 * burst()[: -2 * PIECE - 3000]
    out, _ = cleaned(air)
    gains = [
        np.sqrt(power(out[0, n:][:2000]) / power(air[0, n:][:2000])) for n in TIME[:-6000:2000]
    ]
    assert max(gains) < 1.3 * min(gains)


def test_pieces_and_copies_change_nothing():
    air = (INTERFERENCE["coming and going"] + steered(0) * burst() + noise((4, SIZE))).astype("c8")
    front_end, parts = FrontEnd(FMT, 4), []
    for part in np.split(air, [PIECE, PIECE, 4 * PIECE], axis=1):
        copy.deepcopy(front_end).process(2 * part[::-1])
        parts.append(front_end.process(part))
    np.testing.assert_array_equal(np.hstack(parts), FrontEnd(FMT, 4).process(air))


@pytest.mark.parametrize("name", instruction_sets())
@settings(max_examples=15)
@given(st.integers(1, 20), st.integers(1, 4), st.sampled_from([1e-12, 1, 1e8]))
def test_the_algebra_agrees_with_lapack(name, antennas, eights, level):
    rows = level * noise((antennas, 8 * eights), seed=antennas)
    wide = rows.astype(complex)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GR_DSK_KERNELS", name)
        matrix = _algebra.covariance(rows)
        values, vectors = _algebra.eigen(matrix)
        mixed = _algebra.mix(vectors[:3], rows)
    close = {"atol": 1e-5 * level**2, "rtol": 0}
    np.testing.assert_allclose(matrix, wide @ wide.conj().T / (8 * eights), **close)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix), **close)
    np.testing.assert_allclose(_algebra.from_sources(vectors, values), matrix, **close)
    np.testing.assert_allclose(mixed, vectors[:3] @ wide, atol=1e-5 * level)


@decodes
@pytest.mark.parametrize(("directions", "spread_db"), [([35], 0), ([-50, 10], 0), ([35], 30)])
def test_three_users_get_through_interferers_25_db_over_the_noise(directions, spread_db):
    air, sent = scene(["normal"] * 3, 11, 4 - spread_db // 15, spread_db, antennas=4)
    powers = [10**2.5 * FMT.noise_var(11 - FMT.overhead_db)] * len(directions)
    air = Interference(wideband_power=powers, direction_deg=directions, seed=1).process(air)
    assert lost(link.receive(air, FMT), sent) == 0


@decodes
def test_a_far_noisier_antenna_costs_neither_packets_nor_their_snr():
    air, sent = scene(["normal"] * 2, 6, 3, antennas=3)
    air[2] += noise(air.shape[1:], 1e3 * power(air))
    three, two = link.receive(air, FMT), link.receive(air[:2], FMT)
    assert lost(three, sent) == 0
    # It is an Eb/N0 for each antenna, of which one in three now has no signal.
    lower_db = np.mean([one.snr_db for one in two]) - np.mean([one.snr_db for one in three])
    assert lower_db == pytest.approx(10 * np.log10(3 / 2), abs=0.8)


def test_the_synchronizer_finds_a_frame_under_an_interferer():
    frame, fmt = FrameFormat(32, 128, 12), link.BurstFormat()
    content = noise((32 * 128,), 1 / 32)
    sent = np.pad(link.build_frame_burst(content, frame, fmt), 9000)
    level = power(sent[9500:-9500])
    air = steered(-20, 3) * sent + noise((3, len(sent)), level / 30, 2)
    [clean] = link.synchronize(air, frame, fmt)
    [found] = link.synchronize(air + steered(40, 3) * noise(sent.shape, 30 * level, 3), frame, fmt)
    assert found.counters == clean.counters
    assert found.snr_db[0] > clean.snr_db[0] - 2
