"""What comes out of a slot: the frame, its paths, and what was measured on the way."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from gr_dsk.arrays import ComplexArray
from gr_dsk.channel.paths import Paths
from gr_dsk.link.bursts.layout import LEAD_SYMBOLS
from gr_dsk.link.estimation.buffer import StreamBuffer
from gr_dsk.link.estimation.residual import Residual
from gr_dsk.link.frames._header import Stamp
from gr_dsk.link.frames._projection import Projection
from gr_dsk.link.frames._sender import Sender
from gr_dsk.link.frames.framing import Framing
from gr_dsk.link.frames.geometry import GAP, SPAN_OFFSET

# Echoes beyond the guard are reported above this share of a user's power, which costs 0.1 dB, and
# above this many times the noise of one tap's estimate.
_BEYOND_SHARE, _BEYOND_NOISE = 0.025, 60.0
# The guard that is then advised holds every tap with this share.
_NAMED_SHARE = 0.005


@dataclass(frozen=True, eq=False)
class SynchronizedFrame:
    """One slot's frame. `gr_dsk.detect(samples, frame, paths, method, noise_var)` reads it.

    samples:           [A, N·M], at the scale of the frames sent if the channel's gain is 1.
    paths:             one Paths a user, on the grid and within the guard; empty if it did not send.
    noise_var:         σ² a sample, with what the paths fail to describe.
    counters:          each user's frame counter; None if it did not send, or that was unreadable.
    snr_db:            each user's Eb/N0 an antenna, as in `Framing.noise_var`; −inf if absent.
    carrier_offset_hz: each user's carrier offset plus its mean Doppler shift; NaN if absent.
    shift_hz:          what has been taken out of `samples`. The rest is in the paths' Dopplers.
    sample_offset:     the input sample at which a burst with delay 0 starts.
    """

    samples: ComplexArray = field(repr=False)
    paths: list[Paths] = field(repr=False)
    noise_var: float
    counters: list[int | None]
    snr_db: list[float]
    carrier_offset_hz: list[float]
    shift_hz: float
    sample_offset: int


class SlotView:
    """A slot as its senders' estimates stand. `stamps` has each user's latest."""

    def __init__(
        self,
        stream: Residual,
        framing: Framing,
        senders: Sequence[Sender],
        stamps: dict[int, Stamp],
    ) -> None:
        self._stream, self._framing, self._stamps = stream, framing, stamps
        self._users = {sender.user: sender.taps for sender in senders}
        filled = any(stamp.guard_filled for stamp in stamps.values())
        self._projection = Projection(stream, senders, framing.frame, filled)

    def frame(self, heard: StreamBuffer, counters: list[int | None]) -> SynchronizedFrame:
        """Return the frame in `heard`, given the counter of every user who is listened for."""
        frame, burst, projection = self._framing.frame, self._framing.burst, self._projection
        paths = [Paths.unchecked(np.zeros((self._stream.antennas, 0), complex), *np.zeros((2, 0)))]
        paths *= len(counters)
        snr_db, offsets = [-math.inf] * len(counters), [math.nan] * len(counters)
        unexplained = projection.noise.mean
        for user, taps in self._users.items():
            level = self._stamps[user].level if user in self._stamps else 1.0
            paths[user], left_out = projection.paths(taps, 1 / (burst.amplitude * level))
            unexplained += left_out
            snr_db[user] = projection.noise.eb_n0_db(taps.power, frame)
            offsets[user] = taps.mean_frequency() * burst.symbol_rate
        unit = burst.amplitude * math.sqrt(frame.n_doppler)
        start = projection.origin - SPAN_OFFSET - LEAD_SYMBOLS
        return SynchronizedFrame(
            projection.samples(heard, 1 / unit),
            paths,
            unexplained / unit**2,
            counters,
            snr_db,
            offsets,
            projection.frequency * burst.symbol_rate,
            round((start + self._stream.phase_at(projection.origin)) * burst.samples_per_symbol),
        )

    def late_echoes(self) -> Iterator[str]:
        """Yield a message for each user with echoes that the guard does not hold."""
        users, guard = self._users.values(), self._framing.frame.guard
        least = _BEYOND_NOISE * self._projection.noise.typical / (GAP * (self._framing.pieces + 1))
        for user, taps in self._users.items():
            beyond = self._projection.beyond_guard(taps)
            if beyond > max(_BEYOND_SHARE * taps.power, least):
                strong = np.concatenate(
                    [u.positions[u.powers >= _NAMED_SHARE * u.power] for u in users]
                )
                yield (
                    f"{beyond / taps.power:.0%} of user {user}'s power arrives beyond guard="
                    f"{guard}, and counts as noise: raise guard to "
                    f"{max(int(np.ptp(strong)), guard) + 2} at both ends"
                    + (", or bring the users' starts closer" if len(users) > 1 else "")
                )
