"""Continuous fading, for any stream at any sample rate."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from gr_dsk import native
from gr_dsk.arrays import ComplexArray, RealArray, check_real, phasor
from gr_dsk.channel._delays import delay_spectra
from gr_dsk.channel._numpy_fading import fade
from gr_dsk.channel._scatterers import RandomScatterers, TableScatterers
from gr_dsk.channel.frame import common_antennas
from gr_dsk.channel.model import ChannelModel, user_amplitudes
from gr_dsk.channel.paths import Paths
from gr_dsk.channel.table import table_of
from gr_dsk.waveform.format import FrameFormat
from gr_dsk.waveform.pulse import DELAY_HALF_SPAN

_MAX_DELAY = 1000
_MAX_NODES = 600
# Largest error of an interpolated sinusoid, relative to its amplitude.
_GAIN_TOLERANCE = 1e-3


class FadingChannel:
    """A tapped delay line whose gains fade smoothly for ever, with the Jakes spectrum.

    r[t] = Σ_users Σ_taps g(t) · s[t − latency − delay], where each g is a sum of 32 sinusoids.
    The "paper" profile has n_paths equally strong taps, at delays drawn once from 0 to 2.6 µs.
    A table's paths are followed from its time 0, and gains that end begin again. If its delays
    pass 1000 samples, they count from each user's first path.

    Args:
        model: a ChannelModel. Or fixed Paths, one for all users or one a user, whose Doppler bins
            are those of `fmt`, by default FrameFormat().
        seed: the same seed gives the same fading, however the stream is cut.
        rolloff: of the raised cosine that interpolates fractional delays. The response is flat
            over the middle (1 − rolloff) of the sampled band.
        users, power_db: as for ChannelModel.draw.
        first_user: which of a table's users the first is.

    Attributes:
        latency: samples by which the interpolator delays everything.
        delays: [users, taps], in samples, without the latency.
        bad_samples: how many input samples were NaN or infinite, and were taken as 0.
    """

    latency = DELAY_HALF_SPAN

    def __init__(
        self,
        model: ChannelModel | Paths | Sequence[Paths],
        seed: int | np.random.Generator | None = None,
        rolloff: float = 0.1,
        users: int = 1,
        power_db: float | Sequence[float] | None = None,
        *,
        fmt: FrameFormat | None = None,
        first_user: int = 0,
    ) -> None:
        check_real("rolloff", rolloff, 0.0, 1.0)
        if not isinstance(model, ChannelModel):
            model, users = _of_paths(model, users, fmt or FrameFormat())
        self._amplitudes = user_amplitudes(power_db, users)
        users = len(self._amplitudes)
        rng = np.random.default_rng(seed)
        self._scatterers = (
            TableScatterers(model, range(first_user, first_user + users), rng, self.latency)
            if model.table
            else RandomScatterers(model, users, rng)
        )
        self.delays, self._cosines = self._scatterers.delays, self._scatterers.cosines
        if model.table and self.delays.max() > _MAX_DELAY:  # leave out the time of flight
            self.delays -= self.delays.min(axis=1, keepdims=True)
        if self.delays.max() > _MAX_DELAY:
            remedy = "check the delays' unit" if model.table else "lower delay_spread_s"
            raise ValueError(
                f"{model.profile} reaches a delay of {self.delays.max():.0f} samples, and the "
                f"limit is {_MAX_DELAY}; {remedy}, or lower sample_rate"
            )
        self.model = model
        self.bad_samples = 0

        self._spectra, self._memory = delay_spectra(self.delays, rolloff)
        self._hop = self._spectra.shape[-1] - self._memory

        # The filter's memory, then the samples of the unfinished block.
        self._held = np.zeros((users, self._memory), np.complex64)
        self._block_start = 0
        self._anchor, self._cycles_at_anchor = 0, 0.0
        self._plan(model)

    def process(self, samples: ComplexArray) -> ComplexArray:
        """Fade the next samples, [n] or [users, n], into complex64 [n] or [antennas, n]."""
        users = len(self._held)
        rows = np.atleast_2d(np.asarray(samples))
        if rows.ndim != 2 or len(rows) != users:
            raise ValueError(
                f"samples of shape {np.shape(samples)} do not fit users={users}; "
                "give one row of samples a user"
            )
        pieces: list[ComplexArray] = []
        while not pieces or rows.size:
            now = self._now
            weights, until = self._scatterers.weights_at(now)
            piece, rows = rows[:, : until - now], rows[:, until - now :]
            pieces.append(self._fade(piece, weights))
            if self._shifts:
                pieces[-1] *= self._common_phasors(now + np.arange(piece.shape[1], dtype=float))
        faded = np.concatenate(pieces, axis=1) if len(pieces) > 1 else pieces[0]
        return faded[0] if len(faded) == 1 else faded

    def _fade(self, rows: ComplexArray, weights: ComplexArray) -> ComplexArray:
        held, end = self._held.shape[1], self._held.shape[1] + rows.shape[1]
        finished, unfinished = divmod(end - self._memory, self._hop)
        faded = np.empty(
            (self.model.antennas, finished + bool(unfinished), self._hop), np.complex64
        )
        turned = phasor(self._cosines * self._cycles_at(np.array(self._block_start)))
        weights = weights * turned * self._amplitudes[:, None, None, None]
        kernels = native.kernels()
        self.bad_samples += (kernels.fade if kernels else fade)(
            faded,
            self._held,
            list(rows),
            self._spectra,
            weights,
            self._turns,
            self._to_nodes,
            self._blend,
        )
        kept = self._memory + unfinished
        latest = np.concatenate([self._held, rows[:, -kept:].astype(np.complex64)], axis=1)
        self._held = latest[:, -kept:]
        self._block_start += finished * self._hop
        return faded.reshape(len(faded), -1)[:, held - self._memory : end - self._memory]

    def gains_at(self, times: Sequence[float] | RealArray) -> ComplexArray:
        """The true tap gains [users, antennas, taps, len(times)] at output sample numbers.

        After set_speed, this holds from that moment on.
        """
        times = np.asarray(times, float)
        gains = np.empty((*self._cosines.shape[:-1], len(times)), np.complex128)
        left = np.ones(len(times), bool)
        while left.any():
            weights, until = self._scatterers.weights_at(int(times[left].min()))
            same = left & (times < until)
            phasors = self._phasors(self._cycles_at(times[same]))
            gains[..., same] = np.einsum("uaps,uapst->uapt", weights, phasors)
            left &= ~same
        return gains * self._amplitudes[:, None, None, None] * self._common_phasors(times)

    def set_speed(self, speed_kmh: float) -> None:
        """Go on from the present gains at another speed. A table has no speed, and stays."""
        model = dataclasses.replace(self.model, speed_kmh=speed_kmh)
        self._plan(model)
        now = self._now
        self._anchor, self._cycles_at_anchor = now, float(self._cycles_at(np.array(now)))
        self._block_start, self._held = now, self._held[:, -self._memory :]
        self.model = model

    def set_power_db(self, power_db: float | Sequence[float] | None) -> None:
        """Change the users' power offsets; -inf silences a user."""
        self._amplitudes = user_amplitudes(power_db, len(self._held))

    @property
    def _now(self) -> int:
        """The number of the next output sample."""
        return self._block_start + int(self._held.shape[1]) - self._memory

    @property
    def _shifts(self) -> bool:
        return bool(self.model.doppler_shift_hz or self.model.doppler_rate_hz_s)

    def _common_phasors(self, times: RealArray) -> ComplexArray:
        return phasor(self.model.common_turns((times - self.latency) / self.model.sample_rate))

    def _cycles_at(self, times: RealArray) -> RealArray:
        """Wavelengths travelled by these output samples."""
        rate = self.model.max_doppler_hz / self.model.sample_rate
        return self._cycles_at_anchor + rate * (times - self._anchor)

    def _phasors(self, cycles: RealArray) -> ComplexArray:
        return np.exp(2j * np.pi * self._cosines[..., None] * cycles)

    def _plan(self, model: ChannelModel) -> None:
        """Choose the instants in a block at which the filter is evaluated exactly.

        Between them the gains follow a polynomial. Chebyshev points keep that well conditioned
        at any Doppler shift, and include both ends, so neighbouring blocks join without a step.
        """
        rate = model.max_doppler_hz / model.sample_rate
        # With n points, a sinusoid that turns by θ is missed by at most 4·(θ/4)^n / n!.
        quarter = np.pi * rate * np.abs(self._cosines).max() * self._hop / 2
        n_nodes, error = 2, 2 * quarter**2
        while error > _GAIN_TOLERANCE:
            n_nodes += 1
            error *= quarter / n_nodes
            if n_nodes > _MAX_NODES:
                raise ValueError(
                    "the channel changes many times within its own delay spread; "
                    "lower speed_kmh or delay_spread_s"
                )
        points = -np.cos(np.linspace(0, np.pi, n_nodes))
        instants = np.linspace(-1, 1, self._hop, endpoint=False)
        at_points, at_instants = (chebvander(x, n_nodes - 1).T for x in (points, instants))
        self._blend = np.linalg.solve(at_points, at_instants).astype(np.float32)
        to_nodes = self._phasors(rate * self._hop * (points + 1) / 2).swapaxes(-1, -2)
        self._to_nodes = np.ascontiguousarray(to_nodes, np.complex64)
        self._turns = self._phasors(np.array([rate * self._hop]))[..., 0]


def _of_paths(
    paths: Paths | Sequence[Paths], users: int, fmt: FrameFormat
) -> tuple[ChannelModel, int]:
    """Return a model of fixed paths, and the number of users."""
    given = list(paths) if isinstance(paths, Sequence) else [paths]
    if not given or not all(isinstance(own, Paths) and len(own) for own in given):
        raise ValueError(
            f"model={paths!r:.60} is not a channel: give Paths, or a ChannelModel such as "
            'ChannelModel("EVA", sample_rate=7.68e6) or ChannelModel("paths.csv", sample_rate=1e6)'
        )
    if len(given) > 1 and users not in (1, len(given)):
        raise ValueError(f"got {len(given)} Paths for users={users}: give one for each user")
    # Any rate will do, and a power of two leaves the delays exactly as they are.
    rate, antennas = 2.0**22, common_antennas(given)
    table = table_of(given, rate, fmt.frame_samples)
    return ChannelModel(table, sample_rate=rate, antennas=antennas), max(users, len(given))
