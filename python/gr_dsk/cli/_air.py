"""``gr-dsk air``: a simulated channel between running ``gr-dsk base`` and ``gr-dsk node``."""

import argparse
import sys
import time
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from gr_dsk.arrays import ComplexArray, check_real
from gr_dsk.channel import PROFILES, ChannelModel, FadingChannel, Impairments, complex_noise
from gr_dsk.cli._common import options
from gr_dsk.cli._common.console import Progress, stop_signals, warn
from gr_dsk.link import BurstFormat
from gr_dsk.radios.air import Air, Hello

_CRYSTAL_PPM = 10
# The share of the symbol rate by which a carrier may be off, and still be found.
_LARGEST_OFFSET = 0.1
_Stages = list[FadingChannel | Impairments]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of ``gr-dsk air``."""
    number, add = options.number, parser.add_argument
    add("address", metavar="ADDRESS", help="for the stations, such as tcp://127.0.0.1:5555")
    add(
        "--snr",
        type=number,
        default=14.0,
        metavar="DB",
        help="Eb/N0 per payload bit of mode normal at full power, at the farthest (default: 14)",
    )
    add(
        "--spread",
        type=number,
        default=40.0,
        metavar="DB",
        help="each node has up to this much less path loss than that (default: 40)",
    )
    add("--profile", choices=PROFILES, default="AWGN", help="fading (default: AWGN, which is none)")
    add("--speed", type=number, default=100.0, metavar="KMH", help="for fading (default: 100)")
    add("--carrier", type=options.positive, default=915e6, metavar="HZ", help="(default: 915M)")
    add("--seed", type=options.whole(0, 2**63), default=0, help="(default: 0)")
    add("-q", "--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> int:
    """Run until Ctrl-C."""
    if not options.is_zeromq(args.address):
        raise ValueError(
            f"{args.address} is not a ZeroMQ address; give one such as tcp://127.0.0.1:5555"
        )
    check_real("--snr", args.snr, -100, 100)
    check_real("--spread", args.spread, 0, 100)
    with options.naming_flags(speed_kmh="--speed", carrier_hz="--carrier"):
        model = ChannelModel(args.profile, args.speed, args.carrier)

    def say(text: str) -> None:
        if not args.quiet:
            warn(text)

    def make_path(hello: Hello) -> _BasePath:
        fmt = BurstFormat(mode="normal", symbol_rate=hello.symbol_rate)
        if 1e-6 * _CRYSTAL_PPM * args.carrier > _LARGEST_OFFSET * fmt.symbol_rate:
            raise ValueError(
                "its crystals are too far off for this rate; raise --symbol-rate at the stations, "
                "or lower the air's --carrier"
            )
        # The nearest node arrives at full scale.
        noise_var = fmt.noise_var(args.snr + args.spread - fmt.overhead_db)
        rng = np.random.default_rng([args.seed, hello.address])
        if not hello.address:
            say(f"{hello} is on the air")
            return _BasePath(noise_var, rng)
        loss_db = args.spread * rng.random()
        path = _NodePath(noise_var, rng, loss_db, replace(model, sample_rate=fmt.sample_rate))
        say(f"{hello} is on the air, with {args.snr + args.spread - loss_db:.1f} dB at full power")
        return path

    air = Air(args.address, make_path, say)
    with stop_signals(), suppress(KeyboardInterrupt), closing(air), threadpool_limits(1, "blas"):
        if not args.quiet:
            print(f"air: waiting for stations at {air.address}", file=sys.stderr)
        _pass_samples(air, args.quiet)
    return 0


def _pass_samples(air: Air, quiet: bool) -> None:
    with Progress(None, quiet) as progress:
        while True:
            began, air_began = time.monotonic(), air.time
            while (elapsed := time.monotonic() - began) < 1:
                air.step()
            speed = (air.time - air_began) / elapsed
            progress.show(0, f"stations: {len(air)}, {air.time:.0f} s, {speed:.2f} × real time")


class _BasePath:
    """A base's oscillator is the reference, so only its receiver's noise is left."""

    def __init__(self, noise_var: float, rng: np.random.Generator) -> None:
        self._noise = partial(complex_noise, noise_var=noise_var, rng=rng)

    def to_station(self, samples: ComplexArray) -> ComplexArray:
        return samples + self._noise(len(samples))

    def from_station(self, samples: ComplexArray) -> ComplexArray:
        return samples


class _NodePath(_BasePath):
    """One crystal moves a node's carriers and its sample clock. The two bands fade apart."""

    def __init__(
        self, noise_var: float, rng: np.random.Generator, loss_db: float, model: ChannelModel
    ) -> None:
        super().__init__(noise_var, rng)
        self._gain = np.float32(10 ** (-loss_db / 20))
        error = 1e-6 * rng.uniform(-_CRYSTAL_PPM, _CRYSTAL_PPM)
        # Exact inverses, or the node's answers would in time run short or pile up.
        self._down = _stages(model, error, rng)
        self._up = _stages(model, 1 / (1 + error) - 1, rng)

    def to_station(self, samples: ComplexArray) -> ComplexArray:
        return super().to_station(self._through(self._down, samples))

    def from_station(self, samples: ComplexArray) -> ComplexArray:
        return self._through(self._up, samples)

    def _through(self, stages: _Stages, samples: ComplexArray) -> ComplexArray:
        for stage in stages:
            samples = stage.process(samples)
        return self._gain * samples


def _stages(model: ChannelModel, error: float, rng: np.random.Generator) -> _Stages:
    """One direction, whose receiver's crystal is faster than its sender's by the share `error`."""
    crystal = Impairments(
        sample_rate=model.sample_rate,
        clock_ppm=1e6 * error,
        carrier_offset_hz=-error * model.carrier_hz,
    )
    return [crystal] if model.profile == "AWGN" else [FadingChannel(model, rng), crystal]
