"""Viterbi's algorithm against a search of all words."""

import itertools

import numpy as np
import pytest

from gr_dsk import native
from gr_dsk.coding import convolutional


@pytest.mark.parametrize("kernels", native.instruction_sets())
def test_the_likeliest_word_that_starts_and_ends_in_zeros_is_found(kernels, monkeypatch):
    monkeypatch.setenv("GR_DSK_KERNELS", kernels)
    words = np.array([bits + (0,) * 6 for bits in itertools.product((0, 1), repeat=10)], np.uint8)
    codes = np.array([convolutional.encode(word) for word in words], float)
    for llrs in np.random.default_rng(0).normal(size=(20, 32)).astype(np.float32):
        np.testing.assert_array_equal(convolutional.decode(llrs), words[np.argmax(codes @ llrs)])
