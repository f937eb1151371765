"""Signals and flowgraph helpers for the tests of the link's blocks and commands."""

import sys
import threading
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, gr_unittest

from gr_dsk.link import BurstFormat, build_burst

FMT = BurstFormat()
BURST = FMT.burst_samples
GR_DSK = [sys.executable, "-m", "gr_dsk"]
_PATIENCE_S = 60


def random_bytes(size, seed=0):
    return np.random.default_rng(seed).bytes(size)


def payloads(count, user=0):
    return [random_bytes(FMT.max_payload, [user, n]) for n in range(count)]


def bursts(packets, user=0, fmt=FMT):
    return np.concatenate([build_burst(data, fmt, user, n) for n, data in enumerate(packets)])


def collisions(count):
    """Bursts that cannot pass their CRC: two senders have taken one user number."""
    return bursts(payloads(count)) + bursts(payloads(count, user=1))


def noise(length, snr_db=25, seed=0):
    parts = np.random.default_rng(seed).standard_normal(2 * length, np.float32)
    return parts.view(np.complex64) * np.float32(np.sqrt(FMT.noise_var(snr_db) / 2))


def noisy(samples, snr_db=25, seed=0):
    return samples.astype(np.complex64) + noise(len(samples), snr_db, seed)


def pdu(data):
    return pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(data), list(data)))


def messages(store):
    return [pmt.to_python(store.get_message(n)) for n in range(store.num_messages())]


def packets(store, user=None):
    return [bytes(data) for meta, data in messages(store) if user in (None, meta["user"])]


def wait_until(condition):
    deadline = time.monotonic() + _PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


class FlowgraphTest(gr_unittest.TestCase):
    def setUp(self):
        self.top = gr.top_block()

    def tearDown(self):
        self.top.stop()
        self.top.wait()

    def keep(self, block):
        """A flowgraph crashes if a Python block of its own is collected before tearDown."""
        self.addCleanup(id, block)
        return block

    def store(self, block, port="pdus"):
        store = blocks.message_debug()
        self.top.msg_connect(block, port, store, "store")
        return store


class Tap(gr.sync_block):
    """A live source: it gives what has been poured in, and then waits without ending."""

    def __init__(self):
        super().__init__("tap", None, [np.complex64])
        self._waiting = np.zeros(0, np.complex64)
        self._lock = threading.Lock()
        self.set_blkd_input_timer_value(5)

    def pour(self, samples):
        with self._lock:
            self._waiting = np.concatenate([self._waiting, samples])

    def work(self, inputs, outputs):
        with self._lock:
            now, self._waiting = np.split(self._waiting, [len(outputs[0])])
        outputs[0][: len(now)] = now
        return len(now)
