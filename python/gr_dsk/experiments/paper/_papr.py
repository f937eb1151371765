"""The distribution of a frame's peak-to-average power ratio."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import bdtr

from gr_dsk.arrays import ComplexArray, IntArray
from gr_dsk.experiments._progress import progress_bar
from gr_dsk.experiments._statistics import Estimate, proportion
from gr_dsk.experiments._store import check_same, claim_document, reading, write_document
from gr_dsk.experiments._workers import Workers, one_blas_thread
from gr_dsk.experiments.engine import frame_rng
from gr_dsk.experiments.waveforms.bpsk import bpsk_grids, doppler_bins
from gr_dsk.experiments.waveforms.interface import random_bits
from gr_dsk.waveform.format import FrameFormat
from gr_dsk.waveform.oddm import modulate, oddm_modulate
from gr_dsk.waveform.pulse import raised_cosine

_KIND = "gr-dsk PAPR"
_OVERSAMPLING = 8
_BINS_PER_DB = 50
_BINS = 20 * _BINS_PER_DB
_BATCH = 100
# The paper does not say where it cuts the pulse off, and DSK's peak depends on that.
HALF_SPANS = (6, 16)
WAVEFORMS = ("DSK", "BPSK")


class PaprHistogram(NamedTuple):
    """How many frames had their PAPR in each fiftieth of a dB."""

    counts: IntArray

    def exceeds(self, level_db: float) -> Estimate:
        """The share of frames above this level: the CCDF."""
        above = self.counts[round(level_db * _BINS_PER_DB) :].sum()
        return proportion(int(above), int(self.counts.sum()))

    def levels(self) -> list[float]:
        """The levels in dB over which the CCDF falls from 1 to 0."""
        used = np.flatnonzero(self.counts)
        return [index / _BINS_PER_DB for index in range(used[0], used[-1] + 2)]

    def level(self, share: float) -> Estimate:
        """The level in dB that this share of frames exceeds, bounded by order statistics."""
        frames = int(self.counts.sum())
        above = self.counts[::-1].cumsum()[::-1]
        chance_of_no_more = bdtr(above, frames, share)
        chance_of_fewer = np.where(above > 0, bdtr(np.maximum(above - 1, 0), frames, share), 0)
        value = np.count_nonzero(above > share * frames)
        low = np.count_nonzero(chance_of_fewer > 0.975) - 1
        high = np.count_nonzero(chance_of_no_more > 0.025)
        top = high / _BINS_PER_DB if high < _BINS else np.inf
        return Estimate(value / _BINS_PER_DB, max(low, 0) / _BINS_PER_DB, top)


PaprCurves = dict[tuple[str, int], PaprHistogram]  # by waveform and half span


def papr_db(frame: ComplexArray, rolloff: float, half_span: int) -> float:
    """Peak over mean power of a frame of raised-cosine pulses, oversampled 8 times."""
    lags = np.arange(half_span, -half_span - 1, -1)[:, None]
    time = lags + np.arange(_OVERSAMPLING) / _OVERSAMPLING
    taps = (raised_cosine(time, rolloff) * (np.abs(time) <= half_span)).astype(np.float32)
    power = np.zeros((len(frame), _OVERSAMPLING), np.float32)
    for part in (frame.real, frame.imag):
        windows = sliding_window_view(np.pad(part.astype(np.float32), half_span), len(taps))
        power += np.square(np.ascontiguousarray(windows) @ taps)
    return float(10 * np.log10(power.max() / power.mean()))


def measure_papr(frames: int, seed: int, pool: Workers, path: Path, progress: bool) -> PaprCurves:
    """The histograms of both waveforms at the paper's sizes, kept in `path` as they grow."""
    settings = {"seed": seed, "frames": frames}
    counts = np.zeros((len(WAVEFORMS), len(HALF_SPANS), _BINS), np.int64)
    document = claim_document(path, _KIND, settings | {"counts": []})
    check_same(path, document, settings)
    with reading(path):
        for waveform, half_span, level, count in document["counts"]:
            counts[waveform, half_span, level] = count
        totals = counts.sum(axis=-1)
        if counts.min() < 0 or not totals.min() == totals.max() <= frames:
            raise ValueError("its histograms do not count the same frames")
    starts = range(int(counts[0, 0].sum()), frames, _BATCH)
    with progress_bar("PAPR frames", frames, progress) as show:
        while starts:
            chunk = 4 * pool.depth()
            batches = [
                pool.executor.submit(_run_batch, seed, start, min(start + _BATCH, frames))
                for start in starts[:chunk]
            ]
            for batch in batches:
                np.add.at(counts, (*np.indices(counts.shape[:2]), batch.result()), 1)
            # Each entry is waveform, half span, bin and count.
            entries = np.column_stack([np.argwhere(counts), counts[counts > 0]]).tolist()
            write_document(path, _KIND, settings | {"counts": entries})
            show(int(counts[0, 0].sum()))
            starts = starts[chunk:]
    return {
        (waveform, half_span): PaprHistogram(counts[i, j])
        for i, waveform in enumerate(WAVEFORMS)
        for j, half_span in enumerate(HALF_SPANS)
    }


def _run_batch(seed: int, start: int, stop: int) -> IntArray:
    """The histogram bin of each frame, waveform and half span."""
    fmt = FrameFormat()
    bins = doppler_bins("bpsk-interleaved", fmt, 1)
    levels = []
    with one_blas_thread():
        for index in range(start, stop):
            bits = random_bits(1, fmt.bits_per_frame, frame_rng(seed, index))[0]
            grid = bpsk_grids(1 - 2 * bits.astype(np.complex64), bins, fmt)[0]
            frames = modulate(bits, fmt), oddm_modulate(grid)
            levels.append([[papr_db(x, fmt.rolloff, span) for span in HALF_SPANS] for x in frames])
    return np.minimum(np.multiply(levels, _BINS_PER_DB), _BINS - 1).astype(np.int16)
