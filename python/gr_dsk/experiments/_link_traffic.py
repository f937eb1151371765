"""Who sends when on the radio link, and what reaches the antennas."""

from __future__ import annotations

import functools
import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft

from gr_dsk.arrays import ComplexArray, RealArray, phasor
from gr_dsk.channel import ChannelModel, Paths, complex_noise
from gr_dsk.experiments._fades import with_fixed_powers
from gr_dsk.experiments._link_channel import propagate
from gr_dsk.experiments._transmitter import burst_transmitter
from gr_dsk.experiments.scenario import Scenario
from gr_dsk.link import BurstFormat, build_burst

# Noise alone on each side of a slot, so that the receiver has to find it.
_MARGIN_SYMBOLS = 512
# A run is cut out of traffic that neither begins nor ends, so that no packet meets a lighter load.
# The receiver is switched on this many bursts' time before the first packet that counts.
WARM_UP = 2
# After a packet's end, the receiver has this many bursts' time to deliver it.
_DEADLINE = 4
# Arrivals begin this many bursts' time before the receiver does, so that the users' queues fill.
_PREHISTORY = 20
_SEQUENCES = 1 << 16


class Sent(NamedTuple):
    """One burst. Its paths and its clock mean what they do to `propagate`.

    So a delay is in symbols from the first sample and includes the time of arrival, and a Doppler
    shift includes the carrier offset.
    """

    user: int
    fmt: BurstFormat
    sequence: int
    payload: bytes
    start: float  # in samples
    paths: Paths
    clock_ppm: float
    counts: bool = True
    doppler_rate: float = 0.0  # in Hz/s, from the first sample on


class Slot(NamedTuple):
    """One burst of each user."""

    samples: ComplexArray  # [A, n]
    sent: list[Sent]


def noise_var(scenario: Scenario) -> float:
    """The noise a sample. It gives the first mode its Eb/N0 at a channel gain of 1."""
    return _noise_var(scenario, scenario.burst_formats[0])


def _noise_var(scenario: Scenario, fmt: BurstFormat) -> float:
    return fmt.noise_var(scenario.channel_snr(fmt))


def draw_slot(scenario: Scenario, rng: np.random.Generator) -> Slot:
    """Send one full packet from each user through its own channel and offsets, and add noise."""
    formats, users = scenario.burst_formats, scenario.users
    rate = formats[0].samples_per_symbol
    margin = _MARGIN_SYMBOLS + math.ceil(scenario.timing_offset)
    start = margin * (1 + rng.random())
    length = scipy.fft.next_fast_len(formats[0].burst_samples + 3 * margin * rate)
    sequence = int(rng.integers(_SEQUENCES))
    payloads = [rng.bytes(fmt.max_payload) for fmt in formats]
    channels = _draw_channels(scenario, rng, users)
    limits = scenario.timing_offset, scenario.carrier_offset, scenario.clock_offset
    offsets = rng.uniform(-1, 1, (users, 3)) * limits

    samples = complex_noise((scenario.antennas, length), noise_var(scenario), rng)
    sent, rate_hz_s = [], scenario.doppler_rate
    for user, (fmt, (late, shift_hz, ppm)) in enumerate(zip(formats, offsets, strict=True)):
        own = (start + late) * rate
        paths = _arriving(scenario, channels[user], user, fmt, own, shift_hz)
        sent.append(Sent(user, fmt, sequence, payloads[user], own, paths, ppm, True, rate_hz_s))
        _add(scenario, samples, 0, sent[-1])
    return Slot(samples, sent)


def draw_run(scenario: Scenario, rng: np.random.Generator) -> list[Sent]:
    """The bursts of users without a slot, by their starts. Each has a channel of its own."""
    formats, users = scenario.burst_formats, scenario.users
    shifts_hz = rng.uniform(-1, 1, users) * scenario.carrier_offset
    ppms = rng.uniform(-1, 1, users) * scenario.clock_offset
    sequences = rng.integers(_SEQUENCES, size=users)
    arrivals = _poisson if scenario.arrivals == "poisson" else _back_to_back
    schedule = [own for own in arrivals(scenario, 1 + ppms * 1e-6, rng) if own[0] > -1]
    channels, sent = _draw_channels(scenario, rng, len(schedule)), []
    for (time, user, index), channel in zip(sorted(schedule), channels, strict=True):
        fmt = formats[index % users]
        start = time * fmt.burst_samples
        paths = _arriving(scenario, channel, user, fmt, start, shifts_hz[user])
        sequences[user] = (sequences[user] + 1) % _SEQUENCES
        payload, counts = rng.bytes(fmt.max_payload), 0 <= index < scenario.packets_per_frame
        burst = user, fmt, int(sequences[user]), payload
        sent.append(Sent(*burst, start, paths, ppms[user], counts, scenario.doppler_rate))
    return sent


def stream(
    scenario: Scenario, sent: list[Sent], rng: np.random.Generator
) -> Iterator[ComplexArray]:
    """Yield a run's samples [A, n], until the last packet that counts is overdue."""
    step, variance = scenario.burst_formats[0].burst_samples, noise_var(scenario)
    end = math.ceil(max(own.start for own in sent if own.counts)) + (1 + _DEADLINE) * step
    # A burst is added a little before its start, which its pulses precede.
    ahead, waiting = step // 8, deque(sent)
    samples = np.zeros((scenario.antennas, 3 * step), np.complex64)
    for position in range(0, end, step):
        while waiting and waiting[0].start < position + step + ahead:
            _add(scenario, samples, position, waiting.popleft())
        piece = samples[:, : min(step, end - position)]
        yield piece + complex_noise(piece.shape, variance, rng)
        samples = np.concatenate([samples[:, step:], np.zeros_like(samples[:, :step])], axis=1)


# A start in bursts' time, the user, and the packet's number, where 0 is the first that counts.
_Arrival = tuple[float, int, int]


def _back_to_back(
    scenario: Scenario, periods: RealArray, rng: np.random.Generator
) -> Iterator[_Arrival]:
    users = scenario.users
    for user, phase in enumerate(rng.random(users)):
        for turn in range(-WARM_UP - 1, scenario.bursts + _DEADLINE + 2):
            yield WARM_UP + phase + turn * periods[user], user, turn * users + user


def _poisson(
    scenario: Scenario, periods: RealArray, rng: np.random.Generator
) -> Iterator[_Arrival]:
    """Each packet goes to any user who is idle, or else waits for the first to be."""
    # Seen from one of its arrivals, the rest of a Poisson process is that process (Slivnyak).
    earlier = rng.uniform(
        -_PREHISTORY, WARM_UP, rng.poisson(scenario.load * (_PREHISTORY + WARM_UP))
    )
    times, idle_from = deque([*np.sort(earlier), WARM_UP]), np.full(scenario.users, -np.inf)
    index, end = -len(earlier), math.inf
    while (time := times.popleft()) < end:
        start = max(time, idle_from.min())
        user = int(rng.choice(np.flatnonzero(idle_from <= start)))
        idle_from[user] = start + periods[user]
        yield start, user, index
        index += 1
        if index == scenario.packets_per_frame:
            end = start + 1 + _DEADLINE
        if not times:
            times.append(time + rng.exponential(1 / scenario.load))


def _draw_channels(scenario: Scenario, rng: np.random.Generator, count: int) -> list[Paths]:
    model = scenario.channel_model
    # One by one for a long run, since a model limits the users of a frame.
    sizes = [count] if scenario.arrivals == "slot" else [1] * count
    draw = model.draw
    if isinstance(model, ChannelModel):  # a burst is longer than the frame that shapes its channel
        fmt = scenario.burst_formats[0]
        draw = functools.partial(model.draw, duration_s=fmt.burst_samples / fmt.sample_rate)
    drawn = [own for size in sizes for own in draw(scenario.frame_format, rng, size)]
    return with_fixed_powers(scenario, drawn)


def _arriving(
    scenario: Scenario, channel: Paths, user: int, fmt: BurstFormat, start: float, shift_hz: float
) -> Paths:
    """Give a channel the user's power, start and carrier. Every mode gets the same Eb/N0."""
    power = 10 ** (scenario.power_db[user] / 10) * noise_var(scenario) / _noise_var(scenario, fmt)
    bin_hz = scenario.symbol_rate / scenario.frame_format.frame_samples
    # A table's paths hold from their time 0, which must be the burst's start.
    turns = channel.doppler * bin_hz * start / fmt.sample_rate * scenario.has_table
    return Paths.unchecked(
        channel.gain * math.sqrt(power) * np.exp(-2j * np.pi * turns),
        channel.delay + start / fmt.samples_per_symbol,
        (channel.doppler * bin_hz + shift_hz) / fmt.doppler_bin_hz,
    )


def _add(scenario: Scenario, samples: ComplexArray, position: int, sent: Sent) -> None:
    """Add what falls within `samples` of a burst. Their first is sample `position`."""
    if transmitter := burst_transmitter(scenario, sent.fmt):
        burst = transmitter.build(sent.payload, sent.user, sent.sequence)
    else:
        burst = build_burst(sent.payload, sent.fmt, sent.user, sent.sequence)
    first, arriving = propagate(burst, sent.paths, sent.clock_ppm, sent.fmt)
    if sent.doppler_rate:
        times = (first + np.arange(arriving.shape[1])) / sent.fmt.sample_rate
        arriving *= phasor(sent.doppler_rate / 2 * times**2)
    offset = first - position
    part = arriving[:, max(-offset, 0) : samples.shape[1] - offset]
    samples[:, max(offset, 0) :][:, : part.shape[1]] += part
