"""Picks the engine that serves a burst."""

from __future__ import annotations

from gr_dsk import native
from gr_dsk.link.bursts.layout import Layout
from gr_dsk.link.estimation._numpy_engine import NumpyBurstEngine
from gr_dsk.link.estimation.interface import BurstEngine, BurstTuning, Sizes


def make_engine(layout: Layout, antennas: int, tuning: BurstTuning | None = None) -> BurstEngine:
    """Return an engine for bursts of this length: C++ if it is built, else NumPy."""
    sizes, tuning = Sizes.of(layout, antennas), tuning or BurstTuning()
    if (kernels := native.kernels()) is None:
        return NumpyBurstEngine(sizes, tuning)
    engine: BurstEngine = kernels.burst_engine(sizes, tuning)
    return engine
