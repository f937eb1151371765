"""The link's blocks in flowgraphs that run as fast as they can, and GNU Radio's OFDM receiver."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, digital, gr

from gr_dsk.blocks import ContinuousChannel, Receiver, Transmitter
from gr_dsk.channel import complex_noise
from gr_dsk.cli._bench._measure import WrongBitsError, check_share, cpu_seconds
from gr_dsk.cli._bench._recording import (
    BURST_S,
    FORMAT,
    MAX_CLOCK_PPM,
    MAX_OFFSET_HZ,
    MODEL,
    Recording,
    Tally,
    Traffic,
    payload,
)
from gr_dsk.link import build_burst

_OFDM = {"fft_len": 64, "cp_len": 16, "bps_payload": 2, "packet_length_tag_key": "length"}
_OFDM_PACKET_BYTES, _OFDM_PACKETS = 500, 100
# With the default buffers, stock blocks wake each other several times a burst.
_SOURCE_BUFFER = 1 << 17


class Cost(NamedTuple):
    """What a flowgraph took for each second on the air, and the packets that it lost."""

    cpu_s: float
    elapsed_s: float
    lost: int = 0
    sent: int = 0


def run(top: Any, air_s: float) -> Cost:
    """Run a flowgraph to its end."""
    start = time.perf_counter()
    seconds = cpu_seconds(top.run)
    return Cost(seconds / air_s, (time.perf_counter() - start) / air_s)


def repeated(top: Any, path: Path, samples: int) -> Any:
    """Return a block that gives this many samples of a file, over and over."""
    source = blocks.file_source(gr.sizeof_gr_complex, str(path), True)
    head = blocks.head(gr.sizeof_gr_complex, samples)
    for block in (source, head):
        block.set_min_output_buffer(0, _SOURCE_BUFFER)
    top.connect(source, head)
    return head


def unhandled(block: Any, port: str) -> list[Any]:
    """Take the messages that a block still held when its flowgraph ended."""
    name = pmt.intern(port)
    return [block.delete_head_nowait(name) for _ in range(block.nmsgs(name))]


def _run_and_check(top: Any, receiver: Receiver, bursts: int, tally: Tally) -> Cost:
    """A stock block stores the PDUs, so that checking them takes none of the time."""
    store = blocks.message_debug()
    top.msg_connect(receiver, "pdus", store, "store")
    cost = run(top, bursts * BURST_S)
    for pdu in [*map(store.get_message, range(store.num_messages())), *unhandled(store, "store")]:
        tally.add(pdu)
    check_share("the receiver", tally.lost(), tally.sent)
    return cost._replace(lost=tally.lost(), sent=tally.sent)


def receive(recording: Recording, bursts: int, threads: int = 1, listening: int = 0) -> Cost:
    """Decode `bursts` bursts' time, listening for those who send or for `listening` users."""
    top, traffic = gr.top_block(), recording.traffic
    receiver = Receiver(FORMAT, listening or traffic.users, threads=threads)
    top.connect(repeated(top, recording.path, bursts * FORMAT.burst_samples), receiver)
    return _run_and_check(top, receiver, bursts, recording.tally(bursts))


def simulate(traffic: Traffic, bursts: int, receiving: bool) -> Cost:
    """Run the demo's flowgraph: transmitters with no shared clock, the channel, and a receiver."""
    top, fmt = gr.top_block(), traffic.fmt
    channel = ContinuousChannel(
        MODEL,
        traffic.users,
        traffic.snr_db,
        fmt,
        max_start_s=BURST_S,
        max_offset_hz=MAX_OFFSET_HZ,
        max_clock_ppm=MAX_CLOCK_PPM,
    )
    for user in range(traffic.users):
        top.connect(_loaded_transmitter(traffic, user, bursts), (channel, user))
    if not receiving:
        top.connect(channel, blocks.null_sink(gr.sizeof_gr_complex))
        return run(top, bursts * BURST_S)
    receiver = Receiver(FORMAT, traffic.users)
    top.connect(channel, receiver)
    return _run_and_check(top, receiver, bursts, Tally(traffic, bursts, cut=False))


def _loaded_transmitter(traffic: Traffic, user: int, bursts: int) -> Transmitter:
    fmt = traffic.fmt
    transmitter = Transmitter(fmt, user, queue_size=bursts)
    for sequence in range(bursts):
        transmitter.send(payload(user, sequence, fmt.max_payload))
    transmitter.close()
    return transmitter


def transmit(traffic: Traffic, bursts: int) -> Cost:
    """Send one user's bursts, and check the last."""
    top, fmt, last = gr.top_block(), traffic.fmt, blocks.vector_sink_c()
    before_last = blocks.skiphead(gr.sizeof_gr_complex, (bursts - 1) * fmt.burst_samples)
    top.connect(_loaded_transmitter(traffic, 0, bursts), before_last, last)
    cost = run(top, bursts * BURST_S)
    due = build_burst(payload(0, bursts - 1, fmt.max_payload), fmt, 0, bursts - 1)
    if not np.array_equal(last.data(), due):
        raise WrongBitsError("the transmitter gave a wrong burst: run scripts/test.sh")
    return cost


class StockOfdm:
    """digital.ofdm_rx on back-to-back packets at 25 dB, without fading.

    It has one sample a symbol, so a second on the air is `FORMAT.symbol_rate` samples.

    Attributes:
        payload_rate: in bits a second on the air.
    """

    def __init__(self, path: Path) -> None:
        rng = np.random.default_rng(1)
        self._path, self._packet = path, rng.bytes(_OFDM_PACKET_BYTES)
        top, sink = gr.top_block(), blocks.vector_sink_c()
        chain = (
            blocks.vector_source_b(list(self._packet * _OFDM_PACKETS)),
            blocks.stream_to_tagged_stream(1, 1, _OFDM_PACKET_BYTES, "length"),
            digital.ofdm_tx(**_OFDM),
            sink,
        )
        top.connect(*chain)
        top.run()
        samples = np.array(sink.data(), np.complex64)
        samples /= samples.std()
        samples += complex_noise(len(samples), 10**-2.5, rng)
        samples.tofile(path)
        self._length = len(samples)
        bits = 8 * _OFDM_PACKET_BYTES * _OFDM_PACKETS
        self.payload_rate = bits / self._length * FORMAT.symbol_rate

    def receive(self, repeats: int) -> Cost:
        """Decode the recording this many times over."""
        top, receiver, sink = gr.top_block(), digital.ofdm_rx(**_OFDM), blocks.vector_sink_b()
        samples, sent = repeats * self._length, repeats * _OFDM_PACKETS
        top.connect(repeated(top, self._path, samples), receiver, sink)
        cost = run(top, samples / FORMAT.symbol_rate)
        lost = sent - bytes(sink.data()).count(self._packet)
        check_share("digital.ofdm_rx", lost, sent)
        return cost._replace(lost=lost, sent=sent)
