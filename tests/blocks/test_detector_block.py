"""The multi-user detector, alone and at the end of the whole uplink, in running flowgraphs."""

import dataclasses
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pmt
from flowgraphs import FMT, MODEL, Flowgraph, Stream, random_bits, through
from gnuradio import blocks, fec, gr_unittest

from gr_dsk import FrameFormat, Paths, modulate
from gr_dsk.blocks import Channel, Detector, Mapper, OddmDemodulator, OddmModulator
from gr_dsk.channel import ChannelModel, apply_paths
from gr_dsk.detection import detect_frame
from gr_dsk.waveform import oddm_demodulate

BITS, SAMPLES = FMT.bits_per_frame, FMT.frame_samples
VECTORS = Path(__file__).parents[1] / "data" / "vectors"
# Two users' channels. This is the tag's stored form, which docs/blocks.md promises.
STATE = {
    "noise_var": 0.01,
    "n_paths": np.array([2, 1], np.int32),
    "delay": np.array([0.0, 3.0, 1.0]),
    "doppler": np.array([1.0, -2.0, 0.0]),
    "gain": np.array([0.8, 0.6j, -1]),
}
PATHS = [Paths([0.8, 0.6j], [0, 3], [1, -2]), Paths(-1, 1, 0)]


def channel_tag(frame, state=STATE, **changes):
    value = pmt.to_pmt(state | changes) if isinstance(state, dict) else state
    return round(frame * SAMPLES), "dsk_channel", value


def three_frames(paths=PATHS):
    """Two users' bits [2, 3, bits], and the grids in which they arrive."""
    bits = random_bits(2, 3, BITS)
    sent = np.stack([modulate(bits[user], FMT, user) for user in (0, 1)], axis=1)
    return bits, oddm_demodulate([apply_paths(frame, paths, FMT) for frame in sent], FMT)


def uplink(sent, channel, detector, fmt=FMT, antennas=1, rate=1, cut=None, packed=False):
    """Connect the whole system but for the detector's outputs."""
    top = Flowgraph()
    for user, data in enumerate(sent):
        mapper = Mapper(fmt, user, packed)
        top.feed(data, mapper, OddmModulator(fmt, rate), (channel, user), cut=cut)
    for antenna in range(antennas):
        top.connect((channel, antenna), OddmDemodulator(fmt, rate), (detector, antenna))
    return top


def receive(sent, channel, detector, dtype=np.uint8, **how):
    top = uplink(sent, channel, detector, **how)
    taps = [top.tap((detector, user), dtype) for user in range(len(sent))]
    top.finish()
    return [read() for read in taps]


def errors(sent, received):
    return sum(np.sum(a.ravel() != b.data) for a, b in zip(sent, received, strict=True))


class TestDetector(gr_unittest.TestCase):
    def test_it_decides_the_bits_of_the_papers_equations(self):
        files = list(VECTORS.glob("*.npz"))
        self.assertEqual(len(files), 4)
        for case in map(np.load, files):
            sizes = (int(case[name]) for name in ("n_doppler", "n_delay", "guard"))
            fmt, (users, n_paths) = FrameFormat(*sizes, str(case["basis"])), case["gain"].shape
            state = {name: case[name].ravel() * 1.0 for name in ("delay", "doppler", "gain")}
            state["noise_var"] = float(case["noise_var"])
            state["n_paths"] = np.full(users, n_paths, np.int32)
            grid = Stream(oddm_demodulate(case["rx"], fmt), [channel_tag(0, state)])
            for method, iterations, name in (
                ("sic-mrc", 1, "sic_mrc_1"),
                ("sic-mrc", 5, "sic_mrc_5"),
                ("sic-mrc-successive", 5, "sic_mrc_successive_5"),
            ):
                detector = Detector(fmt, users, method, iterations=iterations)
                self.assertEqual(errors(case[name], through(detector, [grid], np.uint8, users)), 0)

    def test_eight_files_of_unequal_length_cross_the_papers_uplink(self):
        fmt = FrameFormat()
        files = [np.packbits(random_bits(8 * (1000 + 90 * u), seed=u)) for u in range(8)]
        channel = Channel(fmt, users=8, snr_db=18)
        detector = Detector(fmt, 8, "sic-mrc", output="bytes")
        for file, out in zip(
            files, receive(files, channel, detector, fmt=fmt, packed=True), strict=True
        ):
            np.testing.assert_array_equal(out.data, np.pad(file, (0, 9 * 1476 // 8 - len(file))))
        frames_sent = sum(-(-8 * len(file) // 1476) for file in files)
        self.assertEqual(detector.counts["silent_user"], 8 * 9 - frames_sent)

    def test_off_grid_paths_oversampled_with_qpsk_on_the_row_phase(self):
        fmt = FrameFormat(n_doppler=32, n_delay=64, phase_bits=2)
        sent = random_bits(3, 4, fmt.bits_per_frame)
        channel = Channel(fmt, ChannelModel("EVA", 500), 3, snr_db=25, samples_per_symbol=2)
        self.assertEqual(errors(sent, receive(sent, channel, Detector(fmt, 3), fmt=fmt, rate=2)), 0)

    def test_a_second_antenna_cuts_the_errors(self):
        sent, counts = random_bits(2, 60, BITS), []
        for antennas in (1, 2):
            channel = Channel(FMT, dataclasses.replace(MODEL, antennas=antennas), 2, snr_db=4)
            detector = Detector(FMT, 2, antennas=antennas)
            counts.append(errors(sent, receive(sent, channel, detector, antennas=antennas)))
        self.assertLess(5 * counts[1], counts[0])

    def test_the_result_does_not_depend_on_the_cuts(self):
        def run(cut):
            channel, detector = Channel(FMT, MODEL, 2, snr_db=3), Detector(FMT, 2, output="llr")
            outputs = receive(random_bits(2, 20, BITS), channel, detector, np.float32, cut=cut)
            return [out.data for out in outputs]

        with mock.patch("gr_dsk.blocks._framed._ITEMS_PER_CALL", 1):
            in_pieces = run(cut=11)
        np.testing.assert_array_equal(in_pieces, run(cut=None))

    def test_the_stock_viterbi_decoder_takes_the_soft_bits_and_gains_by_them(self):
        message = random_bits(40 * 504)
        code = (504, 7, 2, [109, 79], 0)
        encoder = fec.extended_encoder(fec.cc_encoder_make(*code, fec.CC_TAILBITING), None, "11")
        top = Flowgraph()
        top.feed(message, encoder)
        coded = top.tap(encoder, np.uint8)
        top.finish()

        def decoded_errors(*chain_start, top):
            viterbi = fec.cc_decoder.make(*code, -1, fec.CC_TAILBITING)
            decoder = fec.extended_decoder(viterbi, None, puncpat="11")
            top.connect(*chain_start, decoder)
            read = top.tap(decoder, np.uint8)
            return lambda: errors([message], [read()])

        detector = Detector(FMT, output="llr")
        top = uplink([coded().data], Channel(FMT, Paths(1, 1, 2), snr_db=1.5), detector)
        llr, soft_errors = top.tap(detector, np.float32), decoded_errors(detector, top=top)
        top.finish()
        top = Flowgraph()
        signs = blocks.copy(4)
        top.feed(np.sign(llr().data), signs)
        hard_errors = decoded_errors(signs, top=top)
        top.finish()
        self.assertGreater(np.mean((llr().data > 0) != coded().data), 0.01)
        self.assertLess(3 * soft_errors(), hard_errors())

    def test_an_overloaded_detector_says_that_it_did_not_converge(self):
        fmt = FrameFormat()
        sent = random_bits(24, 2, fmt.bits_per_frame)
        for method, faults in (
            ("sic-mrc", [(0, "not_converged"), (1, "not_converged")]),
            ("auto", []),
        ):
            detector = Detector(fmt, 24, method)
            received = receive(sent, Channel(fmt, users=24, snr_db=14), detector, fmt=fmt)
            self.assertEqual(errors(sent, received) > 0.05 * sent.size, bool(faults))
            self.assertEqual(detector.counts["not_converged"], len(faults))
            self.assertEqual(received[23].faults(fmt.bits_per_frame), faults)


def flipped(samples, fmt, paths, noise_var):
    return 1 - detect_frame(samples, fmt, paths, "coherent", noise_var).bits


class TestOwnDetector(gr_unittest.TestCase):
    def run_on_three_frames(self, detector, dtype=np.uint8):
        bits, grids = three_frames()
        stream = Stream(grids, [channel_tag(frame) for frame in range(3)])
        return bits, through(detector, [stream], dtype, 2)

    def test_a_function_or_its_name_decides_the_bits(self):
        for method in (flipped, f"{__file__}:flipped"):
            bits, outputs = self.run_on_three_frames(Detector(FMT, 2, method))
            self.assertEqual(errors(1 - bits, outputs), 0)

    def test_soft_bits_come_from_its_detection(self):
        def soft(samples, fmt, paths, noise_var):
            return detect_frame(samples, fmt, paths, noise_var=noise_var, llr=True)

        own, ours = (
            self.run_on_three_frames(Detector(FMT, 2, method, output="llr"), np.float32)[1][1].data
            for method in (soft, "soft")
        )
        np.testing.assert_array_equal(own, ours)
        hard = Detector(FMT, 2, flipped, output="llr")
        self.run_on_three_frames(hard, np.float32)
        self.assertEqual(hard.counts, {"detector_failed": 3})

    def test_what_is_no_detector_is_refused_at_once(self):
        for method, message in ((lambda samples: 0, "is no detector"), ("absent:f", "import")):
            self.assertRaisesRegex(ValueError, message, Detector, FMT, 2, method)


class TestBadFrames(gr_unittest.TestCase):
    def check_middle_frame_alone_is_lost(self, kind, tags, grids=None, method="auto"):
        bits, clean = three_frames()
        stream = Stream(clean if grids is None else grids, [channel_tag(0), *tags, channel_tag(2)])
        bits[:, 1] = 0
        for output, dtype in (("bits", np.uint8), ("llr", np.float32))[: 1 + (method == "auto")]:
            detector = Detector(FMT, 2, method, output=output)
            outputs = through(detector, [stream], dtype, 2)
            self.assertEqual(detector.counts, {kind: 1})
            for user, out in enumerate(outputs):
                np.testing.assert_array_equal(out.data > 0, bits[user].ravel())
                self.assertFalse(out.data[BITS : 2 * BITS].any())
                self.assertEqual(out.faults(), [(1, kind)])

    def test_nan_or_overflow(self):
        for value in (np.nan, np.inf, 1e36):
            _, grids = three_frames()
            grids[1, 5, 7] = value
            self.check_middle_frame_alone_is_lost("bad_samples", [channel_tag(1)], grids)

    def test_a_missing_tag(self):
        self.check_middle_frame_alone_is_lost("missing_tag", [])

    def test_a_tag_inside_the_frame_or_two_tags(self):
        self.check_middle_frame_alone_is_lost("bad_tag", [channel_tag(1.5)])
        self.check_middle_frame_alone_is_lost("bad_tag", [channel_tag(1), channel_tag(1)])

    def test_malformed_tags(self):
        not_dictionaries = (pmt.PMT_NIL, pmt.from_long(3), pmt.cons(pmt.PMT_T, pmt.PMT_F))
        changes = [
            {"noise_var": -1.0},
            {"noise_var": "low"},
            {"n_paths": np.array([3], np.int32)},
            {"n_paths": np.array([4, -1], np.int32)},
            {"n_paths": np.array([2.0, 1.0])},
            {"delay": np.array([0.0, 1.0])},
            {"delay": np.array([0.0, 4.0, 1.0])},
            {"delay": ("a", "b", "c")},
            {"doppler": np.array([np.nan, 0, 0])},
            {"doppler": [1.0, [2.0, 3.0], 0.0]},
            {"gain": np.ones(6, complex)},
            {"gain": {"re": 1.0}},
            {"gain": None},
        ]
        tags = [channel_tag(1, state) for state in not_dictionaries]
        for tag in tags + [channel_tag(1, **change) for change in changes]:
            with self.subTest(tag=str(tag[2])):
                self.check_middle_frame_alone_is_lost("bad_tag", [tag])

    def test_the_papers_detector_refuses_a_fractional_delay(self):
        tag = channel_tag(1, delay=np.array([0.0, 2.5, 1.0]))
        self.check_middle_frame_alone_is_lost("bad_tag", [tag], method="sic-mrc")

    def test_an_own_detector_that_fails(self):
        for failure in (lambda: 1 / 0, sys.exit, lambda: [0, 1]):

            def method(samples, fmt, paths, noise_var, failure=failure):
                return failure() if noise_var == 1 else 1 - flipped(samples, fmt, paths, noise_var)

            tags = [channel_tag(1, noise_var=1.0)]
            self.check_middle_frame_alone_is_lost("detector_failed", tags, method=method)

    def test_a_silent_user_costs_the_others_nothing(self):
        bits, grids = three_frames()
        grids[1] = three_frames([PATHS[0], Paths(0, 0, 0)])[1][1]
        bits[1, 1] = 0
        silent = channel_tag(1, gain=np.array([0.8, 0.6j, 0]))
        detector = Detector(FMT, 2)
        stream = Stream(grids, [channel_tag(0), silent, channel_tag(2)])
        outputs = through(detector, [stream], np.uint8, 2)
        self.assertEqual(errors(bits, outputs), 0)
        self.assertEqual([out.faults() for out in outputs], [[], [(1, "silent_user")]])
        self.assertEqual(detector.counts, {"silent_user": 1})
