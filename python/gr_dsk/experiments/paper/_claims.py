"""Every number that the paper's text claims, beside ours."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gr_dsk.experiments._results import Result
from gr_dsk.experiments._statistics import Estimate
from gr_dsk.experiments._theory import theoretical_ber
from gr_dsk.experiments.paper._compare import difference, exactly, largest, ratio, snr_at
from gr_dsk.experiments.paper._figures import (
    INTERLEAVED,
    MORE_ITERATIONS,
    PARALLEL,
    PURSUIT,
    SNRS,
    SUBBAND,
    SUCCESSIVE,
    USERS,
    point,
)
from gr_dsk.experiments.paper._papr import HALF_SPANS, PaprCurves
from gr_dsk.experiments.scenario import Scenario
from gr_dsk.experiments.waveforms.bpsk import doppler_bins

# What "about" and "approaches" are taken to allow.
ABOUT_FACTOR = 1.5
ABOUT_DB = 0.5


class Claim(NamedTuple):
    """A figure that the paper puts in some range, and our measurement of it."""

    subject: str
    relation: str  # "<", ">", "=" or "about"
    paper: float
    ours: Estimate
    unit: str = ""  # "", "dB" or "%"
    floor: float = 0.0  # what theory allows at best
    variant: tuple[str, Estimate] | None = None  # a change that might matter, and what it gives

    def verdict(self) -> str:
        """ "yes" if our whole interval is in the claimed range, "no" if none of it is."""
        low, high = self._range()
        if low <= self.ours.low and self.ours.high <= high:
            return "yes"
        return "no" if self.ours.high < low or self.ours.low > high else "too close to tell"

    def cause(self) -> str:
        """Why we disagree, if the numbers show it.

        Either theory rules the claimed range out, or a variant both differs from our figure
        beyond their intervals and no longer disagrees.
        """
        if self.floor > max(0.0, self._range()[1]):
            return (
                f"Even without interference, the paper's decision rule gives {number(self.floor)}."
            )
        if self.variant:
            change, other = self.variant
            apart = other.high < self.ours.low or other.low > self.ours.high
            if apart and self._replace(ours=other).verdict() != "no":
                return f"{change} {interval(other, self.unit)}."
        return "Unexplained."

    def _range(self) -> tuple[float, float]:
        if self.relation == "about" and self.unit == "dB":
            return self.paper - ABOUT_DB, self.paper + ABOUT_DB
        return {
            "about": (self.paper / ABOUT_FACTOR, self.paper * ABOUT_FACTOR),
            "<": (-math.inf, self.paper),
            ">": (self.paper, math.inf),
            "=": (self.paper - 1e-9, self.paper + 1e-9),
        }[self.relation]


def number(value: float) -> str:
    """A figure to three digits."""
    return f"{value:.2e}".replace("e-0", "e-") if 0 < abs(value) < 0.02 else f"{value:.3g}"


def interval(estimate: Estimate, unit: str) -> str:
    """A measured figure as text."""
    value, low, high = map(number, estimate)
    bounds = {0.0: f"< {high}", math.inf: f"> {low}"}
    return f"{bounds.get(estimate.value, f'{value} [{low}, {high}]')} {unit}".strip()


def _longer(estimate: Estimate) -> tuple[str, Estimate]:
    return f"SIC-MRC is still converging after 5 iterations: {MORE_ITERATIONS} give", estimate


class _FigurePoints:
    """Looks up the points of the figures."""

    def __init__(self, results: Mapping[Scenario, Result]) -> None:
        self._results = results

    def ber(self, detector: str, **settings: Any) -> Estimate:
        result = self._results[point(detector, **settings)]
        return Estimate(result.ber, result.ber_low, result.ber_high)

    def over(self, detector: str, other: str, **settings: Any) -> Estimate:
        return ratio(self.ber(detector, **settings), self.ber(other, **settings))

    def percent_of_bpsk(self, **settings: Any) -> Estimate:
        return Estimate(*(100 * value for value in self.over(PARALLEL, SUBBAND, **settings)))

    def gain_db(self, baseline: str, **settings: Any) -> Estimate:
        """How much less SNR than the baseline DSK needs for a BER of 1e-3."""
        bpsk, dsk = (
            snr_at(1e-3, SNRS, [self.ber(detector, snr=snr, **settings) for snr in SNRS])
            for detector in (baseline, PARALLEL)
        )
        return difference(bpsk, dsk)

    def dsk_claim(self, subject: str, relation: str, paper: float, **settings: Any) -> Claim:
        """A claim on SIC-MRC's BER, which theory can often account for."""
        detector = settings.pop("detector", PARALLEL)
        limit = theoretical_ber(point(detector, **settings), coherent=False)
        return Claim(subject, relation, paper, self.ber(detector, **settings), floor=limit)


def claims(results: Mapping[Scenario, Result], papr: PaprCurves) -> dict[str, list[Claim]]:
    """The claims under the name of their figure, in the paper's order."""
    measured = _FigurePoints(results)
    return {
        "setup": list(_setup()),
        "papr": list(_papr(papr)),
        "single-user-iterations": list(_single_user_iterations(measured)),
        "single-user-snr": list(_single_user_snr(measured)),
        "uplink-iterations": list(_uplink_iterations(measured)),
        "uplink-snr": list(_uplink_snr(measured)),
        "uplink-paths": list(_uplink_paths(measured)),
        "uplink-users": list(_uplink_users(measured)),
        "uplink-imperfect-channel": list(_imperfect_channel(measured)),
    }


def _setup() -> Iterator[Claim]:
    fmt, model = Scenario().frame_format, Scenario().channel_model
    drawn = model.draw(fmt, np.random.default_rng(0), users=200)
    yield Claim("k_max at 360 km/h", "=", 8, exactly(max(p.doppler.max() for p in drawn)))
    yield Claim("bits a row", "=", 6, exactly(fmt.bits_per_row))
    first, second = doppler_bins(INTERLEAVED, fmt, 1)[0, :2]
    yield Claim("empty bins between interleaved symbols", "=", 9, exactly(second - first - 1))
    yield Claim("most BPSK users", "=", 10, exactly(fmt.n_doppler // fmt.bits_per_row))
    yield Claim("Zadoff-Chu sequences", "=", 32, exactly(fmt.max_users))
    for other, paper in ((1, 2), (2, 4)):
        shifts = [np.roll(fmt.sequence(other), shift) for shift in range(fmt.n_doppler)]
        peak = fmt.n_doppler * np.abs(shifts @ fmt.sequence(0).conj()).max() ** 2
        yield Claim(f"N × peak interference of users 0 and {other}", "=", paper, exactly(peak))


def _papr(curves: PaprCurves) -> Iterator[Claim]:
    def saving(span: int) -> Estimate:
        return difference(curves["BPSK", span].level(1e-3), curves["DSK", span].level(1e-3))

    for span, other in zip(HALF_SPANS, reversed(HALF_SPANS), strict=True):
        dsk, bpsk, pulse = curves["DSK", span], curves["BPSK", span], f"pulse ±{span}"
        change = f"The paper does not give the pulse's length, and ±{other} gives"
        variant = change, saving(other)
        yield Claim(f"PAPR saved at 1e-3, {pulse}", "about", 5, saving(span), "dB", variant=variant)
        subject, variant = "DSK frames over 7.6 dB", (change, curves["DSK", other].exceeds(7.6))
        yield Claim(f"{subject}, {pulse}", "about", 1e-5, dsk.exceeds(7.6), variant=variant)
        yield Claim(f'BPSK frames over 8 dB ("almost always"), {pulse}', ">", 0.95, bpsk.exceeds(8))


def _single_user_iterations(m: _FigurePoints) -> Iterator[Claim]:
    for paths, paper in ((4, 2e-4), (5, 5e-5)):
        where = f"{paths} paths"
        early = m.over(PARALLEL, INTERLEAVED, paths=paths, iterations=2)
        yield Claim(f"DSK after 2 iterations / BPSK, {where}", "<", 1, early)
        yield m.dsk_claim(f"DSK after 5 iterations, {where}", "<", paper, paths=paths)
        late = ratio(m.ber(PARALLEL, paths=paths), m.ber(PARALLEL, paths=paths, iterations=8))
        yield Claim(f"5 iterations / 8 iterations, {where}", "about", 1, late)
        forms = m.over(PARALLEL, SUCCESSIVE, paths=paths)
        yield Claim(f"parallel / successive, {where}", "about", 1, forms)


def _single_user_snr(m: _FigurePoints) -> Iterator[Claim]:
    yield m.dsk_claim("DSK, 5 paths, 11 dB", "about", 1e-4, snr=11)
    yield Claim("BPSK, 5 paths, 11 dB", "about", 3e-4, m.ber(INTERLEAVED, snr=11))
    for paths, paper in ((4, 0.2), (5, 1)):
        gain = m.gain_db(INTERLEAVED, paths=paths)
        yield Claim(f"gain over BPSK at 1e-3, {paths} paths", ">", paper, gain, "dB")
    for name, rival in (("SIC-MRC", PARALLEL), ("BPSK", INTERLEAVED)):
        ratios = (m.over(rival, PURSUIT, paths=p, snr=snr) for p in (4, 5) for snr in SNRS)
        yield Claim(f"{name} / matching pursuit, largest at any SNR", "<", 1, largest(ratios))


def _uplink_iterations(m: _FigurePoints) -> Iterator[Claim]:
    for name, detector in (("parallel", PARALLEL), ("successive", SUCCESSIVE)):
        yield m.dsk_claim(f"DSK, {name}, 8 users", "<", 7e-5, detector=detector, users=8)
    yield Claim("BPSK, 8 users", ">", 2e-3, m.ber(SUBBAND, users=8))
    growth = ratio(m.ber(SUBBAND, users=8), m.ber(SUBBAND, users=4))
    yield Claim("BPSK, 8 users / 4 users", "about", 10, growth)
    step = difference(m.ber(PARALLEL, users=8), m.ber(PARALLEL, users=4))
    early = difference(*(m.ber(PARALLEL, users=users, iterations=4) for users in (8, 4)))
    variant = "The step hinges on convergence: after 4 iterations it is", early
    yield Claim("DSK, 8 users − 4 users", "about", 2e-5, step, variant=variant)


def _uplink_snr(m: _FigurePoints) -> Iterator[Claim]:
    yield m.dsk_claim("DSK, 8 users, 11 dB", "about", 1e-4, users=8, snr=11)
    yield Claim("DSK / BPSK, 8 users, 11 dB", "<", 3, m.percent_of_bpsk(users=8, snr=11), "%")
    yield Claim("gain over BPSK at 1e-3, 4 users", "about", 1.5, m.gain_db(SUBBAND, users=4), "dB")
    yield Claim("gain over BPSK at 1e-3, 8 users", ">", 4, m.gain_db(SUBBAND, users=8), "dB")


def _uplink_paths(m: _FigurePoints) -> Iterator[Claim]:
    six: dict[str, Any] = {"users": 8, "speed": 500, "paths": 6, "snr": 10}
    seven = six | {"paths": 7, "snr": 12}
    yield m.dsk_claim("DSK, 6 paths, 10 dB", "about", 1e-4, **six)
    yield Claim("DSK / BPSK, 6 paths, 10 dB", "<", 2.3, m.percent_of_bpsk(**six), "%")
    yield m.dsk_claim("DSK, 7 paths, 12 dB", "<", 1e-5, **seven)
    yield Claim("BPSK, 7 paths, 12 dB", ">", 1e-3, m.ber(SUBBAND, **seven))


def _uplink_users(m: _FigurePoints) -> Iterator[Claim]:
    for name, detector in (("DSK", PARALLEL), ("BPSK", SUBBAND)):
        change = ratio(m.ber(detector, users=8, speed=500), m.ber(detector, users=8))
        yield Claim(f"{name}, 500 km/h / 360 km/h, 8 users, 5 paths", "about", 1, change)
    yield Claim("BPSK, 10 users, 4 paths", ">", 1e-2, m.ber(SUBBAND, users=10, paths=4))
    for paths in (4, 5):
        share = m.percent_of_bpsk(users=10, paths=paths)
        longer = m.percent_of_bpsk(users=10, paths=paths, iterations=MORE_ITERATIONS)
        yield Claim(
            f"DSK / BPSK, 10 users, {paths} paths", "<", 2, share, "%", variant=_longer(longer)
        )
    ratios = (
        m.over(PARALLEL, SUBBAND, users=users, paths=paths, speed=speed)
        for users in USERS
        for paths in (4, 5)
        for speed in (360, 500)
    )
    yield Claim("DSK / BPSK, largest at any point", "<", 1, largest(ratios))


def _imperfect_channel(m: _FigurePoints) -> Iterator[Claim]:
    def noisy(snr: float, **more: Any) -> Estimate:
        return m.ber(PARALLEL, users=8, paths=4, snr=snr, gain_error=-20, **more)

    def over_bpsk(snr: float, **more: Any) -> Estimate:
        return ratio(noisy(snr, **more), m.ber(SUBBAND, users=8, paths=4, snr=snr))

    subject = "DSK with gain error / BPSK without"
    variant = _longer(over_bpsk(6, iterations=MORE_ITERATIONS))
    yield Claim(f"{subject}, 6 dB", "<", 1, over_bpsk(6), variant=variant)
    above = largest(map(over_bpsk, (8, 10, 12, 13, 14)))
    yield Claim(f"{subject}, largest above 6 dB", "<", 1, above)
    variant = _longer(noisy(13, iterations=MORE_ITERATIONS))
    yield Claim("DSK with gain error, 13 dB", "<", 1e-3, noisy(13), variant=variant)
