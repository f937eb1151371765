"""The senders, interferers, noise and receiver that the options of ``gr-dsk channel`` ask for."""

import argparse
import dataclasses
import math

import numpy as np

from gr_dsk.arrays import check_real
from gr_dsk.channel import ChannelModel, FadingChannel, Impairments, Interference
from gr_dsk.channel.amplifier import StreamAmplifier
from gr_dsk.channel.limits import beyond_receiver
from gr_dsk.cli._common import options
from gr_dsk.link import BurstFormat, build_burst
from gr_dsk.recordings import RecordingReader
from gr_dsk.recordings.mixing import ImpairedInput

# Silence after each input, in symbols, so that its last echoes come out.
_TAIL_SYMBOLS = 64
# The flag behind each argument of the channel's classes.
FLAGS = {
    "sample_rate": "--sample-rate",
    "speed_kmh": "--speed",
    "carrier_hz": "--carrier",
    "delay_spread_s": "--delay-spread",
    "clock_ppm": "--clock-ppm",
    "backoff_db": "--backoff",
    "smoothness": "--smoothness",
    "carrier_offset_hz": "--carrier-offset",
    "doppler_rate_hz_s": "--doppler-rate",
    "direction_deg": "--direction",
    "phase_noise_hz": "--phase-noise",
    "tone_hz": "--tone-freq",
    "narrowband_hz": "--narrowband-freq",
    "narrowband_width_hz": "--narrowband-width",
    "hop_s": "--hop",
    "pulse_s": "--pulse-length",
    "pulse_duty": "--pulse-duty",
    "iq_gain_db": "--iq-gain",
    "iq_phase_deg": "--iq-phase",
    "clip": "--clip",
    "bits": "--bits",
}


def make_model(args: argparse.Namespace, rate: float) -> ChannelModel:
    """Make the propagation that all senders have."""
    return ChannelModel(
        args.profile, args.speed, args.carrier, rate, 5, args.antennas, args.delay_spread
    )


def warnings(model: ChannelModel, args: argparse.Namespace, fmt: BurstFormat) -> list[str]:
    """Say what `gr-dsk rx` will not be able to follow."""
    offset_hz, ppm = np.abs(args.carrier_offset).max(), np.abs(args.clock_ppm).max()
    model = dataclasses.replace(model, doppler_rate_hz_s=np.abs(args.doppler_rate).max())
    return beyond_receiver(model, fmt.symbol_rate, offset_hz, ppm)


def make_senders(
    readers: list[RecordingReader],
    model: ChannelModel,
    args: argparse.Namespace,
    fmt: BurstFormat,
    rng: np.random.Generator,
) -> list[ImpairedInput]:
    """Give each input its amplifier, oscillator, fading and power."""

    def each(name: str) -> list[float]:
        values: list[float] = getattr(args, name)
        if len(values) not in (1, len(readers)):
            raise ValueError(
                f"--{name.replace('_', '-')} has {len(values)} values for {len(readers)} inputs; "
                "give one, or one for each"
            )
        return values * (len(readers) // len(values))

    rate = model.sample_rate
    delays = np.array(each("delay"))
    if args.random_starts:
        # From a stream of their own, so that the fading is the same with and without them.
        starts = np.random.default_rng([args.seed, 2]).random(len(readers))
        delays += starts * fmt.burst_samples * rate / fmt.sample_rate
    senders = []
    band = min(1.0, (1 + fmt.rolloff) * fmt.symbol_rate / rate)
    lists = map(each, ("power", "carrier_offset", "doppler_rate", "clock_ppm", "backoff"))
    for user, (reader, delay, power_db, offset, drift, ppm, backoff) in enumerate(
        zip(readers, delays.tolist(), *lists, strict=True)
    ):
        amplifier = None
        if args.amplifier:
            amplifier = StreamAmplifier(backoff, args.amplifier, args.smoothness, band)
        with options.naming_flags(delay="--delay"):
            faults = Impairments(
                sample_rate=rate, delay=delay, clock_ppm=ppm, carrier_offset_hz=offset
            )
        power = 10 ** (check_real("--power", power_db, -200, 200) / 10)
        own = dataclasses.replace(model, doppler_rate_hz_s=drift)
        fading = FadingChannel(own, rng, first_user=user)
        tail = max(round(_TAIL_SYMBOLS * rate / fmt.symbol_rate), math.ceil(fading.delays.max()))
        senders.append(ImpairedInput(reader, amplifier, faults, fading, power, tail))
    return senders


def _burst_power(fmt: BurstFormat) -> float:
    return float(np.mean(np.abs(build_burst(b"", fmt)) ** 2))


def make_interference(args: argparse.Namespace, rate: float, fmt: BurstFormat) -> Interference:
    """Make the other users of the band."""
    burst = _burst_power(fmt)
    return Interference(
        sample_rate=rate,
        narrowband_power=burst * _amplitude(args.narrowband, "--narrowband") ** 2,
        narrowband_hz=args.narrowband_freq,
        narrowband_width_hz=args.narrowband_width,
        hop_s=args.hop,
        hop_span_hz=min(fmt.symbol_rate, rate),
        pulse_power=burst * _amplitude(args.pulses, "--pulses") ** 2,
        pulse_s=args.pulse_length,
        pulse_duty=args.pulse_duty,
        wideband_power=[burst * _amplitude(db, "--wideband") ** 2 for db in args.wideband or ()],
        direction_deg=args.direction,
        seed=np.random.default_rng([args.seed, 3]),
    )


def noise_and_gain(
    senders: list[ImpairedInput],
    others: Interference,
    args: argparse.Namespace,
    rate: float,
    fmt: BurstFormat,
) -> tuple[float, float]:
    """Return the noise to add, and the gain that brings bursts from `gr-dsk tx` to --level."""
    noise_var = 0.0
    if args.snr is not None:
        noise_var = fmt.noise_var(check_real("--snr", args.snr, -100, 200)) * rate / fmt.sample_rate
    mix_power = _burst_power(fmt) * sum(sender.power for sender in senders) + noise_var
    mix_power += others.narrowband_power + others.pulse_power * others.pulse_duty
    mix_power += float(np.sum(others.wideband_power))
    return noise_var, _amplitude(args.level, "--level") / math.sqrt(mix_power)


def make_hardware(args: argparse.Namespace, rate: float) -> Impairments:
    """Make the receiver's faults."""
    level = _amplitude(args.level, "--level")
    return Impairments(
        sample_rate=rate,
        phase_noise_hz=args.phase_noise,
        tone_amplitude=level * _amplitude(args.tone, "--tone"),
        tone_hz=0.0 if args.tone is None else args.tone_freq,
        iq_gain_db=args.iq_gain,
        iq_phase_deg=args.iq_phase,
        dc=level * _amplitude(args.dc, "--dc") * complex(1, 1) / math.sqrt(2),
        clip=args.clip,
        bits=args.bits,
        seed=np.random.default_rng([args.seed, 1]),
    )


def _amplitude(decibels: float | None, flag: str) -> float:
    return 0.0 if decibels is None else 10 ** (check_real(flag, decibels, -200, 60) / 20)
