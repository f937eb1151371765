import configparser
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gr_dsk.cli._common.companion import companion_python
from gr_dsk.cli._register import with_block_path

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", "[grc]\nlocal_blocks_path = /new\n"),
        ("[log]\nlevel = off", "[log]\nlevel = off\n[grc]\nlocal_blocks_path = /new\n"),
        ("[grc]\r\na = 1\r\n", "[grc]\r\nlocal_blocks_path = /new\r\na = 1\r\n"),
        ("[GRC]\nlocal_blocks_path=/old # mine\n", "[GRC]\nlocal_blocks_path = /new # mine\n"),
        (
            "[grc]\n#local_blocks_path = /a\n[x]\nlocal_blocks_path = /b\n",
            "[grc]\nlocal_blocks_path = /new\n#local_blocks_path = /a\n"
            "[x]\nlocal_blocks_path = /b\n",
        ),
    ],
)
def test_only_the_one_setting_changes(before, after):
    assert with_block_path(before, "/new") == after


@given(
    st.dictionaries(
        st.sampled_from(["grc", "log", "grc-docs"]),
        st.dictionaries(
            st.sampled_from(["editor", "local_blocks_path", "local_blocks_path_2"]),
            st.text("ab/:=[] ", max_size=6).map(str.strip),
        ),
    )
)
def test_configparser_reads_the_same_settings_and_ours(settings):
    text = "".join(
        f"[{section}]\n" + "".join(f"{key} = {value}\n" for key, value in options.items())
        for section, options in settings.items()
    )
    parser = configparser.ConfigParser()
    parser.read_string(with_block_path(text, "/new"))
    expected = settings | {"grc": settings.get("grc", {}) | {"local_blocks_path": "/new"}}
    assert {section: dict(parser[section]) for section in parser.sections()} == expected


@pytest.mark.usefixtures("not_installed")
def test_register_mends_what_doctor_finds_and_remove_undoes_it(user):
    theirs = user.home / "their blocks"
    theirs.mkdir()
    original = f"# mine\n[grc]\nlocal_blocks_path = {theirs}\n\n[log]\nlog_level = off\n"
    user.settings.write_text(original)

    assert "fix: gr-dsk register" in user.gr_dsk("doctor", status=1)
    user.gr_dsk("register")
    registered = original.replace(str(theirs), f"{theirs}:{ROOT / 'grc'}")
    assert user.settings.read_text() == registered
    assert "No faults" in user.gr_dsk("doctor")
    found = user.run(companion_python(), "-c", "import gr_dsk.blocks; print(gr_dsk.__file__)")
    assert str(ROOT / "python/gr_dsk/__init__.py") in found

    user.gr_dsk("register")
    assert user.settings.read_text() == registered

    user.gr_dsk("register", "--remove")
    assert user.settings.read_text() == original
    assert list(user.home.rglob("gr_dsk")) == []


@pytest.mark.usefixtures("not_installed")
def test_register_does_not_claim_success_when_a_variable_overrides_it(user):
    output = user.gr_dsk("register", status=2, GR_CONF_GRC_LOCAL_BLOCKS_PATH=user.home)
    assert "GRC_BLOCKS_PATH" in output
