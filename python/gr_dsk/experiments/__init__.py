"""Monte Carlo experiments: error rates with intervals, the theory beside them, and figures."""

from gr_dsk.experiments._result_file import load_results
from gr_dsk.experiments._results import Result
from gr_dsk.experiments._theory import theoretical_ber
from gr_dsk.experiments.engine import simulate
from gr_dsk.experiments.export import export_results
from gr_dsk.experiments.plot import plot_results
from gr_dsk.experiments.scenario import Scenario
from gr_dsk.experiments.sweeps import sweep
from gr_dsk.experiments.waveforms.interface import Waveform
from gr_dsk.experiments.waveforms.linear import LinearWaveform

__all__ = [
    "LinearWaveform",
    "Result",
    "Scenario",
    "Waveform",
    "export_results",
    "load_results",
    "plot_results",
    "simulate",
    "sweep",
    "theoretical_ber",
]
