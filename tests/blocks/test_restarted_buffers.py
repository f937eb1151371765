"""A flowgraph that is stopped and started again has the buffers that it had."""

import time

from gnuradio import blocks, gr
from link_support import wait_until

from gr_dsk.blocks import Receiver
from gr_dsk.link import BurstFormat


def test_a_live_receiver_that_falls_behind_sheds_after_each_restart(monkeypatch):
    top, receiver = gr.top_block(), Receiver(BurstFormat(4), 1, 2, live=True)
    sink = receiver._sink

    def slow(samples):
        time.sleep(0.05)
        return []

    monkeypatch.setattr(sink.receiver, "feed", slow)
    for antenna in range(2):
        top.connect(blocks.null_source(8), (receiver, antenna))
    for _ in range(3):
        receiver.counts["shed"] = 0
        top.start()
        try:
            wait_until(lambda: receiver.counts["shed"])
        finally:
            top.stop(), top.wait()
