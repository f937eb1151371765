"""`gr-dsk examples`."""

import re
from pathlib import Path

from gr_dsk.cli.main import main

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
RELEASED = EXAMPLES.parent / "tests/surface/released"
SUPERSEDED = {"usrp_tx.grc", "usrp_rx.grc", "soapy_tx.grc", "soapy_rx.grc"}


def test_the_list_says_where_to_start_and_which_need_a_radio(capsys):
    assert main(["examples"]) == 0
    start, *groups, _ = capsys.readouterr().out.split("\n\n")
    heading_of = {
        name: group.splitlines()[0]
        for group in groups
        for name in re.findall(r"^  (\S+)  +\S", group, re.MULTILINE)
    }
    assert f"Start with {next(iter(heading_of))}" in start
    present = {file.name for file in EXAMPLES.iterdir() if file.is_file()}
    assert set(heading_of) == present - SUPERSEDED
    for name, heading in heading_of.items():
        assert ("need a radio" in heading) == ("id: dsk_radio_s" in (EXAMPLES / name).read_text())


def test_every_released_name_can_still_be_copied(tmp_path, capsys):
    names = {file.stem for file in RELEASED.glob("*/examples/*.grc")}
    assert main(["examples", *names, "--copy", str(tmp_path)]) == 0
    assert {file.stem for file in tmp_path.iterdir()} == names
    assert main(["examples", "soapy_rx"]) == 0
    assert "radio_rx.grc replaces it" in capsys.readouterr().out


def test_copying_keeps_what_the_user_has_edited(tmp_path, capsys):
    (tmp_path / "link.grc").write_text("mine")
    assert main(["examples", "link", "uplink.grc", "--copy", str(tmp_path)]) == 0
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {
        "link.grc": "mine",
        "uplink.grc": (EXAMPLES / "uplink.grc").read_text(),
    }
    assert "Kept" in capsys.readouterr().out
    assert main(["examples", "lnk"]) == 2
    assert "choose from" in capsys.readouterr().err
