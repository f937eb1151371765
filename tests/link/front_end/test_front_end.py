"""The front end takes interference out, and leaves everything else exactly as it came."""

import copy

import numpy as np
import pytest
import scipy.signal

from gr_dsk.channel import ChannelModel, FadingChannel, Interference, complex_noise
from gr_dsk.link import BurstFormat, build_burst
from gr_dsk.link.front_end.cleaning import PIECE_SYMBOLS, FrontEnd
from gr_dsk.native import instruction_sets

FMT = BurstFormat()


def bursts(count=4, fmt=FMT, user=0):
    """Bursts of power 1."""
    sent = np.concatenate([build_burst(bytes([n]), fmt, user, n) for n in range(count)])
    return sent / sent.std()


def noise(size, power):
    return complex_noise(size, power, np.random.default_rng(1))


def tone(size, frequency):
    return np.exp(2j * np.pi * frequency * np.arange(size))


def cleaned(samples, fmt=FMT):
    """Return the output in step with the input, and the counts."""
    rows = np.atleast_2d(samples).astype(np.complex64)
    front_end = FrontEnd(fmt, len(rows))
    size, late = rows.shape[1], front_end.latency
    padding = late + -(size + late) % (PIECE_SYMBOLS * fmt.samples_per_symbol)
    out = front_end.process(np.pad(rows, ((0, 0), (0, padding))))
    return out[:, late : late + size].reshape(np.shape(samples)), front_end.counts


def error_db(samples, wanted, fmt=FMT):
    """The error after the matched filter, against the wanted signal, away from the ends."""
    error, signal = (
        np.mean(np.abs(scipy.signal.oaconvolve(x, fmt.pulse)[9000:-9000]) ** 2)
        for x in (samples - wanted, wanted)
    )
    return 10 * np.log10(error / signal)


def faded(samples, profile, speed, seed=0):
    model = ChannelModel(profile, speed_kmh=speed, sample_rate=FMT.sample_rate)
    return FadingChannel(model, seed).process(samples)


def notched(samples):
    return scipy.signal.lfilter(scipy.signal.firwin(129, [0.05, 0.12], fs=1), 1, samples)


SENT = bursts()
SIZE = len(SENT)
EVERY_OTHER = SENT * np.repeat([0, 1, 0, 1], FMT.burst_samples)
CLEAN = {
    "noise": lambda: noise(SIZE, 1),
    "silence": lambda: np.zeros(SIZE),
    "bursts after silence": lambda: EVERY_OTHER,
    "40 dB over the noise": lambda: EVERY_OTHER + noise(SIZE, 1e-4),
    "40 dB over a burst": lambda: EVERY_OTHER + 0.01 * np.roll(bursts(user=1), 9000),
    "eight users": lambda: sum(faded(bursts(user=u), "EVA", 500, u) for u in range(8)),
    "EVA": lambda: faded(SENT, "EVA", 500),
    "flat fading": lambda: faded(SENT, "EPA", 1500),
    "fades to nothing": lambda: SENT * tone(SIZE, 2300 / FMT.sample_rate).real,
    "an equal echo": lambda: SENT - np.roll(SENT, 10),
    "a wide notch": lambda: notched(EVERY_OTHER) + noise(SIZE, 1e-4),
}


@pytest.mark.parametrize("level", [1e-9, 1, 3e4])
@pytest.mark.parametrize("case", CLEAN)
def test_a_clean_band_passes_unchanged(case, level):
    samples = (level * CLEAN[case]()).astype(np.complex64)
    out, counts = cleaned(samples)
    np.testing.assert_array_equal(out, samples)
    assert (counts.excised, counts.blanked) == (0, 0)


@pytest.mark.parametrize("level", [1e-9, 3e4])
@pytest.mark.parametrize(
    "where",
    [{"narrowband_hz": hz} for hz in (0, -0.7e6, 2.1e6)] + [{"hop_s": 625e-6}],
    ids=str,
)
def test_a_narrowband_signal_20_db_stronger_costs_little_more_than_its_band(where, level):
    """Cutting 200 kHz out of 3.84 MHz alone leaves an error of −12.8 dB."""
    out, counts = cleaned(level * Interference(narrowband_power=100, seed=1, **where).process(SENT))
    assert error_db(out / level, SENT) < (-6 if "hop_s" in where else -9)
    assert counts.blanked < 0.01 * SIZE


@pytest.mark.parametrize("power_db", [-20, -10, -6, -3, 0, 3, 10])
def test_what_is_left_of_any_narrowband_signal_is_weaker_than_ours(power_db):
    other = Interference(narrowband_power=10 ** (power_db / 10), hop_s=625e-6, seed=2)
    assert error_db(cleaned(other.process(SENT))[0], SENT) < min(power_db + 3.5, -2)


@pytest.mark.parametrize("level", [1e-9, 3e4])
@pytest.mark.parametrize("microseconds", [0.13, 1, 5, 15, 20, 50, 200])
def test_pulses_of_any_length_are_blanked(microseconds, level):
    pulses = Interference(pulse_power=1000, pulse_s=microseconds * 1e-6, seed=1)
    out, counts = cleaned(level * pulses.process(SENT))
    assert error_db(out / level, SENT) < -9
    assert 0.04 < counts.blanked / SIZE < 0.1


@pytest.mark.parametrize("rate", [2, 3, 16])
def test_both_kinds_at_once_at_any_rate(rate):
    fmt = BurstFormat(rate)
    sent = bursts(2, fmt)
    both = Interference(
        sample_rate=fmt.sample_rate, narrowband_power=10, pulse_power=1e3, pulse_s=50e-6, seed=1
    )
    assert error_db(cleaned(both.process(sent), fmt)[0], sent, fmt) < -5


def test_dc_goes_without_a_notch():
    assert error_db(cleaned(SENT + 20j)[0], SENT) < -35


@pytest.mark.parametrize("frequency", [0, 1e-4, -0.0771, 0.25])
def test_a_tone_goes_down_to_the_noise_or_by_90_db(frequency):
    floor = noise(SIZE, 1)
    assert error_db(cleaned(50 * tone(SIZE, frequency) + floor)[0], floor) < -10
    assert np.abs(cleaned(tone(SIZE, frequency))[0][9000:-9000]).std() < 3e-5


def test_each_antenna_is_cleaned_on_its_own():
    dirty = Interference(narrowband_power=100, seed=1).process(SENT)
    out, _ = cleaned(np.stack([SENT, dirty, 0 * SENT]))
    np.testing.assert_array_equal(out, [SENT, cleaned(dirty)[0], 0 * SENT])


def test_pieces_and_copies_change_nothing_and_the_input_is_kept():
    piece = PIECE_SYMBOLS * FMT.samples_per_symbol
    other = Interference(narrowband_power=10, pulse_power=1e3, seed=1)
    samples = other.process(SENT[None, : 6 * piece] + 1)
    samples.flags.writeable = False
    front_end, parts = FrontEnd(FMT), []
    for part in np.split(samples, [piece, piece, 4 * piece], axis=1):
        copy.deepcopy(front_end).process(0 * part)
        parts.append(front_end.process(part))
    np.testing.assert_array_equal(np.hstack(parts), FrontEnd(FMT).process(samples))
    assert front_end.latency / FMT.sample_rate < 0.4e-3
    with pytest.raises(ValueError, match="multiple of 6784"):
        front_end.process(samples[:, :100])


@pytest.mark.parametrize("name", [name for name in instruction_sets() if name != "numpy"])
@pytest.mark.parametrize("rate", [2, 5])
def test_the_kernels_do_what_numpy_does(name, rate, monkeypatch):
    fmt = BurstFormat(rate)
    options = {"narrowband_power": 30, "hop_s": 2e-4, "pulse_power": 1e4, "pulse_s": 6e-5}
    samples = Interference(sample_rate=fmt.sample_rate, seed=4, **options).process(bursts(1, fmt))
    outputs = []
    for choice in (name, "numpy"):
        monkeypatch.setenv("GR_DSK_KERNELS", choice)
        outputs.append(cleaned(samples + 2, fmt))
    (fast, counts), (plain, plain_counts) = outputs
    assert counts == plain_counts
    assert min(counts.excised, counts.blanked) > 0
    np.testing.assert_allclose(fast, plain, atol=1e-2)
