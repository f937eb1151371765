"""Running sums over frames, and the 95 % intervals that follow from them.

Errors come in rare deep fades, many at a time, so the frame is the sample and never the bit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from scipy.special import betaincinv, gammaincinv, ndtr, stdtrit

_TAIL = 0.025


class Estimate(NamedTuple):
    """A measured value with its 95 % interval."""

    value: float
    low: float
    high: float


class FrameOutcome(NamedTuple):
    """What went wrong in one frame, summed over its users."""

    errors: int
    genie_errors: int = 0
    unconverged: bool = False
    packets_lost: int = 0
    bursts_missed: int = 0
    overlapped: int = 0  # packets whose burst met another
    weight: float = 1.0  # the likelihood ratio, under importance sampling


@dataclass
class Moments:
    """Sums of one weighted count over the frames."""

    count: int = 0
    frames_hit: int = 0
    total: float = 0.0
    squares: float = 0.0
    largest: float = 0.0

    @classmethod
    def of(cls, count: int, weight: float = 1.0) -> Moments:
        """The sums over one frame."""
        value = count * weight
        return cls(count, int(count > 0), value, value * value, value)

    def possible_in(self, frames: int) -> bool:
        """Whether this many frames can give these sums."""
        slack = 1 + 1e-6
        return (
            (self.count > 0) <= self.frames_hit <= min(self.count, frames)
            and self.total <= slack * self.largest * self.frames_hit
            and self.largest**2 <= slack * self.squares <= slack**2 * self.largest * self.total
            and self.total**2 <= slack * self.squares * self.frames_hit + 1e-300
        )

    def __add__(self, other: Moments) -> Moments:
        return Moments(
            self.count + other.count,
            self.frames_hit + other.frames_hit,
            self.total + other.total,
            self.squares + other.squares,
            max(self.largest, other.largest),
        )


@dataclass
class Tally:
    """All that is kept of a point's frames. Its size does not depend on their number."""

    frames: int = 0
    errors: Moments = field(default_factory=Moments)
    genie_errors: Moments = field(default_factory=Moments)
    packets_lost: Moments = field(default_factory=Moments)
    products: float = 0.0  # of errors and genie errors, frame by frame
    unconverged: int = 0
    bursts_missed: int = 0
    overlapped: int = 0

    def add(self, frame: FrameOutcome) -> None:
        self.frames += 1
        self.errors += Moments.of(frame.errors, frame.weight)
        self.genie_errors += Moments.of(frame.genie_errors, frame.weight)
        self.packets_lost += Moments.of(frame.packets_lost, frame.weight)
        self.products += frame.errors * frame.genie_errors * frame.weight**2
        self.unconverged += frame.unconverged
        self.bursts_missed += frame.bursts_missed
        self.overlapped += frame.overlapped

    def __add__(self, other: Tally) -> Tally:
        return Tally(**{name: mine + getattr(other, name) for name, mine in vars(self).items()})


def error_rate(
    sums: Moments, frames: int, per_frame: int, worst: float, weighted: bool = False
) -> Estimate:
    """The rate of errors among `per_frame` trials a frame; a lost frame has a rate of `worst`.

    Each limit is a quantile of the gamma distribution with the sample's mean and variance. A
    sample usually lacks the rare frames that carry much of the mean, so the upper limit first
    adds one frame: the worst seen, plus a share of a lost frame that shrinks as frames with
    errors are seen. With none seen, the limit then holds for any distribution of errors.
    Importance sampling (`weighted`) seeks out the fades, which leaves only rare bursts of
    interference unseen. Twice the worst frame covers those of SIC-MRC, which has the most.
    """
    value = sums.total / frames / per_frame
    if frames == 1:
        return Estimate(value, 0.0, max(value, worst))
    if weighted and sums.frames_hit:
        unseen = 2 * sums.largest
    else:
        lost = max(worst * per_frame, sums.largest)
        unseen = min(lost, sums.largest + lost / (sums.frames_hit + 1))
    # The variance is itself an estimate, so go as far into the tails as Student's t does.
    tail = max(ndtr(stdtrit(frames - 1, _TAIL)), 1e-15)
    low = _gamma_quantile(sums.total, sums.squares, frames, tail)
    high = _gamma_quantile(sums.total + unseen, sums.squares + unseen**2, frames + 1, 1 - tail)
    # However alike the frames seen, this share of all frames may yet be free of errors.
    unseen_clean = 1 - _TAIL ** (1 / frames)
    low = min(low / per_frame, value * (1 - unseen_clean))
    return Estimate(value, low, max(value, min(1.0, high / per_frame)))


def _gamma_quantile(total: float, squares: float, frames: int, probability: float) -> float:
    spread = (squares - total * total / frames) * frames / (frames - 1)
    if spread <= 0:
        return total / frames
    return float(gammaincinv(total * total / spread, probability)) * spread / total / frames


def proportion(hits: int, trials: int) -> Estimate:
    """The probability of an event that a frame has or has not (Clopper-Pearson)."""
    low = betaincinv(hits, trials - hits + 1, _TAIL) if hits else 0.0
    high = betaincinv(hits + 1, trials - hits, 1 - _TAIL) if hits < trials else 1.0
    return Estimate(hits / trials, float(low), float(high))


def genie_ratio(tally: Tally) -> Estimate | None:
    """Errors over the genie's on the same frames; None until both have two frames with errors.

    The two share their fades, so this interval (the delta method, on the logarithm) is far
    narrower than either's own.
    """
    ours, genie = tally.errors, tally.genie_errors
    frames_hit = min(ours.frames_hit, genie.frames_hit)
    if frames_hit < 2:
        return None
    ratio = ours.total / genie.total
    scatter = max(0.0, ours.squares - 2 * ratio * tally.products + ratio**2 * genie.squares)
    # Agreement on every frame so far is no proof of equality: allow one typical frame to differ.
    scatter += (ours.total / ours.frames_hit) ** 2
    factor = math.exp(stdtrit(frames_hit - 1, 1 - _TAIL) * math.sqrt(scatter) / ours.total)
    return Estimate(ratio, ratio / factor, ratio * factor)
