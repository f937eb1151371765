"""The burst against docs/burst-format.md, and its envelope and spectrum."""

import binascii
import hashlib

import numpy as np
import pytest
import scipy.signal
import specified_code
from hypothesis import given
from hypothesis import strategies as st
from slots import FMT, stream

from gr_dsk import native
from gr_dsk.coding.convolutional import decode, encode
from gr_dsk.link import MODES, BurstFormat, build_burst, channel_bits

EVERY_FORMAT = [BurstFormat(fec=False), *(BurstFormat(mode=mode) for mode in (None, *MODES))]
each_mode = pytest.mark.parametrize("mode", [None, *MODES])


def read_packet(bits, fmt, user):
    """Decode channel bits that are each quite sure."""
    symbols = bits.reshape(-1, 6) @ (1 << np.arange(5, -1, -1))
    likelihoods = np.eye(64, dtype=np.float32)[symbols] + np.float32(1e-3)
    return fmt.scheme.reader(user).read(likelihoods, symbols, 6.0, False).packet


def shake(label, number, count, version=1):
    return list(hashlib.shake_128(f"dsk{version} {label} {number}".encode()).digest(count))


def as_bits(octets):
    return [octet >> shift & 1 for octet in octets for shift in range(7, -1, -1)]


def specified_bits(data, user, sequence, fec):
    packet = bytes([0x10 + fec, len(data), sequence >> 8, sequence & 255]) + data
    packet += binascii.crc32(bytes([user]) + packet).to_bytes(4, "big")
    packet = packet.ljust(77 if fec else 156, b"\0")
    mask = [0] * 4 + shake("packet", sequence, len(packet) - 4)
    bits = as_bits(a ^ b for a, b in zip(packet, mask, strict=True))
    if fec:
        register, code = 0, []
        for bit in bits + [0] * 8:
            register = register << 1 | bit
            code += [(register & polynomial).bit_count() % 2 for polynomial in (109, 79)]
        bits = [0] * 1248
        for i, bit in enumerate(code):
            bits[6 * (37 * i % 208) + i // 208] = bit
    return np.array(bits) ^ as_bits(shake("bits", user, 156))


def specified_symbols(bits, user):
    n = np.arange(64)
    signature = np.fft.ifft(np.exp(1j * np.pi * (2 * user + 1) * n**2 / 64), norm="ortho")
    pilots = iter(np.exp(2j * np.pi * np.reshape(shake("pilots", user, 48 * 64), (48, 64)) / 256))
    shifts = iter(bits.reshape(-1, 6) @ (1 << np.arange(5, -1, -1)))
    rows = [
        next(pilots)
        if row < 24 or 88 <= row < 96 or row >= 240
        else np.exp(2j * np.pi * (phase / 256 + next(shifts) * n / 64))
        for row, phase in enumerate(shake("rows", user, 256))
    ]
    up = np.exp(1j * np.pi * 0.8 * (np.arange(640) - 320) ** 2 / 640)
    down = up.conj() * np.exp(2j * np.pi * 13 * user / 32)
    return np.concatenate([np.zeros(8), up, (rows * signature).T.ravel(), down, np.zeros(56)])


def specified_version_2(data, user, sequence, number, first, last):
    """The channel bits and the symbols."""
    size, phase_bits, n, k = {
        1: (64, 0, 208, 104),
        2: (64, 0, 208, 156),
        3: (16, 2, 832, 624),
        4: (8, 3, 1664, 1248),
    }[number]
    packet = (first << 15 | last << 14 | len(data)).to_bytes(2, "big") + sequence.to_bytes(2, "big")
    packet += data + binascii.crc32(bytes([user, number]) + packet + data).to_bytes(4, "big")
    packet = packet.ljust(k * 6 // 8, b"\0")
    mask = [0] * 4 + shake("packet", sequence, len(packet) - 4, 2)
    bits = np.array(as_bits(a ^ b for a, b in zip(packet, mask, strict=True)))
    word = specified_code.encode(n, k, bits.reshape(-1, 6) @ (1 << np.arange(5, -1, -1)))
    symbols = specified_symbols(np.zeros(1248, int), user)
    body = symbols[648:-696].reshape(64, 256)
    body[:, 16:24] = np.exp(
        2j * np.pi * np.reshape(shake("header", 32 * number + user, 512, 2), (64, 8)) / 256
    )
    phases = np.reshape(shake("rows", user, 16384, 2), (64, 256)) / 256
    rows = [*range(24, 88), *range(96, 240)]
    steps = {step ^ step >> 1: step for step in range(1 << phase_bits)}
    for i, symbol in enumerate(map(int, word)):
        blocks, row = i // 208 * size + np.arange(size), rows[i % 208]
        turns = (symbol >> phase_bits) * np.arange(size) / size
        turns += steps[symbol % (1 << phase_bits)] / (1 << phase_bits)
        body[blocks, row] = np.exp(2j * np.pi * (phases[blocks, row] + turns))
    return [symbol >> shift & 1 for symbol in word for shift in range(5, -1, -1)], symbols


def specified_samples(symbols, rate):
    t = np.arange(-6 * rate, 6 * rate + 1) / rate + 1e-9
    pulse = np.sin(np.pi * t * 0.65) + 1.4 * t * np.cos(np.pi * t * 1.35)
    pulse /= np.pi * t * (1 - (1.4 * t) ** 2)
    pulse *= 0.98 / max(np.abs(pulse[phase::rate]).sum() for phase in range(rate))
    return scipy.signal.upfirdn(pulse, symbols, rate)[6 * rate :][: len(symbols) * rate]


@pytest.mark.parametrize(("user", "fec", "rate"), [(0, True, 2), (5, False, 2), (31, True, 5)])
def test_a_burst_is_what_the_specification_says(user, fec, rate):
    fmt = BurstFormat(samples_per_symbol=rate, fec=fec)
    bits = specified_bits(b"specified", user, 0x1234, fec)
    np.testing.assert_array_equal(channel_bits(b"specified", fmt, user, 0x1234), bits)
    burst = build_burst(b"specified", fmt, user, 0x1234)
    shaped = specified_samples(specified_symbols(bits, user), rate)
    np.testing.assert_allclose(burst, shaped, atol=1e-5)
    assert np.abs(burst).max() < 1
    assert len(bits) / 6 * 64 * rate >= 0.75 * len(burst)


@pytest.mark.parametrize(("number", "mode"), list(enumerate(MODES, 1)))
def test_so_is_one_of_version_2(number, mode):
    fmt, user, ends = BurstFormat(mode=mode), 7 * number, {"first": number > 2, "last": number % 2}
    bits, symbols = specified_version_2(b"specified", user, 0x1234, number, **ends)
    np.testing.assert_array_equal(channel_bits(b"specified", fmt, user, 0x1234, **ends), bits)
    burst = build_burst(b"specified", fmt, user, 0x1234, **ends)
    np.testing.assert_allclose(burst, specified_samples(symbols, 2), atol=1e-5)


def test_the_payload_rates_and_what_they_cost():
    formats = [BurstFormat(mode=mode) for mode in (None, *MODES)]
    assert [fmt.max_payload for fmt in formats] == [69, 70, 109, 460, 928]
    for fmt in formats:
        burst, bits = build_burst(b"", fmt), 8 * fmt.max_payload
        assert fmt.payload_rate == pytest.approx(bits / (len(burst) / 7.68e6))
        per_payload_bit = np.sum(np.abs(burst) ** 2) / bits / fmt.noise_var(0)
        assert fmt.overhead_db == pytest.approx(10 * np.log10(per_payload_bit), abs=0.02)


@each_mode
def test_papr_of_whole_bursts(mode):
    fmt = BurstFormat(samples_per_symbol=8, mode=mode)
    power = np.abs(stream(20, 3, fmt).reshape(20, -1)) ** 2
    assert 10 * np.log10(power.max(axis=1) / power.mean(axis=1)).max() < 4.3


@each_mode
@pytest.mark.parametrize(("user", "size"), [(0, 512), (7, 2048)])
def test_no_spectral_line_even_for_constant_data(user, size, mode):
    fmt = BurstFormat(mode=mode)
    samples = np.concatenate([build_burst(bytes(fmt.max_payload), fmt, user, n) for n in range(40)])
    frequency, density = scipy.signal.welch(
        samples, 2, nperseg=size, detrend=False, return_onesided=False
    )
    assert 10 * np.log10(density.max() / density[np.abs(frequency) < 0.3].mean()) < 2


@given(
    st.binary(max_size=69), st.integers(0, 31), st.integers(0, 65535), st.sampled_from(EVERY_FORMAT)
)
def test_a_packet_comes_back_for_its_own_user_alone(data, user, sequence, fmt):
    bits = channel_bits(data, fmt, user, sequence)
    assert read_packet(bits, fmt, user) == (data, sequence, True, True)
    assert read_packet(bits, fmt, user ^ 1) is None


def test_without_the_code_any_one_wrong_bit_fails_the_crc():
    fmt = BurstFormat(fec=False)
    bits = channel_bits(bytes(148), fmt)
    for place in [*range(32), *range(32, 1248, 41), 1247]:
        assert read_packet(bits ^ (np.arange(1248) == place), fmt, 0) is None


def test_a_word_of_the_code_that_fails_the_crc_is_no_packet():
    fmt = BurstFormat(mode="normal")
    code, good = fmt.scheme.code, channel_bits(bytes(109), fmt)
    for place in (0, 3, 50, 155):
        other = code.encode((np.arange(156) == place).astype(int))
        assert read_packet(good ^ np.unpackbits(other[:, None], 1)[:, 2:].ravel(), fmt, 0) is None


@pytest.mark.parametrize("kernels", native.instruction_sets())
def test_viterbi_finds_a_code_word_as_likely_as_any_and_gains_from_soft_input(kernels, monkeypatch):
    monkeypatch.setenv("GR_DSK_KERNELS", kernels)
    rng, intact = np.random.default_rng(0), np.zeros(2)
    short = np.pad(np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], 1), ((0, 0), (0, 8)))
    words = np.array([encode(bits) for bits in short])
    for _ in range(30):
        noise = rng.normal(size=32).astype(np.float32)
        assert encode(decode(noise)) @ noise >= (words @ noise).max() - 1e-4
        bits = np.append(rng.integers(0, 2, 616), [0] * 8).astype(np.uint8)
        llr = (2 / 0.65**2 * rng.normal(2.0 * encode(bits) - 1, 0.65)).astype(np.float32)
        intact += [np.array_equal(decode(given), bits) for given in (llr, np.sign(llr))]
    assert intact[0] >= 28 > 20 > intact[1]


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: build_burst(bytes(70), FMT), "split it"),
        (lambda: build_burst("text", FMT), "give bytes"),
        (lambda: build_burst(np.arange(3), FMT), "uint8"),
        (lambda: build_burst(b"", FMT, user=32), "0 to 31"),
        (lambda: build_burst(b"", FMT, sequence=65536), "0 to 65535"),
        (lambda: build_burst(b"", None), "BurstFormat"),
        (lambda: BurstFormat(samples_per_symbol=1), "2 to 16"),
        (lambda: BurstFormat(rolloff=0), "0.2 to 1"),
        (lambda: BurstFormat(fec="no"), "True or False"),
        (lambda: BurstFormat(mode="quick"), "robust, normal, fast, fastest"),
        (lambda: BurstFormat(mode=["fast"]), "robust, normal, fast, fastest"),
        (lambda: BurstFormat(mode="fast", fec=False), "turn fec on"),
        (lambda: build_burst(bytes(110), BurstFormat(mode="normal")), "split it"),
        (lambda: build_burst(b"", FMT, last=False), "give the format a mode"),
    ],
)
def test_bad_input_is_refused(attempt, words):
    with pytest.raises(ValueError, match=words):
        attempt()
