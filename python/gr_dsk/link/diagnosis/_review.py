"""Why some packets are lost, or decode worse than they should, while others arrive."""

from __future__ import annotations

import dataclasses
import logging
import threading
from collections import deque
from collections.abc import Callable, Collection
from typing import NamedTuple

from gr_dsk.arrays import ComplexArray
from gr_dsk.link.diagnosis._diagnose import HARMLESS_OFFSET, diagnose, diagnose_burst, is_marginal
from gr_dsk.link.diagnosis._distortion import is_spoilt
from gr_dsk.link.diagnosis._findings import NO_DSK, Cause, Finding, Settings, place
from gr_dsk.link.diagnosis._stretch import RecentSamples, energy
from gr_dsk.link.receiver.reception import Reception

# In bursts: what is kept of the input, how late a burst may be reported, and an excerpt.
_KEPT, _LATEST, _EXCERPT = 20, 6, 3
# A running receiver looks into a failure when their count has doubled, or grown by the second
# number, and they were this share of the bursts meanwhile.
_FIRST_LOOK, _LONGEST_WAIT = 8, 1024
_NOTABLE_LOSS = 0.2
# An excerpt is replaced by one that is louder, or has a lower Eb/N0, by this much.
_LOUDER, _WORSE_DB = 1.1, 3.0
_DROWNED = 2.0


class _Excerpt(NamedTuple):
    samples: ComplexArray
    found: Reception  # whose sample_offset counts from the excerpt's start


class Review:
    """Is given a receiver's input and its bursts, and keeps a few excerpts to diagnose.

    Those are: around a burst that failed, around the worst that passed, and the loudest in which
    none was found. Unless it is `thorough` it copies no samples but for the first, and that only
    while many fail.

    report: is called, from another thread, once with each cause of notable loss.
    """

    def __init__(
        self,
        settings: Settings,
        report: Callable[[list[Finding]], None] | None = None,
        thorough: bool = False,
    ) -> None:
        self.settings, self.report, self._thorough = settings, report, thorough
        self._burst = settings.fmt.burst_samples
        self._recent = RecentSamples(_KEPT * self._burst)
        self._waiting: deque[Reception] = deque()  # for the samples that follow them
        self._failed: _Excerpt | None = None
        self._worst: _Excerpt | None = None
        self._unheard: ComplexArray | None = None
        self._unheard_power, self._searched = 0.0, 0
        self._farthest_hz: dict[int, float] = {}
        self._failures, self._due = 0, 1 if thorough else _FIRST_LOOK
        self._tally = [0, 0]  # bursts that passed and that failed, since the last look
        self._worker: threading.Thread | None = None
        self._reported: set[Cause] = set()

    def push(self, samples: ComplexArray, position: int) -> None:
        """Take samples [A, n] from this position in the stream on, before the receiver does."""
        if self._thorough:
            self._search(position - _LATEST * self._burst, _EXCERPT)
        if self._thorough or self._failures >= self._due:
            self._recent.push(samples, position)
            self._cut(self._recent.end - 2 * self._burst)

    def note(self, found: Reception) -> None:
        """Take a burst that the receiver has finished."""
        if self._thorough:
            self._search(found.sample_offset, 0.9)
            self._searched = max(self._searched, found.sample_offset + self._burst)
        failed = found.payload is None
        self._tally[failed] += 1
        self._failures += failed
        if not failed:
            farthest = self._farthest_hz.get(found.user, 0.0)
            self._farthest_hz[found.user] = max(farthest, found.carrier_offset_hz, key=abs)
        elif self._failures == self._due and not (self._thorough or self._is_notable()):
            self._wait_longer()
        if self._failures >= self._due if failed else self._thorough:
            self._waiting.append(found)
            self._cut(self._recent.end - 2 * self._burst)

    def join(self) -> None:
        """Wait for a diagnosis that is under way."""
        if self._worker:
            self._worker.join()

    def finish(self, incomplete: Collection[int], clipped_share: float = 0.0) -> list[Finding]:
        """End the stream. Say why these users lost packets, or else what harms those that came."""
        self.join()
        self.report = None
        self._cut(self._recent.end)
        self._search(self._recent.end, 0.9)
        if incomplete:
            return self._why_lost(incomplete, clipped_share)
        if not self._worst:
            return []
        samples, found = self._worst
        bursts = samples[:, max(found.sample_offset, 0) :][:, : self._burst]
        spoilt = any(is_spoilt(burst, self.settings.fmt, found) for burst in bursts)
        if spoilt or (clipped_share and is_marginal(found)):
            return diagnose_burst(samples, self.settings, found, clipped_share)
        return []

    def _why_lost(self, users: Collection[int], clipped_share: float) -> list[Finding]:
        unheard = [] if self._unheard is None else diagnose(self._unheard, self.settings)
        # Bursts beyond the receiver's reach also explain those that fail at its edge.
        for finding in unheard:
            if finding.cause is Cause.CARRIER:
                return [self._wandered(finding.value)]
        if self._failed:
            return diagnose_burst(
                self._failed.samples, self.settings, self._failed.found, clipped_share
            )
        if unheard and unheard[0].cause in (Cause.CLIPPING, Cause.INTERFERENCE, Cause.GAPS):
            return unheard
        farthest = max((self._farthest_hz.get(user, 0.0) for user in users), key=abs)
        if abs(farthest) > HARMLESS_OFFSET * self.settings.fmt.symbol_rate:
            return [self._wandered(self.settings.offset_hz + farthest)]
        if unheard and unheard[0].cause not in NO_DSK:
            return unheard
        usual = energy(self._worst.samples) / self._worst.samples.size if self._worst else 0.0
        if unheard and unheard[0].cause is Cause.NOT_DSK and self._unheard_power > _DROWNED * usual:
            return [Finding(Cause.INTERFERENCE, f"at times {unheard[0].text}")]
        return [Finding(Cause.NO_TRACE, "the missing bursts left no trace in the input")]

    def _wandered(self, offset_hz: float) -> Finding:
        text = f"the carrier of some bursts lies {place(offset_hz, 3)}"
        return Finding(Cause.DRIFT, f"{text}, and the receiver follows a tenth of the symbol rate")

    def _search(self, end: int, least: float) -> None:
        """Go through what no burst covers up to `end`, in parts of at least `least` bursts."""
        self._searched = max(self._searched, self._recent.start)
        while min(end, self._recent.end) - self._searched >= least * self._burst:
            samples = self._recent.read(
                self._searched, min(self._searched + _EXCERPT * self._burst, end)
            )
            self._searched += samples.shape[1]
            if (power := energy(samples) / samples.size) > _LOUDER * self._unheard_power:
                self._unheard, self._unheard_power = samples, power

    def _cut(self, latest: int) -> None:
        """Keep what is wanted of the waiting bursts that start by `latest`."""
        recent, burst = self._recent, self._burst
        while self._waiting and (found := self._waiting[0]).sample_offset <= latest:
            self._waiting.popleft()
            start, failed = found.sample_offset, found.payload is None
            if failed:
                wanted = self._failures >= self._due
            else:
                wanted = not self._worst or found.snr_db < self._worst.found.snr_db - _WORSE_DB
            # A burst that the stream's ends cut off has its cause.
            if wanted and recent.start - burst / 50 <= start <= recent.end - 0.98 * burst:
                first = max(start - burst, recent.start)
                within = dataclasses.replace(found, sample_offset=start - first)
                excerpt = _Excerpt(recent.read(first, start + 2 * burst), within)
                if failed:
                    self._look_into(excerpt)
                else:
                    self._worst = excerpt

    def _look_into(self, excerpt: _Excerpt) -> None:
        self._failed = excerpt
        if self.report and self._is_notable() and not (self._worker and self._worker.is_alive()):
            self._worker = threading.Thread(target=self._say, args=excerpt, name="dsk review")
            self._worker.start()
        self._wait_longer()

    def _is_notable(self) -> bool:
        """Tell whether many fail. If all do, that is for the watchdog."""
        enough = self._failures >= _FIRST_LOOK and bool(self._farthest_hz)
        return enough and self._tally[True] >= _NOTABLE_LOSS * sum(self._tally)

    def _wait_longer(self) -> None:
        self._due, self._tally = self._failures + min(self._failures, _LONGEST_WAIT), [0, 0]

    def _say(self, samples: ComplexArray, found: Reception) -> None:
        try:
            findings = diagnose_burst(samples, self.settings, found)
        except Exception:  # a failed diagnosis must not end the flowgraph
            logging.getLogger("gr_dsk").exception("gr-dsk: the diagnosis failed")
            return
        if self.report and (new := {finding.cause for finding in findings} - self._reported):
            self._reported |= new
            self.report(findings)
