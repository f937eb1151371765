"""What a receiver asks of its policy: the loop that finds, decodes and cancels the bursts."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy.typing as npt

from gr_dsk import native
from gr_dsk.link.bursts.layout import CHIRP_SYMBOLS
from gr_dsk.link.bursts.schemes import PACKET_LAYOUT
from gr_dsk.link.estimation.interface import MARGIN
from gr_dsk.link.front_end.intake import Intake
from gr_dsk.link.receiver.reception import Outcome
from gr_dsk.link.sync.acquisition import MOST_SKEW

# Bursts whose starts are nearer than this overlap. The rest of a length is silence and echoes.
OVERLAP = PACKET_LAYOUT.burst_symbols - MARGIN
# Bursts whose starts are nearer than this share a slot.
SLOT_SYMBOLS = 64
# This much of a burst may be missing at the stream's end: its chirp, and the width of a slot.
DISPENSABLE = CHIRP_SYMBOLS + SLOT_SYMBOLS
# The silence that lets such a burst be found.
FINAL_SILENCE = DISPENSABLE + 2 * MOST_SKEW
# The silence to each side of a slot that has been cut out, for its chirps, users and echoes.
CAPTURE_ROOM = CHIRP_SYMBOLS + SLOT_SYMBOLS + MARGIN


def is_tuned() -> bool:
    """Whether the tuned receiver runs, or the textbook one."""
    wanted = os.environ.get("GR_DSK_RECEIVER")
    if wanted and wanted != "textbook":
        raise ValueError(f"GR_DSK_RECEIVER={wanted} is unknown: unset it, or set it to textbook")
    return not wanted and native.kernels() is not None


class Effort(NamedTuple):
    """What work and waiting may be left out. StreamReceiver explains each."""

    final_bits: bool
    hurried: bool
    prompt: bool


@dataclass
class Progress:
    """The bursts that are newly finished, as they were sent, and what to add to the counts."""

    outcomes: list[Outcome] = field(default_factory=list)
    unclaimed: int = 0
    overloaded: int = 0


class Policy(Protocol):
    """One stream's bursts. `copy.deepcopy` works."""

    intake: Intake

    def push(self, samples: npt.ArrayLike, effort: Effort) -> Iterator[Progress]:
        """Take the next samples, and do all that they allow."""

    def finish(self, effort: Effort) -> Iterator[Progress]:
        """End the stream."""
