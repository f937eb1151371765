"""How much signal a user has to spare, and the fastest mode that it would carry."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Protocol

from gr_dsk.link.bursts.schemes import MODES
from gr_dsk.link.bursts.settings import BurstFormat

# The `Reception.snr_db` at which 99 % of a lone user's packets arrive on EVA at 500 km/h.
# None is version 1, with its code.
NEEDED_SNR_DB: dict[str | None, float] = {
    None: 1.1,
    "robust": -1.1,
    "normal": 0.8,
    "fast": 1.1,
    "fastest": 1.9,
}
# At one power, a faster mode puts less energy into each channel bit.
_BIT_ENERGY_DB = {
    mode: 10 * math.log10(BurstFormat(mode=mode).noise_var(0)) for mode in NEEDED_SNR_DB
}


class _Measured(Protocol):
    @property
    def snr_db(self) -> float: ...

    @property
    def mode(self) -> str | None: ...


def margins_db(reception: _Measured) -> dict[str | None, float]:
    """Return, for each mode, by how much a Reception's power exceeds what that mode needs.

    The need is that of a lone user who is to deliver 99 % of its packets on EVA at 500 km/h.
    The key None is version 1. Under fading, average over many bursts.
    """
    power_db = reception.snr_db - _BIT_ENERGY_DB[reception.mode]
    return {mode: power_db + _BIT_ENERGY_DB[mode] - need for mode, need in NEEDED_SNR_DB.items()}


def fastest_mode(margins: Mapping[str | None, float]) -> str | None:
    """Return the fastest mode that has a margin, or None if not even "robust" has."""
    return next((mode for mode in reversed(MODES) if margins[mode] >= 0), None)
