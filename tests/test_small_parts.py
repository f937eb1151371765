"""Numbers with prefixes, and names that no file has."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gr_dsk.storage import claim_name
from gr_dsk.units import parse_number, with_prefix


@pytest.mark.parametrize(
    ("text", "value"), [("1.1k", 1100), ("740K", 740e3), (" -3.84M", -3.84e6), ("2.4G", 2.4e9)]
)
def test_each_prefix(text, value):
    assert parse_number(text) == value


@given(st.floats(-1e12, 1e12))
def test_what_is_written_reads_back_to_six_digits(value):
    assert parse_number(with_prefix(value)) == pytest.approx(value, rel=5e-6, abs=1e-300)


def test_a_name_is_free_with_every_suffix(tmp_path):
    (tmp_path / "x.meta").write_text("kept")
    (tmp_path / "x.1.data").write_text("kept")
    assert claim_name(tmp_path, "x", ".data", ".meta") == tmp_path / "x.2.data"
    assert sorted(file.name for file in tmp_path.iterdir()) == ["x.1.data", "x.2.data", "x.meta"]
