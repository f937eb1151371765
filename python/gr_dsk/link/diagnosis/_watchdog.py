"""Diagnoses a running stream from which nothing decodes: seldom, and beside the receiver."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable

from gr_dsk.arrays import ComplexArray
from gr_dsk.link.diagnosis._diagnose import diagnose
from gr_dsk.link.diagnosis._findings import NO_DSK, Cause, Finding, Settings
from gr_dsk.link.diagnosis._rails import count_clipped
from gr_dsk.link.diagnosis._stretch import LoudestStretch

# Waits are counted in stretches, which last 0.14 s at the default rate. Each diagnosis doubles
# the wait. Only a stretch this much louder than any diagnosed, as when a sender starts, cuts it
# short.
_LONGEST_WAIT = 256
_LOUDER = 1.2
# So long after a packet, the samples are not even kept.
_REST = 16.0
# An input without DSK is no fault between packets. Before the first it is reported, but only after
# a wait this long: the sender may be yet to start.
_PATIENCE = 16


class Watchdog:
    """Is given a receiver's input, and reports why no packets come of it.

    packets: tells how many have been decoded so far.
    report:  is called, from another thread, with findings whose causes it has not had since the
             last packet. If it is None, nothing is diagnosed until `finish`.
    clipped: the samples so far that lay on a rail, over all antennas. Corrected ones do not count.
    """

    def __init__(
        self,
        settings: Settings,
        packets: Callable[[], int],
        report: Callable[[list[Finding]], None] | None = None,
    ) -> None:
        self.settings, self.report = settings, report
        self.clipped = self._samples = 0
        self._packets = packets
        self._stretch = LoudestStretch(settings.fmt, settings.sample_rate)
        self._worker: threading.Thread | None = None
        self._heard = 0
        self._waited, self._wait, self._loudest = 0.0, 1, 0.0
        self._latest: list[Finding] = []
        self._reported: set[Cause] = set()

    @property
    def clipped_share(self) -> float:
        """`clipped`, over all samples."""
        return self.clipped / max(self._samples, 1)

    def push(self, samples: ComplexArray) -> None:
        """Take the next samples [A, n]."""
        if not self.settings.corrected:
            self.clipped += count_clipped(samples)
            self._samples += samples.size
        if (heard := self._packets()) != self._heard:
            self._heard = heard
            self._rest()
        self._waited += samples.shape[1] / self._stretch.size
        if self._waited <= 0:
            return
        self._stretch.push(samples)
        due = self._waited >= self._wait or self._stretch.energy > _LOUDER * self._loudest
        if due and self.report and not (self._worker and self._worker.is_alive()):
            self._waited, self._wait = 0.0, min(2 * self._wait, _LONGEST_WAIT)
            self._loudest = max(self._loudest, self._stretch.energy)
            self._worker = threading.Thread(
                target=self._diagnose, args=(self._stretch.take(),), name="dsk diagnosis"
            )
            self._worker.start()

    def finish(self) -> list[Finding]:
        """End the stream. If it gave no packet, return the most telling findings of all."""
        if self._worker:
            self._worker.join()
        if self._packets():
            return []
        if (samples := self._stretch.take()).size:
            self._diagnose(samples)
        self._report()
        return self._latest

    def _rest(self) -> None:
        self._stretch.clear()
        self._waited, self._wait, self._loudest = -_REST, 1, 0.0
        self._latest, self._reported = [], set(NO_DSK)

    def _diagnose(self, samples: ComplexArray) -> None:
        try:
            findings = diagnose(samples, self.settings)
        except Exception:  # a failed diagnosis must not end the flowgraph
            logging.getLogger("gr_dsk").exception("gr-dsk: the diagnosis failed")
            return
        # What a short or an empty stretch shows must not hide what an earlier one did.
        if _rank(findings) < _rank(self._latest):
            return
        self._latest = findings
        if _rank(findings) >= len(NO_DSK) or self._wait > _PATIENCE:
            self._report()

    def _report(self) -> None:
        causes = {finding.cause for finding in self._latest}
        if self.report and not causes <= self._reported:
            self._reported |= causes
            self.report(self._latest)


def _rank(findings: list[Finding]) -> int:
    if not findings:
        return -1
    return NO_DSK.index(findings[0].cause) if findings[0].cause in NO_DSK else len(NO_DSK)
