"""Finds out from a short stretch of samples why packets are lost: all of them, or some."""

from gr_dsk.link.diagnosis._diagnose import diagnose
from gr_dsk.link.diagnosis._findings import NO_DSK, Cause, Finding, Settings, explain
from gr_dsk.link.diagnosis._review import Review
from gr_dsk.link.diagnosis._watchdog import Watchdog

__all__ = ["NO_DSK", "Cause", "Finding", "Review", "Settings", "Watchdog", "diagnose", "explain"]
