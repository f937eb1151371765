"""Flattening any pulse-shaped signal."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gr_dsk import native
from gr_dsk.channel import aclr_db, evm
from gr_dsk.waveform import flatten_envelope, root_raised_cosine, shape_pulses


@pytest.mark.parametrize(("rolloff", "rate"), [(0.1, 5), (0.3, 4), (0.5, 9)])
def test_it_keeps_the_energy_and_the_band_and_most_of_the_signal(rolloff, rate):
    symbols = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 3000))) * [[1e-3], [50]]
    shaped = shape_pulses(symbols, root_raised_cosine(rolloff, rate, 64), rate)
    where = np.pad(np.ones(2999 * rate + 1, bool), 64 * rate)
    for flat, plain in zip(
        flatten_envelope(shaped, rolloff, rate, where=where), shaped, strict=True
    ):
        power = np.abs(flat) ** 2
        assert power.sum() == pytest.approx(np.sum(np.abs(plain) ** 2), rel=1e-4)
        assert 10 * np.log10(power.max() / power[where].mean()) < 1
        assert power[: 40 * rate].max() < 1e-4 * power.max()
        assert aclr_db(flat, (1 + rolloff) / rate) > 50
        assert 10 * np.log10(1 + evm(flat, plain) ** 2) < 1.2


@given(st.integers(1, 2300), st.integers(4, 9), st.floats(0, 1), st.floats(0, 1))
def test_every_kernel_gives_numpys_samples(length, rate, rolloff, share):
    rng = np.random.default_rng(length)
    samples = np.convolve(rng.normal(size=(length + 3, 2)) @ [1, 1j], np.ones(4), "valid")
    where = np.repeat(rng.random(length) < share, rng.integers(1, 40))[:length]
    found = {}
    for kernels in native.instruction_sets():
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("GR_DSK_KERNELS", kernels)
            found[kernels] = flatten_envelope(samples, rolloff, rate, 4, where)
    for flat in found.values():
        np.testing.assert_allclose(flat, found["numpy"], atol=0.02)


def test_silence_stays_silence():
    assert not flatten_envelope(np.zeros((2, 9)), 0.2, 4).any()
    assert flatten_envelope(np.zeros(0), 0.2, 4).shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 1], 0.2, 2), "from 4 to"),
        (([1, 1], 1.2, 4), "rolloff"),
        (([1, np.nan], 0.2, 4), "finite"),
        (([1, 1], 0.2, 4, 16, [True] * 3), "one value for each sample"),
    ],
)
def test_bad_input_to_flattening_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        flatten_envelope(*arguments)
