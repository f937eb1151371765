"""What is reported for one point."""

from __future__ import annotations

import functools
import itertools
from dataclasses import asdict, dataclass
from typing import Any

from gr_dsk.experiments._link_traffic import WARM_UP
from gr_dsk.experiments._statistics import Estimate, Moments, Tally, error_rate, genie_ratio
from gr_dsk.experiments._theory import has_theory, theoretical_ber
from gr_dsk.experiments._transmitter import transmitter_figures
from gr_dsk.experiments.plugins import Plugin
from gr_dsk.experiments.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class Result:
    """The measurements at one point. `X_low` and `X_high` bound X with 95 % confidence.

    A figure that does not apply is None. Under importance sampling the rates are weighted, and
    the counts are those of the faded frames as they ran.
    """

    scenario: Scenario
    seed: int
    frames: int
    bits: int
    errors: int
    ber: float
    ber_low: float
    ber_high: float
    unconverged: int  # frames
    theory_coherent: float | None = None
    theory_noncoherent: float | None = None
    genie_errors: int | None = None
    genie_ber: float | None = None
    genie_ber_low: float | None = None
    genie_ber_high: float | None = None
    genie_ratio: float | None = None  # errors over the genie's, on the same frames
    genie_ratio_low: float | None = None
    genie_ratio_high: float | None = None
    per: float | None = None  # the packet error rate, of the link or a coded waveform
    per_low: float | None = None
    per_high: float | None = None
    bursts_missed: int | None = None
    packets: int | None = None
    packets_lost: int | None = None
    payload_rate: float | None = None  # bits a second of a user who never pauses; the mean of a mix
    payload_snr: float | None = None  # the least Eb/N0 per payload bit among the users, in dB
    delivered_load: float | None = None  # packets in a burst's time
    delivered_load_low: float | None = None
    delivered_load_high: float | None = None
    aloha_load: float | None = None  # the same, if just the bursts that met no other arrived
    aclr: float | None = None  # with an amplifier: the adjacent-channel leakage ratio, in dB
    evm: float | None = None  # as a fraction
    output_backoff: float | None = None  # saturated over mean power, in dB
    papr: float | None = None  # before the amplifier, exceeded 0.01 % of the time, in dB

    def as_dict(self) -> dict[str, Any]:
        """The scenario's fields and these in one flat dict, as `gr-dsk sim --json` prints it."""
        values = asdict(self)
        flat = values.pop("scenario") | values
        return {name: str(v) if isinstance(v, Plugin) else v for name, v in flat.items()}


def bit_error_rate(scenario: Scenario, sums: Moments, frames: int) -> Estimate:
    """A detector that fails gets half the bits wrong, and a missed burst counts as all."""
    worst = _outage(scenario, frames) if scenario.link else 0.5
    return error_rate(sums, frames, _bits_per_frame(scenario), worst, scenario.importance)


def packet_error_rate(scenario: Scenario, sums: Moments, frames: int) -> Estimate:
    """The share of packets that are not delivered intact."""
    per_frame, worst = scenario.packets_per_frame, _outage(scenario, frames)
    return error_rate(sums, frames, per_frame, worst, scenario.importance)


def leading_rate(scenario: Scenario, tally: Tally) -> tuple[Estimate, Moments]:
    """The rate that a point is run for, and its sums: that of packets, if it has any."""
    if scenario.has_packets:
        return packet_error_rate(scenario, tally.packets_lost, tally.frames), tally.packets_lost
    return bit_error_rate(scenario, tally.errors, tally.frames), tally.errors


def _bits_per_frame(scenario: Scenario) -> int:
    if not scenario.link:
        return scenario.users * scenario.waveform.bits_per_frame
    formats = itertools.islice(itertools.cycle(scenario.burst_formats), scenario.packets_per_frame)
    return sum(f.scheme.layout.dsk_symbols * f.scheme.layout.bits_per_symbol for f in formats)


def _outage(scenario: Scenario, frames: int) -> float:
    """The share of a frame of the link that an outage would cost, of a kind not yet seen.

    That is all of a slot. Every run begins with an outage, since the receiver is switched on in the
    midst of the traffic. If it took longer than the warm-up to recover, the runs would show it.
    """
    return 1.0 if frames == 1 else min(1.0, (1 + WARM_UP) / scenario.bursts_per_frame)


def _link_figures(scenario: Scenario, tally: Tally) -> dict[str, Any]:
    formats, offered = scenario.burst_formats, scenario.offered_load
    per = packet_error_rate(scenario, tally.packets_lost, tally.frames)
    delivered = Estimate(*(offered * (1 - lost) for lost in (per.value, per.high, per.low)))
    snrs = [scenario.channel_snr(fmt) + fmt.overhead_db for fmt in formats] + scenario.power_db
    figures = {
        "bursts_missed": tally.bursts_missed,
        "payload_rate": sum(fmt.payload_rate for fmt in formats) / len(formats),
        "payload_snr": round(float(snrs.min()), 9),
    }
    if scenario.arrivals == "poisson":
        packets = tally.frames * scenario.packets_per_frame
        figures["aloha_load"] = offered * (1 - tally.overlapped / packets)
    return figures | _named("delivered_load", delivered)


def summarize(scenario: Scenario, seed: int, tally: Tally) -> Result:
    """Turn the sums over a point's frames into rates and intervals."""
    figures = _named("ber", bit_error_rate(scenario, tally.errors, tally.frames))
    if scenario.has_genie:
        figures["genie_errors"] = tally.genie_errors.count
        figures |= _named("genie_ber", bit_error_rate(scenario, tally.genie_errors, tally.frames))
        if ratio := genie_ratio(tally):
            figures |= _named("genie_ratio", ratio)
    if scenario.has_packets:
        figures["packets"] = tally.frames * scenario.packets_per_frame
        figures["packets_lost"] = tally.packets_lost.count
        figures |= _named("per", packet_error_rate(scenario, tally.packets_lost, tally.frames))
    if scenario.link:
        figures |= _link_figures(scenario, tally)
    figures |= transmitter_figures(scenario)
    return Result(
        scenario=scenario,
        seed=seed,
        frames=tally.frames,
        bits=tally.frames * _bits_per_frame(scenario),
        errors=tally.errors.count,
        unconverged=tally.unconverged,
        **_theory(scenario),
        **figures,
    )


@functools.lru_cache(maxsize=16384)
def _theory(scenario: Scenario) -> dict[str, Any]:
    if not has_theory(scenario):
        return {}
    theory = {"theory_coherent": theoretical_ber(scenario)}
    if not scenario.rival:
        theory["theory_noncoherent"] = theoretical_ber(scenario, coherent=False)
    return theory


def _named(name: str, estimate: Estimate) -> dict[str, Any]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True))
