"""The rate 1/2 convolutional code of constraint length 7, as gr-fec's `cc` coders define it."""

from __future__ import annotations

import numpy as np

from gr_dsk import native
from gr_dsk.arrays import BitArray, RealArray

POLYNOMIALS = (109, 79)  # bit i multiplies the input of i steps ago
_MEMORY = 6
_TAPS = (np.array(POLYNOMIALS)[:, None] >> np.arange(_MEMORY + 1)) & 1
_SHIFTS = np.flatnonzero(_TAPS.T).tolist()
# [code bit, register]
_OUTPUTS = (_TAPS @ (np.arange(2 << _MEMORY) >> np.arange(_MEMORY + 1)[:, None] & 1) & 1).astype(
    "f4"
)


def encode(bits: BitArray) -> BitArray:
    """Turn bits [steps], of which the last six are zero, into code bits [2·steps]."""
    # With the bits two places apart in one number, the code is a carry-less product.
    spread = np.zeros(2 * len(bits), np.uint8)
    spread[::2] = bits
    number, product = int.from_bytes(np.packbits(spread, bitorder="little").data, "little"), 0
    for shift in _SHIFTS:
        product ^= number << shift
    octets = np.frombuffer(product.to_bytes(len(bits) // 4 + 3, "little"), np.uint8)
    return np.unpackbits(octets, count=len(spread), bitorder="little")


def decode(llrs: RealArray) -> BitArray:
    """Turn the LLRs of code bits [2·steps] into bits [steps], by Viterbi's algorithm."""
    if (kernels := native.kernels()) is not None:
        decoded: BitArray = kernels.viterbi(llrs, POLYNOMIALS)
        return decoded
    steps, states = len(llrs) // 2, 1 << _MEMORY
    # [step, oldest bit, middle bits, newest bit]; a state is the register less its oldest bit.
    totals = (llrs.reshape(steps, 2) @ _OUTPUTS).reshape(steps, 2, states // 2, 2)
    score = np.full(states, -np.inf, np.float32)
    score[0] = 0
    for step in totals:
        step += score.reshape(2, -1, 1)
        score = np.maximum(step[0], step[1])
    oldest = (totals[:, 1] > totals[:, 0]).tobytes()
    bits, state = bytearray(steps), 0
    for index in reversed(range(steps)):
        bits[index] = state & 1
        state = state >> 1 | oldest[index * states + state] << (_MEMORY - 1)
    return np.frombuffer(bits, np.uint8)
