"""What mends each finding of the diagnosis, in the words of GNU Radio Companion."""

from gr_dsk.link import BurstFormat
from gr_dsk.link.diagnosis import Cause, Finding
from gr_dsk.units import with_prefix

_CHECK_SENDER = "check that the sender is on, and the frequency and the gain"


def block_remedy(fmt: BurstFormat, finding: Finding) -> str:
    """Return what to change in a flowgraph whose receiver has this format."""
    value = finding.value
    rate = f"the source runs at {with_prefix(value * fmt.symbol_rate, gap=' ')}S/s, or its "
    rate += f"sender at {with_prefix(fmt.sample_rate / (value or 1), gap=' ')}symbol/s"
    return {
        Cause.TOO_SHORT: "give it more samples",
        Cause.SILENCE: "check the source",
        Cause.NOT_DSK: f"{_CHECK_SENDER}, which must put it above any interference",
        Cause.INTERFERENCE: "move to another frequency, or send in a more robust mode",
        Cause.WEAK: "raise the level, or send in a more robust mode",
        Cause.CROWDED: "use fewer users at once, a more robust mode, or another antenna",
        Cause.CLIPPING: "lower the gain, or add attenuation",
        Cause.GAPS: f"lower the Symbol Rate at both ends to under "
        f"{with_prefix(value * fmt.symbol_rate, 2)}",
        Cause.GAIN_STEPS: "turn the source's AGC off, and set a fixed gain",
        Cause.DRIFT: "track the Doppler shift with Frequency Offset, or raise the Symbol Rate",
        Cause.DISTORTION: "give each sender its own User, " * bool(value)
        + "use steadier oscillators or a higher Symbol Rate, and check that no samples are lost",
        Cause.OUT_OF_STEP: "skip the source's first value, before I and Q are paired",
        Cause.ANTENNAS: f"set Antennas to {value:g}"
        + ", and put a Deinterleave block after the source" * (value > 1),
        Cause.SWAPPED: f"set Swap I and Q to {'Yes' if value else 'No'}",
        Cause.RATE: f"set the Burst Format's Samples per Symbol to {value:g}"
        if value in range(2, 17)
        else f"{rate}: correct the source's rate or the Symbol Rate, or add a resampler",
        Cause.CARRIER: f"set Frequency Offset to {value:.10g}",
        Cause.USER: f"set Users to {value + 1:g} or more",
    }.get(finding.cause, _CHECK_SENDER)
