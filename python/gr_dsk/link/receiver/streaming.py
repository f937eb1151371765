"""Samples in, every user's packets out, with nothing known and no shared clock."""

from __future__ import annotations

import math
import os
from collections import Counter, deque
from collections.abc import Iterable, Iterator

import numpy as np
import numpy.typing as npt

from gr_dsk.arrays import MAX_ANTENNAS, check_int, numeric_array
from gr_dsk.link.bursts.settings import BurstFormat, check_burst_format
from gr_dsk.link.front_end.intake import InputCounts
from gr_dsk.link.receiver._policy import OVERLAP, SLOT_SYMBOLS, Effort, Policy, Progress, is_tuned
from gr_dsk.link.receiver._tuned import TunedReceiver
from gr_dsk.link.receiver.reception import Outcome, Reception
from gr_dsk.link.receiver.textbook import TextbookReceiver
from gr_dsk.link.sync.pauses import Pauses

MOST_THREADS = 256
# A step of the stream brings few new bursts, so more threads mostly wait.
_USEFUL_THREADS = 4


def useful_threads() -> int:
    """Return how many threads a receiver can keep busy on the cores that this process may use."""
    allowed = getattr(os, "sched_getaffinity", None)
    return min(len(allowed(0)) if allowed else os.cpu_count() or 1, _USEFUL_THREADS)


class StreamReceiver:
    """Decodes users 0 to users − 1 from a stream that comes in pieces of any length.

    Each user's packets come out once and in order. What comes out does not depend on the pieces.

    threads:    that share the work. What comes out does not depend on them either.
    counts:     bursts that were "unclaimed" by any user listened to, or lost while "overloaded".
    final_bits: set it to False to save time if `Reception.channel_bits` are not needed. They are
                then those from before the last cancelling, with more errors.
    hurried:    set it to True to save time by cancelling no better than the bursts in hand need.
                Much weaker users beneath them may then be missed, and `snr_db` reads lower.
    prompt:     set it to True to get each packet as soon as it passes its CRC, without waiting for
                the bursts that overlap it. Packets may then be out of order, and `snr_db` lower.
    """

    def __init__(
        self,
        fmt: BurstFormat,
        users: int = 8,
        antennas: int = 1,
        *,
        threads: int = 1,
    ) -> None:
        check_burst_format(fmt)
        self._fmt, self.antennas = fmt, check_int("antennas", antennas, 1, MAX_ANTENNAS)
        self._threads = check_int("threads", threads, 1, MOST_THREADS)
        self._users = check_int("users", users, 1, fmt.max_users)
        self.final_bits, self.hurried, self.prompt = True, False, False
        self.counts: Counter[str] = Counter()
        self._given: list[deque[Reception]] = [deque() for _ in range(self._users)]
        self._pauses = Pauses()
        self._begin(InputCounts())

    @property
    def input_counts(self) -> InputCounts:
        """Samples, bad samples, clipped samples, peak and captures so far."""
        return self._policy.intake.counts

    def push(self, samples: npt.ArrayLike) -> list[Reception]:
        """Take the next samples, [n] or [A, n], and return the bursts that they finish."""
        return list(self.feed(samples))

    def feed(self, samples: npt.ArrayLike) -> Iterator[Reception]:
        """Like `push`, but yield each burst when it is finished. Take all before the next call.

        With several threads, decoding goes on while the caller deals with one.
        """
        return self._counted(self._policy.push(samples, self._effort()))

    def flush(self) -> list[Reception]:
        """Return the good packets that wait for more samples. Call it when the stream pauses.

        The stream may go on afterwards, and they do not come again.
        """
        twin = self._pauses.copy_of(self._policy, self.input_counts.samples)
        steps = twin.finish(self._effort()) if twin else ()
        good = [own for step in steps for own in step.outcomes if own.packet]
        return self._new(own for slot in _by_slot(good, -math.inf) for own in slot)

    def finish(self) -> list[Reception]:
        """End the stream, and return all that is left."""
        return list(self._counted(self._policy.finish(self._effort())))

    def skip(self, samples: int) -> list[Reception]:
        """Like `finish`, but the stream goes on after this many samples that will not come."""
        found = self.finish()
        self.input_counts.samples += check_int("samples", samples, 0)
        self.restart()
        return found

    def restart(self) -> None:
        """Drop the bursts in hand. The counts and the numbering of samples go on."""
        self._begin(self.input_counts)

    def _begin(self, counts: InputCounts) -> None:
        given = self._fmt, self._users, self.antennas, counts
        self._policy: Policy = (
            TunedReceiver(*given, self._threads) if is_tuned() else TextbookReceiver(*given)
        )
        self._last_slot = -math.inf

    def _effort(self) -> Effort:
        return Effort(self.final_bits, self.hurried, self.prompt)

    def _counted(self, steps: Iterable[Progress]) -> Iterator[Reception]:
        for step in steps:
            earlier, *slots = _by_slot(step.outcomes, self._last_slot)
            if slots:
                self._last_slot = min(own.start for own in slots[-1])
            self.input_counts.captures += len(slots) + step.unclaimed
            self.counts["unclaimed"] += step.unclaimed
            self.counts["overloaded"] += step.overloaded
            yield from self._new(own for slot in (earlier, *slots) for own in slot)

    def _new(self, outcomes: Iterable[Outcome]) -> list[Reception]:
        """Leave out the packets that a flush, or another part of their burst, has given."""
        reach, new = OVERLAP * self._fmt.samples_per_symbol, []
        for found in (own.reception(self._fmt, self._policy.intake.origin) for own in outcomes):
            earlier = self._given[found.user]
            if not any(
                abs(given.sample_offset - found.sample_offset) < reach
                and (
                    found.payload is None
                    or (given.sequence, given.payload) == (found.sequence, found.payload)
                )
                for given in earlier
            ):
                new.append(found)
                if found.payload is not None:
                    earlier.append(found)
            while earlier and earlier[0].sample_offset < found.sample_offset - 6 * reach:
                earlier.popleft()
        return new


def _by_slot(outcomes: list[Outcome], begun: float) -> list[list[Outcome]]:
    """Group these by slot, and order each by user. The first group is of the slot `begun`."""
    slots: list[list[Outcome]] = [[]]
    for own in outcomes:
        if abs(own.start - begun) >= SLOT_SYMBOLS:
            begun = own.start
            slots.append([])
        slots[-1].append(own)
    return [sorted(slot, key=lambda own: own.user) for slot in slots]


def receive(samples: npt.ArrayLike, fmt: BurstFormat, users: int = 8) -> list[Reception]:
    """Return the bursts of users 0 to users − 1 in a whole recording, [n] or [A, n].

    They come in the order of their starts, and may be of any version or mode.
    """
    array = np.atleast_2d(numeric_array("samples", samples))
    receiver = StreamReceiver(fmt, users, len(array))
    return receiver.push(array) + receiver.finish()
