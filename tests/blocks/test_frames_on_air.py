"""Framer, Synchronizer, the known pattern and the meter, in running flowgraphs."""

import numpy as np
import pmt
import pytest
from flowgraphs import Flowgraph, Stream, random_bits, through, wait_until
from gnuradio import blocks as stock

from gr_dsk import FrameFormat, blocks, link, modulate
from gr_dsk.channel import ChannelModel, complex_noise
from gr_dsk.waveform import qam_bits_per_frame

FRAME = FrameFormat(n_doppler=16, n_delay=64, guard=13)
BURST = link.BurstFormat()
FRAMING = link.Framing(FRAME, BURST)
BITS, SIZE, LENGTH = FRAME.bits_per_frame, FRAME.frame_samples, FRAMING.burst_samples


def on_air(counters, user=0, frame=FRAME):
    """The known pattern's bursts with these counters; None leaves a slot empty."""
    length = link.Framing(frame, BURST).burst_samples
    air = np.zeros((len(counters), length), np.complex64)
    for slot, counter in enumerate(counters):
        if counter is not None:
            bits = link.known_pattern(frame.bits_per_frame, user, counter)
            air[slot] = link.build_frame_burst(
                modulate(bits, frame, user), frame, BURST, user, counter
            )
    return air.ravel()


def noisy(air, snr_db=15):
    return air + complex_noise(air.shape, FRAMING.noise_var(snr_db), np.random.default_rng(1))


def receiver(top, air, users=1, **options):
    synchronizer, detector = (
        blocks.Synchronizer(FRAME, BURST, users),
        blocks.Detector(FRAME, users, **options),
    )
    top.feed(air, synchronizer, blocks.OddmDemodulator(FRAME), detector)
    return synchronizer, detector


def test_the_framer_sends_the_functions_bursts_with_a_sinks_tags():
    frames = modulate(random_bits(3, BITS), FRAME, 2)
    frames[2, 5] = np.nan
    when = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.5))
    tags = [(SIZE, "dsk_counter", pmt.from_long(70_000)), (SIZE, "tx_time", when)]
    tags += [(0, "packet_len", pmt.from_long(SIZE)), (0, "dsk_counter", pmt.intern("one"))]
    framer = blocks.Framer(FRAME, BURST, user=2)
    [out] = through(framer, [Stream(frames, tags)])
    expected = [
        link.build_frame_burst(np.nan_to_num(frame), FRAME, BURST, 2, counter)
        for frame, counter in zip(frames, (0, 70_000, 2), strict=True)
    ]
    np.testing.assert_array_equal(out.data, np.ravel(expected))
    wanted = [(LENGTH, "tx_time", (7, 0.5))]
    for start in range(0, 3 * LENGTH, LENGTH):
        wanted += [(start, "tx_sob", True), (start, "packet_len", LENGTH)]
        wanted += [(start + LENGTH - 1, "tx_eob", True)]
    assert sorted((at, key, pmt.to_python(value)) for at, key, value in out.tags) == sorted(wanted)
    assert framer.counts == {"bad_samples": 1, "bad_tag": 1}


def test_a_flat_framer_sends_plain_what_cannot_be_flattened():
    flat, frames = link.BurstFormat(envelope="flat"), modulate(random_bits(2, BITS), FRAME)
    frames[1, ::2] *= 0.5
    framer = blocks.Framer(FRAME, flat)
    [out] = through(framer, [frames])
    expected = [link.build_frame_burst(frames[n], FRAME, (flat, BURST)[n], 0, n) for n in range(2)]
    np.testing.assert_array_equal(out.data, np.ravel(expected))
    assert framer.counts == {"not_flat": 1}


def test_the_synchronizer_gives_what_the_function_does_on_every_antenna():
    air = on_air([4, None, 6])
    antennas = noisy(np.array([air, 0.5j * air]))
    antennas[1, 100] = np.inf
    synchronizer = blocks.Synchronizer(FRAME, BURST, users=2, antennas=2)
    outputs = through(synchronizer, list(antennas), outputs=2, cut=5000)
    frames = link.synchronize(antennas, FRAME, BURST, users=2)
    for port, out in enumerate(outputs):
        np.testing.assert_allclose(out.data, np.ravel([f.samples[port] for f in frames]), atol=1e-4)
        assert sorted(tag[:2] for tag in out.tags) == [
            (at, key) for at in (0, SIZE) for key in ("dsk_channel", "dsk_frame")
        ]
    reports = [pmt.to_python(value) for _, key, value in outputs[0].tags if key == "dsk_frame"]
    assert [report["counter"].tolist() for report in reports] == [[4, -1], [6, -1]]
    assert [report["sample_offset"] for report in reports] == pytest.approx([0, 2 * LENGTH], abs=2)
    assert synchronizer.counts == {"frames": 2, "bad_samples": 1}


def test_the_pattern_meter_counts_lost_bursts_over_a_wrap_and_a_restart():
    air = on_air([65_533, None, 65_535, 0, None, 4, 0, 1]) + on_air(
        [9, 10, None, None, 13, 14, 15, 16], 1
    )
    top = Flowgraph()
    _, detector = receiver(top, noisy(air), users=2, method="sic-mrc")
    meters = [blocks.ErrorRateMeter(FRAME, pattern=True) for _ in range(2)]
    for user, meter in enumerate(meters):
        top.connect((detector, user), meter)
    top.finish()
    assert [(m.frames, m.bits, m.errors, m.lost) for m in meters] == [
        (6, 6 * BITS, 0, n) for n in (4, 2)
    ]
    assert [meter.snr_db for meter in meters] == pytest.approx([15, 15], abs=0.4)


@pytest.mark.parametrize("packed", [False, True])
def test_the_meter_with_two_inputs_skips_the_sent_frames_that_were_lost(packed):
    sent = np.array([link.known_pattern(BITS, 0, counter) for counter in range(9)])
    sent[5, :3] ^= 1
    top, meter = Flowgraph(), blocks.ErrorRateMeter(FRAME, packed)
    air = noisy(on_air([1, 2, 5, 3, None, 7]))
    _, detector = receiver(top, air, output="bytes" if packed else "bits")
    top.feed(np.packbits(sent) if packed else sent, (meter, 0), cut=50)
    top.connect(detector, (meter, 1))
    rates = top.tap(meter, np.float32)
    top.finish()
    assert (meter.frames, meter.errors, meter.lost) == (4, 3, 4)
    assert meter.counts == {"out_of_order": 1}
    np.testing.assert_allclose(rates().data * BITS, [0, 0, 1, 1, 0.75], rtol=0.01)


def test_qam_crosses_a_fading_channel_with_nothing_known():
    count = qam_bits_per_frame(FRAME, 16)
    model = ChannelModel("EVA", speed_kmh=100, sample_rate=BURST.sample_rate, antennas=2)
    channel = blocks.ContinuousChannel(model, snr_db=45, fmt=FRAMING)
    synchronizer = blocks.Synchronizer(FRAME, BURST, antennas=2)
    equalizer = blocks.LmmseEqualizer(FRAME, antennas=2)
    meter, top = blocks.ErrorRateMeter(FRAME, pattern=True, frame_bits=count), Flowgraph()
    top.connect(
        blocks.PatternSource(FRAME, frames=4, frame_bits=count),
        blocks.QamMapper(FRAME, 16),
        blocks.OddmModulator(FRAME),
        stock.skiphead(8, SIZE),  # so the counter has to come from the source's tags
        blocks.Framer(FRAME, BURST),
        channel,
    )
    for port in range(2):
        top.connect((channel, port), (synchronizer, port))
        top.connect((synchronizer, port), blocks.OddmDemodulator(FRAME), (equalizer, port))
    top.connect(equalizer, blocks.QamDemapper(FRAME, 16), meter)
    top.finish()
    assert (meter.bits, meter.lost) == (3 * count, 0)
    assert meter.ber < 2e-3


def test_a_frame_comes_out_while_its_input_only_pauses():
    top, meter = Flowgraph(), blocks.ErrorRateMeter(FRAME, pattern=True)
    source = stock.stream_mux(8, [2 * LENGTH, 1])
    idle = blocks.BurstModulator(BURST)  # never sends, and never ends
    top.feed(noisy(on_air([0, 1])), (source, 0))
    top.connect(idle, (source, 1))
    chain = blocks.Synchronizer(FRAME, BURST), blocks.OddmDemodulator(FRAME), blocks.Detector(FRAME)
    top.connect(source, *chain, meter)
    top.start()
    wait_until(lambda: meter.frames == 2)
    top.halt()
    assert meter.errors == 0


def test_another_format_is_named_in_the_console_and_gives_no_frame(capfd):
    synchronizer = blocks.Synchronizer(FRAME, BURST)
    [out] = through(synchronizer, [noisy(on_air([0, 1], frame=FrameFormat(16, 512, 13)))])
    assert (len(out.data), synchronizer.counts) == (0, {"format_mismatch": 2})
    assert "user 0 sends n_delay=512 (here 64)" in "".join(capfd.readouterr())


@pytest.mark.parametrize("block", [blocks.Framer, blocks.Synchronizer])
def test_what_the_pilots_cannot_serve_is_refused_with_the_nearest(block):
    with pytest.raises(ValueError, match="nearest that works is n_doppler=256, n_delay=32"):
        block(FrameFormat(512, 16, 2), BURST)
    with pytest.raises(
        ValueError, match="nearest that works is 3600 Hz, or a symbol_rate of 7680000"
    ):
        block(FRAME, BURST, max_doppler_hz=7200)
    with pytest.raises(ValueError, match="DSK Frame Format"):
        block(BURST, FRAME)
