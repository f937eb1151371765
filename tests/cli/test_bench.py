"""gr-dsk bench reports every figure, and refuses to time wrong bits. No time is asserted."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gr_dsk import instruction_set
from gr_dsk.cli._bench import _correlator, _detectors, _recording
from gr_dsk.cli._bench._flowgraphs import receive
from gr_dsk.cli._bench._recording import FORMAT, Recording, Traffic
from gr_dsk.cli._bench._tables import as_text

PAGE = Path(__file__).resolve().parents[2] / "docs" / "speed.md"
needs_kernels = pytest.mark.skipif(instruction_set() == "numpy", reason="too slow without kernels")


@pytest.fixture(scope="module")
def report():
    command = [sys.executable, "-m", "gr_dsk", "bench", "--quick", "--json"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


@needs_kernels
def test_the_json_keeps_the_keys_of_the_first_release(report):
    for table, keys in {
        "targets": {"work", "value", "beside", "beside_value", "unit", "ratio"},
        "kernels": {"kernels", "ms"},
        "scaling": {"job", "ms", "added_mb"},
        "threads": {"users", "threads", "real_time"},
        "latency": {"users", "median_ms", "p99_ms", "shed"},
        "recording": {"slots", "cpu_s", "peak_mb"},
    }.items():
        assert report[table] and all(keys <= set(row) for row in report[table])
    works = {row["work"] for row in report["targets"]}
    assert {"DSK Receiver, 1 user", "DSK Receiver, 8 users", "DSK Transmitter"} <= works


def tables(text):
    """Return each section's first table, as rows of cells."""
    sections = re.findall(r"(?ms)^#+ ([^\n]+)\n(?:(?!^#).)*?((?:^\|[^\n]*\n)+)", text + "\n")
    return {
        title: [re.split(r" *\| *", line)[1:-1] for line in lines.splitlines() if "---" not in line]
        for title, lines in sections
    }


@needs_kernels
def test_the_manuals_tables_are_those_that_are_printed(report):
    printed, manual = tables(as_text(report)), tables(PAGE.read_text().replace("`", ""))
    assert len(manual) >= 10
    for title, rows in manual.items():
        assert rows[0] == printed[title][0]
        assert {row[0] for row in printed[title]} <= {row[0] for row in rows}


def test_wrong_bits_are_not_timed(monkeypatch):
    detect = _detectors.detect
    monkeypatch.setattr(_detectors, "detect", lambda *arguments: 1 - detect(*arguments))
    with pytest.raises(ValueError, match="BER of 1"):
        _detectors.Frames(1, 1).milliseconds("coherent")


def test_a_correlator_that_finds_nothing_is_not_timed(monkeypatch):
    monkeypatch.setattr(_correlator, "chirp_scores", lambda symbols: np.zeros((2, 9000)))
    with pytest.raises(ValueError, match="did not find"):
        _correlator.beside_libraries(1, 1)


@pytest.fixture
def recording(tmp_path):
    made = Recording(tmp_path / "air.cf32", Traffic(2, "normal", slotted=False), 2)
    made.write()
    return made


@needs_kernels
def test_bursts_across_the_seam_of_a_repeated_recording_arrive(recording):
    cost = receive(recording, 6)
    assert (cost.lost, cost.sent) == (0, 10)


@needs_kernels
def test_wrong_packets_are_not_timed(recording, monkeypatch):
    payload = _recording.payload
    monkeypatch.setattr(_recording, "payload", lambda user, n, size: payload(1 - user, n, size))
    with pytest.raises(ValueError, match="a wrong packet"):
        receive(recording, 3)


@needs_kernels
def test_a_receiver_that_loses_packets_is_not_timed(recording):
    samples = np.fromfile(recording.path, np.complex64)
    samples[: 3 * FORMAT.burst_samples // 2] = 0
    samples.tofile(recording.path)
    with pytest.raises(ValueError, match=r"only \d+% of its packets"):
        receive(recording, 5)
