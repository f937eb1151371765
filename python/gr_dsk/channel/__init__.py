"""Doubly-dispersive channels, noise and hardware impairments."""

from gr_dsk.channel._fading import FadingChannel
from gr_dsk.channel._impairments import Impairments
from gr_dsk.channel._interference import Interference
from gr_dsk.channel._noise import complex_noise
from gr_dsk.channel.amplifier import aclr_db, amplify, evm
from gr_dsk.channel.frame import apply_paths, perturb_gains
from gr_dsk.channel.model import PROFILES, ChannelModel
from gr_dsk.channel.paths import Paths
from gr_dsk.channel.table import PathTable

__all__ = [
    "PROFILES",
    "ChannelModel",
    "FadingChannel",
    "Impairments",
    "Interference",
    "PathTable",
    "Paths",
    "aclr_db",
    "amplify",
    "apply_paths",
    "complex_noise",
    "evm",
    "perturb_gains",
]
