"""What mends each finding of the diagnosis, in flags that this run of ``gr-dsk rx`` would take."""

import argparse
import dataclasses
from dataclasses import dataclass

from gr_dsk.cli._common import options
from gr_dsk.link import BurstFormat
from gr_dsk.link.diagnosis import Cause, Finding
from gr_dsk.radios.resampling import lowest_rate
from gr_dsk.recordings import RecordingReader
from gr_dsk.units import with_prefix

_FIXED = {
    Cause.TOO_SHORT: "record for longer",
    Cause.SILENCE: "check the cable, the antenna port and the gain",
    Cause.NOISE: "check the sender, --freq, the gain and --format",
    Cause.NOT_DSK: "check --freq and --format, and that the sender is on and not drowned by it",
    Cause.NO_TRACE: "receive from before the first to after the last, or send with --repeat",
    Cause.INTERFERENCE: "move to another frequency, or send with --mode robust",
    Cause.WEAK: "raise the signal level or send with --mode robust, and give each sender its own "
    "--user",
    Cause.CROWDED: "use fewer senders, --mode robust, or another antenna",
    Cause.CLIPPING: "lower the gain or add attenuation",
    Cause.GAIN_STEPS: "turn the receiver's AGC off, and set a fixed gain",
    Cause.DRIFT: "correct the Doppler shift before rx, or give both ends a higher --symbol-rate",
    Cause.DISTORTION: "use steadier oscillators or a higher --symbol-rate, and check that neither "
    "radio loses samples",
}
_MOST_SAMPLES_A_SYMBOL = 128


@dataclass(frozen=True)
class Remedies:
    """For a run with these arguments, whose input has `input_rate`, and is `reader` if recorded."""

    args: argparse.Namespace
    fmt: BurstFormat
    input_rate: float
    reader: RecordingReader | None

    def of(self, finding: Finding) -> str:
        """Return what to change, on the command line if that can do it."""
        cause, value, reader = finding.cause, finding.value, self.reader
        raw = reader is not None and reader.raw
        match cause:
            case Cause.DATATYPE if reader and reader.takes(finding.datatype):
                return f"give --format {finding.datatype}"
            case Cause.DATATYPE:
                return "mend its header to say so"
            case Cause.ANTENNAS if raw or (self._from_radio and value == 1):
                return f"add --antennas {value:g}" if value > 1 else "leave out --antennas"
            case Cause.ANTENNAS if reader:
                return f"mend its header to state {value:g} complex channel(s)"
            case Cause.ANTENNAS:
                return "give rx only one of them"
            case Cause.OUT_OF_STEP if reader:
                size = reader.datatype.sample_bytes // 2
                how = f", as `tail -c +{size + 1}` does" * raw
                return f"drop the first {size} byte(s) of the samples{how}"
            case Cause.OUT_OF_STEP:
                return "restart the source"
            case Cause.SWAPPED:
                return "add --swap-iq" if value else "leave out --swap-iq"
            case Cause.USER:
                return f"add --users {value + 1:g}"
            case Cause.CARRIER if self._from_radio:
                return f"use --freq {with_prefix(self.args.freq + value, 10)}"
            case Cause.CARRIER:
                return f"add --freq-offset {with_prefix(value)}"
            case Cause.RATE:
                return self._of_rate(value)
            case Cause.DISTORTION if value:
                return f"give each sender its own --user, {_FIXED[cause]}"
            case Cause.GAPS:
                rate = with_prefix(0.9 * value * self.fmt.symbol_rate, 2)
                return f"give both ends --symbol-rate {rate}"
        return _FIXED[cause]

    @property
    def slower(self) -> str:
        """What to change if the computer cannot keep up."""
        given = "--sample-rate, " * bool(self._from_radio and self.args.sample_rate)
        return f"lower {given}--symbol-rate or --users"

    @property
    def _from_radio(self) -> bool:
        return self.args.input in options.RADIOS

    def _of_rate(self, samples_per_symbol: float) -> str:
        symbol_rate = self.input_rate / samples_per_symbol
        of_symbols = f"--symbol-rate {with_prefix(symbol_rate)}"
        if self._from_radio:
            return f"add {of_symbols}"
        least = lowest_rate(dataclasses.replace(self.fmt, symbol_rate=1))
        if not least <= samples_per_symbol <= _MOST_SAMPLES_A_SYMBOL:
            return f"rx takes from {least:.3g} to {_MOST_SAMPLES_A_SYMBOL}, so resample it first"
        sample_rate = samples_per_symbol * self.fmt.symbol_rate
        return (
            f"add --sample-rate {with_prefix(sample_rate)}, or if the input does have "
            f"{with_prefix(self.input_rate, gap=' ')}S/s, {of_symbols} "
            f"--sample-rate {with_prefix(self.input_rate, 10)}"
        )
