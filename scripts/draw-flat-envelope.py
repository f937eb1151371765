"""Draws the picture of docs/flat-envelope.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.signal

from gr_dsk.channel import aclr_db, amplify
from gr_dsk.channel.amplifier import burst_power
from gr_dsk.link import BurstFormat, build_burst

RATE, BAND = 8, 1.35
# The input back-offs of the solid lines give 30 dB of ACLR.
CURVES = (
    ("plain", 1.45, "tab:blue", "-"),
    ("plain", -9.0, "tab:blue", ":"),
    ("flat", -9.0, "tab:red", "-"),
)

figure, (in_time, spectrum) = plt.subplots(1, 2, figsize=(11, 3.9), layout="constrained")
for envelope, backoff_db, colour, style in CURVES:
    fmt = BurstFormat(RATE, mode="normal", envelope=envelope)
    sent = np.concatenate([build_burst(b"", fmt, 0, sequence) for sequence in range(8)])
    power = fmt.amplitude**2 / RATE
    radiated = amplify(sent, backoff_db, input_power=power) / np.sqrt(
        power * 10 ** (backoff_db / 10)
    )
    label = (
        f"{envelope}: {-10 * np.log10(burst_power(radiated)):.1f} dB "
        f"of output back-off, ACLR {aclr_db(radiated, BAND / RATE):.0f} dB"
    )
    if style == "-":
        shown = np.abs(radiated[700 * RATE : 780 * RATE])
        in_time.plot(np.arange(len(shown)) / RATE, shown, color=colour)
    frequency, density = scipy.signal.welch(
        radiated, RATE, nperseg=512, detrend=False, return_onesided=False
    )
    order = np.argsort(frequency)
    spectrum.plot(frequency[order], 10 * np.log10(density[order]), style, color=colour, label=label)

in_time.set(xlabel="time, in symbols", ylabel="magnitude over saturation", ylim=(0, 1.05))
in_time.set(title="Envelope behind the amplifier", xlim=(0, 80))
spectrum.axvspan(-BAND / 2, BAND / 2, color="0.92", zorder=0)
spectrum.set(xlabel="frequency, in symbol rates", ylabel="density over saturation, dB")
spectrum.set(title="Spectrum behind the amplifier", xlim=(-1.5 * BAND, 1.5 * BAND), ylim=(-55, 5))
figure.legend(loc="lower center", ncols=3, bbox_to_anchor=(0.5, -0.09), frameon=False)
path = Path(__file__).resolve().parents[1] / "docs/images/flat-envelope.png"
figure.savefig(path, dpi=85, bbox_inches="tight")
