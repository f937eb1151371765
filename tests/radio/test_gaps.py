"""What the tags of a radio's source say about lost samples and about time."""

from types import SimpleNamespace

import pmt
import pytest
from link_support import FMT

from gr_dsk.blocks._link._times import Timeline
from gr_dsk.radios.gaps import GapFinder


def time_tag(offset, seconds, fraction):
    value = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    return SimpleNamespace(offset=offset, key="rx_time", value=value)


def test_a_gap_is_measured_across_whole_seconds():
    tags = [time_tag(0, 7, 0.9), time_tag(1000, 10, 0.1)]
    for key, value in (("rx_rate", 1e6), ("rx_freq", 2.4e9)):
        tags += [SimpleNamespace(offset=at, key=key, value=pmt.to_pmt(value)) for at in (0, 1000)]
    block = SimpleNamespace(
        get_tags_in_window=lambda port, start, end, key: [t for t in tags if t.key == str(key)]
    )
    first, second = GapFinder().read(block, 2000)
    assert (first.after_overflow, first.lost) == (False, None)
    assert (second.after_overflow, second.lost) == (True, 2_200_000 - 1000)


def test_a_burst_that_seems_to_start_just_before_a_tag_is_dated_by_it():
    timeline = Timeline(FMT, None)
    timeline.note([time_tag(0, 1, 0.0), time_tag(100_000, 5, 0.5)], 0)
    assert timeline.of_burst(99_998) == pytest.approx((5, 0.5 - 2 / FMT.sample_rate), abs=1e-9)
