"""5G's LDPC code (TS 38.212), taken from NVIDIA's Sionna, which is an optional extra."""

from __future__ import annotations

import importlib

import numpy as np
import scipy.sparse

from gr_dsk.arrays import BitArray, RealArray

# Messages stay within ±14.5, and off 0, by which the check's product could not be divided.
_LARGEST_TANH, _SMALLEST_TANH = np.float32(1 - 1e-6), np.float32(1e-9)
_LOWEST_RATE = 5  # as 1 in this many


class NrLdpc:
    """The code of `data_bits` with the lowest rate that fits in `room` bits, down to 1/5.

    Attributes:
        length: the bits that are sent of a word.
    """

    def __init__(self, data_bits: int, room: int) -> None:
        try:
            ldpc, torch = map(importlib.import_module, ("sionna.phy.fec.ldpc", "torch"))
        except ImportError as error:
            raise ImportError(
                f"5G's LDPC code comes from Sionna ({error}): run `pip install sionna-no-rt`, in "
                "an environment without GNU Radio, since it replaces NumPy"
            ) from None
        # The workers fill the cores, and PyTorch's threads would not survive their fork.
        torch.set_num_threads(1)
        self.length, self._data_bits = min(room, _LOWEST_RATE * data_bits), data_bits
        self._tensor = torch.from_numpy
        self._encoder = ldpc.LDPC5GEncoder(data_bits, self.length, device="cpu")
        # The first two columns of the base graph are not sent, and the filler bits are zeros.
        self._unsent = 2 * self._encoder.z
        matrix, bits = scipy.sparse.csr_matrix(self._encoder.pcm), self._unsent + self.length
        columns = np.delete(np.arange(matrix.shape[1]), np.s_[data_bits : self._encoder.k_ldpc])
        self._checks = matrix[: bits - data_bits][:, columns[:bits]]

    def encode(self, bits: BitArray) -> BitArray:
        """From [K, data_bits] to [K, length]."""
        words = self._encoder(self._tensor(bits.astype(np.float32)))
        return np.asarray(words.numpy(), np.uint8)

    def decoder(self) -> SumProduct:
        """A decoder for one word."""
        return SumProduct(self._checks, self._unsent)


class SumProduct:
    """Belief propagation on one word, by flooding. LLRs are ln(P(0)/P(1)).

    Sionna's decoder computes the same. This one stops as soon as the checks hold, which a
    comparison of thousands of packets on a CPU needs.

    Attributes:
        posterior: of every bit, the data first.
        valid: whether all checks hold for it.
    """

    def __init__(self, checks: scipy.sparse.csr_matrix, unsent: int) -> None:
        self._bits, self._starts = checks.indices.astype(np.intp), checks.indptr[:-1]
        self._degrees, self._unsent = np.diff(checks.indptr), unsent
        self._messages = np.zeros(len(self._bits), np.float32)  # from each check to its bits
        self.posterior, self.valid = np.zeros(checks.shape[1], np.float32), False

    def run(self, llrs: RealArray, rounds: int) -> RealArray:
        """Go on with new LLRs of the bits that were sent, and return their posterior."""
        channel = np.pad(llrs, (self._unsent, 0))
        for done in range(rounds + 1):
            total = channel + np.bincount(self._bits, self._messages, len(channel))
            self.posterior = total.astype(np.float32)
            at_edges = self.posterior[self._bits]
            self.valid = not np.logical_xor.reduceat(at_edges < 0, self._starts).any()
            if self.valid or done == rounds:
                break
            factors = np.tanh((at_edges - self._messages) / 2) * _LARGEST_TANH
            factors[np.abs(factors) < _SMALLEST_TANH] = _SMALLEST_TANH
            products = np.multiply.reduceat(factors, self._starts)
            self._messages = 2 * np.arctanh(np.repeat(products, self._degrees) / factors)
        return self.posterior[self._unsent :]
