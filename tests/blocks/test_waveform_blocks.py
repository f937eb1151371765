"""The mapper, the ODDM modulator and their inverses, in running flowgraphs."""

import numpy as np
import pmt
from flowgraphs import FMT, Flowgraph, Stream, random_bits, through
from gnuradio import blocks, gr_unittest
from gnuradio.filter import firdes, interp_fir_filter_ccf

from gr_dsk import FrameFormat, modulate
from gr_dsk.blocks import Channel, Demapper, Mapper, OddmDemodulator, OddmModulator
from gr_dsk.channel import Paths, complex_noise
from gr_dsk.waveform import map_bits

N, M, BITS, SAMPLES = FMT.n_doppler, FMT.n_delay, FMT.bits_per_frame, FMT.frame_samples


def noise(*shape):
    return complex_noise(shape, 1, np.random.default_rng(2))


def round_trip(fmt, data, packed=False, rate=1, **how):
    top, demapper = Flowgraph(), Demapper(fmt, fmt.max_users - 1, packed)
    mapper = Mapper(fmt, fmt.max_users - 1, packed)
    top.feed(data, mapper, OddmModulator(fmt, rate), OddmDemodulator(fmt, rate), demapper)
    read = top.tap(demapper, np.uint8)
    top.finish(**how)
    return read().data


class TestMapping(gr_unittest.TestCase):
    def test_each_row_is_a_shifted_zadoff_chu_sequence(self):
        bits = random_bits(3, FMT.n_rows, 4)
        [out] = through(Mapper(FMT, user=2), [bits])
        k = np.arange(N)[:, None] - (bits @ [8, 4, 2, 1])[:, None, :]
        expected = np.pad(np.exp(5j * np.pi * k**2 / N) / 4, [(0, 0), (0, 0), (0, FMT.guard)])
        np.testing.assert_allclose(out.data, expected.ravel(), atol=1e-6)

    def test_bytes_go_most_significant_bit_first(self):
        bits = random_bits(2, BITS)
        [out] = through(Mapper(FMT, packed=True), [np.packbits(bits)])
        np.testing.assert_array_equal(out.data, map_bits(bits, FMT).ravel())

    def test_values_other_than_bits_are_counted_and_cost_nothing_else(self):
        bits, mapper = random_bits(3, BITS), Mapper(FMT)
        expected = map_bits(bits, FMT).ravel()
        bits[1, 5] += 254
        [out] = through(mapper, [bits])
        np.testing.assert_array_equal(out.data, expected)
        self.assertEqual(mapper.counts, {"bad_bits": 1})

    def test_nan_costs_the_demapper_one_frame(self):
        bits, demapper = random_bits(3, BITS), Demapper(FMT)
        grids = map_bits(bits, FMT)
        grids[1, 2, 3], bits[1] = np.nan, 0
        [out] = through(demapper, [grids], np.uint8)
        np.testing.assert_array_equal(out.data, bits.ravel())
        self.assertEqual(out.faults(), [(1, "bad_samples")])
        self.assertEqual(demapper.counts, {"bad_samples": 1})

    def test_the_demapper_warns_once_behind_a_channel_that_defeats_it(self):
        for paths, defeated in [
            (Paths(1j, 0, 0), False),
            (Paths([1, 0.1], [0, 2], [0, 1]), False),
            (Paths(1, 1, 0), True),
            (Paths([0.5, 1], [0, 0], [0, -2]), True),
        ]:
            top, bits, demapper = Flowgraph(), random_bits(5, BITS), Demapper(FMT)
            channel = Channel(FMT, model=paths, snr_db=None)
            top.feed(bits, Mapper(FMT), OddmModulator(FMT), channel, OddmDemodulator(FMT), demapper)
            read = top.tap(demapper, np.uint8)
            top.finish()
            self.assertEqual((read().data != bits.ravel()).any(), defeated)
            self.assertEqual(demapper.counts, {"unequalized": 1} if defeated else {})


class TestOddm(gr_unittest.TestCase):
    def test_modulator_and_demodulator_are_unitary_dfts_along_each_row(self):
        grids = noise(3, N, M)
        samples = np.exp(2j * np.pi * np.outer(range(N), range(N)) / N) @ grids / np.sqrt(N)
        [out] = through(OddmModulator(FMT), [grids], cut=50)
        np.testing.assert_allclose(out.data, samples.ravel(), atol=1e-5)
        [out] = through(OddmDemodulator(FMT), [samples], cut=50)
        np.testing.assert_allclose(out.data, grids.ravel(), atol=1e-5)

    def test_oversampling_agrees_with_the_stock_pulse_filter(self):
        bits, top = random_bits(2, BITS), Flowgraph()
        taps = np.array(firdes.root_raised_cosine(1, 4, 1, FMT.rolloff, 32 * 4 + 1))
        stock = interp_fir_filter_ccf(4, taps / np.linalg.norm(taps))
        top.feed(np.pad(modulate(bits, FMT), [(0, 0), (0, 32)]), stock)
        read = top.tap(stock, np.complex64)
        top.finish()
        [out] = through(OddmModulator(FMT, 4), [map_bits(bits, FMT)])
        np.testing.assert_allclose(out.data, read().data, atol=1e-5)

    def test_the_matched_filter_recovers_the_grid_and_tags_stay_with_their_frame(self):
        grids, top, demodulator = noise(3, N, M), Flowgraph(), OddmDemodulator(FMT, 3)
        tags = [(frame * SAMPLES, "mark", pmt.PMT_T) for frame in range(3)]
        top.feed(Stream(grids, tags), OddmModulator(FMT, 3), demodulator)
        read = top.tap(demodulator, np.complex64)
        top.finish()
        self.assertLess(np.mean(np.abs(read().data - grids.ravel()) ** 2), 1e-4)
        self.assertEqual([tag[0] for tag in read().tags], [0, SAMPLES, 2 * SAMPLES])


class TestRoundTrip(gr_unittest.TestCase):
    def test_every_kind_of_format(self):
        for options in (
            {"n_doppler": 13},
            {"n_doppler": 12, "roots": [5, 7]},
            {"n_doppler": 8, "basis": "one-hot"},
            {"n_doppler": 4, "basis": [1, 1, 1, -1]},
            {"n_doppler": 16, "phase_bits": 2},
        ):
            with self.subTest(**options):
                fmt = FrameFormat(n_delay=9, guard=2, **options)
                bits = random_bits(4 * fmt.bits_per_frame)
                np.testing.assert_array_equal(round_trip(fmt, bits, rate=2), bits)

    def test_the_last_partial_frame_is_padded_with_zeros(self):
        for length in (0, 1, BITS - 1, BITS, BITS + 1, 700 * BITS + 5):
            with self.subTest(length=length):
                bits = random_bits(length)
                expected = np.pad(bits, (0, -length % BITS))
                np.testing.assert_array_equal(round_trip(FMT, bits), expected)

    def test_no_byte_is_lost_where_frames_end_inside_bytes(self):
        for length in (1, 10, 11, 21, 22):
            with self.subTest(length=length):
                data = np.packbits(random_bits(8 * length))
                np.testing.assert_array_equal(round_trip(FMT, data, packed=True)[:length], data)

    def test_a_flowgraph_wide_limit_below_one_frame_does_not_stall(self):
        bits = random_bits(5 * BITS)
        np.testing.assert_array_equal(round_trip(FMT, bits, max_noutput_items=17), bits)

    def test_frames_far_larger_than_a_default_buffer(self):
        fmt = FrameFormat(n_doppler=128, n_delay=4096)
        bits = random_bits(2 * fmt.bits_per_frame)
        np.testing.assert_array_equal(round_trip(fmt, bits), bits)

    def test_a_head_block_downstream_ends_an_endless_source(self):
        top, head = Flowgraph(), blocks.head(1, 3 * BITS)
        bits = random_bits(BITS)
        top.feed(bits, Mapper(FMT), Demapper(FMT), head, repeat=True)
        read = top.tap(head, np.uint8)
        top.finish()
        np.testing.assert_array_equal(read().data, np.tile(bits, 3))
