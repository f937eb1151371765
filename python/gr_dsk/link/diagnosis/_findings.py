"""What a diagnosis is given, and what it can find."""

from __future__ import annotations

import enum
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from gr_dsk.arrays import ComplexArray
from gr_dsk.link.bursts.settings import BurstFormat
from gr_dsk.units import with_prefix


class Cause(enum.Enum):
    """Why packets are lost. The comments say what a Finding's `value` is."""

    TOO_SHORT = enum.auto()
    SILENCE = enum.auto()
    NOISE = enum.auto()
    NOT_DSK = enum.auto()
    NO_TRACE = enum.auto()
    INTERFERENCE = enum.auto()
    WEAK = enum.auto()
    CROWDED = enum.auto()
    CLIPPING = enum.auto()
    GAPS = enum.auto()  # the share of the time that the signal is on
    GAIN_STEPS = enum.auto()
    DRIFT = enum.auto()
    DISTORTION = enum.auto()  # 1 if it may also be senders who share a number
    OUT_OF_STEP = enum.auto()
    DATATYPE = enum.auto()
    ANTENNAS = enum.auto()  # how many are interleaved
    SWAPPED = enum.auto()  # 1 if I and Q are swapped, 0 if they are not
    RATE = enum.auto()  # samples a symbol
    CARRIER = enum.auto()  # the offset from the centre, in Hz
    USER = enum.auto()  # the highest number that is sending and not listened to


# Those with which no burst was seen. Each tells more than the one before.
NO_DSK = (Cause.TOO_SHORT, Cause.SILENCE, Cause.NOISE, Cause.NOT_DSK)


@dataclass(frozen=True)
class Finding:
    """One fault: what was measured in words, and the value or datatype that mends it, if any."""

    cause: Cause
    text: str
    value: float = 0.0
    datatype: str = ""


def explain(findings: list[Finding], remedy: Callable[[Finding], str]) -> str:
    """Join the findings in one line, each with its remedy."""
    return ". Also, ".join(f"{finding.text}; {remedy(finding)}" for finding in findings)


@dataclass(frozen=True)
class Settings:
    """What the receiver takes its input to be.

    corrected:      whether the samples have already been swapped back and shifted accordingly.
    source_rate:    from which they have been resampled, if they have.
    other_readings: given samples, yields other datatypes that fit their bytes, each with the
                    samples that it makes of them.
    """

    fmt: BurstFormat
    sample_rate: float
    users: Collection[int]
    antennas: int = 1
    offset_hz: float = 0.0
    swapped: bool = False
    corrected: bool = False
    source_rate: float | None = None
    other_readings: Callable[[ComplexArray], Iterable[tuple[str, ComplexArray]]] | None = None


def place(offset_hz: float, digits: int = 5) -> str:
    """Say where a frequency lies."""
    if not offset_hz:
        return "at the centre"
    side = "above" if offset_hz > 0 else "below"
    return f"{with_prefix(abs(offset_hz), digits, ' ')}Hz {side} the centre"
