"""From a captured slot to every user's packet: the receiver's cancellation, on one frame."""

from __future__ import annotations

import numpy as np

from gr_dsk import native
from gr_dsk.arrays import MAX_ANTENNAS, ComplexArray, check_int
from gr_dsk.link.bursts.layout import CHIRP_SYMBOLS, LEAD_SYMBOLS
from gr_dsk.link.bursts.settings import BurstFormat, check_burst_format
from gr_dsk.link.estimation.residual import Residual
from gr_dsk.link.legacy.finder import CAPTURE_SYMBOLS, Capture
from gr_dsk.link.receiver._policy import CAPTURE_ROOM, is_tuned
from gr_dsk.link.receiver._setup import as_outcomes, kernel_setup
from gr_dsk.link.receiver.reception import Outcome, Reception
from gr_dsk.link.receiver.textbook import Canceller

_LARGEST_SYMBOL = 1e12


class BurstDecoder:
    """Decodes users 0 to users − 1 from a BurstFinder's captures. Threads may share it.

    portable: has no effect, since no decoder needs GNU Radio.
    """

    def __init__(
        self, fmt: BurstFormat, users: int = 1, antennas: int = 1, portable: bool = False
    ) -> None:
        check_burst_format(fmt)
        self._fmt = fmt
        self._users = check_int("users", users, 1, fmt.max_users)
        self._antennas = check_int("antennas", antennas, 1, MAX_ANTENNAS)

    def decode(self, capture: Capture) -> list[Reception]:
        """Return a Reception for each user in the slot, in the order of their numbers."""
        symbols = np.ascontiguousarray(capture.symbols, np.complex64)
        if symbols.shape != (self._antennas, CAPTURE_SYMBOLS):
            raise ValueError(
                f"the capture has shape {symbols.shape}: give the finder and the decoder the same "
                f"number of antennas ({self._antennas})"
            )
        if not 0 < np.abs(symbols.view(np.float32)).max() < _LARGEST_SYMBOL:
            return []
        frequency = capture.frequency if abs(capture.frequency) < 0.5 else 0.0
        if is_tuned():
            setup = kernel_setup(native.kernels(), self._users, self._antennas, self._fmt.rolloff)
            outcomes = as_outcomes(setup.decode(symbols, frequency))
        else:
            outcomes = _by_the_textbook(symbols, self._users, frequency, self._fmt.rolloff)
        heard = [own.reception(self._fmt, capture.sample_offset) for own in outcomes]
        # Of a user's far echoes, a good one counts.
        by_user = {
            found.user: found
            for found in sorted(heard, key=lambda f: (f.payload is not None, f.power_db))
        }
        return [found for _, found in sorted(by_user.items())]


def _by_the_textbook(
    symbols: ComplexArray, users: int, frequency: float, rolloff: float
) -> list[Outcome]:
    # The burst starts at position 0, so that sample offsets count from the capture's.
    first = LEAD_SYMBOLS + CHIRP_SYMBOLS
    residual = Residual(len(symbols), first - CAPTURE_ROOM, first)
    residual.append(np.pad(symbols, ((0, 0), (0, CAPTURE_ROOM))))
    canceller = Canceller(residual, users, rolloff)
    for late in (0, -24, 24):  # three searches cover a capture's reach
        canceller.add_place(LEAD_SYMBOLS + late, frequency)
    canceller.run()
    canceller.try_harder()
    return [outcome for burst in canceller.bursts if (outcome := burst.outcome())]
