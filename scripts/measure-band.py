#!/usr/bin/env python3
"""Measures the link beside interferers, in a clean band, and with cheap oscillators.

One user on EVA at 500 km/h and 5 GHz: nine paths at fixed powers, off the grid, with new phases
and Doppler shifts for each burst. Gaps between the bursts are random, so each is found by itself.
Eb/N0 is per payload bit.
"""

import argparse
import itertools
from collections.abc import Iterator

import numpy as np
import scipy.fft

from gr_dsk.arrays import ComplexArray, phasor
from gr_dsk.channel import ChannelModel, Impairments, Interference, complex_noise
from gr_dsk.link import BurstFormat, StreamReceiver, build_burst, receive
from gr_dsk.link.front_end.cleaning import PIECE_SYMBOLS, FrontEnd

MODES = {"version 1": None, "robust": "robust", "normal": "normal"}
# Where each format loses a few packets in a hundred, in dB.
THRESHOLDS = {"version 1": 6.0, "robust": 3.5, "normal": 3.75}
NARROWBAND_DB = (-20, -10, -3, 0, 3, 10, 20)
PULSE_MICROSECONDS = (1, 20, 200)
# A steady signal moves now and then, so that it is measured all over the band.
HOP_S = {"steady": 50e-3, "hopping": 625e-6}
FFT_SIZE = 36864  # a burst and its echoes


class Air:
    """`count` full bursts of a format, after the channel."""

    def __init__(self, mode: str | None, count: int, rng: np.random.Generator) -> None:
        self.fmt = fmt = BurstFormat(mode=mode)
        self._rng = rng
        model = ChannelModel("EVA", 500, sample_rate=fmt.sample_rate)
        frequency, time = scipy.fft.fftfreq(FFT_SIZE), np.arange(FFT_SIZE) / fmt.sample_rate
        delays = phasor(-frequency * model.tap_delays[:, None])
        starts = 5000 + np.cumsum(fmt.burst_samples + rng.integers(300, 3000, count))
        self.samples = np.zeros(starts[-1] + 2 * FFT_SIZE, np.complex64)
        self._payloads = [rng.bytes(fmt.max_payload) for _ in starts]
        for sequence, start in enumerate(starts):
            burst = build_burst(self._payloads[sequence], fmt, 0, sequence)
            spectrum = scipy.fft.fft(burst, FFT_SIZE) * phasor(-frequency * rng.random())
            paths = scipy.fft.ifft(spectrum * delays)
            for path, power in zip(paths, model.tap_powers, strict=True):
                doppler = model.max_doppler_hz * np.cos(rng.uniform(0, np.pi))
                turning = phasor(rng.random() + doppler * time)
                self.samples[start : start + FFT_SIZE] += np.float32(power**0.5) * path * turning
        self.power = float(np.mean(np.abs(burst) ** 2))

    def noisy(self, samples: ComplexArray, snr_db: float) -> ComplexArray:
        """Add noise for this Eb/N0 per payload bit."""
        per_bit = self.power * self.fmt.burst_samples / (8 * self.fmt.max_payload)
        return samples + complex_noise(len(samples), per_bit / 10 ** (snr_db / 10), self._rng)

    def outcome(self, samples: ComplexArray, offset_hz: float = 0.0) -> str:
        """Receive, and say what came."""
        heard = receive(samples, self.fmt)
        good = [found for found in heard if found.payload is not None]
        right = {f.sequence for f in good if f.payload == self._payloads[f.sequence or 0]}
        error = max((abs(found.carrier_offset_hz - offset_hz) for found in good), default=0)
        return (
            f"{len(right)} of {len(self._payloads)}; {len(good) - len(right)} twice or wrong, "
            f"{sum(found.user != 0 for found in heard)} phantoms, offset within {error:.0f} Hz"
        )


def all_interferers(power: float) -> dict[str, Interference]:
    """Return each by its name, for a signal of this power."""
    return {
        f"200 kHz, {kind}, {level:+} dB": Interference(
            narrowband_power=power * 10 ** (level / 10), hop_s=hop_s, seed=level + 100
        )
        for (kind, hop_s), level in itertools.product(HOP_S.items(), NARROWBAND_DB)
    } | {
        f"pulses of {length} µs": Interference(
            pulse_power=1000 * power, pulse_s=length * 1e-6, seed=length
        )
        for length in PULSE_MICROSECONDS
    }


def interferers(air: Air, _name: str) -> Iterator[tuple[str, str]]:
    """Each interferer, at 15 dB."""
    samples = air.noisy(air.samples, 15)
    for case, other in all_interferers(air.power).items():
        yield case, air.outcome(other.process(samples))


def silence(air: Air, _name: str) -> Iterator[tuple[str, str]]:
    """The same interferers in turn with no sender, for at least 10,000 bursts' time."""
    if air.fmt.mode:
        return
    receiver, others = StreamReceiver(air.fmt), all_interferers(air.power).values()
    nothing, turns = np.zeros(air.fmt.burst_samples, np.complex64), -(-10_000 // len(others))
    heard = sum(
        len(receiver.push(other.process(air.noisy(nothing, 15))))
        for other in others
        for _ in range(turns)
    )
    triggers = receiver.counts["unclaimed"]
    yield f"no sender, {turns * len(others)} bursts", f"{heard} receptions, {triggers} triggers"


def clean(air: Air, name: str) -> Iterator[tuple[str, str]]:
    """What the front end does where there is no interferer."""
    for snr_db in (THRESHOLDS[name], 15, 40):
        samples, front_end = air.noisy(air.samples, snr_db), FrontEnd(air.fmt)
        samples = samples[: -(len(samples) % (PIECE_SYMBOLS * air.fmt.samples_per_symbol)) or None]
        out = front_end.process(samples[None])[0, front_end.latency :]
        yield (
            f"clean, {snr_db:g} dB",
            f"{np.mean(out != samples[: len(out)]):.4%} of samples changed",
        )


def oscillators(air: Air, name: str) -> Iterator[tuple[str, str]]:
    """The widest offsets, against none at up to 1 dB less."""
    snr_db = THRESHOLDS[name] + 1
    for less in (1, 0):
        yield f"no offset, {snr_db - less:g} dB", air.outcome(air.noisy(air.samples, snr_db - less))
    for share, ppm in ((0.1, 50), (-0.1, -50), (0.038, -50)):
        hertz = share * air.fmt.symbol_rate
        samples = Impairments(carrier_offset_hz=hertz, clock_ppm=ppm).process(air.samples)
        case = f"{share:+.1%} and {ppm:+} ppm, {snr_db:g} dB"
        yield case, air.outcome(air.noisy(samples, snr_db), hertz)


def main() -> None:
    """Print a line for each format and case."""
    parts = {part.__name__: part for part in (interferers, silence, clean, oscillators)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=parts, action="append", help="(default: all)")
    parser.add_argument("--bursts", type=int, default=300)
    args = parser.parse_args()
    for name, mode in MODES.items():
        air = Air(mode, args.bursts, np.random.default_rng(1))
        for part in args.part or parts:
            for case, result in parts[part](air, name):
                print(f"{name:10} {case:30} {result}", flush=True)


if __name__ == "__main__":
    main()
