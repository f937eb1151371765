"""Companion's dialogs for what a sender chooses: the envelope, and the radio sink's input."""

import pytest


@pytest.mark.parametrize("envelope", ["plain", "flat"])
def test_the_chosen_envelope_reaches_the_editor_and_the_program(drop, envelope):
    block, errors = drop("burst_format", {"envelope": envelope})
    assert errors == []
    assert block.parent_flowgraph.namespace[block.name].envelope == envelope
    assert f"envelope='{envelope}'" in block.get_var_make()


def test_a_live_stream_cannot_keep_slots(drop):
    block, errors = drop("radio_sink", {"stream": "True", "slot_period": "0.01"})
    assert "sent as it comes" in " ".join(errors)
    assert "stream=True" in block.templates.render("make")
