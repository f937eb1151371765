"""The resamplers, against tones whose value is known at any instant."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from hypothesis import given
from hypothesis import strategies as st
from link_support import FMT

from gr_dsk.radios.resampling import make_resampler, resample_burst


def tone(hertz, rate, length):
    return np.exp(2j * np.pi * hertz / rate * np.arange(length)).astype(np.complex64)


@given(st.floats(5.5e6, 30e6), st.floats(-2.59e6, 2.59e6))
def test_a_burst_keeps_its_start_its_duration_and_its_band(rate, hertz):
    resampled = resample_burst(tone(hertz, FMT.sample_rate, 2000), FMT, rate)
    assert -0.01 < 2000 * rate / FMT.sample_rate - len(resampled) < 1
    error = resampled - tone(hertz, rate, len(resampled))
    edge = len(error) // 10
    assert 20 * np.log10(abs(error[edge:-edge]).max() + 1e-9) < -48


@pytest.mark.parametrize("rate", [8e6, 200e6 / 26, 125e6 / 16, 10e6 + 1])
def test_a_tag_stays_with_its_sample(rate):
    samples = np.zeros(20_000, np.complex64)
    samples[5000] = 1
    tag = gr.python_to_tag({"offset": 5000, "key": pmt.intern("rx_time"), "value": pmt.PMT_T})
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(blocks.vector_source_c(samples, tags=[tag]), make_resampler(rate, FMT)[0], sink)
    top.run()
    (moved,) = sink.tags()
    assert abs(moved.offset - np.argmax(np.abs(sink.data()))) <= 1


@pytest.mark.parametrize("rate", [6e6, 8e6, 125e6 / 16, 10e6 + 1, 20e6])
def test_the_first_output_is_of_the_input_sample_that_is_stated(rate):
    """`rx` dates its annotations by that."""
    samples = np.zeros(20_000, np.complex64)
    samples[5000] = 1
    resampler, first = make_resampler(rate, FMT)
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(blocks.vector_source_c(samples), resampler, sink)
    top.run()
    step = rate / FMT.sample_rate
    assert first + np.argmax(np.abs(sink.data())) * step == pytest.approx(5000, abs=1 + step / 2)
