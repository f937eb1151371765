"""Low-density parity-check (LDPC) codes over GF(64), with every symbol in two checks.

A code symbol is one of the 64 signals of a row, so the decoder takes the row's 64 likelihoods as
they are. Bit-wise LLRs would lose 1.5 to 2.3 dB of capacity there.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import numpy.typing as npt

from gr_dsk import native
from gr_dsk.arrays import RealArray, check_int
from gr_dsk.coding._gf64 import ORDER, PRODUCT
from gr_dsk.coding._ldpc_encoder import CycleEncoder
from gr_dsk.coding._ldpc_graph import SymbolArray, TannerGraph
from gr_dsk.coding._ldpc_tables import FIRST_CHECKS
from gr_dsk.coding._numpy_ldpc import LIKELIHOOD_FLOOR, MESSAGE_FLOOR, NumpyDecoder

# Of every so many symbols of a word, the first are data and the rest parity.
_PERIODS = {208: 16, 832: 32, 1664: 32}


@dataclass(frozen=True, eq=False)
class Decoded:
    """The outcome of `LdpcCode.decode`.

    Attributes:
        posterior: float32 [length, 64], each row of sum 1.
        word: uint8 [length], each symbol's most probable value.
        valid: whether all checks hold for `word`.
        rounds: how many were run.
    """

    posterior: RealArray
    word: SymbolArray
    valid: bool
    rounds: int


class LdpcDecoder(Protocol):
    """Belief propagation on one graph, in NumPy or C++. It keeps nothing between calls."""

    def decode(
        self, likelihoods: RealArray, rounds: int
    ) -> tuple[RealArray, SymbolArray, bool, int]:
        """Return the fields of `Decoded`, for float32 likelihoods [length, 64]."""


class LdpcCode:
    """One of the codes of `ldpc_code`. Any number of threads may share it.

    Attributes:
        length, data_length: in symbols.
        data_positions: where a word holds the data, in order.
        graph: the checks.
    """

    def __init__(self, length: int, data_length: int) -> None:
        if (length, data_length) not in FIRST_CHECKS:
            raise ValueError(
                f"no LDPC code has length={length!r} and data_length={data_length!r}: "
                f"use one of {', '.join(map(str, FIRST_CHECKS))}"
            )
        self.length = length
        self.data_length = data_length
        self.graph = TannerGraph.quasi_cyclic(FIRST_CHECKS[length, data_length], length)
        period = _PERIODS[length]
        is_data = np.arange(length) % period < period * data_length // length
        self.data_positions = np.flatnonzero(is_data)
        self._encoder = CycleEncoder(self.graph, np.flatnonzero(~is_data))
        self._decoders: dict[object, LdpcDecoder] = {}

    def __reduce__(self) -> tuple[object, tuple[int, int]]:
        """Its decoders may be kernels, which cannot be pickled."""
        return ldpc_code, (self.length, self.data_length)

    def encode(self, data: npt.ArrayLike) -> SymbolArray:
        """Return the word uint8 [length] for `data` [data_length], of values 0 to 63."""
        word = np.zeros(self.length, np.uint8)
        word[self.data_positions] = _checked_symbols("data", data, self.data_length)
        self._encoder.complete(word)
        return word

    def data(self, word: npt.ArrayLike) -> SymbolArray:
        """Return the data uint8 [data_length] that `word` [length] holds."""
        return _checked_symbols("word", word, self.length)[self.data_positions]

    def decode(self, likelihoods: npt.ArrayLike, rounds: int) -> Decoded:
        """Run belief propagation until all checks hold, for at most `rounds` rounds.

        If they hold from the start, no round is run, and the posterior is only the
        likelihoods, normalized.

        Args:
            likelihoods: [length, 64], linear, at any scale for each symbol. Values are clipped to
                2^±126, and NaN counts as the least, so a symbol with only zeros is erased.
            rounds: 0 or more.
        """
        likelihoods = _checked_floats("likelihoods", likelihoods, (self.length, ORDER))
        rounds = check_int("rounds", rounds, 0, 2**31 - 1)
        return Decoded(*self.decoder().decode(likelihoods, rounds))

    def decoder(self) -> LdpcDecoder:
        """Return the one for the kernels in use."""
        kernels = native.kernels()
        if kernels not in self._decoders:
            self._decoders[kernels] = _make_decoder(kernels, self.graph)
        return self._decoders[kernels]


@functools.cache
def ldpc_code(length: int, data_length: int) -> LdpcCode:
    """Return the code (208, 104), (208, 156), (832, 624) or (1664, 1248), in symbols."""
    return LdpcCode(length, data_length)


def _make_decoder(kernels: Any, graph: TannerGraph) -> LdpcDecoder:
    if kernels is None:
        return NumpyDecoder(graph)
    decoder: LdpcDecoder = kernels.ldpc_decoder(
        graph.symbols.shape[1],
        (2 * graph.symbols + graph.sides()).ravel(),
        graph.coefficients.ravel(),
        PRODUCT.ravel(),
        LIKELIHOOD_FLOOR,
        MESSAGE_FLOOR,
    )
    return decoder


def _checked_symbols(name: str, values: npt.ArrayLike, count: int) -> SymbolArray:
    array = np.asarray(values)
    if array.shape != (count,) or array.dtype.kind not in "iu":
        raise ValueError(f"{name} is {array.dtype} of shape {array.shape}: give {count} integers")
    if array.min() < 0 or array.max() >= ORDER:
        raise ValueError(f"{name} holds a value outside GF(64): give values from 0 to 63")
    return array.astype(np.uint8, copy=False)


def _checked_floats(name: str, values: npt.ArrayLike, shape: tuple[int, ...]) -> RealArray:
    array = np.asarray(values)
    if array.shape != shape or array.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} is {array.dtype} of shape {array.shape}: give real numbers of shape {shape}"
        )
    return array.astype(np.float32, copy=False)
