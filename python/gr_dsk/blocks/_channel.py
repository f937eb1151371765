"""The channel that is known to the detector, frame by frame."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pmt

from gr_dsk.arrays import ComplexArray, check_int, check_real
from gr_dsk.blocks._checks import check_model, seeded_generators
from gr_dsk.blocks._framed import FramedBlock, Frames, Ports
from gr_dsk.blocks._oddm import PULSE_HALF_SPAN, waveform_samples
from gr_dsk.blocks._tags import CHANNEL_KEY, encode_channel
from gr_dsk.channel import ChannelModel, Paths, apply_paths, complex_noise, perturb_gains
from gr_dsk.channel.frame import check_paths
from gr_dsk.channel.model import user_amplitudes
from gr_dsk.waveform.format import FrameFormat

_BURST_START = pmt.intern("tx_sob")


class Channel(FramedBlock):
    """One input a user, one output an antenna, and a dsk_channel tag on every frame.

    Args:
        model: a ChannelModel to draw new paths from for each frame and user, by default the
            paper's. Or fixed paths: one Paths a user, or one for all. A table's paths and the
            Doppler rate follow the time of the frames, which are sent back to back.
        snr_db: Eb/N0 at each antenna of a user at 0 dB, or None for no noise.
        power_db: power offsets, one a user or one for all.
        gain_error_db: variance of an error added to the gains in the tag, or None.
        seed: None gives another channel in every run.
        samples_per_symbol: the modulator's.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        model: ChannelModel | Paths | Sequence[Paths] | None = None,
        users: int = 1,
        snr_db: float | None = 12.0,
        power_db: float | Sequence[float] | None = None,
        gain_error_db: float | None = None,
        seed: int | None = 0,
        samples_per_symbol: int = 1,
    ) -> None:
        length = waveform_samples(fmt, samples_per_symbol)
        users = check_int("users", users, 1, 1024)
        self._model: ChannelModel | list[Paths]
        if isinstance(model, Paths | list | tuple):
            self._model = [model] * users if isinstance(model, Paths) else list(model)
            if len(self._model) != users:
                raise ValueError(
                    f"got {len(self._model)} Paths for users={users}: give one for each user"
                )
            antennas = check_paths(self._model, fmt)
        else:
            self._model = check_model(ChannelModel() if model is None else model)
            self._model.draw(fmt, np.random.default_rng(0))  # refuses what does not fit
            antennas = self._model.antennas
        if gain_error_db is not None:
            check_real("gain_error_db", gain_error_db, -300, 100)
        self._fmt, self._rate, self._gain_error_db = fmt, int(samples_per_symbol), gain_error_db
        if self._rate > 1:
            # apply_paths takes from a format only the length, the guard and the interpolator.
            rows = length // self._rate
            if fmt.guard * self._rate >= rows:
                raise ValueError(
                    f"guard={fmt.guard} is too much of the frame to oversample {self._rate} "
                    "times: lower samples_per_symbol, or raise n_doppler"
                )
            self._oversampled = FrameFormat(self._rate, rows, fmt.guard * self._rate, rolloff=0.25)
        self._frames = 0
        self._noise_var = 0.0 if snr_db is None else fmt.noise_var(snr_db)
        self._amplitudes = user_amplitudes(power_db, users)
        self._fading_rng, self._noise_rng, self._error_rng = seeded_generators(seed, 3)
        super().__init__(
            "dsk_channel", Ports(np.complex64, length, users), Ports(np.complex64, length, antennas)
        )

    def set_snr_db(self, snr_db: float | None) -> None:
        """Change Eb/N0 from the next frame on."""
        with self._faults.refusing():
            self._noise_var = 0.0 if snr_db is None else self._fmt.noise_var(snr_db)

    def set_speed_kmh(self, speed_kmh: float) -> None:
        """Change the random model's speed from the next frame on."""
        with self._faults.refusing():
            if not isinstance(self._model, ChannelModel):
                raise ValueError("fixed paths have no speed: give the block a ChannelModel")
            model = dataclasses.replace(self._model, speed_kmh=speed_kmh)
            model.check_format(self._fmt)
            self._model = model

    def set_power_db(self, power_db: float | Sequence[float] | None) -> None:
        """Change the power offsets from the next frame on; -inf silences a user."""
        with self._faults.refusing():
            self._amplitudes = user_amplitudes(power_db, len(self._amplitudes))

    def _process(self, inputs: Frames, outputs: Frames) -> None:
        self._check_for_bursts()
        for frame, sent in enumerate(np.stack(inputs, axis=1)):
            paths, noise_var = self._next_paths(sent), self._noise_var
            received = np.atleast_2d(self._propagate(sent, paths))
            if not np.isfinite(received.view(np.float32)).all():
                self._faults.report("bad_samples", "a frame holds NaN or infinity: passing it on")
            if noise_var:
                received += complex_noise(received.shape, noise_var, self._noise_rng)
            if (error_db := self._gain_error_db) is not None:
                paths = [
                    perturb_gains(true, error_db, self._error_rng) if true.gain.any() else true
                    for true in paths
                ]
            state = encode_channel(paths, noise_var)
            for port, samples in enumerate(received):
                outputs[port][frame] = samples
                self._tag(frame, port, CHANNEL_KEY, state)

    def _check_for_bursts(self) -> None:
        if not self.counts["bursts"] and any(
            self._worker.get_tags_in_window(user, 0, count, _BURST_START)
            for user, count in enumerate(self._worker.supplied)
        ):
            self._faults.report(
                "bursts",
                "the input holds bursts, but this block takes a DSK ODDM Modulator's frames, so "
                "their Eb/N0 and their fading are wrong: use the DSK Continuous Channel",
            )

    def _next_paths(self, sent: ComplexArray) -> list[Paths]:
        model = self._model
        if isinstance(model, ChannelModel):
            time_s = self._frames * self._fmt.frame_samples / model.sample_rate
            model = model.draw(self._fmt, self._fading_rng, len(sent), time_s=time_s)
        self._frames += 1
        # A user who sends nothing gets no gain, or the detector would look for its symbols.
        amplitudes = self._amplitudes * sent.view(np.float32).any(axis=1)
        return [
            Paths.unchecked(paths.gain * amplitude, paths.delay, paths.doppler)
            for paths, amplitude in zip(model, amplitudes, strict=True)
        ]

    def _propagate(self, sent: ComplexArray, paths: list[Paths]) -> ComplexArray:
        if self._rate == 1:
            return apply_paths(sent, paths, self._fmt)
        # The frame's time starts at its first symbol, one pulse tail into the waveform.
        lead = PULSE_HALF_SPAN / self._fmt.frame_samples
        oversampled = [
            Paths.unchecked(
                of_user.gain * np.exp(-2j * np.pi * lead * of_user.doppler),
                of_user.delay * self._rate,
                of_user.doppler * (1 + 2 * lead),
            )
            for of_user in paths
        ]
        return apply_paths(sent, oversampled, self._oversampled)
