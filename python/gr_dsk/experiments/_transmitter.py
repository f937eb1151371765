"""What happens to a user's signal in continuous time: its pulse, envelope and amplifier.

Whatever they do, the radiated energy stays that of the plain signal, distortion and leakage
included. Points share the measuring of one transmitter.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from gr_dsk.arrays import ComplexArray
from gr_dsk.channel import Paths
from gr_dsk.channel.amplifier import aclr_db, amplify, evm
from gr_dsk.experiments._pulses import PULSES
from gr_dsk.experiments.plugins import Plugin
from gr_dsk.experiments.scenario import Scenario
from gr_dsk.experiments.waveforms.interface import Waveform, typical_frames
from gr_dsk.link import BurstFormat, build_burst
from gr_dsk.waveform import flatten_envelope

# The input back-offs, in dB, among which the least that meets `min_aclr` is sought.
_BACKOFFS = -20.0, 40.0
_PEAK_SHARE = 1e-4  # of the time, the power is above what counts as its peak
_BURST_RATE = 8  # samples a symbol
_WRAPPED_SYMBOLS = 64  # of a frame's other end, which flattening sees beyond each end


class Drive(NamedTuple):
    """An amplifier, and how hard it is driven."""

    model: Any  # as `amplify` takes it, or "none"
    smoothness: float
    backoff: float
    min_aclr: float | None

    @classmethod
    def of(cls, scenario: Scenario) -> Drive:
        given = scenario.amplifier
        model = given.function if isinstance(given, Plugin) else given
        return cls(model, scenario.smoothness, scenario.backoff, scenario.min_aclr)


class _Amplifier:
    """One that is set up for signals like `typical`, whose channel is `band` of their rate wide.

    It keeps their power, and their mean phase, which a receiver takes for part of the channel.

    Attributes:
        figures: fields of `Result`.
    """

    def __init__(self, drive: Drive, typical: ComplexArray, band: float) -> None:
        self._drive, self._band, self._input_power = drive, band, _power(typical)
        self._backoff = drive.backoff if drive.min_aclr is None else self._least_backoff(typical)
        output = self._amplify(typical, self._backoff)
        compression = self._input_power / _power(output)
        turn = np.exp(1j * np.angle(np.vdot(output, typical)))
        self._gain = complex(math.sqrt(compression) * turn)
        peak = np.quantile(np.abs(typical) ** 2, 1 - _PEAK_SHARE)
        self.figures = {
            "papr": 10 * math.log10(peak / self._input_power),
            "aclr": aclr_db(output, band),
        }
        if drive.model != "none":
            self.figures["output_backoff"] = self._backoff + 10 * math.log10(compression)

    def __call__(self, signal: ComplexArray) -> ComplexArray:
        return self._gain * self._amplify(signal, self._backoff)

    def _amplify(self, signal: ComplexArray, backoff: float) -> ComplexArray:
        if self._drive.model == "none":
            return signal
        return amplify(
            signal, backoff, self._drive.model, self._drive.smoothness, self._input_power
        )

    def _least_backoff(self, typical: ComplexArray) -> float:
        import scipy.optimize  # slow to import, and rarely needed

        wanted, (least, most) = self._drive.min_aclr or 0.0, _BACKOFFS

        @functools.cache
        def margin(backoff: float) -> float:
            return aclr_db(self._amplify(typical, backoff), self._band) - wanted

        if margin(most) < 0:
            raise ValueError(
                f"min_aclr={wanted:g} is out of reach, since {most:g} dB of back-off gives "
                f"{margin(most) + wanted:.1f} dB: ask for less"
            )
        if margin(least) >= 0:
            return least
        return float(scipy.optimize.brentq(margin, least, most, xtol=0.005))


class FrameTransmitter:
    """The transmitters of the system without the link.

    Attributes:
        gain: with which the frames come out of the matched filter. It is at most 1.
        distortion: the power that comes out beside them, as a share of a frame's own.
        figures: fields of `Result`.
    """

    def __init__(
        self, waveform: Waveform, pulse: str, rolloff: float, envelope: str, drive: Drive
    ) -> None:
        self._pulse = PULSES[pulse](waveform.fmt, rolloff)
        self._rolloff, self._flat = rolloff, envelope == "flat"
        frames = np.concatenate(list(typical_frames(waveform)))
        shaped = self._shape(frames)
        self._amplifier = _Amplifier(drive, shaped, (1 + rolloff) / self._pulse.rate)
        heard = self._pulse.match(self._amplifier(shaped))
        self.figures = self._amplifier.figures | {"evm": evm(heard, frames)}
        self.gain = float(abs(np.vdot(frames, heard)) / np.vdot(frames, frames).real)
        self.distortion = (self.gain * self.figures["evm"]) ** 2

    def send(self, frames: ComplexArray, paths: list[Paths]) -> ComplexArray:
        """From the users' frames [K, N·M] to what the receiver's matched filter gives."""
        radiated = np.array([self._amplifier(self._shape(frame)) for frame in frames])
        return self._pulse.receive(radiated, paths)

    def _shape(self, frames: ComplexArray) -> ComplexArray:
        shaped, rate = self._pulse.shape(frames), self._pulse.rate
        if not self._flat:
            return shaped
        ends = _WRAPPED_SYMBOLS * rate
        wrapped = shaped.take(np.arange(-ends, shaped.shape[-1] + ends), axis=-1, mode="wrap")
        flat = flatten_envelope(wrapped, self._rolloff, rate)[..., ends:-ends]
        return np.asarray(flat * math.sqrt(_power(shaped) / _power(flat)))


class BurstTransmitter:
    """A transmitter of the link, whose amplifier sees the burst at more samples a symbol.

    Attributes:
        figures: fields of `Result`.
    """

    def __init__(self, fmt: BurstFormat, drive: Drive) -> None:
        self._fmt, self._fine = fmt, dataclasses.replace(fmt, samples_per_symbol=_BURST_RATE)
        typical = build_burst(np.random.default_rng(0).bytes(fmt.max_payload), self._fine)
        self._amplifier = _Amplifier(drive, typical, (1 + fmt.rolloff) / _BURST_RATE)
        self.figures = self._amplifier.figures

    def build(self, payload: bytes, user: int, sequence: int) -> ComplexArray:
        """The part of the radiated burst that lies within the receiver's sample rate."""
        fmt, fine = self._fmt, self._fine
        symbols = 2 * scipy.fft.next_fast_len(fmt.scheme.layout.burst_symbols // 2 + 1)
        radiated = self._amplifier(build_burst(payload, fine, user, sequence))
        spectrum = scipy.fft.fft(radiated, symbols * _BURST_RATE, norm="ortho")
        half = symbols * fmt.samples_per_symbol // 2
        burst = scipy.fft.ifft(np.append(spectrum[:half], spectrum[-half:]), norm="ortho")
        return np.asarray(burst[: fmt.burst_samples] * (fmt.amplitude / fine.amplitude))


def _power(samples: ComplexArray) -> float:
    return float(np.mean(np.abs(samples) ** 2, dtype=np.float64))


_frame_transmitter = functools.lru_cache(maxsize=64)(FrameTransmitter)
_burst_transmitter = functools.lru_cache(maxsize=64)(BurstTransmitter)


def frame_transmitter(scenario: Scenario) -> FrameTransmitter | None:
    """The scenario's, or None if its frames arrive as they are."""
    if not scenario.continuous:
        return None
    settings = scenario.pulse, scenario.rolloff, scenario.envelope
    return _frame_transmitter(scenario.waveform, *settings, Drive.of(scenario))


def burst_transmitter(scenario: Scenario, fmt: BurstFormat) -> BurstTransmitter | None:
    """That of a user who sends `fmt`, or None if there is no amplifier."""
    return None if scenario.amplifier == "none" else _burst_transmitter(fmt, Drive.of(scenario))


def transmitter_figures(scenario: Scenario) -> dict[str, float]:
    """Fields of `Result`. In a mix of bursts they are the first user's."""
    if scenario.link:
        sender = burst_transmitter(scenario, scenario.burst_formats[0])
        return sender.figures if sender else {}
    transmitter = frame_transmitter(scenario)
    return transmitter.figures if transmitter else {}
