import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gr_dsk.tables import read_table

COLUMNS = ["delay_s", "doppler_hz", "gain_db|power_db"], ["phase_deg"]
EXPECTED = {"delay_s": [0, 3.1e-7], "doppler_hz": [1250.5, -2300], "gain_db": [0, -3.5]}
PLAIN = "delay_s,doppler_hz,gain_db\n0,1250.5,0\n3.1e-7,-2300,-3.5\n"


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, *COLUMNS)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace("\n", "\r").replace(",", "\t").encode("utf-16"),
        "sep=;\ndelay_s;doppler_hz;gain_db\n0;1.250,5;0\n3,1E-07;-2.300;-3,5\n;;\n",
        "# " + PLAIN.replace(",", "  "),  # as NumPy's savetxt writes it
        "Delay and gain of two paths\n\n" + PLAIN.replace("\n3", "\n\n# an echo\n3"),
        'Path,Power [dB],Delay (µs),"Doppler, kHz"\n"a, b",0,0,1.2505\nc,−3.5,0.31,−2.3',
        "Delay (µs);Doppler (Hz);Gain (dB)\n0;1 250,5;0\n0,31;-2 300;-3,5".encode("cp1252"),
        "Delay,Doppler,Gain\nns,Hz,dB\n0,1250.5,0\n310,-2300,-3.5\n",
        'delay_s,doppler_hz,gain_db,\n0 s,"1,250.5",0 dB,\n310 ns,-2.3 kHz,-3.5 # wall\n',
    ],
)
def test_a_table_reads_however_it_was_saved(tmp_path, content):
    table = read(tmp_path, content)
    assert list(table) == list(EXPECTED)
    for name, values in EXPECTED.items():
        np.testing.assert_allclose(table[name], values, rtol=1e-12)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "begin the table with the line delay_s,doppler_hz,gain_db"),
        ("0,0,0\n", "no line of headings"),
        (PLAIN.splitlines()[0], "no rows"),
        (b"PK\3\4\0\0", "save the table as CSV"),
        (PLAIN.replace("delay_s", "delay"), "no column is headed delay_s"),
        (PLAIN.replace("gain_db", "gain_db,phse_deg"), "no column is headed phase_deg"),
        (PLAIN.replace("gain_db", "gain_db,delay_ns"), "2 columns are headed delay_s"),
        (PLAIN.replace("-3.5", "-3,5"), "line 3 has more cells"),
        (PLAIN.replace("-2300", ""), "line 3 has nothing for doppler_hz"),
        (PLAIN.replace("-2300", "NaN"), "line 3 has 'nan'"),
        (PLAIN.replace("-2300", "1e999"), "line 3 has '1e999'"),
        (PLAIN.replace("-2300", "5 ms"), "line 3 has '5 ms'"),
        (PLAIN.replace("3.1e-7", "#DIV/0!"), "line 3 has '#div/0!'"),
        ("delay_s;doppler_hz;gain_db\n0;1,250;0\n", "decimals or thousands"),
        ("delay_s;doppler_hz;gain_db\n0;1,5;0.125\n", "line 2 has '0.125'"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(ValueError, match=f"table.csv: .*{re.escape(cause)}"):
        read(tmp_path, content)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 3), min_size=1, max_size=4),
    st.sampled_from([",.", ";,", "\t.", "\t,", " ."]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, rows, marks):
    lines = [["delay_s", "doppler_hz", "gain_db"], [0.5] * 3, *rows]
    text = "\n".join(marks[0].join(map(str, line)).replace(".", marks[1]) for line in lines)
    table = read(tmp_path_factory.mktemp("table"), text)
    assert list(zip(*table.values(), strict=True))[1:] == rows
