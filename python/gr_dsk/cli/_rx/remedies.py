"""What mends each finding of the diagnosis, in the flags of ``gr-dsk rx``."""

from dataclasses import dataclass

from gr_dsk.link.diagnosis import Cause, Finding, Settings
from gr_dsk.units import with_prefix

_FIXED = {
    Cause.TOO_SHORT: "record for longer",
    Cause.SILENCE: "check the cable, the antenna port and the gain",
    Cause.NOISE: "check the sender, --freq, the gain and --format",
    Cause.NOT_DSK: "check --freq and --format, and that the sender is on and not drowned by it",
    Cause.INTERFERENCE: "move to another frequency, or send with --mode robust",
    Cause.WEAK: "raise the signal level or send with --mode robust, and give each sender its own "
    "--user",
}


@dataclass(frozen=True)
class Remedies:
    """For a run whose input has `input_rate`, and comes from a radio if it has a `radio_freq`."""

    settings: Settings
    input_rate: float
    radio_freq: float | None

    def of(self, finding: Finding) -> str:
        """Return what to change on the command line."""
        cause, value = finding.cause, finding.value
        if cause is Cause.ANTENNAS:
            return f"add --antennas {value:g}" if value > 1 else "leave out --antennas"
        if cause is Cause.SWAPPED:
            return "add --swap-iq" if value else "leave out --swap-iq"
        if cause is Cause.USER:
            return f"add --users {value + 1:g}"
        if cause is Cause.CARRIER:
            if self.radio_freq:
                return f"use --freq {with_prefix(self.radio_freq + value, 10)}"
            return f"add --freq-offset {with_prefix(value)}"
        return self._of_rate(value) if cause is Cause.RATE else _FIXED[cause]

    def _of_rate(self, samples_per_symbol: float) -> str:
        symbol_rate = self.settings.sample_rate / samples_per_symbol
        of_symbols = f"--symbol-rate {with_prefix(symbol_rate)}"
        if self.radio_freq:
            return f"add {of_symbols}"
        sample_rate = self.input_rate * self.settings.fmt.symbol_rate / symbol_rate
        return (
            f"add --sample-rate {with_prefix(sample_rate)}, or if the input does have "
            f"{with_prefix(self.input_rate, gap=' ')}S/s, {of_symbols} "
            f"--sample-rate {with_prefix(self.input_rate, 10)}"
        )
