"""The receiver block's known offset and swap, and what it says when nothing decodes."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from link_support import FMT, Tap, bursts, messages, noise, noisy, packets, payloads, wait_until

from gr_dsk.blocks import Receiver
from gr_dsk.link import BurstFormat

SENT = payloads(3)


def shifted(samples, hertz):
    turns = hertz / FMT.sample_rate * np.arange(len(samples))
    return (samples * np.exp(2j * np.pi * turns)).astype(np.complex64)


def flowgraph(*sources, **options):
    top, store = gr.top_block(), blocks.message_debug()
    receiver = Receiver(FMT, antennas=len(sources), **options)
    for antenna, source in enumerate(sources):
        top.connect(source, (receiver, antenna))
    top.msg_connect(receiver, "pdus", store, "store")
    return top, receiver, store


def run(*antennas, **options):
    top, _, store = flowgraph(*map(blocks.vector_source_c, antennas), **options)
    top.run()
    return store


@pytest.mark.parametrize("antennas", [1, 2])
def test_a_known_offset_and_a_swap_are_taken_out(antennas, capfd):
    samples = 1j * shifted(bursts(SENT), -1.01e6).conj()
    store = run(
        *(noisy(samples, seed=antenna) for antenna in range(antennas)),
        freq_offset=-1e6,
        swap_iq=True,
    )
    assert packets(store) == SENT
    for metadata, _ in messages(store):
        assert metadata["carrier_offset_hz"] == pytest.approx(-10e3, abs=50)
    assert "nothing decoded" not in "".join(capfd.readouterr())


def test_the_offset_follows_the_setter_and_messages_and_ignores_bad_ones():
    tap, control = Tap(), gr.basic_block("control", None, None)
    control.message_port_register_out(port := pmt.intern("out"))
    top, receiver, store = flowgraph(tap)
    top.msg_connect(control, "out", receiver, "freq_offset")
    good = [
        (-9e5, pmt.from_double(-9e5)),
        (1e6, pmt.cons(pmt.intern("freq"), pmt.from_long(10**6))),
        (-5e5, pmt.to_pmt({"freq": -5e5})),
        (7e5, None),
    ]
    bad = [pmt.intern("x"), pmt.from_double(np.nan), pmt.from_double(4e6), pmt.to_pmt({"a": 1})]
    bad += [pmt.PMT_NIL, pmt.cons(pmt.make_dict(), pmt.init_u8vector(1, [1]))]
    top.start()
    try:
        for count, (hertz, message) in enumerate(good, 1):
            if message is None:
                receiver.set_freq_offset(hertz)
            else:
                control.message_port_pub(port, message)
            wait_until(lambda hertz=hertz: receiver.freq_offset() == hertz)
            tap.pour(shifted(noisy(np.pad(bursts([bytes([count])]), 3000)), hertz))
            wait_until(lambda count=count: store.num_messages() == count)
        for message in bad:
            control.message_port_pub(port, message)
        wait_until(lambda: receiver.counts["refused_setting"] == len(bad))
        receiver.set_freq_offset("far")
        assert (receiver.freq_offset(), receiver.counts["refused_setting"]) == (7e5, len(bad) + 1)
    finally:
        top.stop()
        top.wait()


@pytest.mark.parametrize("options", [{"freq_offset": 4e6}, {"swap_iq": "yes"}], ids=str)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Receiver(FMT, **options)


@pytest.mark.parametrize(
    ("samples", "options", "words"),
    [
        (lambda: bursts(SENT, user=9), {}, "user 9, who is not listened to; set Users to 10"),
        (lambda: bursts(SENT, fmt=BurstFormat(4)), {}, "Samples per Symbol to 4"),
        (lambda: bursts(SENT).conj(), {}, "set Swap I and Q to Yes"),
        (lambda: shifted(bursts(SENT), 5e5), {"freq_offset": -3e5}, "Frequency Offset to 500000"),
        (
            lambda: shifted(bursts(SENT), 9e5),
            {"freq_offset": 5e5, "swap_iq": True},
            "Swap I and Q to No. Also, the signal is 900 kHz above",
        ),
        (lambda: noise(100_000), {}, "noise alone"),
    ],
)
def test_the_console_says_once_why_nothing_decodes(samples, options, words, capfd):
    assert not packets(run(noisy(samples()), **options))
    (line,) = [line for line in "".join(capfd.readouterr()).splitlines() if "nothing dec" in line]
    assert words in line


def test_it_says_so_while_the_flowgraph_runs():
    top, receiver, _ = flowgraph(blocks.vector_source_c(noisy(bursts(SENT, user=9)), True))
    top.start()
    try:
        wait_until(lambda: receiver.counts["nothing_decoded"])
    finally:
        top.stop()
        top.wait()
    assert receiver.counts["nothing_decoded"] == 1
