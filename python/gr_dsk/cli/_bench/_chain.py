"""The speed of the paper's chain on a radio: the synchronizer, and then `sic-mrc`."""

from __future__ import annotations

import numpy as np

from gr_dsk import FrameFormat, detect, link, modulate
from gr_dsk.arrays import BitArray, ComplexArray
from gr_dsk.channel import ChannelModel, FadingChannel, Impairments, complex_noise
from gr_dsk.cli._bench._measure import Row, WrongBitsError, cpu_seconds, in_turns

_FRAMING = link.Framing(FrameFormat(guard=32), link.BurstFormat())
_SNR_DB = 12.0
# Each user's delay in samples, and carrier offset in Hz.
_USERS = ((0, 3e3), (16, -10e3), (5.5, 10e3), (11.3, -4.5e3))
_SILENCE = 1000
# Above any deep fade's share of a few frames, and far below a chain that fails.
_MOST_BER = 0.01


def paper_chain(users: int, count: int, rounds: int) -> Row:
    """Time both steps on `count` slots that are sent back to back."""
    frame, burst, air = _FRAMING.frame, _FRAMING.burst, _on_air(users, count)
    found: list[link.SynchronizedFrame] = []
    decided: list[BitArray] = []

    def synchronize() -> None:
        found[:] = link.synchronize(air, frame, burst, users)

    def decide() -> None:
        decided[:] = [detect(f.samples, frame, f.paths, "sic-mrc", f.noise_var) for f in found]

    seconds = in_turns([lambda: cpu_seconds(synchronize), lambda: cpu_seconds(decide)], rounds)
    sent = [
        [link.known_pattern(frame.bits_per_frame, user, n) for user in range(users)]
        for n in range(count)
    ]
    if len(found) != count or np.mean(np.array(decided) != sent) > _MOST_BER:
        raise WrongBitsError("the paper's chain lost frames or bits: run scripts/test.sh")
    return {
        "users": users,
        "synchronizer_ms": 1e3 * seconds[0] / count,
        "detector_ms": 1e3 * seconds[1] / count,
        "real_time": count * _FRAMING.burst_samples / burst.sample_rate / sum(seconds),
    }


def _on_air(users: int, count: int) -> ComplexArray:
    frame, burst, streams = _FRAMING.frame, _FRAMING.burst, []
    for user, (delay, offset_hz) in enumerate(_USERS[:users]):
        bits = [link.known_pattern(frame.bits_per_frame, user, n) for n in range(count)]
        bursts = [
            link.build_frame_burst(samples, frame, burst, user, n)
            for n, samples in enumerate(modulate(bits, frame, user))
        ]
        radio = Impairments(delay=delay, carrier_offset_hz=offset_hz)
        streams.append(radio.process(np.pad(np.ravel(bursts), _SILENCE)))
    model = ChannelModel("EVA", speed_kmh=500, sample_rate=burst.sample_rate)
    length = min(map(len, streams))
    air = FadingChannel(model, 1, users=users).process(np.array([s[:length] for s in streams]))
    return air + complex_noise(air.shape, _FRAMING.noise_var(_SNR_DB), np.random.default_rng(1))
