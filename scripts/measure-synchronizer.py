#!/usr/bin/env python3
"""How much more Eb/N0 a detector needs behind DSK Synchronizer than with the true channel.

Each draw of the users' paths is used twice. Bursts go through it at the radio's sample rate, with
starts up to 8 symbols apart and carriers up to 10 kHz off, and the receiver is told nothing. The
same frames also go through it as in the paper, with no offsets, and the detector gets the paths.
"""

import argparse
import warnings
from collections.abc import Sequence

import numpy as np
import scipy.fft

from gr_dsk import FrameFormat, Paths, detect, link, modulate
from gr_dsk.arrays import ComplexArray, RealArray, phasor
from gr_dsk.channel import ChannelModel, apply_paths, complex_noise
from gr_dsk.waveform.pulse import raised_cosine

BURST = link.BurstFormat()
METHODS = ("sic-mrc", "auto")
TARGET_BER = 1e-3
MOST_DELAY_SYMBOLS, MOST_OFFSET_HZ = 8, 10e3
PRECURSOR = 4  # symbols of the guard that the true channel's pulses get before its first path


def on_air(
    frames: ComplexArray, paths: Sequence[Paths], framing: link.Framing, rng: np.random.Generator
) -> ComplexArray:
    """Return the users' bursts as they arrive, without noise."""
    fmt, burst, rate = framing.frame, framing.burst, BURST.samples_per_symbol
    size = scipy.fft.next_fast_len(framing.burst_samples + 1000)
    frequencies, times = scipy.fft.fftfreq(size), np.arange(size)
    air = np.zeros(size, np.complex64)
    for user, (frame, own) in enumerate(zip(frames, paths, strict=True)):
        spectrum = scipy.fft.fft(link.build_frame_burst(frame, fmt, burst, user), size)
        start = 400 + rng.uniform(0, MOST_DELAY_SYMBOLS)
        offset = rng.uniform(-MOST_OFFSET_HZ, MOST_OFFSET_HZ) / BURST.sample_rate
        for gain, delay, doppler in zip(own.gain, own.delay, own.doppler, strict=True):
            echo = scipy.fft.ifft(spectrum * phasor(-frequencies * (start + delay) * rate))
            air += (
                complex(gain) * echo * phasor((offset + doppler / fmt.frame_samples / rate) * times)
            )
    return air


def on_grid(paths: Paths, fmt: FrameFormat) -> Paths:
    """Return the cells that hold 99.8 % of a true channel, since SIC-MRC takes no other paths."""
    if paths.on_grid:
        return paths
    delays, dopplers = np.arange(fmt.guard + 1), np.arange(-128, 129)
    by_delay = raised_cosine(delays - paths.delay[:, None], fmt.rolloff) * paths.gain[:, None]
    apart = paths.doppler[:, None] - dopplers
    cells = np.einsum("pl,pk->lk", by_delay, np.sinc(apart) * np.exp(1j * np.pi * apart)).ravel()
    order = np.argsort(np.abs(cells))
    energy = np.cumsum(np.abs(cells[order]) ** 2)
    kept = order[energy > 0.002 * energy[-1]]
    delay, doppler = np.divmod(kept, len(dopplers))
    return Paths(cells[kept], delays[delay], dopplers[doppler])


def trial(
    fmt: FrameFormat, model: ChannelModel, args: argparse.Namespace, rng: np.random.Generator
) -> tuple[RealArray, RealArray]:
    """Return one draw's BER [estimated or true, method, Eb/N0], and the users missed [Eb/N0].

    The true channel is tried 0.5 dB lower. A missed user's bits count as zeros, so half are wrong.
    """
    users, snrs = args.users, np.array(args.snr, float)
    bits = rng.integers(0, 2, (users, fmt.bits_per_frame), np.uint8)
    frames = np.array([modulate(own, fmt, user) for user, own in enumerate(bits)])
    paths = model.draw(FrameFormat(fmt.n_doppler, fmt.n_delay, 10), rng, users)
    framing = link.Framing(fmt, link.BurstFormat(envelope=args.envelope))
    air = on_air(frames, paths, framing, rng)
    true = [Paths(own.gain, own.delay + PRECURSOR, own.doppler) for own in paths]
    clean, told = apply_paths(frames, true, fmt), ([on_grid(own, fmt) for own in true], true)
    air_noise, frame_noise = complex_noise(air.shape, 1, rng), complex_noise(clean.shape, 1, rng)
    ber, missed = np.full((2, len(METHODS), len(snrs)), 0.5), np.full(len(snrs), float(users))
    for point, snr_db in enumerate(snrs.tolist()):
        sigma = framing.noise_var(snr_db) ** 0.5
        heard = air + sigma * air_noise
        for found in link.synchronize(heard, fmt, BURST, users, not args.pilots_alone)[:1]:
            missed[point] = sum(not len(own) for own in found.paths)
            for index, method in enumerate(METHODS):
                decided = detect(found.samples, fmt, found.paths, method, found.noise_var)
                ber[0, index, point] = np.mean(decided != bits)
        noise_var = fmt.noise_var(snr_db - 0.5)
        received = clean + noise_var**0.5 * frame_noise
        for index, method in enumerate(METHODS):
            decided = detect(received, fmt, told[index], method, noise_var)
            ber[1, index, point] = np.mean(decided != bits)
    return ber, missed


def needed_db(ber: RealArray, snrs: RealArray) -> RealArray:
    """Return where the line through log BER [2, methods, Eb/N0] meets the target."""
    slope, level = np.polyfit(snrs, np.log(ber + 1e-9).reshape(-1, len(snrs)).T, 1)
    return np.asarray(((np.log(TARGET_BER) - level) / slope).reshape(2, -1) - [[0], [0.5]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--users", type=int, default=1)
    add("--channel", default="EVA", help="EVA, paper or AWGN, at 500 km/h and 5 GHz")
    add("--size", type=int, nargs=2, default=(64, 256), metavar=("N", "M"))
    add("--basis", default="zc")
    add("--envelope", default="plain", help="of the bursts; the true channel's frames stay plain")
    add("--snr", type=float, nargs="+", default=(8, 10), help="two or more about the target")
    add("--pilots-alone", action="store_true", help="no decision-directed estimation")
    add("--frames", type=int, default=500)
    add("--seed", type=int, default=1)
    args = parser.parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)
    fmt = FrameFormat(args.size[0], args.size[1], 32, args.basis, rolloff=BURST.rolloff)
    model, snrs = ChannelModel(args.channel, speed_kmh=500), np.array(args.snr, float)
    rng = np.random.default_rng(args.seed)
    trials = [trial(fmt, model, args, rng) for _ in range(args.frames)]
    ber, missed = map(np.array, zip(*trials, strict=True))
    needed = needed_db(ber.mean(axis=0), snrs)
    again = np.array([needed_db(rng.choice(ber, len(ber)).mean(axis=0), snrs) for _ in range(500)])
    low, high = np.percentile(again[:, 0] - again[:, 1], [2.5, 97.5], axis=0)
    for index, method in enumerate(METHODS):
        estimated, true = needed[:, index]
        print(
            f"{method:8} true channel {true:.2f} dB, synchronizer {estimated:.2f} dB: "
            f"{estimated - true:.2f} [{low[index]:.2f}, {high[index]:.2f}] dB more"
        )
    print(f"bursts missed at {args.snr} dB: {missed.sum(axis=0)} of {args.frames * args.users}")


if __name__ == "__main__":
    main()
