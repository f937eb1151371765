"""A network in simulated time, with the real waveform: delivery and latency against load."""

from gr_dsk.experiments.network._plot import plot_network
from gr_dsk.experiments.network._run import NetworkResult, simulate_network
from gr_dsk.experiments.network._scenario import PARAMETERS, NetworkScenario

__all__ = ["PARAMETERS", "NetworkResult", "NetworkScenario", "plot_network", "simulate_network"]
