"""`gr-dsk sim`, as typed."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from gr_dsk.cli.main import main
from gr_dsk.experiments import load_results, simulate, sweep

SCENARIO = str(Path(__file__).parent / "frozen" / "scenario-v1.toml")
SMALL = "--n-doppler 16 --n-delay 64 --workers 1"


@pytest.fixture
def sim(capsys):
    def run(flags, *more):
        assert main(["sim", *more, *flags.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_the_papers_uplink_point(sim):
    (point,) = sim(
        "--users 8 --paths 5 --speed 360 --snr 12 --detector sic-mrc --frames 3000 --seed 1"
    )
    assert point["bits"] == 3000 * 8 * 246 * 6
    assert 3e-5 < point["ber_low"] < 6e-5 < point["ber_high"] < 1.2e-4
    assert point["theory_coherent"] == pytest.approx(1.43e-5, rel=0.01)
    assert point["genie_ber_low"] < point["theory_coherent"] < point["genie_ber_high"]
    assert point["theory_coherent"] < point["theory_noncoherent"] < point["ber_high"]
    assert point["genie_ratio_low"] > 2


def test_file_flags_and_python_agree(sim):
    points = sweep(snr=[0, 3, 6], users=2, detector="sic-mrc", speed=500, n_doppler=16, n_delay=32)
    expected = [result.as_dict() for result in simulate(points, frames=30, seed=7, workers=1)]
    assert sim("--users 2 --workers 1", SCENARIO) == expected
    flags = "--snr 0:3:6 --users 2 --detector sic-mrc --speed 500 --n-doppler 16 --n-delay 32"
    assert sim(f"{flags} --frames 30 --seed 7 --workers 1") == expected


@pytest.mark.parametrize(
    ("flag", "better", "worse"),
    [
        ("--antennas", "2", "1"),
        ("--power-spread", "20", "0"),
        ("--gain-error", "none", "-8"),
        ("--iterations", "5", "1"),
        ("--channel", "TDL-D", "EPA"),
        ("--paths", "5", "1"),
    ],
)
def test_a_parameter_acts_as_it_should(sim, flag, better, worse):
    first, second = sim(f"{SMALL} --users 4 --snr 6 --frames 200 {flag} {better},{worse}")
    assert first["ber_high"] < second["ber_low"]


def test_overload_is_counted_as_not_converged(sim):
    light, heavy = sim("--users 8,24 --detector sic-mrc --frames 5 --workers 1")
    assert light["ber"] < 0.01 < heavy["ber"]
    assert light["unconverged"] < heavy["unconverged"] == 5


def test_the_table_and_the_plot(tmp_path, capsys):
    flags = f"{SMALL} --snr -4,30 --detector auto,bpsk-interleaved --frames 20"
    assert main(["sim", *flags.split(), "--plot", str(tmp_path / "ber.svg")]) == 0
    header, *rows = capsys.readouterr().out.splitlines()
    assert {"BER", "genie", "theory", "noncoherent", "unconverged"} <= set(header.split())
    assert ["<" in row for row in rows] == [False, True, False, True]
    assert "0.00e+00" not in "".join(rows)
    picture = (tmp_path / "ber.svg").read_text()
    assert "detector bpsk-interleaved" in picture
    assert "bit error rate" in picture


def test_results_leave_as_csv_and_mat(sim, tmp_path):
    flags = f"{SMALL} --snr 0,4 --detector auto,oddm-qpsk --frames 3 --out {tmp_path}/r.json"
    points = sim(f"{flags} --export {tmp_path}/r.csv")
    assert sim(f"{flags} --export {tmp_path}/r.MAT") == points
    with (tmp_path / "r.csv").open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    columns = scipy.io.loadmat(tmp_path / "r.MAT", squeeze_me=True)
    for index, (point, row) in enumerate(zip(points, rows, strict=True)):
        assert list(row) == list(point)
        for name, value in point.items():
            cell = columns[name][index]
            if value is None:
                assert row[name] == "" and np.isnan(cell)
            else:
                assert (row[name] if isinstance(value, str) else float(row[name])) == cell == value


def test_out_with_a_tables_name_points_to_export(tmp_path, capsys):
    assert main(["sim", *f"{SMALL} --snr 0 --frames 2 --out {tmp_path}/r.csv".split()]) == 0
    assert "use --export" in capsys.readouterr().err


def test_a_table_of_paths_is_found_beside_its_scenario_and_known_again(sim, tmp_path, capsys):
    table, scenario, out = tmp_path / "paths.csv", tmp_path / "s.toml", tmp_path / "r.json"
    table.write_text("delay_s,doppler_hz,gain_db\n1e-6,900,0\n")
    scenario.write_text('channel = ["paths.csv", "AWGN"]')
    flags = f"{SMALL} --snr 2 --frames 40 --out {out}"
    own, awgn = sim(flags, str(scenario))
    assert own["ber_low"] < awgn["theory_coherent"] < own["ber_high"] < 2 * own["ber_low"]
    table.write_text("delay_s,doppler_hz,gain_db\n1e-6,800,0\n")
    assert main(["sim", str(scenario), *flags.split()]) == 2
    assert "another experiment" in capsys.readouterr().err
    table.unlink()
    assert load_results(out)[0].errors == own["errors"]


def test_the_link_names_its_channel_and_each_limit_once(capsys):
    flags = "--link --channel NTN-TDL-C --speed 3000,4000 --doppler-shift 48k --doppler-rate 540"
    assert main(["sim", *flags.split(), "--frames", "1", "--workers", "1"]) == 0
    printed = capsys.readouterr()
    assert printed.out.split()[3] == "PER"
    assert "a line of sight and Rayleigh echoes, 5 GHz, shifted by 48 kHz, 540 Hz/s" in printed.out
    assert printed.err.count("the Doppler spread is") == 1


def test_numbers_take_a_suffix(sim):
    flags = f"{SMALL} --frames 0.002k --seed 1k --symbol-rate 1.92M --carrier 2.45G:50M:2.5G"
    settings = [(p["frames"], p["seed"], p["symbol_rate"], p["carrier"]) for p in sim(flags)]
    assert settings == [(2, 1000, 1.92e6, 2.45e9), (2, 1000, 1.92e6, 2.5e9)]


@pytest.mark.parametrize(
    ("flags", "idle"),
    [
        ("--channel EPA --delay-spread", "1e-7,2e-7"),
        ("--channel EPA --paths", "2,3"),
        ("--channel AWGN --speed", "0,100"),
        ("--speed 0 --carrier", "1G,2G"),
        ("--rays", "1,2"),
        ("--rolloff", "0.1,0.5"),
        ("--power-spread", "0,9"),
        ("--detector bpsk-subband --iterations", "1,2"),
    ],
)
def test_a_setting_without_effect_is_named(flags, idle, capsys):
    assert main(["sim", *f"{SMALL} --snr 0 --frames 2 --json {flags} {idle}".split()]) == 0
    printed = capsys.readouterr()
    assert f"{flags.split()[-1]} has no effect" in printed.err
    first, second = json.loads(printed.out)
    assert first["errors"] == second["errors"] > 0


def test_a_setting_that_one_point_uses_gets_no_warning(capsys):
    assert main(["sim", *f"{SMALL} --snr 0 --frames 2 --channel paper,EPA --paths 3".split()]) == 0
    assert capsys.readouterr().err == ""


def test_a_point_without_errors_says_what_was_seen_and_what_to_do(capsys):
    assert main(["sim", *f"{SMALL} --snr 40 --frames 5".split()]) == 0
    printed = capsys.readouterr()
    assert f"0 in {5 * 54 * 4:,} bits" in printed.out
    assert "lower --snr, raise --frames or add --importance" in printed.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--detector sof", "did you mean 'soft'"),
        ("--user 8", "did you mean --users"),
        ("--frames 0", "--frames=0"),
        ("--precision 5", "--precision=5"),
        ("--workers 0", "--workers=0"),
        ("--carrier 0", "--carrier=0"),
        ("--paths 2k", "--paths=2000"),
        ("--snr 1x", "--snr must be"),
        ("--channel ETU", "raise --guard to 20, or lower --symbol-rate"),
        ("--channel TDL-A --delay-spread 1", "--delay-spread=1"),
        ("--users 40", "raise --n-doppler to 128"),
        ("--no-fec", "--fec is a setting of the radio link: turn --link on"),
        ("--workers 2 --scheduler tcp://127.0.0.1:1", "not both"),
        ("--detector bpsk-subband --users 11", "room for 10 users"),
        ("--detector sic-mrc --off-grid", "coherent"),
        ("--plot ber.txt", ".png"),
        ("--plot missing/ber.png", "create the folder"),
        ("--export r.xlsx", ".csv or .mat"),
        ("--export missing/r.csv", "create the folder"),
        ("--export r.csv --out r.csv", "name two files"),
        ("missing.toml", "No such file"),
    ],
)
def test_bad_input_gets_one_line(flags, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["sim", *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
