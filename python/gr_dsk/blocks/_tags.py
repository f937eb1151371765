"""The stream tags of the simulation blocks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt

from gr_dsk.arrays import check_int, check_real
from gr_dsk.channel import Paths
from gr_dsk.link import SynchronizedFrame
from gr_dsk.link.bursts.layout import MAX_USERS

CHANNEL_KEY = pmt.intern("dsk_channel")
COUNTER_KEY = pmt.intern("dsk_counter")
FRAME_KEY = pmt.intern("dsk_frame")
FAULT_KEY = pmt.intern("dsk_fault")

_FIELDS = ("noise_var", "n_paths", "delay", "doppler", "gain")


def encode_channel(paths: Sequence[Paths], noise_var: float) -> Any:
    """Write every user's paths, one user after another, as the value of a dsk_channel tag."""
    delay, doppler, gain = (
        np.concatenate([getattr(of_user, name).T for of_user in paths]).ravel().tolist()
        for name in ("delay", "doppler", "gain")
    )
    values = (
        pmt.from_double(noise_var),
        pmt.init_s32vector(len(paths), [len(of_user) for of_user in paths]),
        pmt.init_f64vector(len(delay), delay),
        pmt.init_f64vector(len(doppler), doppler),
        pmt.init_c64vector(len(gain), gain),
    )
    return _dictionary(**dict(zip(_FIELDS, values, strict=True)))


def decode_channel(state: Any, users: int, antennas: int) -> tuple[list[Paths], float]:
    """Read a dsk_channel tag as each user's paths and the noise variance, or raise ValueError."""
    noise_var = check_real("noise_var", _field(state, "noise_var"), 0)
    n_paths, delay, doppler, gain = (np.ravel(_field(state, name)) for name in _FIELDS[1:])
    if n_paths.dtype.kind not in "iu" or (n_paths < 0).any():
        raise ValueError("its n_paths is not a vector of counts")
    if len(n_paths) != users:
        raise ValueError(
            f"it describes {len(n_paths)} users, not {users}: give both blocks the same users"
        )
    ends = np.cumsum(n_paths).tolist()
    if not ends[-1] == len(delay) == len(doppler):
        raise ValueError(f"its delay and doppler do not hold the {ends[-1]} paths of n_paths")
    if len(gain) != antennas * len(delay):
        raise ValueError(
            f"it has {len(gain)} gains for {len(delay)} paths, which does not fit "
            f"antennas={antennas}: give both blocks the same antennas"
        )
    gain = gain.reshape(-1, antennas).T
    spans = map(slice, [0, *ends], ends)
    return [Paths(gain[:, span], delay[span], doppler[span]) for span in spans], noise_var


def is_dispersive(state: Any, user: int) -> bool:
    """Whether a dsk_channel tag puts over a tenth of a user's power in another row or bin."""
    try:
        users, gains, delays = (np.size(_field(state, key)) for key in ("n_paths", "gain", "delay"))
        paths = decode_channel(state, users, gains // max(1, delays))[0][user]
    except (ValueError, IndexError):
        return False
    power = (abs(paths.gain) ** 2).sum(axis=0)
    moved = np.maximum(abs(paths.delay), abs(paths.doppler)) >= 0.5
    return bool(power[moved].sum() > 0.1 * power.sum())


class UserReport(NamedTuple):
    """What a dsk_frame tag says of one user. `counter` is None if there is none to go by."""

    user: int
    counter: int | None
    snr_db: float


def encode_frame(found: SynchronizedFrame) -> Any:
    """Write the value of a dsk_frame tag."""
    users = len(found.counters)
    return _dictionary(
        counter=pmt.init_s32vector(users, [-1 if own is None else own for own in found.counters]),
        snr_db=pmt.init_f64vector(users, found.snr_db),
        carrier_offset_hz=pmt.init_f64vector(users, found.carrier_offset_hz),
        sample_offset=pmt.from_long(found.sample_offset),
    )


def for_user(report: Any, user: int) -> Any:
    """Add to a dsk_frame tag's value that the stream is this user's."""
    if not pmt.is_dict(report):
        return report
    return pmt.dict_add(report, pmt.intern("user"), pmt.from_long(user))


def decode_frame(report: Any, user: int) -> UserReport:
    """Read a dsk_frame tag for the user that it names, or else for `user`; or raise ValueError."""
    counters, snrs = (np.ravel(_field(report, name)).tolist() for name in ("counter", "snr_db"))
    if pmt.dict_has_key(report, pmt.intern("user")):
        user = check_int("its user", _field(report, "user"), 0, MAX_USERS - 1)
    if user >= min(len(counters), len(snrs)):
        raise ValueError(f"it has no user {user}: raise the DSK Synchronizer's users")
    if (counter := check_int("its counter", counters[user], -1)) < 0:
        return UserReport(user, None, -np.inf)
    return UserReport(user, counter, check_real("its snr_db", snrs[user], -1000, 1000))


def _dictionary(**values: Any) -> Any:
    state = pmt.make_dict()
    for name, value in values.items():
        state = pmt.dict_add(state, pmt.intern(name), value)
    return state


def _field(state: Any, name: str) -> Any:
    try:
        value = pmt.to_python(pmt.dict_ref(state, pmt.intern(name), pmt.PMT_NIL))
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"it is not a dictionary with {name}") from error
    if value is None:
        raise ValueError(f"it has no {name}")
    return value
