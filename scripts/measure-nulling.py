#!/usr/bin/env python3
"""Count the packets that three users in `normal` get through interference to four antennas.

The channel is the tests' EVA at 500 km/h. The antennas lie in a line, half a wavelength apart, and
each run of 60 packets draws new directions.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gr_dsk.arrays import ComplexArray
from gr_dsk.channel import Interference, complex_noise
from gr_dsk.link import BurstFormat, receive

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from scenes import lost, scene

FMT = BurstFormat(mode="normal")
OVER_NOISE = 10**2.5
STEP = 1000  # samples


def interfered(air: ComplexArray, noise: float, seed: int) -> Iterator[tuple[str, ComplexArray]]:
    """Yield the samples under each kind of interference, 25 dB over the noise."""
    power, rng = OVER_NOISE * noise, np.random.default_rng(seed)
    first, second = rng.uniform(-80, 80, 2)
    one = Interference(wideband_power=power, direction_deg=first, seed=rng)
    yield "clean", air
    yield "one white interferer", (steady := one.process(air))
    two = Interference(wideband_power=[power] * 2, direction_deg=[first, second], seed=rng)
    yield "two", two.process(air)
    on = np.repeat(rng.random(air.shape[1] // 8000 + 1) < 0.5, 8000)[: air.shape[1]]
    yield "one, on or off at random for each ms", np.where(on, steady, air)
    steps = []
    for start in range(0, air.shape[1], STEP):
        one.direction_deg = first + 1000 * start / FMT.sample_rate
        steps.append(one.process(air[:, start : start + STEP]))
    yield "one that moves by 1 degree a ms", np.hstack(steps)
    inside = Interference(
        narrowband_power=power, narrowband_width_hz=3e6, direction_deg=first, seed=rng
    )
    yield "one that is 3 MHz wide", inside.process(air)


def faulty(air: ComplexArray, noise: float, seed: int) -> Iterator[tuple[str, ComplexArray]]:
    """Yield the samples of three antennas, and with a fourth that is of no use."""
    hiss = complex_noise((1, air.shape[1]), noise, np.random.default_rng(seed))
    yield "four antennas", air
    yield "three antennas", air[:3]
    yield "and one that gives zeros", np.vstack([air[:3], 0 * hiss])
    yield "and one with faint noise alone", np.vstack([air[:3], 0.1 * hiss])
    yield "and one with 25 dB more noise", np.vstack([air[:3], air[3] + OVER_NOISE**0.5 * hiss])


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--snr", type=float, default=11, help="Eb/N0 per payload bit and antenna")
    parser.add_argument("--spread", type=float, default=0, help="of the users' powers, in dB")
    parser.add_argument("--faulty", action="store_true", help="try faulty antennas instead")
    args = parser.parse_args()
    noise, missing = FMT.noise_var(args.snr - FMT.overhead_db), Counter[str]()
    for seed in range(args.runs):
        air, sent = scene(["normal"] * 3, args.snr, 20, args.spread, antennas=4, seed=seed)
        for name, samples in (faulty if args.faulty else interfered)(air, noise, 1000 + seed):
            missing[name] += lost(receive(samples, FMT), sent)
    for name, count in missing.items():
        print(f"{name:38} lost {count} of {60 * args.runs}")


if __name__ == "__main__":
    main()
