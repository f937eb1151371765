"""The DSK Transmitter and its parts, in running flowgraphs."""

import time
from fractions import Fraction

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio import pdu as gr_pdu
from link_support import BURST, FMT, FlowgraphTest, bursts, payloads, pdu, random_bytes, wait_until

from gr_dsk.blocks import BurstModulator, BurstTagger, Transmitter
from gr_dsk.link import BurstFormat, build_burst
from gr_dsk.link.transport.pdus import split_pdu


def tags(sink, key):
    return [(tag.offset, pmt.to_python(tag.value)) for tag in sink.tags() if str(tag.key) == key]


def tx_times(sink):
    return [whole + Fraction(fraction) for _, (whole, fraction) in tags(sink, "tx_time")]


class WaitingRadio(gr.sync_block):
    """It takes a burst only at its tx_time, so its clock reads that of the last one taken."""

    def __init__(self, bursts):
        super().__init__("waiting_radio", [np.complex64], None)
        self._total = bursts * BURST
        self.now, self.times = 0.0, []

    def work(self, inputs, outputs):
        # The host is faster than the radio, so bursts queue up.
        if len(inputs[0]) < min(15 * BURST, self._total - self.nitems_read(0)):
            time.sleep(0.001)
            return 0
        count = BURST
        for tag in self.get_tags_in_window(0, 0, count, pmt.intern("tx_time")):
            self.now = sum(pmt.to_python(tag.value))
            self.times.append(self.now)
        return count


def bursts_in_modes(*packets):
    """The samples for these (mode, PDU), one after the other."""
    parts = []
    for mode, packet in packets:
        fmt = BurstFormat(mode=mode)
        for part in split_pdu(packet, fmt.max_payload):
            flags = {"first": part.first, "last": part.last}
            parts.append(build_burst(part.payload, fmt, 0, len(parts), **flags))
    return np.concatenate(parts)


class SlowRadio(gr.basic_block):
    """A sink that reads `allowed` samples and no more, noting where the length tags fall."""

    def __init__(self, allowed):
        super().__init__("slow_radio", [np.complex64], None)
        self.allowed, self.taken, self.starts = allowed, 0, []

    def general_work(self, inputs, outputs):
        count = min(len(inputs[0]), self.allowed - self.taken)
        for tag in self.get_tags_in_window(0, 0, count, pmt.intern("packet_len")):
            self.starts.append(self.taken + tag.offset - self.nitems_read(0))
        self.taken += count
        self.consume_each(count)
        time.sleep(0 if count else 0.01)
        return 0


class TransmitterTest(FlowgraphTest):
    def sink_after(self, *chain):
        sink = blocks.vector_sink_c()
        self.top.connect(*chain, sink)
        return sink

    def transmit(self, packets, **options):
        transmitter = Transmitter(FMT, **options)
        sink = self.sink_after(transmitter)
        for packet in packets:
            transmitter.send(packet)
        transmitter.close()
        self.top.run()
        return sink

    def stock_pdus(self, data, size, repeat=False):
        source = blocks.vector_source_b(list(data), repeat)
        cutter = blocks.stream_to_tagged_stream(1, 1, size, "length")
        to_pdu = gr_pdu.tagged_stream_to_pdu(gr.types.byte_t, "length")
        self.top.connect(source, cutter, to_pdu)
        return to_pdu

    def test_stock_pdus_become_bursts_and_the_flowgraph_ends(self):
        sent = payloads(5)
        transmitter = Transmitter(FMT, user=3)
        source = self.stock_pdus(b"".join(sent), FMT.max_payload)
        self.top.msg_connect(source, "pdus", transmitter, "pdus")
        sink = self.sink_after(transmitter)
        self.top.run()
        np.testing.assert_array_equal(sink.data(), bursts(sent, user=3))
        self.assertEqual(transmitter.counts["sent"], 5)

    def test_a_message_strobe_s_text_and_bare_bytes_are_sent_as_they_are(self):
        for message, sent in [
            (pmt.intern("TEST"), b"TEST"),
            (pmt.intern("5 µs"), b"5 \xc2\xb5s"),
            (pmt.init_u8vector(2, [0, 255]), b"\x00\xff"),
        ]:
            with self.subTest(sent):
                self.top = gr.top_block()
                transmitter = Transmitter(FMT)
                strobe = blocks.message_strobe(message, 10)
                self.top.msg_connect(strobe, "strobe", transmitter, "pdus")
                sink = self.sink_after(transmitter)
                self.top.start()
                wait_until(lambda sink=sink: len(sink.data()) >= BURST)
                self.tearDown()
                np.testing.assert_array_equal(sink.data()[:BURST], bursts([sent]))

    def test_with_a_mode_a_long_pdu_takes_several_bursts(self):
        sent = [random_bytes(8192), b"", random_bytes(929)]
        transmitter = Transmitter(BurstFormat(mode="fastest"))
        sink = self.sink_after(transmitter)
        for packet in sent:
            transmitter.send(packet)
        with self.assertRaisesRegex(ValueError, "split it at 8192"):
            transmitter.send(bytes(8193))
        transmitter.close()
        self.top.run()
        np.testing.assert_array_equal(sink.data(), bursts_in_modes(*(("fastest", p) for p in sent)))
        self.assertEqual(transmitter.counts, {"sent": 9 + 1 + 2})
        self.assertEqual(len(tags(sink, "tx_sob")), 12)

    def test_a_new_mode_waits_for_the_end_of_the_pdu_that_is_being_sent(self):
        long, short = random_bytes(4000), random_bytes(400)
        transmitter = Transmitter(BurstFormat(mode="robust"))
        radio, sink = self.keep(SlowRadio(allowed=0)), self.sink_after(transmitter)
        self.top.connect(transmitter, radio)
        transmitter.send(long)
        transmitter.send(short)
        transmitter.close()
        self.top.start()
        # The buffers hold fewer bursts than the first PDU has.
        wait_until(lambda: transmitter.counts["sent"])
        transmitter.set_mode("fast")
        radio.allowed = 100 * BURST
        self.top.wait()
        expected = bursts_in_modes(("robust", long), ("fast", short))
        np.testing.assert_array_equal(sink.data(), expected)

    def test_no_change_of_mode_loses_a_queued_pdu(self):
        transmitter = Transmitter(BurstFormat(mode="normal"))
        sink = self.sink_after(transmitter)
        transmitter.send(bytes(200))
        transmitter.send(b"short")
        for mode in (None, "quick", 3, ["fast"]):
            transmitter.set_mode(mode)
        transmitter.close()
        self.top.run()
        expected = bursts_in_modes(("normal", bytes(200)), (None, b"short"))
        np.testing.assert_array_equal(sink.data(), expected)
        self.assertEqual(transmitter.counts["refused_setting"], 3)

    def test_tags_are_those_that_the_radio_sinks_read(self):
        # usrp_sink_impl::tag_work and soapy's sink_impl::general_work read a long on the first
        # sample, and drop any sample that no length tag covers. Without a length tag, the UHD
        # sink reads a true tx_sob on the first sample and a true tx_eob on the last.
        sink = self.transmit([b"", b"a", b"bc"], length_tag="burst")
        firsts = [0, BURST, 2 * BURST]
        self.assertEqual(len(sink.data()), 3 * BURST)
        self.assertEqual(tags(sink, "burst"), [(first, BURST) for first in firsts])
        self.assertTrue(all(pmt.is_integer(t.value) for t in sink.tags() if str(t.key) == "burst"))
        self.assertEqual(tags(sink, "tx_sob"), [(first, True) for first in firsts])
        self.assertEqual(tags(sink, "tx_eob"), [(first + BURST - 1, True) for first in firsts])
        self.assertEqual(len(sink.tags()), 9)

    def test_slots_lie_on_one_grid_to_the_sample_at_unix_times(self):
        now = 1_800_000_000.0123
        sink = self.transmit(payloads(4), slot_period=0.005, lead_time=0.1, clock=lambda: now)
        first = 1_800_000_000 + Fraction(115, 1000)
        for slot, when in enumerate(tx_times(sink)):
            self.assertLess(abs(when - first - Fraction(slot, 200)) * FMT.sample_rate, 1e-6)
        self.assertEqual([at for at, _ in tags(sink, "tx_time")], [n * BURST for n in range(4)])
        value = next(tag.value for tag in sink.tags() if str(tag.key) == "tx_time")
        self.assertTrue(pmt.is_uint64(pmt.tuple_ref(value, 0)))

    def test_a_packet_after_a_pause_skips_the_slots_that_have_passed(self):
        clock = [10.0]
        transmitter = Transmitter(FMT, slot_period=0.25, lead_time=0.1, clock=lambda: clock[0])
        sink = self.sink_after(transmitter)
        self.top.start()
        transmitter.send(b"one")
        wait_until(lambda: tx_times(sink))
        clock[0] = 12.2
        transmitter.send(b"two")
        transmitter.close()
        self.top.wait()
        self.assertEqual(tx_times(sink), [10.25, 12.5])

    def test_a_radio_that_waits_for_each_slot_finds_none_empty(self):
        radio = self.keep(WaitingRadio(80))
        transmitter = Transmitter(FMT, slot_period=0.005, clock=lambda: radio.now)
        self.top.connect(transmitter, radio)
        for packet in payloads(80):
            transmitter.send(packet)
        transmitter.close()
        self.top.run()
        np.testing.assert_allclose(radio.times, 0.1 + 0.005 * np.arange(80))

    def test_slots_are_the_same_at_any_sample_rate_and_burst_length(self):
        fmt = BurstFormat(symbol_rate=100e6 / 26)
        tagger = BurstTagger(fmt, slot_period=0.005, clock=lambda: 1.8e9 + 1e-3, burst_samples=1000)
        sink = self.sink_after(blocks.vector_source_c([1] * 3000), tagger)
        self.top.run()
        self.assertEqual([at for at, _ in tags(sink, "tx_eob")], [999, 1999, 2999])
        times = [float(when - 1_800_000_000) for when in tx_times(sink)]
        np.testing.assert_allclose(times, [0.105, 0.110, 0.115], atol=1e-12)

    def test_a_clock_that_fails_does_not_stop_the_bursts(self):
        transmitter = Transmitter(FMT, slot_period=0.005, clock=lambda: 1 / 0)
        sink = self.sink_after(transmitter)
        transmitter.send(b"x")
        transmitter.close()
        self.top.run()
        self.assertEqual(len(sink.data()), BURST)
        self.assertGreater(transmitter.counts["bad_clock"], 0)

    def test_bad_messages_are_counted_and_the_flowgraph_goes_on(self):
        modulator = BurstModulator(FMT)
        sink = self.sink_after(modulator)
        self.top.start()
        malformed = [
            pmt.intern(b"not UTF-8: \xff"),
            pmt.PMT_NIL,
            pmt.to_pmt({"a": 1}),
            pmt.cons(pmt.PMT_NIL, pmt.init_f32vector(2, [1, 2])),
            pmt.from_long(1),
        ]
        for message in [pdu(b"a"), *malformed, pdu(bytes(FMT.max_payload + 1)), pdu(b"b")]:
            modulator.to_basic_block()._post(pmt.intern("pdus"), message)
        modulator.close()
        self.top.wait()
        np.testing.assert_array_equal(sink.data(), bursts([b"a", b"b"]))
        self.assertEqual(modulator.counts, {"sent": 2, "malformed": 5, "oversized": 1})

    def test_a_full_queue_counts_what_it_drops(self):
        transmitter = Transmitter(FMT, queue_size=10)
        radio = self.keep(SlowRadio(allowed=0))
        self.top.msg_connect(self.stock_pdus(bytes(2000), 1), "pdus", transmitter, "pdus")
        self.top.connect(transmitter, radio)
        self.top.start()
        wait_until(lambda: transmitter.counts["dropped"] > 1900)
        radio.allowed = 2000 * BURST
        self.top.wait()
        self.assertEqual(transmitter.counts["sent"] + transmitter.counts["dropped"], 2000)
        self.assertEqual(radio.taken, transmitter.counts["sent"] * BURST)

    def test_idle_slots_are_zeros_and_bursts_stay_on_their_grid(self):
        transmitter = Transmitter(FMT, fill_idle=True)
        sink = self.sink_after(transmitter, blocks.head(gr.sizeof_gr_complex, 3 * BURST))
        transmitter.send(b"only")
        self.top.run()
        np.testing.assert_array_equal(sink.data(), np.pad(bursts([b"only"]), (0, 2 * BURST)))

    def test_a_packet_waits_behind_no_more_than_two_idle_slots(self):
        transmitter = Transmitter(FMT, fill_idle=True, length_tag="size")
        radio, sink = self.keep(SlowRadio(allowed=5 * BURST)), self.sink_after(transmitter)
        self.top.connect(transmitter, radio)
        self.top.start()
        wait_until(lambda: sink.nitems_read(0) >= 7 * BURST)
        transmitter.send(b"urgent")
        transmitter.close()
        radio.allowed = 100 * BURST
        self.top.wait()
        np.testing.assert_array_equal(sink.data(), np.pad(bursts([b"urgent"]), (7 * BURST, 0)))
        self.assertEqual(tags(sink, "size"), [(n * BURST, BURST) for n in range(8)])

    def test_an_array_is_sent_only_if_its_items_are_bytes(self):
        for wide in (np.array([7, 8]), np.zeros(2, np.float32), memoryview(b"abcd").cast("H")):
            with self.subTest(wide), self.assertRaisesRegex(TypeError, r"np.uint8\(payload\)"):
                Transmitter(FMT).send(wide)
        sink = self.transmit([np.uint8(np.array([7, 8])), [9, 10], np.ones(1, "<u2").tobytes()])
        np.testing.assert_array_equal(sink.data(), bursts([b"\7\10", b"\11\12", b"\1\0"]))

    def test_as_many_bursts_are_buffered_after_a_restart(self):
        transmitter, radio = Transmitter(FMT), self.keep(SlowRadio(allowed=0))
        self.top.connect(transmitter, radio)
        for packet in payloads(70):
            transmitter.send(packet)
        for run in (1, 2):
            self.top.start()
            wait_until(lambda run=run: transmitter.counts["sent"] >= 30 * run)
            self.tearDown()
        self.assertLessEqual(transmitter.counts["sent"], 64)

    def test_sequence_numbers_go_on_after_a_restart(self):
        transmitter = Transmitter(FMT)
        sink = self.sink_after(transmitter)
        for packet in (b"before", b"after"):
            transmitter.send(packet)
            transmitter.close()
            self.top.run()
        np.testing.assert_array_equal(sink.data(), bursts([b"before", b"after"]))

    def test_tags_stay_on_their_bursts_through_an_unlock_in_mid_burst(self):
        transmitter, radio = Transmitter(FMT), self.keep(SlowRadio(allowed=BURST + 1000))
        self.top.connect(transmitter, radio)
        for packet in payloads(50):
            transmitter.send(packet)
        transmitter.close()
        self.top.start()
        wait_until(lambda: radio.taken == radio.allowed and transmitter.counts["sent"] > 16)
        self.top.lock()
        self.top.unlock()
        radio.allowed = 50 * BURST
        self.top.wait()
        # GNU Radio empties its buffers in unlock(), so a whole burst follows the cut one.
        self.assertEqual(radio.starts, [0, BURST, *range(BURST + 1000, radio.taken, BURST)])
        self.assertEqual(radio.taken % BURST, 1000)
        self.assertEqual(transmitter.counts["sent"], 50)

    def test_the_tagger_alone_marks_a_recording_however_it_is_cut(self):
        samples = bursts(payloads(2))
        source = blocks.vector_source_c(samples)
        source.set_max_noutput_items(777)
        sink = self.sink_after(source, BurstTagger(FMT))
        self.top.run()
        np.testing.assert_array_equal(sink.data(), samples)
        self.assertEqual(tags(sink, "packet_len"), [(0, BURST), (BURST, BURST)])

    def test_impossible_parameters_are_refused_with_a_remedy(self):
        for arguments, text in [
            ({"fmt": "burst_format"}, "DSK Burst Format"),
            ({"user": FMT.max_users}, "user=.*from 0 to"),
            ({"queue_size": 0}, "queue_size"),
            ({"slot_period": 1e-3}, "shorter than a burst; make it"),
            ({"lead_time": -1}, "lead_time"),
            ({"clock": 12.5}, "clock=12.5"),
        ]:
            with self.subTest(text), self.assertRaisesRegex(ValueError, text):
                Transmitter(**{"fmt": FMT, **arguments})
        with self.assertRaisesRegex(ValueError, f"split it at {FMT.max_payload}"):
            Transmitter(FMT).send(bytes(BurstFormat(fec=False).max_payload))
