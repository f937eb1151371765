"""Sampled path gains as sums of sinusoids, which is the form that every channel here takes."""

import functools
import math

import numpy as np
import scipy.fft

from gr_dsk.arrays import ComplexArray, RealArray

# The share of the gains' energy that may lie outside their band, or off a single sinusoid.
_NEGLIGIBLE = 1e-5
# Of the window under which the band is measured. Its sidelobes are negligible in that sense.
_KAISER_BETA = 7.0
# Steps are skipped as long as this many are left in a cycle of the fastest sinusoid.
_STEPS_A_CYCLE = 8
# A fit takes this many steps beyond each end of the stretch for which it is wanted.
_MARGIN = 8
# Sinusoids lie this much closer than a DFT's, so that the fit need not be periodic, and this
# many more lie beyond each edge of the band.
_OVERSAMPLING = 1.5
_SPARE = 3
_MAX_SINUSOIDS = 1024


class GainSeries:
    """Gains [..., antennas, paths, steps], sampled at `rate` Hz, or [..., 1] without one.

    Each path is a carrier, times an envelope that a basis expansion fits over any stretch of time.

    Attributes:
        doppler_hz: [..., paths], the carriers.
        band_hz: the envelopes lie within ± this. It is 0 if each path is a single sinusoid.
        duration_s: how long the gains last, which single sinusoids do for ever.
    """

    def __init__(self, gains: ComplexArray, doppler_hz: RealArray, rate: float | None) -> None:
        self._envelopes, self.doppler_hz = gains, doppler_hz
        self.band_hz, self.duration_s = 0.0, math.inf
        if rate is None or (steps := gains.shape[-1]) == 1:
            return
        turn = (gains[..., 1:] * gains[..., :-1].conj()).sum(axis=(-3, -1), dtype=np.complex128)
        turns = np.angle(turn) / (2 * np.pi)
        centred = gains * np.exp(-2j * np.pi * turns[..., None, :, None] * np.arange(steps))
        self.doppler_hz, steady = turns * rate, centred.mean(axis=-1, keepdims=True)
        if _energy(centred - steady) <= _NEGLIGIBLE * _energy(centred):
            self._envelopes = steady
            return
        band, narrower = _band(gains), _band(centred)
        # The carrier of a fading tap is arbitrary, and to remove it could alias the tap's band.
        if narrower < band / 2:
            gains, band = centred, narrower
        else:
            self.doppler_hz = np.zeros_like(turns)
        # The last step may be skipped, so a stride stays within a hundredth of the duration.
        stride = max(1, min(int(1 / (_STEPS_A_CYCLE * band)), steps // 100))
        self._envelopes = gains[..., ::stride].astype(np.complex64)
        self._rate, self.band_hz, self.duration_s = rate / stride, band * rate, (steps - 1) / rate

    def sinusoids(
        self, link: tuple[int, ...], start_s: float, duration_s: float
    ) -> tuple[ComplexArray, RealArray]:
        """Return one link's gains [A, P, S] at `start_s`, and their Doppler shifts [P, S].

        The shifts depend on the duration, and not on the start.
        """
        envelopes, carriers = self._envelopes[link], self.doppler_hz[link][:, None]
        if not self.band_hz:
            return envelopes * np.exp(2j * np.pi * carriers * start_s), carriers
        steps = envelopes.shape[-1]
        count = min(math.ceil(duration_s * self._rate) + 2 * _MARGIN + 1, steps)
        first = min(max(int(start_s * self._rate) - _MARGIN, 0), steps - count)
        cycles, fit = _basis(count, self.band_hz / self._rate)
        turns = carriers * start_s + cycles * (start_s * self._rate - first)
        gains = np.einsum("apt,st->aps", envelopes[..., first : first + count], fit)
        return gains * np.exp(2j * np.pi * turns), carriers + cycles * self._rate


def _energy(values: ComplexArray) -> float:
    return float(np.sum(np.abs(values) ** 2))


def _band(gains: ComplexArray) -> float:
    """Return the frequency, in cycles a step, below which nearly all of the energy lies."""
    steps = gains.shape[-1]
    spectra = scipy.fft.fft(gains.reshape(-1, steps) * np.kaiser(steps, _KAISER_BETA))
    distances = np.abs(np.rint(scipy.fft.fftfreq(steps) * steps)).astype(int)
    within = np.bincount(distances, (np.abs(spectra) ** 2).sum(axis=0)).cumsum()
    return max(int(np.searchsorted(within, (1 - _NEGLIGIBLE) * within[-1])), 1) / steps


@functools.lru_cache(maxsize=8)
def _basis(steps: int, band: float) -> tuple[RealArray, ComplexArray]:
    """Return frequencies [S] in cycles a step, and the least-squares fit [S, steps] to them."""
    period = _OVERSAMPLING * steps
    reach = min(math.ceil(band * period) + _SPARE, int(period / 2))
    if 2 * reach >= _MAX_SINUSOIDS:
        raise ValueError(
            f"the gains turn up to {band * steps:.0f} times within one frame; check "
            "sampling_frequency, and smooth measured gains to rid them of noise"
        )
    cycles = np.arange(-reach, reach + 1) / period
    # The cut-off keeps the sinusoids from growing large and cancelling each other.
    return cycles, np.linalg.pinv(np.exp(2j * np.pi * np.outer(np.arange(steps), cycles)), 1e-4)
