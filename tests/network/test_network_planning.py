"""The simulator behind `gr-dsk sim --network`, and the manual's figures for planners."""

import dataclasses
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

from gr_dsk import link
from gr_dsk.channel import complex_noise
from gr_dsk.cli.main import main
from gr_dsk.experiments.network import NetworkScenario, simulate_network

HERE = Path(__file__).parent
NOISE_FIGURE_DB = 5


def delivered(mode, dbm, bursts):
    """Return the share of a lone node's bursts that a base's receiver decodes at this power."""
    fmt, rng = link.BurstFormat(mode=mode, symbol_rate=740e3), np.random.default_rng(0)
    noise_mw = 1.380649e-23 * 290 * fmt.sample_rate * 1e3 * 10 ** (NOISE_FIGURE_DB / 10)
    receiver, found = link.StreamReceiver(fmt, users=32), []
    carrier = np.exp(2j * np.pi * 9150 / fmt.sample_rate * np.arange(fmt.burst_samples))
    for number in range(bursts):
        burst = link.build_burst(rng.bytes(fmt.max_payload), fmt, 5, number) * carrier
        burst *= math.sqrt(10 ** (dbm / 10) / noise_mw / np.mean(np.abs(burst) ** 2))
        burst = np.pad(burst, (rng.integers(2000, 4000), 0))
        found += receiver.push(burst + complex_noise(len(burst), 1.0, rng))
    return sum(own.payload is not None for own in found + receiver.finish()) / bursts


@pytest.mark.parametrize("mode", link.MODES)
def test_the_published_sensitivity_holds(mode):
    page = (HERE.parents[1] / "docs" / "network-planning.md").read_text()
    dbm = -float(re.search(rf"(?m)^\| `{mode}` .* −([\d.]+) dBm", page)[1])
    assert delivered(mode, dbm + 0.5, 20) == 1
    assert delivered(mode, dbm - 2, 10) < 0.8


def test_forty_nodes_join_and_deliver_in_time():
    result = simulate_network(NetworkScenario(nodes=40, rate=30, seconds=0.6, real_nodes=2))
    assert (result.joined, result.join_s < 2) == (40, True)
    assert result.offered == pytest.approx(40 * 30 * 0.6, rel=0.15)
    assert result.offered_kbps == pytest.approx(40 * 30 * 40 * 8e-3, rel=0.15)
    assert result.delivered >= 0.995 * result.offered
    assert 0.02 + 0.024 < result.latency_median_s < result.latency_99_s < 0.25


def test_real_and_modelled_nodes_agree_under_fading():
    scenario = NetworkScenario(nodes=2, rate=100, seconds=0.5, channel="EVA", snr=25, buffers=0.05)
    modelled, real = (simulate_network(dataclasses.replace(scenario, real_nodes=n)) for n in (0, 2))
    assert min(real.delivered / real.offered, modelled.delivered / modelled.offered) > 0.95
    assert real.latency_median_s == pytest.approx(modelled.latency_median_s, abs=0.03)
    assert real.latency_median_s > 0.05 + 0.024


def test_the_command_plots_a_sweep_and_keeps_its_json(tmp_path, capsys):
    words = "sim --network --nodes 2 --rate 10,40 --seconds 0.3 --json --plot"
    assert main([*words.split(), str(tmp_path / "load.svg")]) == 0
    points = json.loads(capsys.readouterr().out)
    assert [point["rate"] for point in points] == [10, 40]
    assert points[1]["delivered"] == points[1]["offered"] > points[0]["offered"]
    (frozen,) = json.loads((HERE / "frozen" / "sim-network-v1.json").read_text())
    assert frozen.keys() <= points[0].keys()
    assert "offered load" in (tmp_path / "load.svg").read_text()


def test_the_command_says_when_a_node_is_out_of_range(capsys):
    assert (
        main(
            [
                "sim",
                *[
                    "--network",
                    "--nodes",
                    "1",
                    "--snr",
                    "-5",
                    "--seconds",
                    "0.2",
                    "--real-nodes",
                    "0",
                ],
            ]
        )
        == 0
    )
    printed = capsys.readouterr()
    assert "only 0 of 1 nodes joined" in printed.err
    assert "0.00%" in printed.out


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("--nodes 3", "add --network"),
        ("--network --nodes 257", "--nodes=257"),
        ("--network --smallest 100", "raise --largest"),
        ("--network --carrier 60G", "lower --clock-offset"),
        ("--network --mode v1", "unknown --mode"),
        ("--network --plot load.txt", ".png"),
    ],
)
def test_the_command_refuses_with_advice(words, advice, capsys):
    assert main(["sim", *words.split()]) == 2
    assert advice in capsys.readouterr().err
