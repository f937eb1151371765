# What type checkers and editors see of the names that __init__.py loads on first use.
from gr_dsk.channel.paths import Paths as Paths
from gr_dsk.detection import Detection as Detection
from gr_dsk.detection import detect as detect
from gr_dsk.detection import detect_frame as detect_frame
from gr_dsk.detection.lmmse import detect_qam as detect_qam
from gr_dsk.detection.lmmse import equalize as equalize
from gr_dsk.detection.plot import plot_cancellation as plot_cancellation
from gr_dsk.native import instruction_set as instruction_set
from gr_dsk.waveform.format import FrameFormat as FrameFormat
from gr_dsk.waveform.oddm import modulate as modulate

__version__: str
