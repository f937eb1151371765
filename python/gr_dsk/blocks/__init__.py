"""GNU Radio blocks. They appear in GNU Radio Companion under [DSK]."""

try:
    import gnuradio.gr  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"the DSK blocks need GNU Radio 3.10, which this Python cannot import ({error}). "
        "Install it with `sudo apt install gnuradio` or `conda install -c conda-forge gnuradio`; "
        "if it is installed, `gr-dsk doctor` finds the Python that has it"
    ) from error

from gr_dsk.blocks._amplifier import Amplifier
from gr_dsk.blocks._channel import Channel
from gr_dsk.blocks._continuous_channel import ContinuousChannel
from gr_dsk.blocks._detector import Detector
from gr_dsk.blocks._framer import Framer
from gr_dsk.blocks._grid_monitor import GridMonitor
from gr_dsk.blocks._link._decoder import BurstDecoder
from gr_dsk.blocks._link._finder import BurstFinder
from gr_dsk.blocks._link._modulator import BurstModulator
from gr_dsk.blocks._link._receiver import Receiver
from gr_dsk.blocks._link._tagger import BurstTagger
from gr_dsk.blocks._link._transmitter import Transmitter
from gr_dsk.blocks._mapping import Demapper, Mapper
from gr_dsk.blocks._meter import ErrorRateMeter
from gr_dsk.blocks._monitor._block import LinkMonitor
from gr_dsk.blocks._network import BaseStation, Node
from gr_dsk.blocks._oddm import OddmDemodulator, OddmModulator
from gr_dsk.blocks._pattern import PatternSource
from gr_dsk.blocks._qam import LmmseEqualizer, QamDemapper, QamMapper
from gr_dsk.blocks._synchronizer import Synchronizer

__all__ = [
    "Amplifier",
    "BaseStation",
    "BurstDecoder",
    "BurstFinder",
    "BurstModulator",
    "BurstTagger",
    "Channel",
    "ContinuousChannel",
    "Demapper",
    "Detector",
    "ErrorRateMeter",
    "Framer",
    "GridMonitor",
    "LinkMonitor",
    "LmmseEqualizer",
    "Mapper",
    "Node",
    "OddmDemodulator",
    "OddmModulator",
    "PatternSource",
    "QamDemapper",
    "QamMapper",
    "Receiver",
    "Synchronizer",
    "Transmitter",
]
