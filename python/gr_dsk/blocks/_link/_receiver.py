"""The whole receiver as one block."""

from gnuradio import blocks, gr

from gr_dsk.arrays import check_int
from gr_dsk.blocks._link._stream_sink import StreamSink
from gr_dsk.link import BurstFormat
from gr_dsk.link.diagnosis import Review, Watchdog
from gr_dsk.link.front_end.intake import InputCounts
from gr_dsk.link.receiver.streaming import MOST_THREADS, useful_threads


class Receiver(gr.hier_block2):
    """Samples in, every user's PDUs out, whenever each of them sends.

    It listens to users 0 to `users` − 1. When decoding falls behind, a `live` receiver hurries,
    and then sheds samples; any other makes its source wait. `threads` share the decoding, and do
    not change its results; 0 takes one for each core, up to four.

    `swap_iq` is for a source whose I and Q are swapped. `freq_offset` is how far above the centre
    the signal is known to lie, in Hz; the message port of that name changes it. If nothing decodes,
    or many bursts fail, the log says why.

    Attributes:
        counts: good "packets", those that "failed" their CRC, and PDUs left "incomplete"; bursts
            that were "hurried", "shed", "unclaimed" by any user listened to, of a "later_version",
            or lost while "overloaded"; also "bad_samples", "bad_tag", "refused_setting", and how
            often the log said "nothing_decoded".
        packets_by_user, failed_by_user: the first two, by user number.
        users: the numbers that it listens to.
    """

    def __init__(
        self,
        fmt: BurstFormat,
        users: int = 8,
        antennas: int = 1,
        threads: int = 0,
        live: bool = False,
        freq_offset: float = 0.0,
        swap_iq: bool = False,
    ) -> None:
        if swap_iq not in (True, False):
            raise ValueError(f"swap_iq={swap_iq!r} is not usable: give True or False")
        threads = check_int("threads", threads, 0, MOST_THREADS) or useful_threads()
        sink = StreamSink(fmt, users, antennas, threads, live, bool(swap_iq))
        sink.tune(freq_offset)
        gr.hier_block2.__init__(
            self,
            "dsk_receiver",
            gr.io_signature(len(sink.feeders), len(sink.feeders), gr.sizeof_gr_complex),
            gr.io_signature(0, 0, 0),
        )
        self._sink = sink
        self.users = range(int(users))
        self.counts = sink.counts
        self.packets_by_user = sink.packets_by_user
        self.failed_by_user = sink.failed_by_user
        for antenna, feeder in enumerate(sink.feeders):
            # Swapping I and Q conjugates, and turns the phase by 90°, which does no harm.
            swap = [blocks.conjugate_cc()] if swap_iq else []
            self.connect((self, antenna), *swap, feeder, (sink, antenna))
        self.connect(sink, blocks.null_sink(1))
        for port in ("pdus", "paths", "raw_bits"):
            self.message_port_register_hier_out(port)
            self.msg_connect(sink, port, self, port)
        self.message_port_register_hier_in("freq_offset")
        self.msg_connect(self, "freq_offset", sink, "freq_offset")

    def freq_offset(self) -> float:
        """Return the known carrier offset in Hz."""
        return self._sink.offset_hz

    def set_freq_offset(self, freq_offset: float) -> None:
        """Change the known carrier offset, with no jump in phase."""
        self._sink.retune(freq_offset)

    def watch_with(self, watchdog: Watchdog | None, review: Review | None = None) -> None:
        """Show the input to this watchdog or to none, and to this review. Log no diagnosis."""
        self._sink.watchdog = watchdog
        self._sink.review = review or Review(self._sink.review.settings)

    @property
    def input_counts(self) -> InputCounts:
        """Samples, bad samples, clipped samples, peak and captures so far."""
        return self._sink.receiver.input_counts
