"""Workers, stopping, and result files: a seed decides the numbers, whatever happens to the run."""

import contextlib
import functools
import json
import math
import operator
import os
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gr_dsk
from gr_dsk.experiments import Scenario, load_results, simulate, sweep

FROZEN = Path(__file__).parent / "frozen" / "results-v1.json"
SMALL = {"n_doppler": 16, "n_delay": 32}


def test_any_number_of_workers_gives_the_same_numbers():
    points = sweep(
        snr=[4, 10], detector=["auto", "bpsk-subband"], users=2, importance=True, **SMALL
    )
    one, three = (simulate(points, precision=0.4, seed=3, workers=w) for w in (1, 3))
    assert one == three
    assert one[1] == simulate(points[1], precision=0.4, seed=3, workers=1)[0]
    assert one[1].ber != simulate(points[1], precision=0.4, seed=4, workers=1)[0].ber


def test_a_point_stops_at_its_precision_or_its_frames():
    easy, hard = simulate(sweep(snr=[2, 14], **SMALL), frames=610, precision=0.15, workers=1)
    assert 0.12 < (easy.ber_high - easy.ber_low) / 2 / easy.ber <= 0.15
    assert easy.frames < hard.frames == 610


def test_the_link_stops_on_its_packets():
    # Every burst has bit errors here, but the code corrects them.
    point = Scenario(link=True, mode="robust", channel="AWGN", snr=1.5, genie=False)
    (result,) = simulate(point, frames=30, precision=0.5, workers=1)
    assert result.ber_high - result.ber_low < result.ber
    assert (result.frames, result.per) == (30, 0)


def test_a_finished_run_stays_finished_when_the_stopping_rule_has_changed(tmp_path):
    out, point = tmp_path / "r.json", Scenario(**SMALL)
    stored = simulate(point, frames=3, workers=1, out=out)
    out.write_text(json.dumps(json.loads(out.read_text()) | {"frames": 500, "precision": 0.1}))
    assert simulate(point, frames=500, precision=0.1, workers=1, out=out) == stored


def test_no_thread_runs_beside_the_fork():
    program = (
        "import os, threading; from gr_dsk.experiments import Scenario, simulate;"
        "os.register_at_fork(before=lambda: print(threading.active_count(), flush=True));"
        "simulate(Scenario(n_doppler=4, n_delay=16), frames=2, workers=2, progress=True)"
    )
    done = subprocess.run([sys.executable, "-Wd", "-c", program], capture_output=True, text=True)
    assert done.stdout.split() == ["1", "1"]
    assert "fork" not in done.stderr


def test_memory_does_not_grow_with_the_frames():
    scenario = Scenario(n_doppler=4, n_delay=12, paths=1, genie=False, detector="coherent")
    peaks = []
    for frames in (100, 200, 2000):
        tracemalloc.start()
        simulate(scenario, frames=frames, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 1800 * 24  # less than a float for each further frame


def test_a_refused_point_stops_the_run_before_any_work(tmp_path):
    points = sweep(detector=["coherent", "sic-mrc"], channel="EVA")
    with pytest.raises(ValueError, match="coherent"):
        simulate(points, frames=10**9, workers=1, out=tmp_path / "r.json")
    assert not list(tmp_path.iterdir())


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def group_is_gone(leader):
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, _, group = stat.read_text().rpartition(")")[2].split()[:3]
        except OSError:
            continue
        if int(group) == leader and state != "Z":
            return False
    return True


def test_an_interrupted_and_killed_run_ends_with_the_same_numbers(tmp_path):
    out, frames = tmp_path / "r.json", 2500
    # The command itself, but saving at every chance, so that it can be caught early.
    program = (
        "import sys; from gr_dsk.experiments import engine; from gr_dsk.cli.main import main;"
        "engine._SAVE_INTERVAL_S = engine._SAVE_COST = 0; sys.exit(main())"
    )
    command = [sys.executable, "-c", program, "sim", "--out", out, "--frames", str(frames)]
    command += ["--n-doppler=16", "--n-delay=32", "--importance", "--no-genie", "--workers=2"]

    def frames_saved():
        return sum(point.frames for point in load_results(out)) if out.exists() else 0

    def stopped_by(send, number):
        before = frames_saved()
        run = subprocess.Popen(command, start_new_session=True, stderr=subprocess.PIPE, text=True)
        try:
            wait_until(lambda: frames_saved() > before)
        finally:
            send(run.pid, number)
        complaint = run.communicate(timeout=60)[1]
        wait_until(lambda: group_is_gone(run.pid))
        assert before < frames_saved() < frames
        assert "Traceback" not in complaint
        return run.returncode, complaint

    status, complaint = stopped_by(os.killpg, signal.SIGINT)  # as a terminal sends Ctrl-C
    assert status == 130
    assert "goes on from" in complaint
    assert stopped_by(os.kill, signal.SIGKILL)[0] == -signal.SIGKILL
    subprocess.run(command, check=True)
    scenario = Scenario(**SMALL, importance=True, genie=False)
    assert load_results(out) == simulate(scenario, frames=frames, workers=1)


def test_the_file_records_the_experiment(tmp_path):
    out = tmp_path / "new" / "r.json"
    results = simulate(Scenario(**SMALL, snr=3), frames=20, seed=9, workers=1, out=out)
    document = json.loads(out.read_text())
    assert (document["version"], document["seed"], document["finished"]) == (1, 9, True)
    assert document["software"] == f"gr-dsk {gr_dsk.__version__}"
    assert document["points"][0]["snr"] == 3
    assert load_results(out) == results
    assert list(out.parent.iterdir()) == [out]


def test_the_frozen_file_loads_and_is_not_run_again(tmp_path):
    out = Path(shutil.copy(FROZEN, tmp_path))
    stored = load_results(out)
    assert [(r.scenario.snr, r.frames, r.errors) for r in stored] == [
        (0, 30, 1344),
        (3, 30, 609),
        (6, 30, 115),
    ]
    again = simulate([r.scenario for r in stored], frames=30, seed=7, workers=1, out=out)
    assert [r.ber for r in again] == [r.ber for r in stored]
    assert out.read_bytes() == FROZEN.read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"seed": 7', '"seed": 8', "seed is 8 there and 7 here"),
        ('"frames": 30', '"frames": 31', "frames is 31 there"),
        ('"speed": 500.0', '"speed": 400.0', "speed is 400.0 there"),
        ('"version": 1', '"version": 2', "upgrade"),
        ('"sums"', '"sum"', "damaged"),
        ('"count": 609', '"count": -609', "damaged .count is -609"),
        ('"count": 609', '"count": 610', "damaged .errors is 609 in a point and 610 in its sums"),
        ("{", "", "not a gr-dsk results file"),
    ],
)
def test_another_file_is_never_overwritten(old, new, message, tmp_path):
    out, text = tmp_path / "r.json", FROZEN.read_text().replace(old, new)
    out.write_text(text)
    with pytest.raises(ValueError, match=message):
        simulate([r.scenario for r in load_results(FROZEN)], frames=30, seed=7, workers=1, out=out)
    assert out.read_text() == text


def _places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from _places(value[key], (*path, key))


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(_places(json.loads(FROZEN.read_text())))[1:]),
    st.sampled_from(["gone", -1, 0, 0.5, 10**30, 1e308, math.nan, "x", None, True, [], {}, [1]]),
)
def test_damage_anywhere_is_refused_or_changes_no_figure(tmp_path_factory, place, value):
    document = json.loads(FROZEN.read_text())
    holder = functools.reduce(operator.getitem, place[:-1], document)
    holder[place[-1]] = value
    if value == "gone":
        del holder[place[-1]]
    out = Path(shutil.copy(FROZEN, tmp_path_factory.getbasetemp()))
    points = [result.scenario for result in load_results(FROZEN)]

    def rates():
        results = simulate(points, frames=30, seed=7, workers=1, out=out)
        return [rate for r in results for rate in (r.ber, r.ber_high, r.genie_ber)]

    expected = rates()
    out.write_text(json.dumps(document))
    with contextlib.suppress(ValueError):
        load_results(out)
    with contextlib.suppress(ValueError):
        assert rates() == pytest.approx(expected)


def test_an_unfinished_run_of_another_release_is_not_continued(tmp_path):
    out = tmp_path / "r.json"
    changes = {"finished": False, "software": "gr-dsk 0.1"}
    out.write_text(json.dumps(json.loads(FROZEN.read_text()) | changes))
    with pytest.raises(ValueError, match=r"software is gr-dsk 0\.1 there"):
        simulate([r.scenario for r in load_results(FROZEN)], frames=30, seed=7, workers=1, out=out)
