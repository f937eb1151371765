"""The sending side: a frame in its burst."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from gr_dsk.arrays import BitArray, ComplexArray, check_int, check_real
from gr_dsk.link.bursts.building import shape_burst
from gr_dsk.link.bursts.layout import LEAD_SYMBOLS, MAX_USERS, TAIL_SYMBOLS, random_bytes
from gr_dsk.link.bursts.settings import BurstFormat, check_burst_format
from gr_dsk.link.frames import _header, geometry
from gr_dsk.link.frames._header import COUNTER_MODULUS, Description, Stamp
from gr_dsk.link.frames.geometry import COUNTER_WORD, FORMAT_WORD, GAP, MOST_DOPPLER, PERIOD, PIECE
from gr_dsk.waveform.format import FrameFormat
from gr_dsk.waveform.mapping import demap_grid
from gr_dsk.waveform.oddm import checked_frames, modulate, oddm_demodulate

_SIZES = {"n_doppler": (8, 256), "n_delay": (32, 1024)}
# Less than this share of a frame's energy is only rounding errors.
_ROUNDING_SHARE = 1e-6
# The least ratio of powers within a flat burst. Pilots may be half a level's step off the frame.
_FLAT_ENOUGH = 0.99 * 10 ** (-_header.LEVEL_STEP_DB / 20)


class UnevenFrameError(ValueError):
    """A frame's content would not survive a flat envelope."""


@dataclass(frozen=True)
class Framing:
    """How frames of one format travel in bursts.

    burst:          gives the pulse, the envelope and the rates. Its code and mode play no part.
    max_doppler_hz: the largest Doppler shift that you expect. It is only checked.
    """

    frame: FrameFormat
    burst: BurstFormat
    max_doppler_hz: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.frame, FrameFormat):
            raise ValueError(
                f"frame={self.frame!r} is not a frame format: give a gr_dsk.FrameFormat, or in "
                "GNU Radio Companion the id of a DSK Frame Format block"
            )
        check_burst_format(self.burst)
        sizes = {name: getattr(self.frame, name) for name in _SIZES}
        nearest = {name: min(max(sizes[name], low), high) for name, (low, high) in _SIZES.items()}
        if nearest != sizes:
            ranges = " and ".join(f"{name} from {a} to {b}" for name, (a, b) in _SIZES.items())
            raise ValueError(
                f"the pilots cannot serve a frame of {_named(sizes)}: they take {ranges}, so the "
                f"nearest that works is {_named(nearest)}"
            )
        wanted = check_real("max_doppler_hz", self.max_doppler_hz, 0)
        if wanted > self.doppler_limit_hz:
            raise ValueError(
                f"the pilots cannot follow max_doppler_hz={wanted:g} at symbol_rate="
                f"{self.burst.symbol_rate:g}: the nearest that works is "
                f"{self.doppler_limit_hz:g} Hz, or a symbol_rate of "
                f"{math.ceil(wanted / MOST_DOPPLER)}"
            )

    @property
    def doppler_limit_hz(self) -> float:
        """How far a user's paths may be shifted to either side of its carrier."""
        return round(MOST_DOPPLER * self.burst.symbol_rate, 6)

    @property
    def pieces(self) -> int:
        """The stretches between pilots, of 256 symbols each."""
        return geometry.pieces_for(self.frame.frame_samples)[0]

    @property
    def burst_samples(self) -> int:
        """The length of a burst, silence included. Bursts may follow each other directly."""
        return burst_symbols(self.pieces) * self.burst.samples_per_symbol

    @property
    def overhead_db(self) -> float:
        """The energy of a DSK frame's whole burst, over that of the frame."""
        frame = self.frame
        added = burst_symbols(self.pieces) - LEAD_SYMBOLS - TAIL_SYMBOLS - frame.frame_samples
        return 10 * math.log10(1 + added / (frame.n_doppler * frame.n_rows))

    def noise_var(self, snr_db: float) -> float:
        """Return the noise variance a sample that gives DSK frames this Eb/N0 at a gain of 1.

        It leaves out `overhead_db`, so that it compares directly with `FrameFormat.noise_var`.
        """
        return self.frame.noise_var(snr_db) * self.frame.n_doppler * self.burst.amplitude**2


def burst_symbols(pieces: int) -> int:
    """Return the length of a burst with this many pieces, silence included."""
    return LEAD_SYMBOLS + geometry.PREAMBLE.span + pieces * PERIOD + GAP + TAIL_SYMBOLS


def build_frame_burst(
    samples: npt.ArrayLike, frame: FrameFormat, burst: BurstFormat, user: int = 0, counter: int = 0
) -> ComplexArray:
    """Return the complex64 burst [Framing.burst_samples] that carries a frame, all within ±1.

    samples: [N·M], as from `oddm_modulate`, with any content. A DSK frame goes out at full scale.
             A frame with higher peaks is scaled down to fit, and its pilots with it.
    burst:   with a flat envelope, the frame's samples must be 0 or of one magnitude, as DSK's are.
    counter: the frame's number. It is sent modulo 65,536.
    """
    pieces = Framing(frame, burst).pieces
    user = check_int("user", user, 0, MAX_USERS - 1)
    content = checked_frames(samples, frame).astype(np.complex128) * math.sqrt(frame.n_doppler)
    if content.ndim > 1 or not np.isfinite(np.vdot(content, content)):
        raise ValueError("samples is not usable: give one frame at a time, without NaN or infinity")
    stamp = _stamp(content, frame, user, check_int("counter", counter, 0) % COUNTER_MODULUS)
    body = geometry.carrier(user, pieces).copy()
    body[:, :GAP] = gap_symbols(user, pieces, Description.of(frame, user), stamp)
    symbols = np.append(geometry.PREAMBLE.chirps(user), body.ravel()[:-PIECE])
    scale = 1 / max(float(np.abs(content).max()), stamp.level, 1)
    symbols *= np.float32(stamp.level * scale)
    symbols[geometry.PREAMBLE.span + geometry.frame_places(len(content))] = content * scale
    return shape_burst(_one_magnitude(symbols) if burst.envelope == "flat" else symbols, burst)


def gap_symbols(
    user: int, pieces: int, description: Description | None = None, stamp: Stamp | None = None
) -> ComplexArray:
    """Return a burst's gaps [pieces + 1, GAP], with zeros for a word that is not given."""
    words = _lasting_words(user, pieces, description).copy()
    if description is not None and stamp is not None:
        bits = _header.code_bits(stamp.pack(), bytes([user]) + description.pack())
        words[:, COUNTER_WORD] = _header.word_symbols(bits, pieces + 1, len(COUNTER_WORD))
    return words * geometry.carrier(user, pieces)[:, :GAP]


def known_pattern(count: int, user: int = 0, counter: int = 0) -> BitArray:
    """Return the pseudo-random bits [count] that both ends know for this frame of this user."""
    user = check_int("user", user, 0, MAX_USERS - 1)
    label = f"dsk pattern {user} {check_int('counter', counter, 0) % COUNTER_MODULUS}"
    data = random_bytes(label, -(-check_int("count", count, 0) // 8))
    return np.unpackbits(np.frombuffer(data, np.uint8), count=count)


def frames_between(earlier: int, later: int) -> int:
    """Return how far one counter lies after another, the short way round: negative if before."""
    half = COUNTER_MODULUS // 2
    return (later - earlier + half) % COUNTER_MODULUS - half


@functools.lru_cache(maxsize=2 * MAX_USERS)
def _lasting_words(user: int, pieces: int, description: Description | None) -> ComplexArray:
    """Return what all of a user's bursts have in their gaps, without the carrier."""
    words = np.ones((pieces + 1, GAP), np.complex64)
    words[:, FORMAT_WORD] = words[:, COUNTER_WORD] = 0
    if description is not None:
        bits = _header.code_bits(description.pack(), bytes([user]))
        words[:, FORMAT_WORD] = _header.word_symbols(bits, pieces + 1, len(FORMAT_WORD))
    return words


def _one_magnitude(symbols: ComplexArray) -> ComplexArray:
    """Return a burst's symbols with true zeros in its silences, if they can bear flattening."""
    powers = symbols.real**2 + symbols.imag**2
    sent = powers > _ROUNDING_SHARE * powers.max()
    if powers[sent].min() < _FLAT_ENOUGH * powers.max():
        raise UnevenFrameError(
            'envelope="flat" would wipe out the differences in magnitude between this frame\'s '
            'samples: send DSK frames, or use envelope="plain"'
        )
    return np.asarray(symbols * sent)


def _stamp(content: ComplexArray, frame: FrameFormat, user: int, counter: int) -> Stamp:
    """Put the pilots at the frame's own power: louder ones would pass for interference."""
    rows = np.mean(np.abs(content.reshape(frame.n_doppler, -1)) ** 2, axis=0)
    filled = bool(rows[frame.n_rows :].sum() > _ROUNDING_SHARE * rows.sum())
    power = float(rows.mean() if filled else rows[: frame.n_rows].mean())
    step = _header.LEVEL_STEP_DB
    level_db = step * round(10 * math.log10(power) / step) if power else 0
    level_db = min(max(level_db, _header.LOWEST_LEVEL_DB), _header.HIGHEST_LEVEL_DB)
    stamp = Stamp(counter, level_db, filled)
    if filled or user >= frame.max_users:
        return stamp
    samples = (content / (stamp.level * math.sqrt(frame.n_doppler))).astype(np.complex64)
    nearest = modulate(demap_grid(oddm_demodulate(samples, frame), frame, user), frame, user)
    error = np.sum(np.abs(samples - nearest) ** 2)
    return stamp._replace(is_dsk=bool(error < _ROUNDING_SHARE * frame.n_rows))


def _named(sizes: dict[str, int]) -> str:
    return ", ".join(f"{name}={size}" for name, size in sizes.items())
