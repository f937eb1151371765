"""The blocks' definitions, as GNU Radio Companion's own code reads them."""

from pathlib import Path

import pytest
import yaml

import gr_dsk.blocks
from gr_dsk import FrameFormat

GRC = Path(__file__).resolve().parents[2] / "grc"
DEFINITIONS = [yaml.safe_load(file.read_text()) for file in sorted(GRC.glob("*.block.yml"))]
GIVEN = {"profile": "given"}


@pytest.mark.parametrize("definition", DEFINITIONS, ids=lambda definition: definition["id"])
def test_it_loads_under_dsk_with_documentation(definition, platform):
    block = platform.blocks[definition["id"]]
    assert block.category[0] == "DSK"
    assert len(block.documentation[""]) > 100


def test_the_first_examples_blocks_head_the_tree(platform):
    """Companion sorts a level's blocks and groups together, by name."""
    blocks = [platform.blocks[definition["id"]] for definition in DEFINITIONS]
    level = {[*block.category, block.label][1]: block.key for block in blocks}
    first = yaml.safe_load((GRC.parent / "examples/link.grc").read_text())["blocks"]
    needed = {block["id"] for block in first if block["id"].startswith("dsk_")}
    assert {level[name] for name in sorted(level, key=str.casefold)[:4]} == needed


def test_only_the_finder_and_decoder_are_deprecated(platform):
    keys = [definition["id"] for definition in DEFINITIONS]
    deprecated = [key for key in keys if platform.blocks[key].flags.deprecated]
    assert deprecated == ["dsk_burst_decoder", "dsk_burst_finder"]


def test_every_block_has_a_definition():
    makes = "".join(definition["templates"].get("make", "") for definition in DEFINITIONS)
    assert [name for name in gr_dsk.blocks.__all__ if f"blocks.{name}(" not in makes] == []


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, {}),
        ({"roots": "5, 7", "phase_bits": "2"}, {"roots": [5, 7], "phase_bits": 2}),
        ({"roots": "5"}, {"roots": [5]}),
        ({"basis": "one-hot", "roots": "[2]"}, {"basis": "one-hot"}),
        (
            {"basis": "custom", "n_doppler": "4", "sequences": "[1, 1, 1, -1]"},
            {"n_doppler": 4, "basis": [1, 1, 1, -1]},
        ),
    ],
)
def test_the_editor_and_the_program_get_the_same_format(drop, settings, expected):
    block, errors = drop("frame_format", settings)
    assert errors == []
    program = {"gr_dsk": gr_dsk, "self": type("Program", (), {})}
    exec(block.get_var_make(), program)
    in_editor = block.parent_flowgraph.namespace[block.name]
    assert program[block.name] == in_editor == FrameFormat(**expected)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("mapper", {}),
        ("demapper", {}),
        ("oddm_modulator", {}),
        ("oddm_demodulator", {}),
        ("channel", {}),
        ("channel", GIVEN | {"snr_db": "None", "seed": "None", "gain_error_db": "-20"}),
        ("channel", {"profile": "TDL-C", "users": "3", "antennas": "2", "power_db": "0, 3, -3"}),
        ("continuous_channel", {}),
        ("continuous_channel", {"users": "2", "antennas": "2", "fmt": "dsk_frame_format_0"}),
        ("detector", {}),
        ("detector", {"users": "3", "antennas": "2", "output": "llr", "method": "soft"}),
        ("detector", {"output": "bytes", "method": "sic-mrc", "iterations": "3"}),
        ("error_rate_meter", {}),
        ("pattern_meter", {"user": "2", "frame_bits": "100"}),
        ("pattern_source", {"frames": "5"}),
        ("framer", {"burst": "gr_dsk.link.BurstFormat()"}),
        ("synchronizer", {"burst": "gr_dsk.link.BurstFormat()", "users": "2"}),
        ("amplifier", {"model": "saleh"}),
        ("qam_mapper", {}),
        ("qam_demapper", {"order": "16", "user": "1", "users": "2", "packed": "True"}),
        ("lmmse_equalizer", {"users": "2", "antennas": "2"}),
    ],
)
def test_the_generated_code_makes_a_block_with_the_ports_drawn(drop, kind, settings):
    block, errors = drop(kind, settings)
    assert errors == []
    program = {"dsk_frame_format_0": FrameFormat(), "samp_rate": 32000, "self": type("P", (), {})}
    exec(block.templates.render("imports"), program)
    exec(f"self.{block.name} = made = {block.templates.render('make')}", program)
    exec("\n".join(block.get_callbacks()), program)
    made = program["made"]
    for ports, side in (
        (block.sinks, made.input_signature()),
        (block.sources, made.output_signature()),
    ):
        sizes = [side.sizeof_stream_item(port) for port in range(side.max_streams())]
        assert [port.item_size for port in ports] == sizes
    # Given paths have no speed to set.
    assert made.counts.total() == (settings.get("profile") == "given")


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        ("frame_format", {"roots": "[1, 4]"}, "shares the factor 4"),
        ("frame_format", {"guard": "256"}, "lower guard"),
        ("frame_format", {"n_delay": "1000000"}, "beyond the limit"),
        ("frame_format", {"basis": "custom", "sequences": "[1] * 64"}, "autocorrelation"),
        ("mapper", {"user": "32"}, "raise the format's Doppler Bins"),
        ("demapper", {"fmt": "64"}, "DSK Frame Format"),
        ("oddm_modulator", {"samples_per_symbol": "0"}, "samples_per_symbol"),
        ("channel", {"profile": "ETU"}, "raise the format's Guard"),
        ("channel", {"n_paths": "500"}, "lower Paths"),
        ("channel", {"speed_kmh": "-1"}, "speed_kmh >= 0"),
        ("channel", {"users": "3", "power_db": "[0, 1]"}, "one offset a user"),
        ("channel", GIVEN | {"paths": "gr_dsk.Paths(1, 11, 0)"}, "within the format's Guard"),
        ("channel", GIVEN | {"antennas": "2"}, "one row of gains an antenna"),
        ("continuous_channel", {"sample_rate": "1000"}, "half the Sample Rate"),
        ("detector", {"users": "33"}, "raise the format's Doppler Bins"),
        ("detector", {"method": "best"}, "choose a method"),
        ("detector", {"method": "sic-mrc", "fmt": "gr_dsk.FrameFormat(phase_bits=2)"}, "Row Phase"),
        ("qam_mapper", {"user": "1"}, "below Users"),
        ("amplifier", {"fmt": "dsk_frame_format_0"}, "Burst Format's ID"),
        ("grid_monitor", {"row": "246"}, "n_rows"),
        ("framer", {"frame": "gr_dsk.FrameFormat(512)"}, "the pilots serve only"),
        ("synchronizer", {"max_doppler_hz": "5000"}, "raise the Symbol Rate"),
        ("error_rate_meter", {"window": "-1"}, "window"),
    ],
)
def test_a_wrong_value_is_flagged_before_anything_runs(drop, kind, settings, message):
    assert message in "\n".join(drop(kind, settings)[1])
