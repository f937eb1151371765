"""The search for users' pilots, in NumPy. Its C++ twin is include/gr_dsk/link/sync/search.h."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gr_dsk.arrays import ComplexArray, IntArray, RealArray
from gr_dsk.link.estimation.interface import CHUNK, Sizes, Window

SEARCH_LAGS = 32


class SearchTuning(NamedTuple):
    """The search's constants."""

    # Power is summed over a box of lags by strips of Doppler bins, which is about what EVA fills
    # at 500 km/h: 1 µs by 5.6 kHz.
    box_lags: int = 4
    box_strips: int = 6
    strips: int = 16  # in the Doppler range that one row tells apart
    # Of two aliases that fit alike, the one nearer to where the chirps point is taken.
    alias_penalty: float = 0.05
    # Bins below this many times the noise do not pull at the centre of the Doppler spread.
    centroid_floor: float = 1.5


class NumpyPilotSearch:
    """A `SearchEngine` of search.py, for pilots [users, blocks, rows]."""

    def __init__(
        self, sizes: Sizes, tuning: SearchTuning, rows: IntArray, pilots: ComplexArray
    ) -> None:
        self._sizes, self._tuning, self._rows, self._pilots = sizes, tuning, rows, pilots
        self._size = 1 << (max(sizes.blocks, tuning.strips) - 1).bit_length()
        # The chunks of a block that hold pilots at some lag, and the first few for the colour.
        read = np.append(
            rows[:, None] + np.arange(SEARCH_LAGS), range(SEARCH_LAGS + tuning.box_lags)
        )
        self._near_pilots = (np.unique(read // CHUNK)[:, None] * CHUNK + np.arange(CHUNK)).ravel()

    def run(
        self, window: Window, users: Sequence[int], frequency: float, group_rows: int, aliases: int
    ) -> list[tuple[float, int, float]]:
        sizes, size = self._sizes, self._size
        first = sizes.margin + sizes.chirp - SEARCH_LAGS // 2
        times = np.arange(sizes.blocks)[:, None] * sizes.block + np.arange(
            sizes.block + SEARCH_LAGS
        )
        blocks = window.samples[:, first + times] * np.exp(-2j * np.pi * frequency * times)
        power = np.mean(np.abs(blocks[..., self._near_pilots]) ** 2, axis=2)
        blocks /= np.sqrt(power + window.least_noise)[..., None]
        # Power that sits in a few blocks makes neighbouring bins alike, and large sums likelier.
        live = np.sum(power / (power + window.least_noise), axis=0)
        spread = np.sqrt(size * sizes.blocks) * (live @ live + 1e-6) / (live.sum() + 1e-6) ** 2
        spread *= np.sqrt(self._colour(blocks))
        heard = blocks[..., self._rows[:, None] + np.arange(SEARCH_LAGS)]  # [A, n, row, lag]
        noise = 1 + np.sum(np.abs(heard) ** 2, axis=(1, 2))
        runs = np.split(np.arange(len(self._rows)), np.flatnonzero(np.diff(self._rows) != 1) + 1)
        groups = [run[i : i + group_rows] for run in runs for i in range(0, len(run), group_rows)]
        bins = np.arange(aliases * size) - aliases * size // 2
        middles = [self._rows[group].mean() for group in groups]
        turns = np.exp(-2j * np.pi * np.outer(middles, bins) / (size * sizes.block))
        peaks = []
        for user in users:
            products = heard * self._pilots[user].conj()[..., None]
            sums = np.add.reduceat(products, [group[0] for group in groups], axis=2)
            spectra = scipy.fft.fft(sums, size, axis=1)[:, bins % size]
            powers = np.abs(np.einsum("akgl,gk->akl", spectra, turns)) ** 2 / noise[:, None]
            score, lag, centre = self._best_box(powers.sum(axis=0))
            peaks.append(
                (score / spread, lag, frequency + (centre + bins[0]) / (size * sizes.block))
            )
        return peaks

    def _colour(self, blocks: ComplexArray) -> float:
        """Return how much more a box's sum varies because near samples, or antennas, are alike."""
        width = self._tuning.box_lags
        later = sliding_window_view(blocks, SEARCH_LAGS, axis=2)[:, :, :width]
        alike = np.einsum("ani,bnli->lab", blocks[..., :SEARCH_LAGS].conj(), later)
        power = 1 + alike[0].diagonal().real
        pairs = np.append(width, 2 * (width - np.arange(1, width)))
        total = pairs @ np.sum(np.abs(alike) ** 2 / np.outer(power, power), axis=(1, 2))
        return max(float(total) / (width * len(blocks)), 1.0)

    def _best_box(self, powers: RealArray) -> tuple[float, int, float]:
        tuning, size = self._tuning, self._size
        per_strip, per_bin = size // tuning.strips, tuning.box_lags * self._sizes.antennas
        bands = sliding_window_view(powers, tuning.box_lags, axis=1).sum(axis=2)
        width = tuning.box_strips * per_strip
        boxes = sliding_window_view(bands, width, axis=0)[::per_strip].sum(axis=2) - per_bin * width
        middles = np.arange(len(boxes)) * per_strip + width // 2
        prior = 1 - tuning.alias_penalty * np.abs(middles - len(powers) // 2) / size
        strip, lag = divmod(int(np.argmax(boxes * prior[:, None])), boxes.shape[1])
        middle, reach = middles[strip], width - per_strip
        near = np.arange(max(middle - reach, 0), min(middle + reach, len(powers)))
        mass = np.maximum(bands[near, lag] - tuning.centroid_floor * per_bin, 0)
        centre = middle + mass @ (near - middle) / (mass.sum() + 1e-20)
        score = boxes[strip, lag] / np.sqrt(per_bin * width)
        return float(score), lag + tuning.box_lags // 2 - SEARCH_LAGS // 2, float(centre)
