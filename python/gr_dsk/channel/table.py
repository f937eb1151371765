"""A user's own paths, in seconds and hertz."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from gr_dsk.arrays import ComplexArray, RealArray, check_real, numeric_array
from gr_dsk.channel._files import READERS
from gr_dsk.channel._series import GainSeries
from gr_dsk.channel.paths import Paths, real_array

_MAX_PATHS = 4096
_SHAPES = (
    "give gains [paths] or [antennas, paths], with a last axis of time steps if there is a "
    "sampling_frequency, and delays [paths]; or a and tau as Sionna gives them with "
    'out_type="numpy"'
)


def is_channel_file(name: object) -> bool:
    """Tell whether a profile is the name of a file that `PathTable.read` takes."""
    return isinstance(name, str | os.PathLike) and Path(name).suffix.lower() in READERS


class PathTable:
    """Paths from a ray tracer or a measurement, which ChannelModel takes as its profile.

    A path gives gain · exp(j2π·doppler_hz·t) · s(t − delay_s), or gain(t) · s(t − delay_s).

    Args:
        gain: [paths] or [antennas, paths], with a last axis of time steps if there is a
            sampling_frequency. Or Sionna's `a`: [batch, rx, rx antennas, tx, tx antennas, paths,
            steps], or that without batch. Each tx is a user, who sends from its first antenna.
            Each batch entry and rx is a realisation, of which a channel draws one.
        delay_s: [paths], or Sionna's `tau`.
        doppler_hz: in the shape of delay_s. Gains with several time steps have theirs already.
        sampling_frequency: of the time steps, in Hz.
        user: [paths], whose each path is. Users beyond the last begin again with the first.
        normalize: scale each user to a mean power gain of 1, as every profile has.

    Attributes:
        digest: of the numbers, which tells whether two tables are the same.
        antennas: how many the gains are for, or None for gains [paths], which serve any number.
        duration_s: how long the gains last. It is infinite if each path is a single sinusoid.
        delay_s, doppler_hz, power: [realisations, users, paths], padded with paths of no power.
        band_hz: each path's spectrum lies within ± this of its doppler_hz.
    """

    def __init__(
        self,
        gain: npt.ArrayLike,
        delay_s: npt.ArrayLike,
        doppler_hz: npt.ArrayLike | None = None,
        *,
        sampling_frequency: Any = None,
        user: npt.ArrayLike | None = None,
        normalize: bool = True,
        name: str = "paths",
    ) -> None:
        self.name, rate = name, sampling_frequency
        if rate is not None:
            rate = np.asarray(rate).item() if np.size(rate) == 1 else rate
            rate = check_real("sampling_frequency", rate, 1e-3, 1e12)
        gains, delays = numeric_array("gain", gain), real_array("delay_s", delay_s)
        shifts = np.zeros_like(delays) if doppler_hz is None else real_array("doppler", doppler_hz)
        if shifts.size != delays.size:
            raise ValueError(f"there are {delays.size} delays; give as many Doppler shifts")
        cells = np.stack([delays, shifts.reshape(delays.shape)], axis=-1)
        plain = delays.ndim <= 2 and gains.size == delays.size
        gains, cells = _arrange(gains.astype(np.complex128), cells, rate is not None)
        if gains.shape[-1] > 1 and rate is None:
            raise ValueError(
                f"the gains have {gains.shape[-1]} time steps, but no sampling_frequency; "
                "give the steps' rate in hertz under that name"
            )
        if user is not None:
            gains, cells = _by_user(gains, cells, real_array("user", user))
        gains, cells = _compact(gains, cells)
        power = np.mean(np.abs(gains) ** 2, axis=(2, 4))
        if normalize:
            total = power.sum(axis=-1).mean(axis=0)[:, None]
            if not total.all():
                raise ValueError(f"user {total.argmin()} has no path with any gain; leave it out")
            gains, power = gains / np.sqrt(total)[..., None, None], power / total
        self._series = series = GainSeries(gains, cells[..., 1], rate)
        self.antennas = None if plain else gains.shape[2]
        self.delay_s, self.doppler_hz, self.power = cells[..., 0], series.doppler_hz, power
        self.band_hz, self.duration_s = series.band_hz, series.duration_s
        numbers = gains.tobytes(), cells.tobytes(), repr((gains.shape, rate, plain)).encode()
        self.digest = hashlib.sha256(b"".join(numbers)).hexdigest()[:16]

    @classmethod
    def read(cls, path: str | os.PathLike[str], normalize: bool = True) -> PathTable:
        """Read a table or an archive of arrays.

        .csv:       columns delay_s, doppler_hz and gain_db, and optionally phase_deg and user.
        .npz, .mat: a and tau, and sampling_frequency or optionally doppler.
        """
        if not is_channel_file(path):
            raise ValueError(f"{path} is not a channel; give a {', '.join(READERS)} file")
        try:
            arguments = READERS[Path(path).suffix.lower()](Path(path).expanduser())
        except OSError as error:
            raise ValueError(f"cannot read {path}: {error.strerror}; check its name") from None
        try:
            return cls(**arguments, normalize=normalize, name=str(path))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<PathTable {self.name}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PathTable) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def draw_link(self, user: int, antennas: int, rng: np.random.Generator) -> Link:
        """Choose a realisation for a user. A table without antennas gets phases for the others."""
        realisations, users, paths = self.delay_s.shape
        phases = np.ones((antennas, paths, 1), np.complex128)
        if self.antennas is None:
            phases[1:] = np.exp(2j * np.pi * rng.random(phases[1:].shape))
        index = int(rng.integers(realisations)), user % users
        return Link(self._series, index, self.delay_s[index], phases)


class Link:
    """One user's paths in one realisation."""

    def __init__(
        self, series: GainSeries, index: tuple[int, int], delay_s: RealArray, phases: ComplexArray
    ) -> None:
        self._series, self._index, self.delay_s, self._phases = series, index, delay_s, phases

    def sinusoids(self, start_s: float, duration_s: float) -> tuple[ComplexArray, RealArray]:
        """Return gains [A, P, S] at start_s, and Doppler shifts [P, S], that hold for this long."""
        gains, shifts = self._series.sinusoids(self._index, start_s, duration_s)
        return gains[: len(self._phases)] * self._phases, shifts


def table_of(users: Sequence[Paths], sample_rate: float, frame_samples: int) -> PathTable:
    """Turn each user's paths, in samples and in Doppler bins of a frame, into a table."""
    return PathTable(
        np.concatenate([np.atleast_2d(paths.gain) for paths in users], axis=1),
        np.concatenate([paths.delay for paths in users]) / sample_rate,
        np.concatenate([paths.doppler for paths in users]) * sample_rate / frame_samples,
        user=np.repeat(np.arange(len(users)), [len(paths) for paths in users]),
        normalize=False,
    )


# Below, gains are [realisations, users, antennas, paths, steps], and cells hold each path's delay
# and Doppler shift as [realisations, users, paths, 2].


def _arrange(gains: ComplexArray, cells: RealArray, timed: bool) -> tuple[ComplexArray, RealArray]:
    """Bring any of the accepted shapes into that form."""
    misfit = ValueError(f"gains {gains.shape} and delays {cells.shape[:-1]} do not fit; {_SHAPES}")
    if not gains.size:
        raise ValueError("there are no paths; give at least one")
    rank = cells.ndim - 1
    if rank <= 2:  # MATLAB has no vectors, only rows and columns
        paths = max(cells.shape[:-1])
        if gains.size == paths:
            gains = gains.reshape(paths, 1)
        elif not timed:
            gains = gains[..., None]
        if not 2 <= gains.ndim <= 3 or cells.size != 2 * paths:
            raise misfit
        cells = cells.reshape(1, 1, 1, 1, 1, paths, 2)
        gains = gains.reshape(1, 1, -1, 1, 1, *gains.shape[-2:])
    else:
        if rank != 4:  # the ray tracer has no batch
            gains, cells = gains[None], cells[None]
        if rank != 5:  # all antennas share their delays
            cells = np.expand_dims(cells, (2, 4))
        # MATLAB drops the last axes if their length is 1.
        gains = gains.reshape(*gains.shape, *(1,) * (7 - gains.ndim))
    shared = (*gains.shape[:2], 1, *gains.shape[3:4], 1, *gains.shape[5:6])
    if gains.ndim != 7 or cells.shape[:-1] not in (shared, gains.shape[:-1]):
        raise misfit
    gains, cells = _uplinks(gains), _uplinks(cells)
    if (antennas := cells.shape[2]) > 1:  # each antenna has paths of its own
        gains = gains[:, :, None] * np.eye(antennas)[..., None, None]
        gains = gains.reshape(*gains.shape[:3], -1, gains.shape[-1])
    return gains, cells.reshape(*cells.shape[:2], -1, 2)


def _uplinks(values: npt.NDArray[Any]) -> npt.NDArray[Any]:
    """Turn [batch, rx, A, tx, tx antennas, ...] into [realisations, tx, A, ...]."""
    return values[:, :, :, :, 0].reshape(-1, *values.shape[2:4], *values.shape[5:]).swapaxes(1, 2)


def _by_user(
    gains: ComplexArray, cells: RealArray, user: RealArray
) -> tuple[ComplexArray, RealArray]:
    """Deal one list of paths to its users, in the order of their numbers."""
    if user.shape != cells.shape[2:3] or cells.shape[1] > 1:
        raise ValueError("user needs delays [paths], and one number for each path")
    own = np.unique(user)[:, None] == user
    if own.size > 1 << 24:
        raise ValueError(f"{len(own)} users with {len(user)} paths are too many; give fewer")
    return gains * own[:, None, :, None], cells.repeat(len(own), axis=1)


def _compact(gains: ComplexArray, cells: RealArray) -> tuple[ComplexArray, RealArray]:
    """Drop the paths that have no gain, such as Sionna's padding, and check the rest."""
    live = gains.any(axis=(2, 4))
    if not (np.isfinite(gains).all() and np.isfinite(cells[live]).all()):
        raise ValueError("a path holds NaN or infinity; give finite numbers")
    if (least := cells[live][:, 0].min(initial=0)) < 0:
        raise ValueError(f"a delay of {least:g} s is negative; count from the earliest path")
    if (most := int(live.sum(axis=-1).max())) > _MAX_PATHS:
        raise ValueError(f"a user has {most} paths; keep the strongest {_MAX_PATHS} or fewer")
    order = np.argsort(~live, axis=-1, kind="stable")[..., : max(most, 1)]
    gains = np.take_along_axis(gains, order[:, :, None, :, None], axis=3)
    cells = np.take_along_axis(np.where(live[..., None], cells, 0), order[..., None], axis=2)
    # What pads a short list lies on its first path, so that it widens no spread.
    return gains, np.where(gains.any(axis=(2, 4))[..., None], cells, cells[:, :, :1])
