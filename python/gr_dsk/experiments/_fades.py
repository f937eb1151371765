"""Each frame's channel, with importance sampling of deep fades if the scenario asks for it."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from gr_dsk.arrays import RealArray
from gr_dsk.channel import ChannelModel, Paths, perturb_gains
from gr_dsk.experiments._theory import error_decay, path_powers
from gr_dsk.experiments.scenario import Scenario

# The other frames stay as drawn. That bounds the weights by 2, so that errors which have nothing
# to do with a fade are still counted well.
_FADED_SHARE = 0.5
# P(γ) saturates in the deepest fades, so most errors lie a little above where its tail puts them.
_TILT = 0.75


def with_fixed_powers(
    scenario: Scenario, drawn: list[Paths], power_db: RealArray | float = 0.0
) -> list[Paths]:
    """If the scenario asks for it, give each path its mean power, and keep only its phase."""
    if not scenario.fixed_powers:
        return drawn
    assert isinstance(scenario.channel_model, ChannelModel)
    steady, fading = path_powers(scenario.channel_model)
    levels = np.broadcast_to(10 ** (np.asarray(power_db) / 10), len(drawn))
    amplitudes = np.sqrt(np.outer(levels, np.append([steady] if steady else [], fading)))
    return [
        Paths(own.gain / np.abs(own.gain) * amplitude, own.delay, own.doppler)
        for own, amplitude in zip(drawn, amplitudes, strict=True)
    ]


class ChannelSource:
    """Draws the users' paths and the frame's weight.

    Importance sampling fades one user by tilting the density of its gains by exp(−θ·Σ|h|²), which
    is about how its error rate falls with them. A frame's weight is the model's density over that
    of the whole mixture, so the weighted mean is unbiased for any detector.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._power_db = scenario.power_db.tolist() if scenario.power_spread else None
        if not scenario.importance:
            return
        assert isinstance(scenario.channel_model, ChannelModel)
        steady, fading = path_powers(scenario.channel_model)
        self._fading = slice(int(steady > 0), None)
        self._tilt = _TILT * error_decay(scenario) / scenario.frame_format.noise_var(scenario.snr)
        self._shrink = 1 / (1 + self._tilt * np.outer(10 ** (scenario.power_db / 10), fading))
        # Each user is faded in proportion to E[exp(−θ·Σ|h|²)]: the weak ones most often.
        log_risks = scenario.antennas * np.log(self._shrink).sum(axis=1)
        self._log_risk = logsumexp(log_risks)
        self._chances = np.exp(log_risks - self._log_risk)

    def draw(self, rng: np.random.Generator) -> tuple[list[Paths], float]:
        """Every user's true paths, and the weight of the frame."""
        scenario = self._scenario
        paths = scenario.channel_model.draw(
            scenario.frame_format, rng, scenario.users, self._power_db
        )
        if not scenario.importance:
            return with_fixed_powers(scenario, paths, scenario.power_db), 1.0
        if rng.random() < _FADED_SHARE:
            user = int(rng.choice(scenario.users, p=self._chances))
            gain = paths[user].gain.copy()
            gain[..., self._fading] *= np.sqrt(self._shrink[user])
            paths[user] = Paths.unchecked(gain, paths[user].delay, paths[user].doppler)
        gains = np.array([of_user.gain[..., self._fading].ravel() for of_user in paths])
        exponents = -self._tilt * (np.abs(gains) ** 2).sum(axis=1) - self._log_risk
        tilted = float(np.exp(np.minimum(exponents, 300)).sum())
        return paths, 1 / (1 - _FADED_SHARE + _FADED_SHARE * tilted)

    def reported(self, paths: list[Paths], rng: np.random.Generator) -> list[Paths]:
        """The paths as the receiver believes them to be."""
        error_db = self._scenario.gain_error
        if error_db is None:
            return paths
        return [perturb_gains(of_user, error_db, rng) for of_user in paths]
