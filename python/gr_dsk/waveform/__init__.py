"""The DSK waveform, step by step: bits, delay-Doppler grid, samples, pulses."""

from gr_dsk.waveform.envelope import flatten_envelope
from gr_dsk.waveform.mapping import correlate_rows, demap_grid, map_bits
from gr_dsk.waveform.oddm import oddm_demodulate, oddm_modulate
from gr_dsk.waveform.pulse import matched_filter, root_raised_cosine, shape_pulses
from gr_dsk.waveform.qam import demap_qam, map_qam, qam_bits_per_frame

__all__ = [
    "correlate_rows",
    "demap_grid",
    "demap_qam",
    "flatten_envelope",
    "map_bits",
    "map_qam",
    "matched_filter",
    "oddm_demodulate",
    "oddm_modulate",
    "qam_bits_per_frame",
    "root_raised_cosine",
    "shape_pulses",
]
