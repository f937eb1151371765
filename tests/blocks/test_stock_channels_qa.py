"""The link through channels that GNU Radio ships, which share no code or convention with ours."""

import math

from gnuradio import blocks, channels, gr
from link_support import FMT, FlowgraphTest, packets, payloads

from gr_dsk.blocks import Receiver, Transmitter

# 500 km/h at 5 GHz, in cycles a sample.
DOPPLER = 2316 / FMT.sample_rate
DELAYS, GAINS = [4.0, 6.4, 12.3], [0.8, 0.5, 0.33]


def noise_voltage(snr_db):
    return math.sqrt(FMT.noise_var(snr_db))


def selective_fading(seed):
    return channels.selective_fading_model(8, DOPPLER, False, 0, seed, DELAYS, GAINS, 18)


class StockChannelTest(FlowgraphTest):
    def sender(self, user, count):
        transmitter = Transmitter(FMT, user)
        for packet in payloads(count, user):
            transmitter.send(packet)
        transmitter.close()
        # The stock models keep a finite stream's last samples, so zeros have to follow it.
        padded = blocks.stream_mux(gr.sizeof_gr_complex, [count * FMT.burst_samples, 2000])
        self.top.connect(transmitter, (padded, 0))
        self.top.connect(blocks.null_source(gr.sizeof_gr_complex), (padded, 1))
        return padded

    def assert_all_arrive(self, *chain, users=1, count=6):
        receiver = Receiver(FMT, users)
        self.top.connect(*chain, receiver)
        store = self.store(receiver)
        self.top.run()
        for user in range(users):
            self.assertEqual(packets(store, user), payloads(count, user))

    def test_channel_model_at_the_limits_of_carrier_and_clock_offset(self):
        for sign in (1, -1):
            self.setUp()
            channel = channels.channel_model(
                noise_voltage(12),
                frequency_offset=sign * 50e3 / FMT.sample_rate,
                epsilon=1 + sign * 20e-6,
                taps=[0.8, 0, 0.4j, 0, 0, -0.3, 0, 0, 0.2 + 0.2j],
                noise_seed=1,
            )
            self.assert_all_arrive(self.sender(0, 6), channel)

    def test_selective_fading_model(self):
        noise = channels.channel_model(noise_voltage(20), noise_seed=1)
        self.assert_all_arrive(self.sender(0, 6), selective_fading(seed=1), noise)

    def test_selective_fading_model_with_wandering_delays(self):
        fading = channels.selective_fading_model2(
            8, DOPPLER, False, 0, 2, DELAYS, [1e-4] * 3, [0.5] * 3, GAINS, 18
        )
        noise = channels.channel_model(noise_voltage(20), noise_seed=1)
        self.assert_all_arrive(self.sender(0, 6), fading, noise)

    def test_four_users_each_with_its_own_fading_delay_and_carrier(self):
        air = blocks.add_cc()
        for user, (delay, hertz) in enumerate([(0, 9e3), (28, -9e3), (11, 2e3), (20, -4e3)]):
            self.top.connect(
                self.sender(user, 3),
                blocks.delay(gr.sizeof_gr_complex, delay),
                blocks.rotator_cc(2 * math.pi * hertz / FMT.sample_rate),
                selective_fading(seed=10 * user + 1),
                (air, user),
            )
        noise = channels.channel_model(noise_voltage(20), noise_seed=1)
        self.assert_all_arrive(air, noise, users=4, count=3)
