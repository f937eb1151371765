"""Symbol timing against a known delay, and the grouping of candidates into slots."""

import numpy as np
import pytest
from slots import FMT, stream

from gr_dsk.channel import Impairments
from gr_dsk.link.bursts.schemes import PACKET_LAYOUT
from gr_dsk.link.sync.acquisition import Candidate
from gr_dsk.link.sync.slots import first_slot
from gr_dsk.link.sync.stream import SymbolStream


@pytest.mark.parametrize("late", [-0.35, -0.1, 0.2, 0.4])
def test_symbols_are_sampled_when_they_arrive(late):
    symbols = SymbolStream(FMT, 1)
    list(symbols.feed(Impairments(delay=2 * (100 + late)).process(stream(2))))
    symbols.retime(108, PACKET_LAYOUT.span)
    assert symbols.phase_at(108) == pytest.approx(late, abs=1 / 18 + 0.01)
    assert np.abs(symbols.read(200, 17000)).std() < 0.1 * FMT.amplitude


def test_a_stray_candidate_does_not_split_the_slot_after_it():
    stray, *slot = (Candidate(start, 0.0, score) for start, score in [(0, 9), (90, 50), (110, 70)])
    assert first_slot([*slot, stray], 1000, 100) == slot[::-1]
    assert first_slot([*slot, stray], 89, 100) == []
