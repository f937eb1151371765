"""Error rates against theory and the genie. docs/results.md has the long runs."""

import numpy as np
import pytest
from scipy import integrate, stats
from uplinks import PAPER, frames

from gr_dsk import FrameFormat, instruction_set
from gr_dsk.detection.genie import genie_detect

pytestmark = pytest.mark.skipif(instruction_set() == "numpy", reason="too slow without kernels")
EVA = {"profile": "EVA", "speed_kmh": 500}


def errors(frame, bits):
    return np.count_nonzero(bits != frame.bits)


def genie_errors(frame):
    return errors(frame, genie_detect(frame.samples, frame.fmt, frame.paths, frame.bits))


def test_without_fading_the_rate_is_that_of_coherent_orthogonal_signalling():
    distance = np.sqrt(2 / PAPER.noise_var(2))
    right = integrate.quad(lambda x: stats.norm.pdf(x - distance) * stats.norm.cdf(x) ** 63, -9, 19)
    expected = (1 - right[0]) * 32 / 63 * 300 * PAPER.bits_per_frame
    run = list(frames(300, 1, 2, profile="AWGN"))
    assert sum(errors(f, f.detect("coherent").bits) for f in run) == pytest.approx(expected, 0.07)
    assert sum(map(genie_errors, run)) == pytest.approx(expected, 0.07)


@pytest.mark.parametrize(
    ("count", "users", "snr_db", "options", "most"),
    [
        (1000, 1, 8, {}, 1.3),
        (150, 8, 8, {}, 1.3),
        (80, 16, 8, {}, 1.5),
        (60, 24, 9, {}, 2),
        (60, 32, 12, {}, 2),
        (30, 32, 4, {"antennas": 2}, 2),
        (80, 8, 8, EVA, 1.5),
        (300, 8, 7, {"spread_db": 20}, 1.5),
        (30, 8, 7, {"fmt": FrameFormat(phase_bits=2)}, 1.5),
    ],
)
def test_auto_stays_near_the_genie(count, users, snr_db, options, most):
    ours, bound = np.sum(
        [
            (errors(f, f.detect().bits), genie_errors(f))
            for f in frames(count, users, snr_db, **options)
        ],
        axis=0,
    )
    assert bound > 100
    assert 0.9 * bound < ours < most * bound


@pytest.mark.parametrize("method", ["coherent", "soft", "auto"])
@pytest.mark.parametrize("channel", [EVA, {"off_grid": True}, {"off_grid": True, "antennas": 2}])
def test_off_the_grid_there_is_no_error_floor(method, channel):
    for frame in frames(6, 8, 60, fast=False, **channel):
        for noise_var in (frame.noise_var, None):
            detection = frame.detect(method, noise_var=noise_var)
            assert detection.converged
            assert errors(frame, detection.bits) == 0


def test_a_static_channel_with_many_echoes_leaves_no_floor():
    run = frames(1500, 1, 25, n_paths=10, speed_kmh=0)
    stuck = [frame for frame in run if errors(frame, frame.detect("coherent").bits)]
    assert stuck, "these frames no longer trap the hard detector, so they test nothing"
    assert sum(errors(frame, frame.detect().bits) for frame in stuck) == 0


def test_users_with_one_and_the_same_channel_are_told_apart():
    run = list(frames(30, 8, 25, profile="AWGN"))
    hard, best = (sum(errors(f, f.detect(m).bits) for f in run) for m in ("coherent", "auto"))
    assert best < hard / 30


@pytest.mark.parametrize(("users", "method"), [(1, "coherent"), (8, "coherent"), (24, "soft")])
def test_auto_spends_soft_time_only_where_it_is_needed(users, method):
    chosen = [frame.detect().method for frame in frames(20, users, 12)]
    assert chosen.count(method) >= 19


def wrong_and_claimed(method, users, snr_db):
    """In four bands of |LLR|: the wrong bits, and how many the LLRs predict."""
    run = list(frames(320 // users, users, snr_db))
    llr = np.array([frame.detect(method, llr=True).llr for frame in run])
    wrong = (llr > 0) != [frame.bits for frame in run]
    band = np.digitize(np.abs(llr), [1, 2, 4]).ravel()
    return np.bincount(band, wrong.ravel()), np.bincount(
        band, 1 / (1 + np.exp(np.abs(llr))).ravel()
    )


@pytest.mark.parametrize(
    ("method", "users", "snr_db"),
    [("auto", 8, 5), ("soft", 24, 7), ("soft", 1, 0), ("soft", 8, 2), ("coherent", 26, 9)],
)
def test_llrs_are_calibrated(method, users, snr_db):
    wrong, claimed = wrong_and_claimed(method, users, snr_db)
    # A wrong symbol spoils about three bits at once.
    assert np.all(np.abs(wrong - claimed) < 0.25 * claimed + 4 * np.sqrt(3 * claimed))


def test_beyond_its_load_llrs_err_on_the_side_of_doubt():
    wrong, claimed = wrong_and_claimed("soft", 32, 3)
    assert wrong.sum() > 0.8 * claimed.sum()
    assert np.all(wrong < claimed)


@pytest.mark.parametrize(("method", "users"), [("sic-mrc", 20), ("coherent", 28), ("soft", 32)])
def test_an_overloaded_detector_says_so(method, users):
    for frame in frames(4, users, 12 if method != "soft" else 3):
        detection = frame.detect(method)
        assert errors(frame, detection.bits) > 0.05 * frame.bits.size
        assert not detection.converged


@pytest.mark.parametrize("method", ["sic-mrc", "coherent", "soft", "auto"])
@pytest.mark.parametrize("users", [1, 8])
def test_the_wrong_channel_gives_no_confident_nonsense(method, users):
    frame, other = frames(2, users, 12)
    for samples in (other.samples, 0 * other.samples):
        detection = frame._replace(samples=samples).detect(method, llr=True)
        assert not detection.converged
        assert np.median(np.abs(detection.llr)) < 3
