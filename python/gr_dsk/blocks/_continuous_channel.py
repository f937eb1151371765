"""The channel for any stream, with no frames."""

import dataclasses
import math
import threading
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from gnuradio import gr

from gr_dsk.arrays import check_real
from gr_dsk.blocks._checks import check_model, seeded_generators
from gr_dsk.blocks._framed import FramedBlock, Frames, Ports
from gr_dsk.channel import ChannelModel, FadingChannel, complex_noise
from gr_dsk.channel.limits import beyond_receiver, beyond_table
from gr_dsk.channel.oscillators import Oscillators
from gr_dsk.link import BurstFormat, Framing

# Rates that nobody chose: ChannelModel's own, and the samp_rate of a new Companion flowgraph.
_DEFAULT_RATES = (ChannelModel.sample_rate, 32_000)


class _Format(Protocol):
    def noise_var(self, snr_db: float) -> float: ...


def _rate_of(fmt: _Format | None) -> float | None:
    burst = fmt.burst if isinstance(fmt, Framing) else fmt
    return burst.sample_rate if isinstance(burst, BurstFormat) else None


class ContinuousChannel(FramedBlock):
    """One input a user, one output an antenna: FadingChannel, then noise.

    Samples and tags come out 16 samples late, and the last echoes follow a finite input's end.

    Args:
        model: its sample_rate is the stream's. If that is left at its default, a BurstFormat's
            takes its place. Any other that differs is kept, with a warning.
        snr_db: at each antenna for a user at 0 dB, or None for no noise.
        fmt: a BurstFormat, Framing or FrameFormat, which makes snr_db that waveform's Eb/N0.
            Without one, snr_db is the SNR a sample of an input of power 1.
        power_db: power offsets, one a user or one for all.
        seed: None gives another channel in every run.
        max_start_s, max_offset_hz, max_clock_ppm: users share no clock. Each draws a start up to
            this late, and a carrier offset and a sample clock error up to ± this much.
    """

    def __init__(
        self,
        model: ChannelModel,
        users: int = 1,
        snr_db: float | None = 12.0,
        fmt: _Format | None = None,
        power_db: float | Sequence[float] | None = None,
        seed: int | None = 0,
        *,
        max_start_s: float = 0.0,
        max_offset_hz: float = 0.0,
        max_clock_ppm: float = 0.0,
    ) -> None:
        if fmt is not None and not hasattr(fmt, "noise_var"):
            raise ValueError(f"fmt={fmt!r} is not usable: give a BurstFormat, FrameFormat or None")
        model = check_model(model)
        rate = _rate_of(fmt) or model.sample_rate
        model = dataclasses.replace(model, sample_rate=self.stream_rate(model.sample_rate, fmt))
        fading_rng, self._noise_rng, clock_rng = seeded_generators(seed, 3)
        fading = FadingChannel(model, fading_rng, users=users, power_db=power_db)
        self._fading, self._fmt = fading, fmt
        self._oscillators = None
        if any(limits := (max_start_s, max_offset_hz, max_clock_ppm)):
            self._oscillators = Oscillators(users, model.sample_rate, *limits, clock_rng)
        latest = self._oscillators.tail if self._oscillators else 0
        self._noise_var = self._noise_var_at(snr_db)
        self._lock = threading.Lock()
        super().__init__(
            "dsk_continuous_channel",
            Ports(np.complex64, 1, len(fading.delays)),
            Ports(np.complex64, 1, model.antennas),
            tail=2 * fading.latency + math.ceil(fading.delays.max()) + latest,
            backlog=latest,
        )
        self._worker.set_tag_propagation_policy(gr.TPP_DONT)
        if not math.isclose(model.sample_rate, rate):
            self._faults.report(
                "rate_mismatch",
                f"the channel's sample rate is {model.sample_rate:g} and its format's {rate:g}, so "
                "its delays and Doppler shifts are wrong for the bursts: give it the format's",
            )
        doubts = beyond_table(model)
        if isinstance(fmt, BurstFormat):
            doubts += beyond_receiver(model, fmt.symbol_rate, max_offset_hz, max_clock_ppm)
        for doubt in doubts:
            self._faults.report("beyond_limits", doubt)

    @staticmethod
    def stream_rate(sample_rate: float, fmt: _Format | None) -> float:
        """Return the rate that the block takes its stream to have, given the model's."""
        return (sample_rate in _DEFAULT_RATES and _rate_of(fmt)) or sample_rate

    def set_snr_db(self, snr_db: float | None) -> None:
        """Change the noise."""
        with self._faults.refusing():
            self._noise_var = self._noise_var_at(snr_db)

    def set_speed_kmh(self, speed_kmh: float) -> None:
        """Change the speed, without a jump in the fading."""
        with self._faults.refusing(), self._lock:
            self._fading.set_speed(speed_kmh)

    def set_power_db(self, power_db: float | Sequence[float] | None) -> None:
        """Change the power offsets; -inf silences a user, who then costs no time."""
        with self._faults.refusing(), self._lock:
            self._fading.set_power_db(power_db)

    def _noise_var_at(self, snr_db: float | None) -> float:
        if snr_db is None:
            return 0.0
        snr_db = check_real("snr_db", snr_db, -200, 300)
        return 10 ** (-snr_db / 10) if self._fmt is None else self._fmt.noise_var(snr_db)

    def _process(self, inputs: Frames, outputs: Frames) -> None:
        rows = [items[:, 0] for items in inputs]
        if self._oscillators:
            sent, taken = self._oscillators.process(rows)
            self._worker.settle(sent.shape[1], taken)
        else:
            sent, taken = np.stack(rows), [len(row) for row in rows]
        with self._lock:
            received = np.atleast_2d(self._fading.process(sent))
        if bad := self._fading.bad_samples - self.counts["bad_samples"]:
            self._faults.report("bad_samples", "taking NaN or infinite samples as zero", bad)
        if noise_var := self._noise_var:
            # Drawn in time order, so that the scheduler's cuts do not change it.
            received += complex_noise(received.shape[::-1], noise_var, self._noise_rng).T
        for out, samples in zip(outputs, received, strict=True):
            out[: len(samples), 0] = samples
        self._delay_tags(len(outputs), sent.shape[1], taken)

    def _delay_tags(self, antennas: int, made: int, taken: Sequence[int]) -> None:
        # declare_sample_delay would hold back the tags of a burst's last samples, such as tx_eob.
        worker = self._worker
        for user, count in enumerate(worker.supplied):
            for tag in worker.get_tags_in_window(user, 0, count):
                index = tag.offset - worker.nitems_read(user)
                if self._oscillators:
                    index = made + self._oscillators.lag(user, index - taken[user])
                offset = worker.nitems_written(0) + index + self._fading.latency
                for port in range(antennas):
                    worker.add_item_tag(port, offset, tag.key, tag.value, tag.srcid)
