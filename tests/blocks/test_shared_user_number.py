"""Two transmitters with one user number, as two that are dropped on a canvas have."""

import numpy as np
import pytest
from flowgraphs import Flowgraph, wait_until
from gnuradio import blocks

from gr_dsk.blocks import Transmitter
from gr_dsk.link import BurstFormat


@pytest.mark.parametrize(("users", "warnings"), [((30, 30), 1), ((30, 31), 0)])
def test_each_run_warns_of_a_shared_number_and_of_no_other(capfd, users, warnings):
    top, adder = Flowgraph(), blocks.add_cc()
    senders = [Transmitter(BurstFormat(), user) for user in users]
    for port, sender in enumerate(senders):
        top.connect(sender, (adder, port))
    top.connect(adder, blocks.null_sink(np.complex64().itemsize))
    for run in (1, 2):
        top.start()
        for sender in senders:
            sender.send(b"Hello")
        wait_until(lambda run=run: all(sender.counts["sent"] == run for sender in senders))
        top.halt()
        assert "".join(capfd.readouterr()).count("is also user 30") == warnings
