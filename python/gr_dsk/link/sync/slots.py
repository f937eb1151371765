"""What the parts that work slot by slot have in common."""

from __future__ import annotations

from collections.abc import Iterable

from gr_dsk.link.sync.acquisition import Candidate


def first_slot(candidates: Iterable[Candidate], ready: float, width: int) -> list[Candidate]:
    """Return the earliest candidates that can be of one slot, best first.

    They lie within `width` symbols of the first, which must start by `ready`.
    """
    waiting = sorted(candidates)
    for first in (own.start for own in waiting if own.start <= ready):
        slot = sorted((c for c in waiting if 0 <= c.start - first < width), key=lambda c: -c.score)
        # A candidate that was noise must not take a part of the next slot's with it.
        if slot[0].start <= first + width // 2:
            return slot
    return []
