"""An amplifier given by a user's table of gain and phase against drive (AM/AM and AM/PM)."""

from __future__ import annotations

import functools
import os
from typing import NamedTuple

import numpy as np

from gr_dsk.arrays import ComplexArray, RealArray, phasor
from gr_dsk.tables import read_table

# `read_table` drops the word "in", so "power" and "p" find "Power in" and "P_in".
_INPUT = "input_db|input_dbm|input_power_dbm|pin_dbm|drive_db|drive_dbm|power_dbm|p_dbm"
_OUTPUT = "output_db|output_dbm|output_power_dbm|pout_dbm|power_out_dbm"
_GAIN = "gain_db|s21_db"
_PHASE = "phase_deg|phase_shift_deg|angle_deg|am_pm_deg|s21_deg"
# Straight lines between a few rows would have corners, and those leak.
_POINTS = 2048
# No amplifier's sweep is wider, in dB.
_WIDEST = 200.0


class AmplifierTable(NamedTuple):
    """The gain in dB and phase in turns, both 0 for small signals, at rising drives.

    A drive is in dB over the input that would reach the highest output if the gain stayed at 0 dB.
    """

    drives_db: tuple[float, ...]
    gains_db: tuple[float, ...]
    turns: tuple[float, ...]

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> AmplifierTable:
        """Read a CSV file, whose rows may be in any order."""
        columns = read_table(path, [_INPUT, f"{_GAIN}|{_OUTPUT}"], [_PHASE])
        if "gain_db" not in read_table(path, [_INPUT], [_GAIN]):  # so that column was the output
            columns["gain_db"] -= columns["input_db"]
        order = np.argsort(columns["input_db"])
        drives, gains = columns["input_db"][order], columns["gain_db"][order]
        if len(drives) < 2:
            raise ValueError(f"{path}: one row is no curve; give rows from low drive to saturation")
        if len(twice := drives[1:][np.diff(drives) < 1e-6]):
            raise ValueError(
                f"{path}: several rows have an input of {twice[0]:g} dB; keep one sweep, at one "
                "frequency"
            )
        if max(np.ptp(drives), np.ptp(gains)) > _WIDEST:
            raise ValueError(
                f"{path}: the input or the gain spans over {_WIDEST:g} dB; give both in dB, and "
                "leave out rows that were not measured"
            )
        gains = gains - gains[0]
        turns = np.unwrap(columns.get("phase_deg", 0 * drives)[order] / 360, period=1)
        return cls(tuple(drives - np.max(drives + gains)), tuple(gains), tuple(turns - turns[0]))

    def gain(self, drive: RealArray) -> ComplexArray:
        """Return the complex gain at these drives, which are magnitudes.

        Below the table the gain stays as it is, and above it the output does.
        """
        drives_db, gains_db, turns = _smooth(self)
        drive_db = 20 * np.log10(np.maximum(drive, 1e-30))
        gain_db = np.interp(drive_db, drives_db, gains_db) - np.maximum(drive_db - drives_db[-1], 0)
        turned = phasor(np.interp(drive_db, drives_db, turns))
        return np.asarray(10 ** (gain_db / 20) * turned, np.complex64)


@functools.lru_cache(maxsize=16)
def _smooth(table: AmplifierTable) -> tuple[RealArray, RealArray, RealArray]:
    import scipy.interpolate  # slow to import, and rarely needed

    drives = np.linspace(table.drives_db[0], table.drives_db[-1], _POINTS)
    # Monotone cubics do not overshoot, so the highest output stays that of a row.
    outputs, turns = scipy.interpolate.pchip_interpolate(
        table.drives_db, [np.add(table.drives_db, table.gains_db), table.turns], drives, axis=1
    )
    return drives, outputs - drives, turns
