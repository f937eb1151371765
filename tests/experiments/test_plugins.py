"""A user's own detector and channel."""

import functools
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import gr_dsk
from gr_dsk.channel import ChannelModel
from gr_dsk.cli.main import main
from gr_dsk.experiments import Scenario, load_results, plot_results, simulate, sweep

SMALL = {"n_doppler": 16, "n_delay": 32, "snr": 4}
FLAGS = "--n-doppler 16 --n-delay 32 --snr 4 --frames 30 --workers 1 --json"
MODULE = """
import gr_dsk
PASSES = 2
def mine(samples, fmt, paths, noise_var):
    return gr_dsk.detect(samples, fmt, paths, "sic-mrc", noise_var, PASSES)
def broken(samples, fmt, paths, noise_var):
    return paths[5]
"""


def paper(samples, fmt, paths, noise_var, passes=None):
    bits = gr_dsk.detect(samples, fmt, paths, "sic-mrc", noise_var, passes)
    samples[:] = 0
    return bits


def measured(result):
    return result.errors, result.genie_errors, result.ber_low, result.ber_high


@pytest.fixture
def module(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "idea.py").write_text(MODULE)
    yield tmp_path / "idea.py"
    sys.modules.pop("idea", None)


@pytest.mark.parametrize("workers", [1, 2])
def test_functions_see_the_frames_that_our_detectors_see(workers):
    def limited(passes):
        return lambda *frame: paper(*frame, passes[0])

    own = [paper, functools.partial(paper, passes=1), limited([1]), limited([2])]
    shared = {"users": 2, "antennas": 2, "gain_error": -15, **SMALL}
    ours = sweep(detector="sic-mrc", iterations=[None, 1, 2], **shared)
    results = simulate(sweep(detector=own, **shared) + ours, frames=30, workers=workers)
    free, one, two = map(measured, results[4:])
    assert list(map(measured, results[:4])) == [free, one, one, two]
    assert one != two


def test_an_interrupted_run_goes_on_and_an_edited_function_does_not(tmp_path):
    calls = 0

    def flaky(*frame):
        nonlocal calls
        calls += 1
        if calls == 40:
            raise KeyboardInterrupt
        return paper(*frame)

    run = functools.partial(simulate, frames=60, workers=1, out=tmp_path / "r.json")
    with pytest.raises(KeyboardInterrupt):
        run(Scenario(detector=flaky, **SMALL))
    (resumed,) = run(Scenario(detector=flaky, **SMALL))
    assert calls == 40 + 35
    (whole,) = simulate(Scenario(detector="sic-mrc", **SMALL), frames=60, workers=1)
    assert measured(resumed) == measured(whole)
    assert load_results(tmp_path / "r.json") == [resumed]
    with pytest.raises(ValueError, match="another experiment"):
        run(Scenario(detector=paper, **SMALL))


def test_the_command_imports_a_flag_and_never_a_file(module, capsys):
    command = ["sim", *FLAGS.split(), "--out", "r.json", "--detector", "idea:mine,sic-mrc"]
    assert main([*command, "--iterations", "2"]) == 0
    own, ours = json.loads(capsys.readouterr().out)
    assert (own["detector"], own["errors"]) == ("idea:mine", ours["errors"])

    del sys.modules["idea"]
    stored = load_results("r.json")[0]
    assert stored.scenario.detector == "idea:mine"
    with pytest.raises(ValueError, match="only a name"):
        simulate(stored.scenario, workers=1)
    module.with_name("s.toml").write_text('detector = "idea:mine"')
    assert main(["sim", "s.toml"]) == 2
    assert "type --detector idea:mine" in capsys.readouterr().err
    assert "idea" not in sys.modules

    module.write_text(MODULE.replace("PASSES = 2", "PASSES = 3"))
    assert main([*command, "--iterations", "2"]) == 2
    assert "the detector's code" in capsys.readouterr().err


def test_a_function_reaches_a_process_that_lacks_its_module(module):
    pytest.importorskip("cloudpickle", reason="comes with the cluster extra")
    sys.path.insert(0, str(module.parent))
    scenario = Scenario(detector=__import__("idea").mine, **SMALL)
    program = (
        "import pickle, sys; from gr_dsk.experiments.engine import run_batch;"
        "print(run_batch(pickle.load(sys.stdin.buffer), 0, 0, 5).errors.count)"
    )
    module.unlink()
    printed = subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps(scenario))
    assert int(printed) == simulate(scenario, frames=5, workers=1)[0].errors > 0


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("idea:broken", "idea:broken failed at line 7 of"),
        ("idea.py:min", "has no 'min'"),
        ("idea:PASSES", "name a function"),
        ("absent:mine", "cannot import absent:mine"),
    ],
)
def test_a_bad_function_gets_one_line(name, message, module, capsys):
    assert main(["sim", *FLAGS.split(), "--detector", name]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    ("setting", "answer", "message"),
    [
        ("detector", None, "a NoneType"),
        ("detector", np.zeros(5), r"shape \(1, 5\).*\(1, 88\)"),
        ("detector", np.full(88, -1), "other than 0 and 1"),
        ("channel", [1, 0, 0], "return a gr_dsk.Paths"),
        ("channel", gr_dsk.Paths(1, 11, 0), "raise guard to 11"),
        ("channel", gr_dsk.Paths([[1], [1]], 0, 0), "antennas=1"),
    ],
)
def test_a_wrong_answer_is_named(setting, answer, message):
    with pytest.raises(ValueError, match=message):
        simulate(Scenario(**{setting: lambda *_: answer}, **SMALL), workers=1)


def test_own_channels_meet_ours(tmp_path):
    def flat(fmt, rng):
        return gr_dsk.Paths(rng.normal(scale=0.5**0.5, size=2) @ [1, 1j], 3, 0)

    points = sweep(channel=[flat, ChannelModel(n_paths=1), "paper"], paths=1, **SMALL)
    function, model, ours = simulate(points, frames=300, workers=1, out=tmp_path / "r.json")
    assert function.genie_ber_low < ours.theory_coherent < function.genie_ber_high
    assert function.theory_coherent is None
    assert measured(model) == measured(ours)
    assert load_results(tmp_path / "r.json") == [function, model, ours]


def test_curves_go_into_the_callers_axes():
    results = simulate(sweep(**SMALL | {"snr": [0, 3]}, detector=paper), frames=10, workers=1)
    axes = Figure().subplots()
    assert plot_results(results, ax=axes) is plot_results(results[:1], ax=axes) is axes
    first, second = (line for line in axes.lines if line.get_label() == "simulated")
    assert list(first.get_ydata()) == [result.ber for result in results]
    assert first.get_color() != second.get_color()
    assert plot_results(results).get_yscale() == "log"


def test_an_own_channel_reaches_the_links_workers():
    point = Scenario(link=True, mode="normal", channel=lambda fmt, rng: gr_dsk.Paths(1, 0, 0))
    assert simulate(point, frames=2, workers=2)[0].packets_lost == 0
