"""The DSK Receiver and its parts, in running flowgraphs."""

import threading
import time
from unittest import mock

import numpy as np
import pmt
from gnuradio import blocks, gr
from link_support import (
    BURST,
    FMT,
    FlowgraphTest,
    Tap,
    bursts,
    collisions,
    messages,
    noise,
    noisy,
    packets,
    payloads,
    wait_until,
)

from gr_dsk import link
from gr_dsk.blocks import BurstDecoder, BurstFinder, Receiver, Transmitter

PUSH = link.StreamReceiver.feed


def rx_time(offset, whole, fraction):
    value = pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(fraction))
    return gr.python_to_tag({"offset": offset, "key": pmt.intern("rx_time"), "value": value})


def pushing(replacement):
    """Put `replacement(push, receiver)` in the way of the real receiver."""

    def patched(receiver, samples):
        return replacement(lambda: PUSH(receiver, samples), receiver)

    return mock.patch.object(link.StreamReceiver, "feed", patched)


class ReceiverTest(FlowgraphTest):
    def listen(self, source, users=1, **options):
        self.receiver = Receiver(FMT, users, **options)
        self.top.connect(source, self.receiver)
        return self.store(self.receiver)

    def receive(self, samples, tags=(), **options):
        store = self.listen(blocks.vector_source_c(samples, tags=tags), **options)
        self.top.run()
        return store

    def test_transmitter_to_receiver_with_any_length_and_either_coding(self):
        for fec in (True, False):
            self.setUp()
            fmt = link.BurstFormat(fec=fec)
            sent = [b"", b"x", bytes(range(fmt.max_payload))]
            transmitter = Transmitter(fmt, user=5)
            store = self.listen(transmitter, users=6)
            for packet in sent:
                transmitter.send(packet)
            transmitter.close()
            self.top.run()
            self.assertEqual(packets(store), sent)

    def test_each_pdu_says_who_when_and_how_well(self):
        t = np.arange(2 * BURST) / FMT.sample_rate
        offsets = {1: 4000, 6: -7000}
        mix = sum(
            bursts(payloads(2, user), user) * np.exp(2j * np.pi * hertz * t)
            for user, hertz in offsets.items()
        )
        store = self.receive(noisy(np.pad(mix, 5000), snr_db=15), users=8)
        heard = [meta for meta, _ in messages(store)]
        self.assertEqual(
            [(meta["user"], meta["sequence"]) for meta in heard], [(1, 0), (6, 0), (1, 1), (6, 1)]
        )
        for meta in heard:
            self.assertAlmostEqual(meta["snr_db"], 15, delta=1)
            self.assertAlmostEqual(meta["carrier_offset_hz"], offsets[meta["user"]], delta=100)
            self.assertAlmostEqual(meta["sample_offset"], 5000 + meta["sequence"] * BURST, delta=2)
            self.assertNotIn("rx_time", meta)
        self.assertEqual(packets(store, user=6), payloads(2, user=6))
        self.assertEqual(self.receiver.packets_by_user, {1: 2, 6: 2})

    def test_the_paths_port_shows_an_echo_in_seconds_and_hertz(self):
        direct = np.pad(bursts([b"x"]), 2000)
        t = np.arange(len(direct)) / FMT.sample_rate
        hertz = 6 * FMT.doppler_bin_hz
        echo = 0.5 * np.roll(direct, 10) * np.exp(2j * np.pi * hertz * t)
        self.listen(blocks.vector_source_c(noisy(direct + echo)))
        store = self.store(self.receiver, "paths")
        self.top.run()
        (paths,) = messages(store)
        first, second = np.argsort(-np.abs(paths["gain"]))[:2]
        gain, delay, doppler = (paths[key] for key in ("gain", "delay_s", "doppler_hz"))
        self.assertAlmostEqual(abs(gain[second] / gain[first]), 0.5, delta=0.05)
        self.assertAlmostEqual((delay[second] - delay[first]) * FMT.sample_rate, 10, delta=0.3)
        self.assertAlmostEqual(doppler[second] - doppler[first], hertz, delta=30)

    def test_raw_bits_are_the_bits_that_were_sent(self):
        self.listen(blocks.vector_source_c(noisy(bursts([b"x"]))))
        store = self.store(self.receiver, "raw_bits")
        self.top.run()
        ((_, bits),) = messages(store)
        np.testing.assert_array_equal(bits, link.channel_bits(b"x", FMT, 0, 0))

    def test_two_antennas_of_which_either_may_be_dead(self):
        sent = payloads(2)
        signal = bursts(sent)
        alive = np.arange(len(signal)) < BURST
        receiver = Receiver(FMT, 1, antennas=2)
        for antenna, mask in enumerate([alive, ~alive]):
            source = blocks.vector_source_c(noisy(signal * mask, seed=antenna))
            self.top.connect(source, (receiver, antenna))
        store = self.store(receiver)
        self.top.run()
        self.assertEqual(packets(store), sent)

    def test_an_overflow_spares_the_other_bursts_and_rx_time_stays_right(self):
        sent, lead, lost = payloads(5), 3000, 9000
        whole = noisy(np.pad(bursts(sent), lead))
        cut = lead + 2 * BURST + BURST // 3
        start = 1_800_000_000, 0.99
        resumed = start[1] + (cut + lost) / FMT.sample_rate
        tags = [rx_time(0, *start), rx_time(cut, start[0] + int(resumed), resumed % 1)]
        store = self.receive(np.delete(whole, np.s_[cut : cut + lost]), tags)
        untouched = [(meta, data) for meta, data in messages(store) if meta["sequence"] != 2]
        self.assertEqual([bytes(data) for _, data in untouched], sent[:2] + sent[3:])
        for meta, _ in untouched:
            seconds, fraction = meta["rx_time"]
            elapsed = (seconds - start[0]) + (fraction - start[1])
            self.assertTrue(0 <= fraction < 1)
            self.assertAlmostEqual(
                elapsed * FMT.sample_rate, lead + meta["sequence"] * BURST, delta=2
            )

    def test_a_malformed_rx_time_gives_no_time(self):
        for value in (pmt.intern("noon"), pmt.to_pmt((-1, 0.5)), pmt.to_pmt((1, float("nan")))):
            self.setUp()
            tag = gr.python_to_tag({"offset": 0, "key": pmt.intern("rx_time"), "value": value})
            ((meta, _),) = messages(self.receive(noisy(bursts([b"x"])), [tag]))
            self.assertNotIn("rx_time", meta)
            self.assertEqual(self.receiver.counts["bad_tag"], 1)

    def test_nan_and_infinity_cost_only_their_burst(self):
        sent = payloads(3)
        samples = noisy(bursts(sent))
        samples[BURST + 100 : 2 * BURST - 100 : 2] = np.nan
        samples[BURST + 101 : 2 * BURST - 100 : 2] = np.inf
        self.assertEqual(packets(self.receive(samples)), [sent[0], sent[2]])
        self.assertEqual(self.receiver.counts["bad_samples"], BURST - 200)

    def test_a_recording_may_start_and_end_in_mid_burst(self):
        sent = payloads(4)
        store = self.receive(noisy(bursts(sent))[BURST // 2 : -BURST // 2])
        self.assertEqual(packets(store), sent[1:3])

    def test_a_packet_that_fails_its_crc_is_counted_and_not_delivered(self):
        samples = np.concatenate([bursts(payloads(1)), collisions(1)])
        store = self.receive(noisy(samples))
        self.assertEqual(packets(store), payloads(1))
        self.assertEqual(self.receiver.failed_by_user, {0: 1})

    def test_results_do_not_depend_on_how_the_stream_is_cut(self):
        samples = noisy(np.pad(bursts(payloads(3)), 1234), snr_db=10)
        heard = []
        for most in (1 << 20, 3001):
            self.setUp()
            source = blocks.vector_source_c(samples)
            source.set_max_noutput_items(most)
            store = self.listen(source)
            self.top.run()
            heard.append([(m["sample_offset"], round(m["snr_db"], 1)) for m, _ in messages(store)])
        self.assertEqual(len(heard[0]), 3)
        self.assertEqual(heard[0], heard[1])

    def test_the_last_packet_comes_out_with_no_sample_after_it(self):
        tap = self.keep(Tap())
        store = self.listen(tap)
        self.top.start()
        sent = payloads(3)
        for count, burst in enumerate(np.split(noisy(bursts(sent)), 3), 1):
            tap.pour(burst)
            wait_until(lambda count=count: store.num_messages() == count)
        self.assertEqual(packets(store), sent)

    def test_the_decoders_threads_work_at_once_and_the_output_stays_in_order(self):
        later_one_done, decode = threading.Event(), link.BurstDecoder.decode

        def first_one_last(decoder, capture):
            if capture.sample_offset < BURST // 2:
                self.assertTrue(later_one_done.wait(60))
            receptions = decode(decoder, capture)
            later_one_done.set()
            return receptions

        sent, decoder = payloads(8), BurstDecoder(FMT, 1, threads=3)
        self.top.connect(blocks.vector_source_c(noisy(bursts(sent))), BurstFinder(FMT), decoder)
        store = self.store(decoder)
        with mock.patch.object(link.BurstDecoder, "decode", first_one_last):
            self.top.run()
        self.assertEqual(packets(store), sent)

    def test_a_live_receiver_sheds_what_it_counts_and_recovers(self):
        may_go_on, tap, sent = threading.Event(), self.keep(Tap()), payloads(45)
        store = self.listen(tap, live=True)
        with pushing(lambda push, _: may_go_on.wait(60) and push()):
            self.top.start()
            tap.pour(noisy(bursts(sent)))
            wait_until(lambda: tap.nitems_written(0) == 45 * BURST)
            may_go_on.set()
            wait_until(lambda: packets(store)[-1:] == sent[-1:])
        heard, shed = [meta for meta, _ in messages(store)], self.receiver.counts["shed"]
        self.assertGreaterEqual(shed, 24)
        self.assertIn(len(heard) + shed, (44, 45))
        self.assertEqual(packets(store)[-6:], sent[-6:])
        for meta in heard:
            self.assertAlmostEqual(meta["sample_offset"], meta["sequence"] * BURST, delta=2)

    def test_only_a_live_receiver_hurries_when_it_is_behind(self):
        sent, hurried = payloads(24), []

        def slowly(push, receiver):
            hurried.append(receiver.hurried)
            time.sleep(0.1)
            return push()

        for live in (False, True):
            self.top = gr.top_block()
            with pushing(slowly):
                store = self.receive(noisy(bursts(sent)), live=live)
            self.assertEqual(packets(store), sent)
            self.assertEqual((any(hurried), self.receiver.counts["hurried"] > 0), (live, live))

    def test_a_stalled_receiver_holds_a_file_back_and_loses_nothing(self):
        may_go_on, count = threading.Event(), 80
        source = blocks.vector_source_c(noisy(bursts([b"x"])), repeat=True)
        head = blocks.head(gr.sizeof_gr_complex, count * BURST)
        self.top.connect(source, head)
        store = self.listen(head)
        with pushing(lambda push, _: may_go_on.wait(60) and push()):
            self.top.start()
            wait_until(lambda: head.nitems_written(0) > 8 * BURST)
            time.sleep(0.5)
            held_at = head.nitems_written(0)
            may_go_on.set()
            self.top.wait()
        self.assertLess(held_at, 40 * BURST)
        self.assertEqual(store.num_messages(), count)

    def test_an_error_in_the_receiver_costs_only_the_bursts_in_hand(self):
        sent = payloads(12)
        with pushing(lambda push, receiver: push() if receiver.input_counts.samples else 1 / 0):
            store = self.receive(noisy(bursts(sent)))
        self.assertEqual(packets(store)[-4:], sent[8:])
        self.assertAlmostEqual(messages(store)[-1][0]["sample_offset"], 11 * BURST, delta=2)
        self.assertEqual(self.receiver.counts["internal_error"], 1)

    def test_a_burst_may_straddle_an_unlock(self):
        tap, sent = self.keep(Tap()), payloads(12)
        store = self.listen(tap)
        self.top.start()
        seen = self.receiver.input_counts
        for piece in np.split(noisy(bursts(sent)), 8):
            poured = seen.samples + len(piece)
            tap.pour(piece)
            # GNU Radio empties its buffers in unlock(), so let the receiver take all that it can.
            wait_until(lambda poured=poured: seen.samples == poured)
            wait_until(lambda poured=poured: store.num_messages() == poured // BURST)
            self.top.lock()
            self.top.unlock()
        self.assertEqual(packets(store), sent)

    def test_unlock_under_load_repeats_nothing_and_goes_on(self):
        store = self.listen(blocks.vector_source_c(noisy(bursts([b"x"])), repeat=True), threads=2)
        self.top.start()
        for _ in range(3):
            wanted = store.num_messages() + 10
            wait_until(lambda wanted=wanted: store.num_messages() > wanted)
            self.top.lock()
            self.top.unlock()
        self.top.stop()
        self.top.wait()
        offsets = [meta["sample_offset"] for meta, _ in messages(store)]
        self.assertEqual(offsets, sorted(set(offsets)))

    def test_it_goes_on_after_a_stop_in_mid_burst(self):
        tap, sent = self.keep(Tap()), payloads(3)
        samples = noisy(bursts(sent))
        store = self.listen(tap)
        self.top.start()
        tap.pour(samples[: BURST + BURST // 20])
        wait_until(lambda: store.num_messages() == 1)
        self.top.stop()
        self.top.wait()
        self.top.start()
        tap.pour(samples[2 * BURST :])
        wait_until(lambda: store.num_messages() == 2)
        self.assertEqual(packets(store), [sent[0], sent[2]])

    def test_the_parts_work_alone_with_stock_blocks_between(self):
        sent = payloads(2)
        samples = np.concatenate([noise(3 * BURST), noisy(bursts(sent), seed=1)])
        length = BurstFinder.item_length(1)
        found = blocks.vector_sink_c(length)
        self.top.connect(blocks.vector_source_c(samples), BurstFinder(FMT), found)
        self.top.run()
        self.assertEqual(len(found.data()), 2 * length)

        self.setUp()
        garbage = np.full(length, np.nan).tolist()
        decoder = BurstDecoder(FMT, users=1)
        self.top.connect(blocks.vector_source_c(garbage + found.data(), vlen=length), decoder)
        store = self.store(decoder)
        self.top.run()
        self.assertEqual(packets(store), sent)

    def test_impossible_parameters_are_refused(self):
        for arguments, text in [
            ({"fmt": None}, "DSK Burst Format"),
            ({"users": 0}, "users"),
            ({"users": FMT.max_users + 1}, "users"),
            ({"antennas": 0}, "antennas"),
            ({"threads": -1}, "threads"),
        ]:
            with self.subTest(text), self.assertRaisesRegex(ValueError, text):
                Receiver(**{"fmt": FMT, **arguments})
