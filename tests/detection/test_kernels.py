"""The C++ kernels agree with NumPy, and no argument can crash them."""

import contextlib
import os
from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from uplinks import frames, through_channel

from gr_dsk import FrameFormat, Paths, detect, native
from gr_dsk.detection.engine import DetectorTuning, Engine
from gr_dsk.detection.genie import synthesize

BUILT = [name for name in native.instruction_sets() if name != "numpy"]
pytestmark = pytest.mark.skipif(not BUILT, reason="the kernels are not built")


def on(kernels):
    return mock.patch.dict(os.environ, GR_DSK_KERNELS=kernels)


@given(
    size=st.sampled_from([2, 3, 8, 13, 16, 32, 33, 64, 100, 128]),
    rows=st.integers(1, 20),
    guard=st.integers(0, 5),
    phase_bits=st.integers(0, 3),
    antennas=st.integers(1, 3),
    whole=st.booleans(),
    seed=st.integers(0, 1000),
)
@example(size=64, rows=27, guard=5, phase_bits=0, antennas=2, whole=False, seed=1)
@example(size=1024, rows=1, guard=1, phase_bits=3, antennas=1, whole=False, seed=1)
def test_every_engine_holds_the_same_channel_as_apply_paths(
    size, rows, guard, phase_bits, antennas, whole, seed
):
    fmt, rng = (
        FrameFormat(size, rows + guard, guard, phase_bits=phase_bits),
        np.random.default_rng(seed),
    )
    snap = np.round if whole else np.asarray
    paths = [
        Paths(
            rng.normal(size=(antennas, 3, 2)) @ [1, 1j],
            snap(rng.uniform(0, guard, 3)),
            snap(rng.uniform(-9, 9, 3)),
        )
        for _ in range(min(2, fmt.max_users))
    ]
    bits = rng.integers(0, 2, (len(paths), fmt.bits_per_frame))
    for kernels in native.instruction_sets():
        with on(kernels):
            np.testing.assert_allclose(
                synthesize(bits, fmt, paths), through_channel(bits, fmt, paths), atol=5e-5
            )


@pytest.mark.parametrize(
    ("method", "fmt", "users", "channel"),
    [
        ("sic-mrc", FrameFormat(64, 48, 10), 8, {"antennas": 2, "speed_kmh": 2000}),
        ("sic-mrc", FrameFormat(64, 64, 21), 8, {"speed_kmh": 2000}),
        ("sic-mrc", FrameFormat(64, 37, 4), 6, {"speed_kmh": 2000}),
        ("sic-mrc-successive", FrameFormat(21, 30, 4), 3, {"speed_kmh": 5000}),
        ("coherent", FrameFormat(64, 64), 8, {"profile": "EVA", "speed_kmh": 1000}),
        ("coherent", FrameFormat(19, 41, 3, phase_bits=1), 2, {"off_grid": True}),
        ("soft", FrameFormat(64, 48), 12, {"speed_kmh": 2000}),
        ("soft", FrameFormat(64, 48), 4, {"off_grid": True, "antennas": 2}),
        ("soft", FrameFormat(32, 33, 3, phase_bits=2), 3, {"off_grid": True}),
        ("soft", FrameFormat(128, 17, 4), 9, {"speed_kmh": 2000}),
    ],
)
def test_kernels_decide_as_numpy_does(method, fmt, users, channel):
    (frame,) = frames(1, users, 3 - 3 * ("antennas" in channel), fmt, **channel)
    with on("numpy"):
        expected = frame.detect(method, llr=True, iterations=5)
    assert (expected.bits != frame.bits).any()
    for kernels in BUILT:
        with on(kernels):
            found = frame.detect(method, llr=True, iterations=5)
        np.testing.assert_array_equal(found.bits, expected.bits)
        np.testing.assert_allclose(found.llr, expected.llr, atol=0.05, rtol=0.01)
        assert (found.converged, found.iterations) == (expected.converged, expected.iterations)


# The last one's gains are too many to keep.
@pytest.mark.parametrize(("size", "rows"), [(4, 9), (16, 21), (24, 9), (64, 27), (256, 700)])
def test_many_whole_dopplers_a_tap_give_the_channel_and_the_decisions_of_numpy(size, rows):
    fmt, rng = FrameFormat(size, rows + 5, 5), np.random.default_rng(size)
    delay, doppler = np.repeat([0, 2, 5], 12), rng.choice(np.arange(-300, 300), 36, replace=False)
    paths = [Paths(rng.normal(size=(2, 36, 2)) @ [0.1, 0.1j], delay, doppler)]
    bits = rng.integers(0, 2, (1, fmt.bits_per_frame))
    clean = through_channel(bits, fmt, paths)
    heard = clean + 0.4 * rng.normal(size=(*clean.shape, 2)) @ [1, 1j]
    with on("numpy"):
        expected = detect(heard, fmt, paths, "sic-mrc", iterations=2)
    assert (expected != bits).any()
    for kernels in BUILT:
        with on(kernels):
            np.testing.assert_allclose(synthesize(bits, fmt, paths), clean, atol=5e-5)
            np.testing.assert_array_equal(
                detect(heard, fmt, paths, "sic-mrc", iterations=2), expected
            )


def test_unaligned_strided_and_double_arrays_give_the_same_bits():
    (frame,) = frames(1, 3, 6, FrameFormat(64, 32, 4))
    samples = frame.samples[0]
    unaligned = np.frombuffer(b"\0" + samples.tobytes(), np.complex64, offset=1)
    assert not unaligned.flags.aligned
    for odd in (
        unaligned,
        samples.repeat(3)[::3],
        samples[::-1].copy()[::-1],
        samples.astype(">c16"),
    ):
        np.testing.assert_array_equal(
            frame._replace(samples=odd).detect().bits, frame.detect().bits
        )


INTEGERS = st.integers(-2, 20) | st.sampled_from([-(2**31), 2**31 - 1, 2**40, 256, 300])
NUMBERS = st.floats(-5, 5) | st.sampled_from([np.nan, np.inf, -np.inf, 1e38, 1e300, 0.0])
ORDERS = st.lists(st.integers(-1, 2), max_size=3)


def path_table(lag, gain, doppler, span, segment_rows):
    return [1, 1], np.full((1, 2), gain), [doppler, 1], [lag, 0], np.ones((2, span)), segment_rows


CALLS = st.one_of(
    st.tuples(st.just("load"), st.tuples(st.none(), NUMBERS)),
    st.tuples(
        st.just("set_paths"),
        st.builds(path_table, INTEGERS, NUMBERS, NUMBERS, st.integers(0, 3), st.integers(0, 2)),
    ),
    st.tuples(st.just("place"), st.tuples(INTEGERS, INTEGERS, st.lists(INTEGERS, max_size=3))),
    st.tuples(st.just("magnitude_pass"), st.tuples(st.booleans())),
    st.tuples(st.just("coherent_pass"), st.tuples(ORDERS, st.booleans())),
    st.tuples(st.just("soft_pass"), st.tuples(ORDERS, NUMBERS, NUMBERS)),
    st.tuples(st.just("odds"), st.tuples(ORDERS, NUMBERS)),
    st.tuples(st.just("peaks"), st.tuples(INTEGERS, INTEGERS)),
    st.tuples(st.sampled_from(["harden", "residual", "row_powers", "energies"]), st.just(())),
)


@settings(max_examples=200)
@given(
    size=st.sampled_from([3, 64]), sample=NUMBERS, calls=st.lists(CALLS, min_size=4, max_size=12)
)
def test_any_calls_in_any_order_leave_valid_symbols(size, sample, calls):
    for kernels in BUILT:
        engine = native._built()[kernels].engine(np.ones((2, size)), 16, 13, 0, 1, DetectorTuning())
        with np.errstate(all="ignore"):
            engine.load(np.full((1, 16 * size), sample), 1.0)
            for name, arguments in calls:
                with contextlib.suppress(ValueError, TypeError):
                    getattr(engine, name)(*arguments)
        assert 0 <= engine.symbols().min() <= engine.symbols().max() < size


def test_the_kernel_has_exactly_the_declared_methods():
    # mypy holds the NumPy engine to them, but cannot look into C++.
    engine = native._built()[BUILT[0]].engine(np.ones((1, 8)), 4, 4, 0, 1, DetectorTuning())
    assert {n for n in dir(engine) if n[0] != "_"} == {n for n in vars(Engine) if n[0] != "_"}


def test_impossible_sizes_and_shapes_are_refused():
    kernels = native._built()[BUILT[0]]
    for arguments in [
        (np.ones(8), 4, 4, 0, 1),
        (np.ones((0, 8)), 4, 4, 0, 1),
        (np.ones((1, 2048)), 4, 4, 0, 1),
        (np.ones((1, 8)), 2**30, 4, 0, 1),
        (np.ones((1, 8)), 4, 5, 0, 1),
        (np.ones((1, 8)), 4, 4, 4, 1),
        (np.ones((1, 8)), 4, 4, 0, 0),
    ]:
        with pytest.raises(ValueError, match="give"):
            kernels.engine(*arguments, DetectorTuning())
    engine = kernels.engine(np.ones((1, 8)), 4, 4, 0, 1, DetectorTuning())
    with pytest.raises(ValueError, match="wrong shape"):
        engine.load(np.zeros((1, 31)), 1.0)
    with pytest.raises(ValueError, match="sum of counts"):
        engine.set_paths([1], np.ones((1, 2)), [0, 0], [0, 0], np.ones((2, 1)), 1)
    with pytest.raises(TypeError):
        type(engine).symbols(None)
    with pytest.raises(TypeError):
        type(engine)()
