"""The radio link on arrays: packets to bursts, and samples to packets with nothing known."""

from gr_dsk.link.bursts.building import build_burst, channel_bits
from gr_dsk.link.bursts.schemes import MODES
from gr_dsk.link.bursts.settings import BurstFormat
from gr_dsk.link.frames.framing import Framing, build_frame_burst, known_pattern
from gr_dsk.link.frames.synchronized import SynchronizedFrame
from gr_dsk.link.frames.synchronizer import StreamSynchronizer, synchronize
from gr_dsk.link.legacy.decoder import BurstDecoder
from gr_dsk.link.legacy.finder import BurstFinder
from gr_dsk.link.receiver.margin import fastest_mode, margins_db
from gr_dsk.link.receiver.reception import Reception
from gr_dsk.link.receiver.streaming import StreamReceiver, receive

__all__ = [
    "MODES",
    "BurstDecoder",
    "BurstFinder",
    "BurstFormat",
    "Framing",
    "Reception",
    "StreamReceiver",
    "StreamSynchronizer",
    "SynchronizedFrame",
    "build_burst",
    "build_frame_burst",
    "channel_bits",
    "fastest_mode",
    "known_pattern",
    "margins_db",
    "receive",
    "synchronize",
]
