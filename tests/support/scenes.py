"""Users who each send back to back, on their own oscillators, through EVA at 500 km/h.

The nine paths have fixed powers, and new phases and Doppler shifts for each burst. This channel is
written apart from the package's.
"""

import numpy as np
import scipy.fft
from slots import BURST, payload

from gr_dsk.link import BurstFormat, build_burst

RATE = 7.68e6
DELAYS = np.array([0, 30, 150, 310, 370, 710, 1090, 1730, 2510]) * 1e-9 * RATE
POWERS = 10 ** (np.array([0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9]) / 10)
DOPPLER_HZ = 500 / 3.6 * 5e9 / 3e8
SIDE, LEAD = 192, 40


def tones(frequencies):
    turns = 2j * np.pi * frequencies[:, None] * np.arange(SIDE)
    coarse, fine = np.exp(turns * SIDE).astype("c8"), np.exp(turns).astype("c8")
    return (coarse[:, :, None] * fine[:, None]).reshape(len(frequencies), -1)


def through_eva(burst, delay, offset_hz, rng, paths=9):
    size, delays = SIDE**2, DELAYS[:paths] + delay
    spectra = tones(-delays / size)
    spectra[:, size // 2 :] *= np.exp(2j * np.pi * delays)[:, None].astype("c8")
    echoes = scipy.fft.ifft(spectra * scipy.fft.fft(burst, size), overwrite_x=True)
    shifts = DOPPLER_HZ * np.cos(rng.uniform(0, np.pi, paths)) * (paths > 1)
    echoes *= tones((offset_hz + shifts) / RATE)
    gains = np.sqrt(POWERS[:paths] / POWERS[:paths].sum()) * np.exp(2j * np.pi * rng.random(paths))
    return np.einsum("p,pt->t", gains.astype("c8"), echoes)


def scene(
    modes,
    snr_db,
    bursts,
    spread_db=0,
    starts=None,
    users=None,
    antennas=1,
    paths=9,
    seed=0,
    most_hz=50e3,
):
    """The samples, and what was sent as {(user, sequence): (payload, first sample)}.

    snr_db is Eb/N0 per payload bit of the first sender, who is the weakest. A sender's sequence
    numbers start at 100 times its place.
    """
    rng, sent = np.random.default_rng(seed), {}
    starts = rng.uniform(0, BURST, len(modes)) if starts is None else starts
    samples = np.zeros((antennas, int(max(starts)) + bursts * BURST + 2000), "c8")
    powers_db = np.linspace(0, spread_db, len(modes))
    for place, (mode, start) in enumerate(zip(modes, starts, strict=True)):
        fmt, user = BurstFormat(mode=mode), users[place] if users else place
        offset_hz, gain = rng.uniform(-most_hz, most_hz), 10 ** (powers_db[place] / 20)
        for n in range(bursts):
            sequence, first = 100 * place + n, int(start) + n * BURST
            sent[user, sequence] = payload(user, sequence, fmt), first + LEAD
            burst = gain * build_burst(sent[user, sequence][0], fmt, user, sequence)
            for antenna in samples:
                heard = through_eva(burst, LEAD + start % 1, offset_hz, rng, paths)
                antenna[first : first + len(heard)] += heard
    fmt = BurstFormat(mode=modes[0])
    energy = np.sum(np.abs(build_burst(b"", fmt)) ** 2) / (8 * fmt.max_payload)
    noise = rng.standard_normal((antennas, 2 * samples.shape[1]), "f4").view("c8")
    return samples + noise * np.float32(np.sqrt(energy / 10 ** (snr_db / 10) / 2)), sent


def strangers(mode, snr_db, count, load, seed=0, **options):
    """Poisson arrivals, each with its own number and carrier. `load` is in bursts at once."""
    rng = np.random.default_rng([seed, 1])
    starts, users = np.cumsum(rng.exponential(BURST / load, count)), rng.integers(32, size=count)
    return scene(
        [mode] * count, snr_db, 1, starts=starts, users=users.tolist(), seed=seed, **options
    )


def lost(receptions, sent):
    """How many packets are missing, after checking that the rest are right, once and in order."""
    good = [found for found in receptions if found.payload is not None]
    assert all(found.payload == sent[found.user, found.sequence][0] for found in good)
    assert {found.user for found in receptions} <= {user for user, _ in sent}
    for sender in {found.sequence // 100 for found in good}:
        own = [found.sequence for found in good if found.sequence // 100 == sender]
        assert own == sorted(set(own))
    return len(sent) - len(good)
