"""The simulation of the whole radio link."""

import json
import math

import numpy as np
import pytest

from gr_dsk.channel import Impairments, Paths
from gr_dsk.cli.main import main
from gr_dsk.experiments import Scenario, load_results, plot_results, simulate, sweep
from gr_dsk.experiments._link import _overlapped
from gr_dsk.experiments._link_channel import propagate
from gr_dsk.experiments._link_traffic import draw_run, draw_slot, noise_var, stream
from gr_dsk.experiments._results import summarize
from gr_dsk.experiments._statistics import FrameOutcome, Tally
from gr_dsk.link import BurstFormat, build_burst, receive

EVA = {"link": True, "channel": "EVA", "speed": 500}
LENGTH = BurstFormat().burst_samples


def path_by_path(burst, paths, ppm, length):
    """What `propagate` should give from sample 0 on, by the hardware model's interpolator."""
    total = 0
    gains = np.atleast_2d(paths.gain).T
    for gain, delay, doppler in zip(gains, paths.delay, paths.doppler, strict=True):
        shift = doppler * BurstFormat().doppler_bin_hz
        echo = Impairments(delay=2 * delay, clock_ppm=ppm, carrier_offset_hz=shift)
        total += gain[:, None] * echo.process(np.pad(burst, (0, length + 50)))[:length]
    return total


def without_bursts(samples, sent):
    for own in sent:
        burst = build_burst(own.payload, own.fmt, own.user, own.sequence)
        samples = samples - path_by_path(burst, own.paths, own.clock_ppm, samples.shape[1])
    return samples


@pytest.mark.parametrize(("ppm", "spread", "longest"), [(0, 0, 0), (20, 10, 10), (-1000, 300, 128)])
def test_a_burst_arrives_as_the_sum_of_its_paths(ppm, spread, longest):
    rng, fmt = np.random.default_rng(0), BurstFormat(mode="fast")
    delays = 100.3 + longest * np.array([0, 0.37, 0.37, 1])
    paths = Paths(rng.normal(size=(2, 4)), delays, 200 + spread * rng.uniform(-1, 1, 4))
    burst = build_burst(rng.bytes(100), fmt)
    first, arriving = propagate(burst, paths, ppm, fmt)
    wanted = path_by_path(burst, paths, ppm, first + arriving.shape[1])
    error = wanted - np.pad(arriving, ((0, 0), (first, 0)))
    assert np.linalg.norm(error) < 10 ** (-50 / 20) * np.linalg.norm(wanted)


def test_a_slot_is_what_its_truth_says():
    scenario = Scenario(**EVA, users=2, antennas=2, snr=20)
    rest = without_bursts(*draw_slot(scenario, np.random.default_rng(1)))
    assert np.mean(np.abs(rest) ** 2) == pytest.approx(BurstFormat().noise_var(20), rel=0.02)


def test_a_run_is_what_its_truth_says():
    scenario = Scenario(
        link=True, channel="AWGN", arrivals="back-to-back", bursts=1, clock_offset=100, snr=40
    )
    rng = np.random.default_rng(2)
    sent = draw_run(scenario, rng)
    rest = without_bursts(np.hstack(list(stream(scenario, sent, rng))), sent)
    assert np.mean(np.abs(rest) ** 2) == pytest.approx(noise_var(scenario), rel=0.05)


def test_each_mode_of_a_mix_gets_its_energy_per_payload_bit():
    scenario = Scenario(
        link=True, channel="AWGN", mode="fast+v1", users=3, power_spread=6, snr=7,
        snr_per="payload-bit",
    )  # fmt: skip
    sent = draw_slot(scenario, np.random.default_rng(0)).sent
    assert [own.fmt.mode for own in sent] == ["fast", None, "fast"]
    for own, wanted in zip(sent, (7, 10, 13), strict=True):
        energy = np.sum(np.abs(own.paths.gain * build_burst(own.payload, own.fmt, own.user)) ** 2)
        measured = 10 * math.log10(energy / (8 * len(own.payload)) / noise_var(scenario))
        assert measured == pytest.approx(wanted, abs=0.02)


def test_fixed_powers_are_the_profiles_and_all_else_is_new_for_each_burst():
    scenario = Scenario(**EVA, fixed_powers=True, arrivals="back-to-back", carrier_offset=0)
    paths = [own.paths for own in draw_run(scenario, np.random.default_rng(0))]
    gains = np.array([own.gain for own in paths])
    powers = 10 ** (np.array([0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9]) / 10)
    assert np.allclose(np.abs(gains) ** 2, powers / powers.sum())
    assert abs(np.mean(gains / np.abs(gains))) < 0.15
    shifts = np.array([own.doppler for own in paths]) * BurstFormat().doppler_bin_hz
    assert shifts.std(axis=0).mean() == pytest.approx(2316 / math.sqrt(2), rel=0.1)


def test_the_load_is_full_from_the_first_sample_to_the_last():
    scenario = Scenario(**EVA, users=5, arrivals="back-to-back", bursts=3, clock_offset=20)
    sent = draw_run(scenario, np.random.default_rng(3))
    counted = [own.start for own in sent if own.counts]
    assert len(counted) == 15
    assert min(counted) >= 2 * LENGTH
    for user in range(5):
        own = [burst for burst in sent if burst.user == user]
        assert own[0].start <= 0 < max(counted) + 4 * LENGTH <= own[-1].start
        periods = np.diff([burst.start for burst in own])
        assert periods == pytest.approx(LENGTH * (1 + own[0].clock_ppm * 1e-6), abs=1e-6)
        assert set(np.diff([burst.sequence for burst in own])) == {1}


def test_poisson_arrivals_meet_as_often_as_in_pure_aloha():
    scenario = Scenario(link=True, channel="AWGN", users=8, arrivals="poisson", load=0.5, bursts=8)
    rng = np.random.default_rng(4)
    runs = [draw_run(scenario, rng) for _ in range(500)]
    assert {sum(own.counts for own in sent) for sent in runs} == {4}
    assert 1 - sum(map(_overlapped, runs)) / 2000 == pytest.approx(math.exp(-1), abs=0.035)


def test_a_busy_user_queues_its_packets():
    scenario = Scenario(link=True, users=2, arrivals="poisson", load=1.8, bursts=50)
    sent = draw_run(scenario, np.random.default_rng(5))
    for user in range(2):
        gaps = np.diff([own.start for own in sent if own.user == user])
        assert gaps.min() == pytest.approx(LENGTH)


def test_intervals_cover_outages_that_last():
    scenario = Scenario(link=True, channel="AWGN", users=8, arrivals="back-to-back", bursts=20)
    rng, covered = np.random.default_rng(6), 0
    for _ in range(200):
        tally = Tally()
        # One run in ten loses all eight users for one to five bursts' time.
        for lost in 8 * rng.integers(1, 6, 30) * (rng.random(30) < 0.1):
            tally.add(FrameOutcome(0, packets_lost=int(lost)))
        result = summarize(scenario, 0, tally)
        covered += result.per_low <= 0.1 * 3 / 20 <= result.per_high
    assert covered >= 190


def test_the_link_meets_the_theory_and_the_code_mends_its_errors(tmp_path):
    points = sweep(link=True, fec=[True, False], channel="AWGN", snr=2)
    coded, uncoded = simulate(points, frames=80, workers=1)
    assert coded.bits == 80 * 1248
    assert coded.payload_snr == pytest.approx(2 + 4.8, abs=0.1)
    assert coded.genie_ber == pytest.approx(coded.theory_coherent, rel=0.1)
    assert 0.9 < coded.genie_ratio < 1.15
    assert coded.bursts_missed == coded.per == 0 < coded.per_high < uncoded.per_low
    plot_results([coded, uncoded], tmp_path / "link.svg")
    assert "packet error rate" in (tmp_path / "link.svg").read_text()


def test_the_theory_follows_the_measure_of_energy():
    point = Scenario(link=True, channel="AWGN", mode="normal", snr=3, snr_per="payload-bit")
    (result,) = simulate(point, frames=20, workers=1)
    assert result.genie_ber == pytest.approx(result.theory_coherent, rel=0.1)


@pytest.mark.parametrize("arrivals", ["slot", "back-to-back"])
def test_a_missed_burst_counts_all_its_bits_as_errors(arrivals):
    point = Scenario(link=True, users=2, mode="v1+fast", snr=-40, arrivals=arrivals, bursts=1)
    (result,) = simulate(point, frames=3, workers=1)
    assert (result.bursts_missed, result.per, result.ber, result.delivered_load) == (6, 1, 1, 0)
    assert result.per_low < 0.3  # three frames prove little


def test_offsets_reach_the_receiver():
    scenario = Scenario(
        link=True, channel="AWGN", users=6, clock_offset=20, timing_offset=500, carrier_offset=50e3
    )
    samples, sent = draw_slot(scenario, np.random.default_rng(0))
    heard = sorted(receive(samples, BurstFormat()), key=lambda found: found.user)
    assert [found.payload for found in heard] == [own.payload for own in sent]
    offsets = [found.carrier_offset_hz for found in heard]
    drawn = [own.paths.doppler[0] * own.fmt.doppler_bin_hz for own in sent]
    assert offsets == pytest.approx(drawn, abs=300)
    assert 50e3 < np.ptp(offsets) < 100e3
    starts = [found.sample_offset for found in heard]
    assert starts == pytest.approx([own.start for own in sent], abs=2)
    assert 1000 < np.ptp(starts) < 2000
    assert not scenario.has_genie


def test_sim_reports_delivered_load_and_names_the_channel(tmp_path, capsys):
    out, plot = tmp_path / "load.json", tmp_path / "load.svg"
    command = (
        "sim --link --mode normal+v1 --users 8 --arrivals poisson --load 0.5,3 --bursts 4 "
        "--channel EVA --fixed-powers --speed 500 --snr 14 --snr-per payload-bit "
        "--frames 2 --workers 1"
    )
    assert main([*command.split(), "--out", str(out), "--plot", str(plot)]) == 0
    name = "EVA, one ray a tap, fixed powers, 500 km/h, 5 GHz"
    assert name in capsys.readouterr().out
    assert name in plot.read_text()
    assert "loses every overlap" in plot.read_text()
    busy = load_results(out)[1]
    assert (busy.packets, busy.delivered_load, busy.payload_snr) == (24, 3, 14)
    assert busy.aloha_load < 0.5


def test_a_link_result_without_the_newer_fields_opens_and_is_not_run_again(tmp_path):
    out, point = tmp_path / "old.json", Scenario(link=True, snr=3, genie=False)
    (result,) = simulate(point, frames=2, workers=1, out=out)
    document = json.loads(out.read_text())
    for name in ("mode", "snr_per", "arrivals", "load", "bursts", "fixed_powers", "payload_snr"):
        del document["points"][0][name]
    del document["points"][0]["sums"]["overlapped"]
    out.write_text(json.dumps(document))
    assert load_results(out)[0].scenario == point
    assert simulate(point, frames=2, workers=1, out=out) == [result]


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"mode": "turbo+v1", "users": 2}, "choose from v1, robust, normal, fast, fastest"),
        ({"mode": "fast+v1"}, "raise users to 2"),
        ({"mode": "fast", "fec": False}, "turn fec on"),
        ({"arrivals": "poisson", "load": 4, "users": 4}, "raise users"),
        ({"link": False, "mode": "fast"}, "turn link on"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused(settings, remedy):
    with pytest.raises(ValueError, match=remedy):
        Scenario(**{"link": True} | settings)


def test_the_genie_follows_a_line_of_sight_far_from_the_other_paths():
    orbit = Scenario(link=True, mode="normal", channel="TDL-D", carrier=2e9, speed=21600, snr=12)
    (result,) = simulate(orbit, frames=3, workers=1)
    assert result.genie_errors == 0
