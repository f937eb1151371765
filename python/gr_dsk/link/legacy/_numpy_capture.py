"""The receiver's cancellation on one captured slot. Its twin is in lib/link/receiver."""

from __future__ import annotations

import numpy as np

from gr_dsk.arrays import ComplexArray
from gr_dsk.link.bursts.layout import CHIRP_SYMBOLS, LEAD_SYMBOLS
from gr_dsk.link.estimation.interface import MARGIN
from gr_dsk.link.estimation.residual import Residual
from gr_dsk.link.legacy.finder import CAPTURE_REACH
from gr_dsk.link.receiver.cancellation import Canceller
from gr_dsk.link.receiver.reception import Report
from gr_dsk.link.sync.acquisition import Candidate

# Three searches this far apart cover a capture's reach, and three its carrier offsets if it comes
# without one.
_START_STEP, _FREQUENCY_STEP = 24, 0.0117
# The silence to each side of a capture.
_CAPTURE_ROOM = CHIRP_SYMBOLS + CAPTURE_REACH + MARGIN


def decode_capture(symbols: ComplexArray, users: int, frequency: float) -> list[Report]:
    """Return the bursts in a slot's body [A, symbols]."""
    # The burst starts at position 0, so that sample offsets count from the capture's.
    first = LEAD_SYMBOLS + CHIRP_SYMBOLS
    residual = Residual(len(symbols), first - _CAPTURE_ROOM, first)
    residual.append(np.pad(symbols, ((0, 0), (0, _CAPTURE_ROOM))))
    canceller = Canceller(residual, users)
    places = [Candidate(LEAD_SYMBOLS + i * _START_STEP, frequency, 0) for i in (0, -1, 1)]
    if not canceller.look_at(places[:1]):
        places += [Candidate(LEAD_SYMBOLS, frequency + i * _FREQUENCY_STEP, 0) for i in (-1, 1)]
    while (
        canceller.sweep()
        or canceller.look_at(places)
        or canceller.look_for_company()
        or canceller.try_harder(canceller.entries)
    ):
        pass
    return [found for found in canceller.report(canceller.entries) if found]
