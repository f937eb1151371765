"""A table of a known amplifier gives that amplifier, however it was saved."""

import numpy as np
import pytest

from gr_dsk.channel import aclr_db, amplify
from gr_dsk.channel.amplifier import load_model
from gr_dsk.link import BurstFormat, build_burst

# Saleh's tube with 37 dB of gain and 43 dBm at saturation, behind a cable that turns 170°.
INPUT = np.arange(-34, 18.1, 2)
U = 10 ** ((INPUT + 37 - 43) / 10)
GAIN = 37 - 20 * np.log10(1 + U / 4)
PHASE = (170 + 60 * U / (4 + U) + 180) % 360 - 180


def saved(path, headings, *columns, separator=",", order=1):
    rows = [separator.join(f"{value:.5f}" for value in row) for row in zip(*columns, strict=True)]
    path.write_text("\n".join([headings, *rows[::order]]))
    return path


@pytest.mark.parametrize(
    ("headings", "columns", "options"),
    [
        ("input_db,gain_db,phase_deg", (INPUT, GAIN, PHASE), {}),
        ("Pin (dBm);Pout (dBm);AM/PM (°)", (INPUT, INPUT + GAIN, PHASE), {"separator": ";"}),
        ("Phase [rad],S21 [dB],Power [dBm]", (np.radians(PHASE), GAIN, INPUT), {"order": -1}),
    ],
)
def test_a_table_of_salehs_tube_is_that_tube(headings, columns, options, tmp_path):
    path = saved(tmp_path / "tube.csv", headings, *columns, **options)
    x = np.append(0, np.geomspace(1e-4, 3.9, 300)) * np.exp(1j)
    expected = amplify(x, 0, "saleh", input_power=1)
    for model in (path, str(path), load_model(path)):
        np.testing.assert_allclose(amplify(x, 0, model, input_power=1), expected, rtol=0.006)


def test_rows_2_db_apart_add_no_leakage(tmp_path):
    path = saved(tmp_path / "tube.csv", "input_db,gain_db,phase_deg", INPUT, GAIN, PHASE)
    burst = build_burst(b"", BurstFormat(6, envelope="flat"))
    table, tube = (aclr_db(amplify(burst, 10, model), 1.35 / 6) for model in (path, "saleh"))
    assert table == pytest.approx(tube, abs=0.2)


def test_beyond_its_last_row_the_output_holds(tmp_path):
    path = saved(tmp_path / "limiter.csv", "input_dbm,output_dbm", [-10, 0], [10, 20])
    out = amplify([0.01, 0.5j, 1, -7, 1e30], 0, path, input_power=1)
    np.testing.assert_allclose(out, [0.01, 0.5j, 1, -1, 1], rtol=1e-4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("input_db,phase_deg\n0,0\n1,0", "gain_db .* or output_db"),
        ("input_db,gain_db\n0,0", "one row"),
        ("input_db,gain_db\n0,0\n1,0\n0,1\n1,1", "one sweep"),
        ("input_db,gain_db\n0,0\n1,-999", "not measured"),
    ],
)
def test_a_table_that_is_no_curve_is_named(text, words, tmp_path):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(ValueError, match=f"bad.csv.*{words}"):
        amplify([1], 0, tmp_path / "bad.csv")


def test_a_missing_table_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"absent\.csv.*CSV file"):
        amplify([1], 0, tmp_path / "absent.csv")
