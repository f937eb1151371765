"""The two channel blocks as GNU Radio Companion shows and builds them."""

import pytest

from gr_dsk import FrameFormat
from gr_dsk.link import BurstFormat


def build(block):
    program = {"dsk_frame_format_0": FrameFormat(), "dsk_burst_format_0": BurstFormat()}
    program["samp_rate"] = 32000
    exec(block.templates.render("imports"), program)
    return eval(block.templates.render("make"), program)


@pytest.mark.parametrize("kind", ["channel", "continuous_channel"])
def test_a_file_and_a_satellites_shift_reach_the_block(drop, tmp_path, kind):
    path = tmp_path / "my paths.csv"
    path.write_text("delay_s,doppler_hz,gain_db\n0,20000,0\n1e-6,21000,-3\n")
    settings = {"doppler_shift_hz": "48e3", "doppler_rate_hz_s": "-540"}
    block, errors = drop(kind, settings | {"profile": "file", "channel_file": str(path)})
    assert errors == []
    made = build(block)
    model = made._model if kind == "channel" else made._fading.model
    assert model.table.doppler_hz.ravel().tolist() == [20e3, 21e3]
    assert (model.doppler_shift_hz, model.doppler_rate_hz_s) == (48e3, -540)
    assert not made.counts
    assert drop(kind, settings | {"profile": "NTN-TDL-C"})[1] == []
    [error] = drop(kind, {"profile": "file"})[1]
    assert "choose a .csv" in error


@pytest.mark.parametrize(
    ("settings", "label", "hidden", "rate"),
    [
        ({}, "Eb/N0 (dB)", True, 7.68e6),
        ({"fmt": "locals().get('dsk_burst_format_0')"}, "Eb/N0 (dB)", True, 7.68e6),
        ({"fmt": "dsk_frame_format_0"}, "Eb/N0 (dB)", False, 32000),
        ({"fmt": "None"}, "SNR (dB)", False, 32000),
        ({"sample_rate": "1e6"}, "Eb/N0 (dB)", False, 1e6),
    ],
)
def test_the_dialog_shows_only_what_counts(drop, settings, label, hidden, rate):
    block, errors = drop("continuous_channel", settings)
    assert errors == []
    assert block.params["snr_db"].name == label
    assert (block.params["sample_rate"].hide == "all") == hidden
    assert build(block)._fading.model.sample_rate == rate


@pytest.mark.parametrize("profile", ["paper", "given"])
def test_a_missing_frame_format_is_not_blamed_on_the_guard(drop, profile):
    errors = "\n".join(drop("channel", {"fmt": "dsk_frame_format_9", "profile": profile})[1])
    assert "add a DSK Frame Format block" in errors
    assert "Guard" not in errors
