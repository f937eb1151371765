"""Other users of the band: a narrowband signal, wideband pulses, and steady wideband signals."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from gr_dsk.arrays import ComplexArray, check_real, phasor
from gr_dsk.channel._noise import complex_noise

_BLOCK = 1 << 14  # samples that are made at a time
# The narrowband signal has at least this many bins of a transform, which keeps its edges steep.
_LEAST_BINS = 64
_NARROWEST = 1e-4  # of the sample rate; bounds that transform's size


@dataclass(kw_only=True, eq=False)
class Interference:
    """Adds interferers to a stream. All are off by default.

    They are Gaussian, as an OFDM signal is. The output does not depend on how the stream is cut.

    Args:
        sample_rate: in Hz.
        narrowband_power: the mean |sample|² of a signal with a flat spectrum.
        narrowband_hz, narrowband_width_hz: its centre and its width.
        hop_s: if given, it hops this often, to anywhere within hop_span_hz around that centre.
        pulse_power: the mean |sample|² within a pulse, which is as wide as the sample rate.
        pulse_s, pulse_duty: a pulse's length, and the share of the time that pulses fill. Each
            comes at a random time within its period.
        wideband_power: the mean |sample|² of a steady white signal, or of each of several.
        direction_deg: from broadside of antennas in a line, half a wavelength apart. One for all
            interferers, or one for each in the order above. It may be changed between calls.
            Without it, each antenna hears each interferer at a random phase.
        seed: for all of it.
    """

    sample_rate: float = 7.68e6
    narrowband_power: float = 0.0
    narrowband_hz: float = 0.0
    narrowband_width_hz: float = 200e3
    hop_s: float | None = None
    hop_span_hz: float = 3.84e6
    pulse_power: float = 0.0
    pulse_s: float = 200e-6
    pulse_duty: float = 0.05
    wideband_power: float | Sequence[float] = 0.0
    direction_deg: float | Sequence[float] | None = None
    seed: int | np.random.Generator | None = None

    def __post_init__(self) -> None:
        rate = check_real("sample_rate", self.sample_rate, 1.0, 1e11)
        powers = np.atleast_1d(self.wideband_power).tolist()
        seeds = np.random.default_rng(self.seed).integers(2**63, size=4 + len(powers))
        narrowband_rng, hop_rng, pulse_rng, self._rng, *rngs = map(np.random.default_rng, seeds)
        self._sources: list[_Rechunker] = []
        self._phases: ComplexArray | None = None
        if check_real("narrowband_power", self.narrowband_power, 0.0, 1e18):
            check_real("narrowband_hz", self.narrowband_hz, -rate / 2, rate / 2)
            check_real("narrowband_width_hz", self.narrowband_width_hz, _NARROWEST * rate, rate)
            if self.hop_s is not None:
                check_real("hop_s", self.hop_s, 1 / rate, 1e6)
                check_real("hop_span_hz", self.hop_span_hz, 0.0, rate)
            self._sources.append(_Rechunker(self._narrowband(narrowband_rng, hop_rng)))
        if check_real("pulse_power", self.pulse_power, 0.0, 1e18):
            check_real("pulse_s", self.pulse_s, 0.5 / rate, 1e6)
            check_real("pulse_duty", self.pulse_duty, 1e-6, 1.0)
            self._sources.append(_Rechunker(self._pulses(pulse_rng)))
        for power, rng in zip(powers, rngs, strict=True):
            if check_real("wideband_power", power, 0.0, 1e18):
                self._sources.append(_Rechunker(_white_noise(power, rng)))
        self._sines()

    def process(self, samples: ComplexArray) -> ComplexArray:
        """Add to the next samples: [n], or [A, n]."""
        out = np.array(samples, np.complex64)
        if self._phases is None and out.ndim in (1, 2):
            self._phases = phasor(self._rng.random((len(self._sources), *out.shape[:-1], 1)))
        if self._phases is None or self._phases.shape[1:-1] != out.shape[:-1]:
            raise ValueError(
                f"samples of shape {out.shape} do not fit; give [n] or [antennas, n], "
                "with the same antennas in every call"
            )
        steering = self._phases
        if sines := self._sines():
            antennas = np.arange(steering[0].size).reshape(steering.shape[1:])
            steering = phasor(np.multiply.outer(sines, antennas / 2))
        for source, phases in zip(self._sources, steering, strict=True):
            out += phases * source.take(out.shape[-1])
        return out

    def _sines(self) -> list[float]:
        """Return the sine of each interferer's direction, or none."""
        if self.direction_deg is None:
            return []
        given, count = np.atleast_1d(self.direction_deg).tolist(), len(self._sources)
        if count and len(given) not in (1, count):
            raise ValueError(
                f"direction_deg has {len(given)} values for {count} interferers; "
                "give one, or one for each"
            )
        angles = [check_real("direction_deg", angle, -360, 360) for angle in given]
        return [math.sin(math.radians(angle)) for angle in (angles * count)[:count]]

    def _narrowband(
        self, rng: np.random.Generator, hop_rng: np.random.Generator
    ) -> Iterator[ComplexArray]:
        width = self.narrowband_width_hz / self.sample_rate
        baseband = _Rechunker(_lowpass_noise(self.narrowband_power, width, rng))
        dwell = _BLOCK if self.hop_s is None else round(self.hop_s * self.sample_rate)
        span_hz = 0.0 if self.hop_s is None else self.hop_span_hz
        turns = 0.0
        while True:
            frequency = (self.narrowband_hz + span_hz * (hop_rng.random() - 0.5)) / self.sample_rate
            for size in _block_sizes(dwell):
                yield baseband.take(size) * phasor(turns + frequency * np.arange(size))
                turns = (turns + frequency * size) % 1

    def _pulses(self, rng: np.random.Generator) -> Iterator[ComplexArray]:
        length = max(round(self.pulse_s * self.sample_rate), 1)
        idle = round(length / self.pulse_duty) - length
        while True:
            before = int(rng.integers(idle + 1))
            yield from (np.zeros(size, np.complex64) for size in _block_sizes(before))
            yield from (complex_noise(size, self.pulse_power, rng) for size in _block_sizes(length))
            yield from (np.zeros(size, np.complex64) for size in _block_sizes(idle - before))


class _Rechunker:
    """Hands out an endless series of blocks in pieces of any size."""

    def __init__(self, blocks: Iterator[ComplexArray]) -> None:
        self._blocks = blocks
        self._rest: ComplexArray = np.zeros(0, np.complex64)

    def take(self, count: int) -> ComplexArray:
        parts, size = [self._rest], len(self._rest)
        while size < count:
            parts.append(next(self._blocks))
            size += len(parts[-1])
        joined = np.concatenate(parts) if len(parts) > 1 else self._rest
        self._rest = joined[count:]
        return joined[:count]


def _block_sizes(total: int) -> Iterator[int]:
    return (min(_BLOCK, total - start) for start in range(0, total, _BLOCK))


def _white_noise(power: float, rng: np.random.Generator) -> Iterator[ComplexArray]:
    return (complex_noise(_BLOCK, power, rng) for _ in itertools.count())


def _lowpass_noise(power: float, width: float, rng: np.random.Generator) -> Iterator[ComplexArray]:
    """Yield noise that fills `width` of the sample rate. Blocks overlap under a sine window."""
    half = max(_BLOCK, 1 << math.ceil(math.log2(_LEAST_BINS / width / 2)))
    inside = np.abs(scipy.fft.fftfreq(2 * half)) <= width / 2
    count = int(inside.sum())
    window = np.sin(np.pi * (np.arange(2 * half) + 0.5) / (2 * half)).astype(np.float32)
    spectrum, tail = np.zeros(2 * half, np.complex64), None
    while True:
        spectrum[inside] = complex_noise(count, power / count, rng)
        block = window * scipy.fft.ifft(spectrum, norm="forward")
        if tail is not None:
            yield tail + block[:half]
        tail = block[half:]
