"""A frame through known paths."""

from collections.abc import Sequence

import numpy as np

from gr_dsk.arrays import ComplexArray, check_real
from gr_dsk.channel._delays import delayed
from gr_dsk.channel.model import standard_complex_normal
from gr_dsk.channel.paths import Paths, check_delays
from gr_dsk.waveform.format import FrameFormat


def apply_paths(
    samples: ComplexArray, paths: Paths | Sequence[Paths], fmt: FrameFormat
) -> ComplexArray:
    """Pass a frame through paths, without noise: r[t] = Σ h · exp(j2π·k·t/(NM)) · s[t − l].

    Args:
        samples: one user's frame [N·M] with one Paths, or the frames [K, N·M] of K users with
            one Paths each, which add up at the receiver.

    Returns:
        complex64 [N·M], or [A, N·M] if the gains are [A, P].
    """
    users = [paths] if isinstance(paths, Paths) else list(paths)
    frames = np.atleast_2d(np.asarray(samples, np.complex64))
    if not users or frames.shape != (len(users), fmt.frame_samples):
        raise ValueError(
            f"samples of shape {np.shape(samples)} do not fit {len(users)} Paths; give one frame "
            f"of {fmt.frame_samples} samples for each"
        )
    antennas = check_paths(users, fmt)
    received = np.zeros((antennas, fmt.n_doppler, fmt.n_delay), np.complex64)
    for frame, of_user in zip(frames, users, strict=True):
        _add_echoes(received, frame, of_user, fmt)
    return received.reshape(*users[0].gain.shape[:-1], fmt.frame_samples)


def perturb_gains(paths: Paths, error_db: float, rng: np.random.Generator) -> Paths:
    """Add the paper's estimation error, CN(0, 10^(error_db/10)), to every gain."""
    check_real("error_db", error_db, -300.0, 100.0)
    error = standard_complex_normal(paths.gain.shape, rng) * 10 ** (error_db / 20)
    return Paths.unchecked(paths.gain + error, paths.delay, paths.doppler)


def check_paths(users: Sequence[Paths], fmt: FrameFormat) -> int:
    """Check that all users' paths fit `fmt` and one receiver, and return its antenna count."""
    antennas = common_antennas(users)
    for paths in users:
        check_delays(paths.delay, fmt)
    return antennas


def common_antennas(users: Sequence[Paths]) -> int:
    """Check that all users' paths are for one receiver, and return its antenna count."""
    for user, paths in enumerate(users):
        if not isinstance(paths, Paths):
            raise ValueError(f"user {user} has a {type(paths).__name__}; give a gr_dsk.Paths")
        if paths.antennas != users[0].antennas:
            raise ValueError(
                f"user {user} has gains for {paths.antennas} antennas and user 0 for "
                f"{users[0].antennas}; give every user the same number"
            )
    return users[0].antennas


def _add_echoes(
    received: ComplexArray, frame: ComplexArray, paths: Paths, fmt: FrameFormat
) -> None:
    # With t = n·M + l the Doppler phasor is a product of one over n and one over l, which
    # spares N·M exponentials a path.
    turn = 2j * np.pi * paths.doppler[:, None] / fmt.frame_samples
    over_rows = np.exp(turn * np.arange(fmt.n_delay)).astype(np.complex64)
    over_blocks = np.exp(turn * fmt.n_delay * np.arange(fmt.n_doppler))
    weights = (np.atleast_2d(paths.gain)[..., None] * over_blocks).astype(np.complex64)
    delays = np.unique(paths.delay)
    for delay, late in zip(delays, delayed(frame, delays, fmt.rolloff), strict=True):
        same = paths.delay == delay
        for total, of_antenna in zip(received, weights, strict=True):
            # For a single path, dot is twice as fast as the @ operator.
            echo = np.dot(of_antenna[same].T, over_rows[same])
            echo *= late.reshape(echo.shape)
            total += echo
