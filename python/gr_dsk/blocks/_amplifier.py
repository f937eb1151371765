"""The power amplifier."""

import numpy as np

from gr_dsk.blocks._framed import FramedBlock, Frames, Ports
from gr_dsk.channel.amplifier import Model, amplify, burst_power, load_model
from gr_dsk.link import BurstFormat, build_burst
from gr_dsk.link.bursts.settings import check_burst_format


class Amplifier(FramedBlock):
    """gr_dsk.channel.amplify on a stream. Tags keep their places.

    Args:
        backoff_db: the saturated output power over `input_power`.
        model: "rapp", "saleh", or the path of a table of gain and phase against drive.
        input_power: the input's mean power while it is on.
        fmt: a BurstFormat, whose Transmitter's power then stands for `input_power`.
    """

    def __init__(
        self,
        backoff_db: float = 3.0,
        model: Model = "rapp",
        smoothness: float = 2.0,
        input_power: float = 1.0,
        fmt: BurstFormat | None = None,
    ) -> None:
        if fmt is not None:
            check_burst_format(fmt)
            input_power = burst_power(build_burst(b"", fmt, 0, 0))
        self._curve = load_model(model), smoothness, input_power
        amplify(0, backoff_db, *self._curve)
        self._backoff_db = backoff_db
        super().__init__("dsk_amplifier", Ports(np.complex64, 1), Ports(np.complex64, 1))

    def set_backoff_db(self, backoff_db: float) -> None:
        """Change the back-off."""
        with self._faults.refusing():
            amplify(0, backoff_db, *self._curve)
            self._backoff_db = backoff_db

    def _process(self, inputs: Frames, outputs: Frames) -> None:
        [samples], [out] = inputs, outputs
        out[:] = amplify(samples, self._backoff_db, *self._curve)
        if (bad := ~np.isfinite(out)).any():
            out[bad] = 0
            self._faults.report(
                "bad_samples", "taking NaN or infinite samples as zero", int(bad.sum())
            )
