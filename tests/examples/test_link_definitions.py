"""The link blocks' definitions, as GNU Radio Companion's own code reads them."""

import runpy

import numpy as np
import pytest
from gnuradio import blocks

from gr_dsk.link import BurstFormat, build_burst

NORMAL = "gr_dsk.link.BurstFormat(mode='normal')"


def run(block, code):
    program = {"dsk_burst_format_0": BurstFormat(), "self": type("Program", (), {})}
    exec(f"{block.templates.render('imports')}\n{code}", program)
    return program


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"symbol_rate": 1e6, "samples_per_symbol": 4, "fec": False, "rolloff": 0.5},
        *({"mode": mode} for mode in ("robust", "normal", "fast", "fastest")),
    ],
)
def test_the_editor_and_the_program_get_the_same_burst_format(drop, settings):
    block, errors = drop("burst_format", {name: repr(value) for name, value in settings.items()})
    assert errors == []
    in_editor = block.parent_flowgraph.namespace[block.name]
    assert run(block, block.get_var_make())[block.name] == in_editor == BurstFormat(**settings)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("transmitter", {}),
        ("transmitter", {"user": "31", "slot_period": "0.005", "length_tag": ""}),
        ("burst_modulator", {}),
        ("burst_tagger", {}),
        ("receiver", {}),
        ("receiver", {"antennas": "2", "live": "True", "users": "32"}),
        ("burst_finder", {"antennas": "2"}),
        ("burst_decoder", {"antennas": "2"}),
        ("base_station", {"fmt": NORMAL, "antennas": "2", "reliable": "True"}),
        ("node", {"fmt": NORMAL, "address": "65534", "network": "65535"}),
    ],
)
def test_the_generated_code_makes_a_link_block_with_the_ports_drawn(drop, kind, settings):
    block, errors = drop(kind, settings)
    assert errors == []
    made = run(block, f"made = {block.templates.render('make')}")["made"]
    for ports, side in (
        (block.sinks, made.input_signature()),
        (block.sources, made.output_signature()),
    ):
        drawn = [port.item_size for port in ports if port.domain == "stream"]
        assert drawn == [side.sizeof_stream_item(port) for port in range(side.max_streams())]


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        ("burst_format", {"samples_per_symbol": "1"}, "samples_per_symbol"),
        ("burst_format", {"rolloff": "0.1"}, "rolloff"),
        ("burst_format", {"symbol_rate": "0"}, "symbol_rate"),
        ("burst_format", {"mode": "'quick'"}, "robust"),
        ("burst_format", {"mode": "'fast'", "fec": "False"}, "turn Error Correction on"),
        ("transmitter", {"fmt": "2"}, "DSK Burst Format"),
        ("transmitter", {"user": "32"}, "max_users"),
        ("transmitter", {"slot_period": "0.004"}, "a slot must hold a burst"),
        ("burst_tagger", {"clock": "5"}, "callable"),
        ("receiver", {"users": "0"}, "users"),
        ("receiver", {"antennas": "65"}, "antennas"),
        ("burst_decoder", {"threads": "-1"}, "threads"),
        ("base_station", {}, "give the Burst Format a mode"),
        ("node", {"fmt": NORMAL, "address": "0"}, "address"),
    ],
)
def test_a_wrong_link_setting_is_flagged_in_the_editor(drop, kind, settings, message):
    assert message in "\n".join(drop(kind, settings)[1])


@pytest.mark.parametrize("mode", [None, "robust", "normal", "fast", "fastest"])
def test_the_help_gives_each_modes_bytes_and_rate(platform, mode):
    fmt = BurstFormat(mode=mode)
    rate = 8 * fmt.max_payload * fmt.sample_rate / fmt.burst_samples
    line = f"{(mode or 'version 1').title()}: {fmt.max_payload} bytes per burst, {rate / 1e3:.0f} k"
    assert line in platform.blocks["dsk_burst_format"].documentation[""]


@pytest.mark.parametrize("kind", ["transmitter", "burst_modulator"])
def test_a_variable_changes_the_mode_in_the_generated_program(drop, platform, tmp_path, kind):
    canvas = drop(kind, {})[0].parent_flowgraph
    canvas.options_block.params["id"].set_value("program")
    canvas.options_block.params["generate_options"].set_value("no_gui")
    canvas.new_block("variable").import_data("mode", {}, {"value": "'robust'"})
    canvas.get_block("dsk_burst_format_0").params["mode"].set_value("mode")
    canvas.rewrite()
    platform.Generator(canvas, str(tmp_path)).write()
    top = runpy.run_path(str(tmp_path / "program.py"))["program"]()
    sender, sink = getattr(top, f"dsk_{kind}_0"), blocks.vector_sink_c()
    top.connect(sender, sink)
    top.set_mode("fast")
    top.set_mode("a typing error")
    sender.send(b"Hello")
    sender.close()
    top.run()
    assert top.get_dsk_burst_format_0() == BurstFormat(mode="fast")
    np.testing.assert_array_equal(sink.data(), build_burst(b"Hello", BurstFormat(mode="fast")))
