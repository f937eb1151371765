"""A frame's burst is what docs/burst-format.md says, and a recording of version 1 still opens."""

import hashlib
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gr_dsk import FrameFormat, detect, link, modulate

BURST = link.BurstFormat()
FROZEN = Path(__file__).parents[2] / "frames/data/frames1.ci8"


def shake(data, count):
    return hashlib.shake_128(data if isinstance(data, bytes) else data.encode()).digest(count)


def binary(*fields):
    return [value >> shift & 1 for value, width in fields for shift in reversed(range(width))]


def word_symbols(word, covered, count):
    crc = 0xFFFF
    for bit in covered + word:
        crc = (crc << 1 ^ (0x1021 if crc >> 15 != bit else 0)) & 0xFFFF
    register, coded = 0, []
    for bit in word + binary((crc, 16), (0, 8)):
        register = register << 1 | bit
        coded += [(register & 109).bit_count() % 2, (register & 79).bit_count() % 2]
    signs = 1 - 2 * np.array(coded)[37 * np.arange(2 * count) % len(coded)]
    return (signs[::2] + 1j * signs[1::2]) / math.sqrt(2)


def specified_burst(samples, frame, user, counter, is_dsk):
    n, m = frame.n_doppler, frame.n_delay
    needed = math.ceil(n * m / 256)
    pieces = max(needed, 16)
    power = n * np.abs(samples.reshape(n, m)) ** 2
    filled = int(power[:, m - frame.guard :].sum() > 1e-6 * power.sum())
    level = 2 * round(5 * math.log10(power[:, : m if filled else m - frame.guard].mean()))
    sequence = frame.sequence(user) if user < frame.max_users else []
    steps = bytes(math.floor(100 * v + 0.37) % 256 for z in sequence for v in (z.real, z.imag))
    digest = int.from_bytes(shake(steps, 2), "big") >> 2
    sizes = (n - 1, 8), (m - 1, 10), (frame.guard, 10), (frame.phase_bits, 2)
    format_word = binary((1, 4), *sizes, (digest, 14))
    counter_word = binary((counter, 16), ((level + 64) // 2, 6), (filled, 1), (is_dsk, 1))

    phases = np.frombuffer(shake(f"dsk frame1 {user}", 320 * pieces + 64), np.uint8)
    body, a = np.exp(2j * np.pi * phases / 256), 10 ** (level / 20)
    place, own = np.arange(len(body)) % 320, binary((user, 8))
    body[(place >= 16) & (place < 24)] *= word_symbols(format_word, own, 8 * (pieces + 1))
    body[(place >= 24) & (place < 40)] *= word_symbols(
        counter_word, own + format_word, 16 * (pieces + 1)
    )
    body *= a
    body[np.flatnonzero(place >= 64)[256 * ((pieces - needed) // 2) :][: n * m]] = samples * n**0.5
    up = np.exp(1j * np.pi * 0.8 * (np.arange(640) - 320) ** 2 / 640)
    down = up.conj() * np.exp(2j * np.pi * 13 * user / 32)
    symbols = np.concatenate([np.zeros(8), a * up, a * down, body, np.zeros(56)])
    spikes = np.kron(symbols / max(np.abs(symbols).max(), 1), [1, 0])
    taps = BURST.pulse * 0.98 / max(np.abs(BURST.pulse[phase::2]).sum() for phase in (0, 1))
    return np.convolve(spikes, taps, "same")


@pytest.mark.parametrize(
    ("frame", "user", "scale"),
    [
        (FrameFormat(), 3, 1),
        (FrameFormat(13, 700, 40, phase_bits=2), 1, 0.1),
        (FrameFormat(8, 33, 0, "one-hot"), 0, 3),
    ],
)
def test_a_dsk_frames_burst_follows_the_specification(frame, user, scale):
    bits = np.unpackbits(np.frombuffer(shake(f"dsk pattern {user} 513", 999), np.uint8))
    pattern = link.known_pattern(frame.bits_per_frame, user, 513 + 65_536)
    np.testing.assert_array_equal(pattern, bits[: frame.bits_per_frame])
    samples = scale * modulate(pattern, frame, user)
    burst = link.build_frame_burst(samples, frame, BURST, user, 513 + 65_536)
    expected = specified_burst(samples, frame, user, 513, is_dsk=int(scale != 3))
    np.testing.assert_allclose(burst, expected, atol=2e-5)


@given(st.integers(8, 20), st.integers(32, 400), st.integers(0, 31), st.floats(-50, 40))
def test_any_content_follows_it_too_and_stays_within_full_scale(n, m, user, power_db):
    frame = FrameFormat(n, m, 5)
    noise = np.random.default_rng(n * m).normal(size=2 * n * m).view(complex)
    samples = noise * 10 ** (power_db / 20)
    burst = link.build_frame_burst(samples, frame, BURST, user, m)
    assert len(burst) == link.Framing(frame, BURST).burst_samples
    assert np.abs(burst).max() < 1
    np.testing.assert_allclose(burst, specified_burst(samples, frame, user, m, 0), atol=2e-5)


def test_the_overhead_is_the_bursts_energy_over_the_frames():
    frame = FrameFormat(16, 100, 20)
    burst = link.build_frame_burst(modulate(link.known_pattern(320), frame), frame, BURST)
    ratio = np.sum(np.abs(burst) ** 2) / (16 * 80 * BURST.amplitude**2)
    assert link.Framing(frame, BURST).overhead_db == pytest.approx(10 * math.log10(ratio), abs=0.05)


def test_the_frozen_recording_of_version_1_opens():
    """Never regenerate it. Users 0 and 2 sent the known pattern, and it holds signed bytes."""
    frame = FrameFormat(16, 100, 16, phase_bits=1)
    samples = (np.fromfile(FROZEN, np.int8) / np.float32(128)).view(np.complex64)
    [found] = link.synchronize(samples, frame, BURST, users=3)
    assert found.counters == [65_535, None, 1234]
    bits = detect(found.samples, frame, found.paths, noise_var=found.noise_var)
    assert [hashlib.sha256(bits[user]).hexdigest()[:16] for user in (0, 2)] == [
        "74eb970c052f8c31",
        "2a9c487abf65f88d",
    ]


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.zeros(100), "a frame has 16384"),
        (np.zeros((2, 16_384)), "one frame at a time"),
        (np.full(16_384, np.nan), "NaN"),
    ],
)
def test_what_is_no_frame_is_refused(samples, cause):
    with pytest.raises(ValueError, match=cause):
        link.build_frame_burst(samples, FrameFormat(), BURST)


@pytest.mark.parametrize("scale", [1, 0.45])
def test_a_flat_burst_keeps_near_one_magnitude_and_leaves_its_guards_silent(scale):
    frame, flat = FrameFormat(32, 128, 32), link.BurstFormat(8, envelope="flat")
    samples = scale * modulate(link.known_pattern(frame.bits_per_frame), frame) + 1e-9
    powers = np.abs(link.build_frame_burst(samples, frame, flat)) ** 2
    start = 8 * (8 + 2 * 640)
    rows = powers[start:][: 16 * 8 * 320].reshape(16, -1, 8)[:, 64:].reshape(32, 128, 8)
    assert powers.max() <= 0.98**2 + 1e-6
    assert 10 * math.log10(powers.max() / rows[:, :96].mean()) < 1.5
    assert rows[:, 104:120].mean() < 1e-3 * rows[:, :96].mean()


def test_content_that_flattening_would_destroy_is_refused():
    frame = FrameFormat(16, 64, 13)
    content = np.random.default_rng(1).normal(size=frame.frame_samples) / 4
    with pytest.raises(ValueError, match='send DSK frames, or use envelope="plain"'):
        link.build_frame_burst(content, frame, link.BurstFormat(envelope="flat"))
