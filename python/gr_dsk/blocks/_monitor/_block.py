"""The block that gathers a link's statistics and shows them."""

import math
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np
import pmt

from gr_dsk.arrays import ComplexArray, check_int, check_real
from gr_dsk.blocks._canvas import live_canvas
from gr_dsk.blocks._monitor._signal import SEGMENT, SignalStatistics
from gr_dsk.blocks._monitor._users import BurstReport, UserStatistics
from gr_dsk.blocks.base import LinkBlock
from gr_dsk.blocks.messages import PATHS, Pmt
from gr_dsk.link import MODES, BurstFormat
from gr_dsk.link.bursts.settings import check_burst_format

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gr_dsk.blocks._monitor._view import View

# A user is forgotten after this many averaging times without a burst.
_PATIENCE = 2
# The burst lengths on the time line: as many as stay distinct, or else a whole run of 23 s.
_LIVE_SPAN, _WHOLE_SPAN = 48, 5000


class LinkMonitor(LinkBlock):
    """Show each user's bursts, throughput, SNR and losses, the delay-Doppler map and the PAPR.

    Port ``paths`` takes the receiver's port of that name. The stream input takes the signal whose
    PAPR is wanted. Values are averages over about `average_s` seconds, or the whole run if it is 0.

    Attributes:
        counts: "malformed" messages, which are ignored.
    """

    def __init__(self, fmt: BurstFormat, average_s: float = 1.5) -> None:
        check_burst_format(fmt)
        check_real("average_s", average_s, 0, 3600)
        super().__init__("dsk_link_monitor", [np.complex64], [])
        self._fmt = fmt
        self._average_s = average_s
        self._span = _LIVE_SPAN if average_s else _WHOLE_SPAN
        # The display reads these without a lock. Ctrl-C's handler can run in the middle of a redraw
        # and wait there for the flowgraph, so this block must never wait for the display.
        self._signal = SignalStatistics()
        self._users: dict[int, UserStatistics] = {}
        self._heard_at: dict[int, float] = {}
        self._faded_at = monotonic()
        self.set_output_multiple(SEGMENT)
        self.message_port_register_in(PATHS)
        self.set_msg_handler(PATHS, self._accept)

    def widget(self) -> Any:
        """Make a Qt widget that redraws itself. There must be a QApplication."""
        from gr_dsk.blocks._monitor._view import View

        return live_canvas(
            (900, 520), lambda figure: View(figure, self._fmt, self._span, False), self._update
        )

    def draw(self, figure: "Figure") -> None:
        """Draw the same view, and the input's spectrum, on an empty Matplotlib figure."""
        from gr_dsk.blocks._monitor._view import View

        # At the end of a file this block stops before the receiver's last messages reach it.
        while (message := self.delete_head_nowait(PATHS)) is not None:
            self._accept(message)
        self._update(View(figure, self._fmt, self._span, spectrum=True))
        figure.tight_layout()

    def general_work(self, inputs: list[ComplexArray], outputs: list[ComplexArray]) -> int:
        count = len(inputs[0]) // SEGMENT * SEGMENT
        self._fade()
        self._signal.add(inputs[0][:count])
        self.consume_each(count)
        return 0

    def _accept(self, message: Pmt) -> None:
        try:
            burst = _read_burst(message, self._fmt)
        except (KeyError, RuntimeError, TypeError, ValueError):
            self._faults.report("malformed", "ignored a message; connect the receiver's `paths`")
            return
        self._fade()
        statistics = self._users.get(burst.user) or UserStatistics(self._span)
        statistics.add(burst)
        self._heard_at[burst.user] = self._faded_at
        self._users = self._users | {burst.user: statistics}

    def _update(self, view: "View") -> None:
        view.update(self._signal, self._heard_lately(monotonic()))

    def _heard_lately(self, now: float) -> dict[int, UserStatistics]:
        since = now - _PATIENCE * self._average_s if self._average_s else -math.inf
        return {user: seen for user, seen in self._users.items() if self._heard_at[user] >= since}

    def _fade(self) -> None:
        if not self._average_s:
            return
        now = monotonic()
        factor = math.exp((self._faded_at - now) / self._average_s)
        self._faded_at = now
        self._users = self._heard_lately(now)
        self._signal.fade(factor)
        for statistics in self._users.values():
            statistics.fade(factor)


def _read_burst(message: Pmt, fmt: BurstFormat) -> BurstReport:
    fields = dict(pmt.to_python(message))
    user = check_int("user", fields["user"], 0, fmt.max_users - 1)
    delay_s, doppler_hz = (np.asarray(fields[key], float) for key in ("delay_s", "doppler_hz"))
    gain = np.reshape(fields["gain"], (fields["antennas"], len(delay_s)))
    power = (np.abs(gain).astype(float) ** 2).sum(axis=0)
    if not np.isfinite(np.stack([delay_s, doppler_hz, power])).all():
        raise ValueError("not finite")
    snr_db = check_real("snr_db", fields["snr_db"], -1000, 1000)
    sequence = check_int("sequence", fields["sequence"], 0) if fields["crc_ok"] else None
    slot = check_real("sample_offset", fields["sample_offset"]) / fmt.burst_samples
    delay, doppler = delay_s * fmt.symbol_rate, doppler_hz / fmt.doppler_bin_hz
    if (mode := fields.get("mode")) not in (None, *MODES):
        raise ValueError("unknown mode")
    size = check_int("payload_bytes", fields.get("payload_bytes", 0), 0)
    return BurstReport(user, slot, sequence, snr_db, delay, doppler, power, mode, size)
