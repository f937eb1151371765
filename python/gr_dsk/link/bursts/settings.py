"""The choices that a link's two ends make."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gr_dsk.arrays import RealArray, check_int, check_real
from gr_dsk.link.bursts import flat
from gr_dsk.link.bursts.layout import MAX_USERS, PULSE_HALF_SPAN
from gr_dsk.link.bursts.scheme import Scheme
from gr_dsk.link.bursts.schemes import BY_MODE, MODES
from gr_dsk.link.bursts.version1 import Version1
from gr_dsk.waveform.pulse import root_raised_cosine

ENVELOPES = ("plain", "flat")


@dataclass(frozen=True)
class BurstFormat:
    """The settings of a DSK link.

    samples_per_symbol: 2 to 16.
    rolloff:            of the root raised cosine pulse, 0.2 to 1.
    fec:                whether the transmitter codes its packets. Only version 1 can do without.
    symbol_rate:        in symbols a second.
    mode:               "robust", "normal", "fast" or "fastest", which send version 2 bursts;
                        None sends version 1.
    envelope:           "plain", or "flat" for an amplifier that is driven into saturation.

    A receiver reads every burst, whatever `fec`, `mode` and `envelope` say.
    """

    samples_per_symbol: int = 2
    rolloff: float = 0.35
    fec: bool = True
    symbol_rate: float = 3.84e6
    mode: str | None = None
    envelope: str = "plain"

    def __post_init__(self) -> None:
        if self.fec not in (True, False):
            raise ValueError(f"fec={self.fec!r} is not usable: give True or False")
        if not isinstance(self.mode, str | None) or self.mode not in (None, *MODES):
            raise ValueError(
                f"mode={self.mode!r} is unknown: use one of {', '.join(MODES)}, "
                "or no mode for version 1"
            )
        if not isinstance(self.envelope, str) or self.envelope not in ENVELOPES:
            raise ValueError(f"envelope={self.envelope!r} is unknown: use {' or '.join(ENVELOPES)}")
        if self.mode and not self.fec:
            raise ValueError(
                f"mode {self.mode} always has its code: turn fec on, or leave out the mode"
            )
        checked = {
            "samples_per_symbol": check_int("samples_per_symbol", self.samples_per_symbol, 2, 16),
            "rolloff": check_real("rolloff", self.rolloff, 0.2, 1),
            "fec": bool(self.fec),
            "symbol_rate": check_real("symbol_rate", self.symbol_rate, 1, 1e10),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def sample_rate(self) -> float:
        """Samples a second."""
        return self.symbol_rate * self.samples_per_symbol

    @property
    def burst_samples(self) -> int:
        """The length of a burst, guard included. Bursts may follow each other directly."""
        return self.scheme.layout.burst_symbols * self.samples_per_symbol

    @property
    def max_payload(self) -> int:
        """The most bytes in a burst."""
        return self.scheme.max_payload

    @property
    def max_users(self) -> int:
        """Users are numbered from 0 to one less than this."""
        return MAX_USERS

    @property
    def doppler_bin_hz(self) -> float:
        """The width of a Doppler bin."""
        return self.symbol_rate / self.scheme.layout.body_symbols

    def noise_var(self, snr_db: float) -> float:
        """Return the noise variance a sample that gives this Eb/N0 at a channel gain of 1.

        Eb is the energy of a channel bit: a sixth of a row's. It leaves out the cost of pilots,
        preamble and code, so that it compares directly with `FrameFormat.noise_var`.
        """
        layout = self.scheme.layout
        per_bit = layout.n_doppler / layout.bits_per_symbol * self.amplitude**2
        return per_bit * 10 ** (-check_real("snr_db", snr_db, -300, 300) / 10)

    @property
    def payload_rate(self) -> float:
        """Payload bits a second, in full bursts sent back to back."""
        return 8 * self.max_payload * self.sample_rate / self.burst_samples

    @property
    def overhead_db(self) -> float:
        """Eb/N0 per payload bit, with all of a burst's energy, less that per channel bit."""
        layout = self.scheme.layout
        per_payload_bit = layout.span / (8 * self.max_payload)
        return 10 * math.log10(per_payload_bit * layout.bits_per_symbol / layout.n_doppler)

    @cached_property
    def scheme(self) -> Scheme:
        """What the transmitter sends."""
        return BY_MODE[self.mode] if self.mode else Version1(self.fec)

    @cached_property
    def pulse(self) -> RealArray:
        """Taps of unit energy."""
        return root_raised_cosine(self.rolloff, self.samples_per_symbol, PULSE_HALF_SPAN)

    @cached_property
    def amplitude(self) -> float:
        """The root of a sent symbol's energy, which keeps every sample within ±0.98."""
        rate = self.samples_per_symbol
        if self.envelope == "flat":
            return flat.LEVEL * math.sqrt(rate)
        worst = max(np.abs(self.pulse[phase::rate]).sum() for phase in range(rate))
        return 0.98 / float(worst)


def check_burst_format(fmt: object) -> None:
    """Refuse anything but a BurstFormat."""
    if not isinstance(fmt, BurstFormat):
        raise ValueError(
            f"fmt={fmt!r} is not a burst format: give a gr_dsk.link.BurstFormat, or in GNU Radio "
            "Companion the id of a DSK Burst Format block"
        )
