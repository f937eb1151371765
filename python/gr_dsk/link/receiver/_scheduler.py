"""What a receiver asks of the part that finds, decodes and cancels its bursts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy.typing as npt

from gr_dsk.link.bursts.layout import CHIRP_SYMBOLS
from gr_dsk.link.front_end.intake import Intake
from gr_dsk.link.receiver.reception import Report
from gr_dsk.link.sync.acquisition import MOST_SKEW

# Bursts whose starts are nearer than this share a slot.
SLOT_SYMBOLS = 64
# This much of a burst may be missing at the stream's end: its chirp, and the width of a slot.
DISPENSABLE = CHIRP_SYMBOLS + SLOT_SYMBOLS
# The silence that lets such a burst be found.
FINAL_SILENCE = DISPENSABLE + 2 * MOST_SKEW


class Effort(NamedTuple):
    """What work may be left out. StreamReceiver explains both."""

    final_bits: bool
    hurried: bool


@dataclass
class Progress:
    """The bursts that are newly finished, and what to add to the receiver's counts."""

    reports: list[Report] = field(default_factory=list)
    captures: int = 0
    unclaimed: int = 0
    overloaded: int = 0


class Scheduler(Protocol):
    """One stream's bursts, in NumPy or C++. `copy.deepcopy` works."""

    intake: Intake

    def push(self, samples: npt.ArrayLike, effort: Effort) -> Iterator[Progress]:
        """Take the next samples, and do all that they allow."""

    def finish(self, effort: Effort) -> Iterator[Progress]:
        """End the stream."""
