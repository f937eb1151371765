"""The options of ``gr-dsk channel``, and which of them need another."""

import argparse
from collections.abc import Iterator

from gr_dsk.arrays import MAX_ANTENNAS
from gr_dsk.channel import PROFILES
from gr_dsk.channel.table import is_channel_file
from gr_dsk.cli._common import options

# Of the options that do nothing without another. The parser leaves them None, to tell if given.
_DEFAULTS = {
    "seed": 0,
    "speed": 500.0,
    "carrier": 5e9,
    "delay_spread": 100e-9,
    "power": [0.0],
    "backoff": [3.0],
    "smoothness": 2.0,
    "tone_freq": 500e3,
    "narrowband_freq": 0.0,
    "narrowband_width": 200e3,
    "pulse_length": 200e-6,
    "pulse_duty": 0.05,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of ``gr-dsk channel``."""
    number, positive = options.number, options.positive
    add = parser.add_argument
    add("inputs", nargs="+", metavar="IN", help="one recording a sender; - is standard input")
    # A flag, because a forgotten last argument would overwrite the last input.
    add("-o", "--out", required=True, help="the recording to write; - is standard output")
    add("--seed", type=options.whole(0, 2**63), help="(default: 0)")
    add("--sample-rate", type=positive, metavar="HZ", help="of raw inputs (default: 2 a symbol)")
    add("--in-format", metavar="TYPE", help="sample format of the inputs, as for --format")
    options.add_signal_options(parser, "sample format of OUT, if its name does not tell")

    add = parser.add_argument_group("propagation").add_argument
    add(
        "--profile",
        default="AWGN",
        metavar="NAME|FILE",
        help=f"{', '.join(PROFILES)}, or your own paths in a .csv, .npz or .mat file "
        "(default: AWGN, which does not fade)",
    )
    add("--speed", type=number, metavar="KMH", help="(default: 500)")
    add("--carrier", type=positive, metavar="HZ", help="for Doppler (default: 5G)")
    add("--delay-spread", type=positive, metavar="S", help="of TDL (default: 1e-7)")
    add("--antennas", type=options.whole(1, MAX_ANTENNAS), default=1, metavar="A")
    add("--snr", type=number, metavar="DB", help="Eb/N0 of a sender at 0 dB (default: no noise)")

    each = "One value for all inputs, or one for each."
    add = parser.add_argument_group("senders", each).add_argument
    add("--power", type=_numbers, metavar="DB,...")
    add("--delay", type=_numbers, default=[0.0], metavar="SAMPLES,...")
    add(
        "--random-starts",
        action="store_true",
        help="delay each input further, by a random part of a burst's time",
    )
    add("--carrier-offset", "--doppler-shift", type=_numbers, default=[0.0], metavar="HZ,...")
    add("--doppler-rate", type=_numbers, default=[0.0], metavar="HZ/S,...", help="its drift")
    add("--clock-ppm", type=_numbers, default=[0.0], metavar="PPM,...")

    add = parser.add_argument_group("the senders' amplifiers").add_argument
    add(
        "--amplifier",
        metavar="rapp|saleh|FILE",
        help="solid state, a tube with AM/PM, or a CSV table of gain and phase against drive "
        "(default: none)",
    )
    add("--backoff", type=_numbers, metavar="DB,...", help="input back-off (default: 3)")
    add("--smoothness", type=positive, metavar="P", help="of rapp (default: 2)")

    add = parser.add_argument_group("interferers", "Powers are over a sender at 0 dB.").add_argument
    add("--narrowband", type=number, metavar="DB", help="a modulated signal in the band")
    add("--narrowband-freq", type=number, metavar="HZ", help="its centre (default: 0)")
    add("--narrowband-width", type=positive, metavar="HZ", help="(default: 200k)")
    add("--hop", type=positive, metavar="S", help="it hops this often, over the symbol rate")
    add("--pulses", type=number, metavar="DB", help="wideband pulses, while they last")
    add("--pulse-length", type=positive, metavar="S", help="(default: 200e-6)")
    add("--pulse-duty", type=positive, metavar="SHARE", help="of the time (default: 0.05)")
    add("--wideband", type=_numbers, metavar="DB,...", help="steady white signals")
    add(
        "--direction",
        type=_numbers,
        metavar="DEG,...",
        help="from broadside of antennas half a wavelength apart: one for all interferers, or one "
        "for each in the order above (default: random phases)",
    )

    add = parser.add_argument_group("receiver").add_argument
    add("--level", type=number, default=-15.0, metavar="DBFS", help="of the mix (default: -15)")
    add("--dc", type=number, metavar="DB", help="a DC offset, relative to the mix")
    add("--tone", type=number, metavar="DB", help="a steady tone, relative to the mix")
    add("--tone-freq", type=number, metavar="HZ", help="(default: 500k)")
    add("--iq-gain", type=number, default=0.0, metavar="DB", help="IQ gain imbalance")
    add("--iq-phase", type=number, default=0.0, metavar="DEG", help="IQ phase imbalance")
    add("--phase-noise", type=number, default=0.0, metavar="HZ", help="the oscillator's linewidth")
    add("--clip", type=positive, metavar="LEVEL", help="saturate I and Q here; full scale is 1")
    add("--bits", type=options.integer, metavar="N", help="resolution of the converter")


def idle_options(args: argparse.Namespace) -> Iterator[str]:
    """Say which of the given options would change nothing."""
    own = is_channel_file(args.profile)
    fades = args.profile != "AWGN" and not own
    why_still = "with your own paths" if own else "without a fading --profile"
    moves = fades and args.speed != 0
    narrowband, pulses = args.narrowband is not None, args.pulses is not None
    interfered = narrowband or pulses or args.wideband
    added = args.snr is not None or interfered
    random = fades or own or added or args.phase_noise or args.random_starts
    differ = added or len(set(args.power or ())) > 1
    for name, acts, reason in (
        ("speed", fades, why_still),
        ("carrier", moves, "at --speed 0" if fades else why_still),
        ("delay_spread", fades and "TDL" in args.profile, "unless --profile is a TDL"),
        ("backoff", args.amplifier, "without --amplifier"),
        ("smoothness", args.amplifier == "rapp", "without --amplifier rapp"),
        ("tone_freq", args.tone is not None, "without --tone"),
        ("narrowband_freq", narrowband, "without --narrowband"),
        ("narrowband_width", narrowband, "without --narrowband"),
        ("hop", narrowband, "without --narrowband"),
        ("pulse_length", pulses, "without --pulses"),
        ("pulse_duty", pulses, "without --pulses"),
        ("direction", interfered and args.antennas > 1, "without an interferer and --antennas"),
        ("seed", random, "without noise, fading, an interferer or --random-starts"),
        ("power", differ, "without --snr, unless the senders differ; --level sets the level"),
    ):
        if getattr(args, name) is not None and not acts:
            yield f"--{name.replace('_', '-')} has no effect {reason}"


def fill_defaults(args: argparse.Namespace) -> None:
    """Give their values to the options that the parser left None."""
    vars(args).update({name: _DEFAULTS[name] for name in _DEFAULTS if getattr(args, name) is None})


def _numbers(text: str) -> list[float]:
    try:
        return [options.number(part) for part in text.split(",")]
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"{text} is not a list of numbers, such as 0,3") from None
