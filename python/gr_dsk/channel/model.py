"""The description of a channel, and one frame's paths drawn from it."""

import difflib
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gr_dsk.arrays import MAX_ANTENNAS, ComplexArray, RealArray, check_int, check_real
from gr_dsk.channel.paths import Paths
from gr_dsk.channel.profiles import LINE_OF_SIGHT_DOPPLER, STANDARD_PROFILES, Profile
from gr_dsk.channel.table import Link, PathTable, is_channel_file
from gr_dsk.waveform.format import FrameFormat

PROFILES = ("paper", "AWGN", *STANDARD_PROFILES)
_MAX_USERS = 4096
_SPEED_OF_LIGHT = 299_792_458.0
# A frame of paths that last for ever begins within this time, which mixes their phases well.
_MIXING_TIME_S = 100.0
# A table's delays and Doppler shifts are rounded to this many decimals of a sample or a bin, so
# that those which were meant to lie on the grid do.
_DECIMALS = 5


@dataclass(frozen=True)
class ChannelModel:
    """One user's doubly-dispersive channel, whose mean power gain is 1.

    Args:
        profile: one of PROFILES. "paper" has n_paths equally strong Rayleigh paths in distinct
            cells of the delay-Doppler grid. "AWGN" is one fixed path of gain 1. The others are
            3GPP's tapped delay lines with Jakes Doppler, and always lie off the grid.
            Or your own paths: a PathTable, or a .csv, .npz or .mat file, which is read into one.
        speed_kmh, carrier_hz: set the largest Doppler shift of a profile's fading.
        sample_rate: of the samples that the channel is applied to, in Hz.
        n_paths: "paper" only.
        antennas: receive antennas. They share delays and Doppler shifts, and fade independently.
        delay_spread_s: RMS delay spread of the TDL profiles.
        rays: sinusoids in each 3GPP tap of a frame's paths.
        off_grid: "paper" only. Draw delays and Doppler shifts from their continuous ranges.
        doppler_shift_hz, doppler_rate_hz_s: move all paths alike, as a satellite's motion does,
            by doppler_shift_hz + doppler_rate_hz_s · t at the time t.
    """

    profile: Any = "paper"
    speed_kmh: float = 360.0
    carrier_hz: float = 5e9
    sample_rate: float = 3.84e6
    n_paths: int = 5
    antennas: int = 1
    delay_spread_s: float = 100e-9
    rays: int = 1
    off_grid: bool = False
    _: KW_ONLY
    doppler_shift_hz: float = 0.0
    doppler_rate_hz_s: float = 0.0

    def __post_init__(self) -> None:
        if is_channel_file(self.profile):
            object.__setattr__(self, "profile", PathTable.read(self.profile))
        if not self.table and self.profile not in PROFILES:
            names = {name.upper(): name for name in PROFILES}
            near = difflib.get_close_matches(str(self.profile).upper(), names, n=1)
            hint = f" (did you mean {names[near[0]]!r}?)" if near else ""
            raise ValueError(
                f"unknown channel profile {self.profile!r}{hint}; use one of "
                f"{', '.join(PROFILES)}, or a .csv, .npz or .mat file"
            )
        check_real("speed_kmh", self.speed_kmh, 0.0, 1e6)
        check_real("carrier_hz", self.carrier_hz, 1.0, 1e13)
        check_real("sample_rate", self.sample_rate, 1.0, 1e11)
        check_real("delay_spread_s", self.delay_spread_s, 0.0, 0.1)
        for name, most in (("n_paths", 1024), ("antennas", MAX_ANTENNAS), ("rays", 64)):
            object.__setattr__(self, name, check_int(name, getattr(self, name), 1, most))
        nyquist = self.sample_rate / 2
        check_real("doppler_shift_hz", self.doppler_shift_hz, -nyquist, nyquist)
        check_real("doppler_rate_hz_s", self.doppler_rate_hz_s, -1e9, 1e9)
        if self.table:
            self._check_table(self.table)
        elif self.profile != "AWGN" and self.max_doppler_hz > nyquist:
            raise ValueError(
                f"{self.speed_kmh:g} km/h at {self.carrier_hz:g} Hz shifts the signal by "
                f"{self.max_doppler_hz:.0f} Hz, more than half of sample_rate="
                f"{self.sample_rate:g}; lower the speed or the carrier, or raise the sample rate"
            )

    def _check_table(self, table: PathTable) -> None:
        if table.antennas is not None and self.antennas > table.antennas:
            raise ValueError(
                f"{table} has gains for {table.antennas} receive antennas, not for "
                f"{self.antennas}; lower antennas"
            )
        if self.max_doppler_hz > self.sample_rate / 2:
            raise ValueError(
                f"{table} has Doppler shifts of up to {self.max_doppler_hz:.0f} Hz, more than half "
                f"of sample_rate={self.sample_rate:g}; check their unit, or raise the sample rate"
            )

    @property
    def table(self) -> PathTable | None:
        """The profile, if it is a user's own."""
        return self.profile if isinstance(self.profile, PathTable) else None

    @property
    def standard(self) -> Profile | None:
        """The profile's taps, if it is one of 3GPP's."""
        return STANDARD_PROFILES.get(self.profile)

    @cached_property
    def max_doppler_hz(self) -> float:
        """The Doppler shift of a path from straight ahead, or a table's largest."""
        if self.table:
            return float(np.abs(self.table.doppler_hz).max() + self.table.band_hz)
        return float(self.speed_kmh / 3.6 * self.carrier_hz / _SPEED_OF_LIGHT)

    def common_turns(self, time_s: RealArray) -> RealArray:
        """The cycles by which doppler_shift_hz and its rate have turned all paths by then."""
        return time_s * (self.doppler_shift_hz + self.doppler_rate_hz_s / 2 * time_s)

    def check_format(self, fmt: FrameFormat) -> None:
        """Raise ValueError, with the remedy, unless this model's paths fit frames of `fmt`."""
        if self.standard or self.table:
            longest = self.tap_delays.max()
            if longest > fmt.guard:
                scalable = self.standard and self.standard.scalable
                raise ValueError(
                    f"{self.profile} reaches a delay of {longest:.2f} samples at "
                    f"{self.sample_rate:g} samples/s, beyond guard={fmt.guard}; raise guard to "
                    f"{math.ceil(longest)}, or lower sample_rate"
                    + (" or delay_spread_s" if scalable else "")
                )
        elif self.profile == "paper" and not self.off_grid:
            cells = (fmt.guard + 1) * (2 * math.ceil(self._max_doppler_bins(fmt)) + 1)
            if self.n_paths > cells:
                raise ValueError(
                    f"n_paths={self.n_paths} do not fit in the {cells} delay-Doppler cells of "
                    f"guard={fmt.guard} at {self.speed_kmh:g} km/h; lower n_paths to {cells}, "
                    "or raise guard or the speed"
                )

    def draw(
        self,
        fmt: FrameFormat,
        rng: np.random.Generator,
        users: int = 1,
        power_db: float | Sequence[float] | None = None,
        *,
        time_s: float | None = None,
        duration_s: float | None = None,
    ) -> list[Paths]:
        """Draw one frame's paths, independently for each user.

        Args:
            power_db: offsets the mean received power: one value a user, or one for all.
            time_s: when the frame begins. Without it a table is entered at a random time, and
                doppler_rate_hz_s counts from 0. A frame has the common shift of its middle.
            duration_s: for how long the paths must hold, if not for one frame.
        """
        amplitude = user_amplitudes(power_db, users)
        users = len(amplitude)
        self.check_format(fmt)
        frame_s = fmt.frame_samples / self.sample_rate
        duration_s = duration_s or frame_s
        if self.table:
            links = [self.table.draw_link(user, self.antennas, rng) for user in range(users)]
            starts = _starts(self.table, users, time_s, duration_s, rng)
            gain, delay, doppler = self._draw_table(links, starts, duration_s, frame_s)
        elif self.profile == "paper":
            gain, delay, doppler = self._draw_paper(fmt, rng, users)
        elif self.profile == "AWGN":
            gain = np.ones((users, self.antennas, 1), np.complex128)
            delay, doppler = np.zeros((2, users, 1))
        else:
            gain, delay, doppler = self._draw_standard(fmt, rng, users)
        if power_db is not None:
            gain *= amplitude[:, None, None]
        if self.doppler_shift_hz or self.doppler_rate_hz_s:
            first, last = self.common_turns((time_s or 0.0) + np.array([0, duration_s]))
            gain *= np.exp(2j * np.pi * first)
            doppler = doppler + round((last - first) * frame_s / duration_s, _DECIMALS)
        if self.antennas == 1:
            gain = gain[:, 0]
        # Paths at rest or from a table may share a cell. Only the checking constructor merges them.
        make = Paths if self.speed_kmh == 0 or self.table else Paths.unchecked
        return [make(*of_user) for of_user in zip(gain, delay, doppler, strict=True)]

    def _draw_table(
        self, links: list[Link], starts: RealArray, duration_s: float, frame_s: float
    ) -> tuple[ComplexArray, RealArray, RealArray]:
        drawn = [link.sinusoids(at, duration_s) for link, at in zip(links, starts, strict=True)]
        gain, doppler_hz = map(np.array, zip(*drawn, strict=True))
        delay = self._from_first_path(np.array([link.delay_s for link in links]))
        return (
            gain.reshape(len(links), self.antennas, -1),
            delay.repeat(gain.shape[-1], axis=1),
            np.round(doppler_hz.reshape(len(links), -1) * frame_s, _DECIMALS),
        )

    def _from_first_path(self, delay_s: RealArray) -> RealArray:
        """A frame is timed by its first path, so the time of flight takes none of its guard."""
        late_s = delay_s - delay_s.min(axis=-1, keepdims=True)
        return np.asarray(np.round(late_s * self.sample_rate, _DECIMALS))

    def _draw_paper(
        self, fmt: FrameFormat, rng: np.random.Generator, users: int
    ) -> tuple[ComplexArray, RealArray, RealArray]:
        reach = self._max_doppler_bins(fmt)
        if self.off_grid:
            delay = rng.uniform(0, fmt.guard, (users, self.n_paths))
            doppler = rng.uniform(-reach, reach, (users, self.n_paths))
        else:
            k_max = math.ceil(reach)
            # The places of the smallest random keys are a uniform choice without repeats.
            keys = rng.random((users, (fmt.guard + 1) * (2 * k_max + 1)))
            cells = keys.argpartition(self.n_paths - 1, axis=1)[:, : self.n_paths]
            delay, doppler = np.divmod(np.sort(cells, axis=1), 2.0 * k_max + 1)
            doppler -= k_max
        gain = standard_complex_normal((users, self.antennas, self.n_paths), rng)
        return gain / math.sqrt(self.n_paths), delay, doppler

    def _draw_standard(
        self, fmt: FrameFormat, rng: np.random.Generator, users: int
    ) -> tuple[ComplexArray, RealArray, RealArray]:
        specular = self.standard and self.standard.line_of_sight
        rays = np.full(len(self.tap_powers), self.rays)
        if specular:
            rays[0] = 1
        delay = np.repeat(self.tap_delays, rays)
        cosine = np.cos(rng.uniform(0, np.pi, (users, len(delay))))
        gain = standard_complex_normal((users, self.antennas, len(delay)), rng)
        if specular:
            cosine[:, 0] = LINE_OF_SIGHT_DOPPLER
            gain[..., 0] /= np.abs(gain[..., 0])
        gain *= np.repeat(np.sqrt(self.tap_powers / rays), rays)
        return gain, np.tile(delay, (users, 1)), cosine * self._max_doppler_bins(fmt)

    def _max_doppler_bins(self, fmt: FrameFormat) -> float:
        return self.max_doppler_hz * fmt.frame_samples / self.sample_rate

    @cached_property
    def tap_delays(self) -> RealArray:
        """A standard profile's delays, or all of a table's from the first path, in samples."""
        if self.table:
            return self._from_first_path(self.table.delay_s)
        taps = STANDARD_PROFILES[self.profile]
        unit_s = self.delay_spread_s if taps.scalable else 1e-9
        return np.array(taps.delays) * unit_s * self.sample_rate

    @cached_property
    def tap_powers(self) -> RealArray:
        """A standard profile's powers, scaled to a sum of 1."""
        powers = 10 ** (np.array(STANDARD_PROFILES[self.profile].powers_db) / 10)
        return powers / powers.sum()


def _starts(
    table: PathTable, users: int, time_s: float | None, duration_s: float, rng: np.random.Generator
) -> RealArray:
    """Return the time in the table at which each user's frame begins. Gains that end repeat."""
    # As many time steps as a frame has samples span one sample less than the frame.
    if table.duration_s < 0.99 * duration_s:
        raise ValueError(
            f"the gains of {table} last {table.duration_s * 1e3:.3g} ms, and a frame "
            f"{duration_s * 1e3:.3g} ms; give more time steps, or a lower sampling_frequency"
        )
    latest = max(table.duration_s - duration_s, 0.0)
    if time_s is None:
        return rng.random(users) * min(latest, _MIXING_TIME_S)
    return np.full(users, min(time_s % table.duration_s, latest))


def user_amplitudes(power_db: float | Sequence[float] | None, users: int) -> RealArray:
    """Turn power offsets in dB (none, one for all, or one a user) into amplitudes [users]."""
    users = check_int("users", users, 1, _MAX_USERS)
    if power_db is None:
        return np.ones(users)
    offsets = np.asarray(power_db)
    if offsets.shape not in ((), (1,), (users,)) or offsets.dtype.kind not in "iuf":
        raise ValueError(
            f"power_db={power_db!r} does not fit {users} users; give one number of dB for each "
            "user, or one for all"
        )
    if not (offsets <= 200).all():
        raise ValueError(
            f"power_db={power_db!r} is out of range; give at most 200 dB, or -inf for silence"
        )
    return np.broadcast_to(10 ** (offsets / 20), users)


def standard_complex_normal(shape: tuple[int, ...], rng: np.random.Generator) -> ComplexArray:
    """Draw from CN(0, 1) in double precision."""
    return rng.normal(scale=math.sqrt(0.5), size=(*shape, 2)).view(np.complex128)[..., 0]
