"""The channel blocks with a user's own paths, and what they warn of."""

import time

import numpy as np
import pmt
from flowgraphs import FMT, through
from gnuradio import blocks, gr

from gr_dsk.blocks import Channel, ContinuousChannel, Transmitter
from gr_dsk.channel import ChannelModel, PathTable
from gr_dsk.link import BurstFormat


def test_both_blocks_follow_a_table_through_time():
    model = ChannelModel(PathTable([0.6, 0.8j], [0, 0], [700, -1900]), doppler_shift_hz=5e3)
    sent = np.ones(3 * FMT.frame_samples, np.complex64)
    t = np.arange(len(sent)) / model.sample_rate
    expected = 0.6 * np.exp(2j * np.pi * 5700 * t) + 0.8j * np.exp(2j * np.pi * 3100 * t)
    [frames] = through(framed := Channel(FMT, model, snr_db=None), [sent])
    [stream] = through(ContinuousChannel(model, snr_db=None), [sent])
    np.testing.assert_allclose(frames.data, expected, atol=2e-3)
    np.testing.assert_allclose(stream.data[16 : 16 + len(sent)], expected, atol=2e-3)
    assert not framed.counts


def test_a_channel_that_the_receiver_cannot_follow_is_warned_of():
    def warnings(model, fmt=BurstFormat(), **offsets):  # noqa: B008
        return ContinuousChannel(model, fmt=fmt, **offsets).counts["beyond_limits"]

    assert warnings(ChannelModel("ETU", 1500), max_offset_hz=384e3, max_clock_ppm=50) == 0
    assert warnings(ChannelModel("ETU", 1600), max_offset_hz=390e3, max_clock_ppm=51) == 3
    assert warnings(ChannelModel("ETU", 1600), None) == 0
    ending = PathTable(np.cos(np.arange(50) / 5)[None], [0], sampling_frequency=1e3)
    assert warnings(ChannelModel(ending), None) == 1


def test_bursts_into_the_frames_channel_are_warned_of():
    top, sender, channel = gr.top_block(), Transmitter(BurstFormat()), Channel(FMT)
    strobe = blocks.message_strobe(pmt.intern("hello"), 10)
    top.msg_connect(strobe, "strobe", sender, "pdus")
    top.connect(sender, channel, blocks.null_sink(gr.sizeof_gr_complex))
    deadline = time.monotonic() + 60
    top.start()
    while not channel.counts and time.monotonic() < deadline:
        time.sleep(0.01)
    top.stop()
    top.wait()
    assert channel.counts == {"bursts": 1}
