"""Each container, against what SciPy, NumPy, GNU Radio and the sigmf package write and read."""

import json
import os
import struct
import subprocess
import sys
import tarfile
import threading
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pmt
import pytest
import sigmf
from gnuradio import blocks, gr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import wavfile
from sigmf.convert.wav import wav_to_sigmf

from gr_dsk.recordings import RecordingReader, RecordingWriter, _wav
from gr_dsk.recordings._datatypes import Datatype
from gr_dsk.units import parse_number

# Multiples of 1/128, which every datatype holds exactly.
STEPS = np.random.default_rng(1).integers(-60, 60, (1000, 2))
X = (STEPS / 128).astype(np.float32).view(np.complex64)[:, 0]
SHORTS = (STEPS * 256).astype("<i2")
RATE = {"core:sample_rate": 10e6}


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, *args, expected=X, flaw=None):
    """Check a recording's samples, taken in awkward pieces, and its flaws; return its reader."""
    with RecordingReader(name, *args) as reader:
        samples = np.concatenate([reader.read(1), reader.read(333), reader.read()], axis=1)
    np.testing.assert_array_equal(samples, np.atleast_2d(expected))
    assert reader.length in (None, samples.shape[1])
    assert flaw in " ".join(reader.flaws) if flaw else reader.flaws == []
    return reader


def read_piped(name):
    os.mkfifo("pipe")
    feeder = threading.Thread(target=Path("pipe").write_bytes, args=[Path(name).read_bytes()])
    feeder.start()
    reader = read("pipe")
    feeder.join()
    os.unlink("pipe")
    return reader


def chunk(kind, body, size=None):
    return (
        kind + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)
    )


def wav(*chunks, kind=b"RIFF", name="x.wav"):
    Path(name).write_bytes(chunk(kind, b"WAVE" + b"".join(chunks)))
    return name


def meta(fields=(), captures=({"core:sample_start": 0},), data=SHORTS, stem="x"):
    top = {"core:datatype": "ci16_le", "core:version": "1.2.0", **RATE, **dict(fields)}
    Path(f"{stem}.sigmf-meta").write_text(json.dumps({"global": top, "captures": captures}))
    Path(f"{stem}.sigmf-data").write_bytes(bytes(data))
    return f"{stem}.sigmf-meta"


def run(*chain):
    top = gr.top_block()
    top.connect(*chain)
    top.run()


FMT = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 10**7, 4 * 10**7, 4, 16))
DATA = chunk(b"data", SHORTS.tobytes())
AUXI = chunk(b"auxi", bytes(32) + struct.pack("<I", 2_450_000_000) + bytes(128))
XML = '<?xml version="1.0"?><Definition RadioCenterFreq="2450000000"/>'.encode("utf-16-le")


@pytest.mark.parametrize(
    "values",
    [(STEPS + 128).astype("u1"), SHORTS, STEPS.astype("i4") << 24, STEPS / np.float32(128)],
    ids=lambda values: str(values.dtype),
)
def test_wav_as_scipy_writes_it(values):
    wavfile.write("x.wav", 10**7, values)
    assert read("x.wav").sample_rate == read_piped("x.wav").sample_rate == 10e6


@pytest.mark.parametrize("container", [blocks.FORMAT_WAV, blocks.FORMAT_RF64])
@pytest.mark.parametrize("depth", [blocks.FORMAT_PCM_24, blocks.FORMAT_FLOAT])
def test_wav_as_gnu_radio_writes_it(container, depth):
    sink, top = blocks.wavfile_sink("x.wav", 2, 10**7, container, depth), gr.top_block()
    for port, part in enumerate((X.real, X.imag)):
        top.connect(blocks.vector_source_f(part), (sink, port))
    top.run()
    sink.close()
    with RecordingReader("x.wav") as reader:
        np.testing.assert_allclose(reader.read(), [X], atol=3e-7)
    assert (reader.sample_rate, reader.flaws) == (10e6, [])


@pytest.mark.parametrize(
    ("chunks", "name"),
    [
        ([chunk(b"odd ", b"abc"), FMT, AUXI, DATA, chunk(b"LIST", b"INFO" * 9)], "x.wav"),
        ([chunk(b"odd ", b"abc")[:-1], FMT, AUXI, DATA], "unpadded.wav"),
        ([FMT, DATA, AUXI], "X.WAV"),
        ([FMT, chunk(b"auxi", XML), DATA], "x.cf32"),
        ([FMT, DATA], "HDSDR_20240101_120000Z_2450000kHz_RF.wav"),
        ([FMT, AUXI, chunk(b"data", SHORTS.tobytes(), size=0)], "killed.wav"),
        ([FMT, AUXI, chunk(b"data", SHORTS.tobytes(), size=400)], "stale.wav"),
        ([FMT, AUXI, chunk(b"data", SHORTS.tobytes(), size=2**32 - 1)], "streamed.wav"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wav_as_radio_programs_leave_it(chunks, name):
    assert read(wav(*chunks, name=name)).frequency == 2.45e9


def test_a_header_outranks_the_format_that_is_given():
    read(wav(FMT, DATA), "cf32", flaw="--format has no effect: x.wav states that it is ci16_le")
    with RecordingWriter("x.sigmf.gz") as writer:
        writer.write(X)
    os.rename("x.sigmf.gz", "x.dat")
    read("x.dat", "cu8", flaw="states that it is cf32_le")


def test_a_truncated_wav_says_so():
    read(wav(FMT, DATA[:-400]), expected=X[:-100], flaw="holds 3600 of its 4000 bytes")


@pytest.mark.filterwarnings("ignore:Chunk")
@pytest.mark.parametrize(("datatype", "scale"), [(None, 2**15), ("cf32", 1)])
def test_scipy_reads_our_wav(datatype, scale):
    with RecordingWriter("x.wav", datatype, RATE, {"core:frequency": 2.45e9}, 2) as writer:
        writer.write(np.stack([X, -X]))
        read("x.wav.part", expected=[X, -X])
    rate, values = wavfile.read("x.wav")
    np.testing.assert_array_equal(values / scale, np.hstack([STEPS, -STEPS]) / 128)
    assert (rate, read("x.wav", expected=[X, -X]).frequency) == (10**7, 2.45e9)


def test_beyond_4_gib_our_wav_is_rf64():
    length = 2**30 + 5
    header = _wav.header(Datatype.named("ci16"), 1, length, 10e6, None)
    with open("x.wav", "wb") as sparse:
        sparse.write(header)
        sparse.truncate(len(header) + 4 * length + 4)
    theirs = blocks.wavfile_source("x.wav", False)
    assert (header[:4], theirs.channels(), theirs.sample_rate()) == (b"RF64", 2, 10**7)
    with RecordingReader("x.wav") as reader:
        assert reader.length == length


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (X, X),
        (X.astype(">c16")[None], X),
        (np.stack([X, -X]), [X, -X]),
        (np.stack([X, -X]).T, [X, -X]),
        (np.stack([X, -X], axis=1), [X, -X]),
        (np.stack([X, -X], axis=1).T, [X, -X]),
        (SHORTS, X),
        (np.stack([X.real, X.imag]), X),
    ],
)
def test_npy_as_numpy_writes_it(array, expected):
    np.save("x.npy", array)
    read("x.npy", expected=expected)


@pytest.mark.parametrize("array", [X, np.stack([X, -X])])
def test_numpy_reads_our_npy(array):
    with RecordingWriter("x.npy", antennas=array.ndim) as writer:
        writer.write(array[..., :7])
        writer.write(array[..., 7:])
    np.testing.assert_array_equal(np.load("x.npy"), array)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (X.real, "holds real numbers"),
        (np.array([{}]), "holds object values"),
        (X.reshape(10, 10, 10), "has the shape"),
        (X[:0], "is empty"),
    ],
)
def test_an_npy_of_something_else_is_refused(array, cause):
    np.save("x.npy", array)
    with pytest.raises(ValueError, match=cause):
        RecordingReader("x.npy")


def file_meta_sink(detached):
    def tag(offset, key, value):
        return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value})

    # As from a USRP, with a later tag that makes the headers grow.
    tags = [tag(0, "rx_freq", pmt.from_double(2.45e9)), tag(450, "note", pmt.intern("odd"))]
    sink = blocks.file_meta_sink(
        8, "x.dat", 10e6, 1, blocks.GR_FILE_FLOAT, True, 110, pmt.make_dict(), detached
    )
    run(blocks.vector_source_c(X, tags=tags), sink)
    sink.close()


@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_sink(detached):
    file_meta_sink(detached)
    for reader in (read("x.dat"), read("x.dat.hdr") if detached else read_piped("x.dat")):
        assert (reader.sample_rate, reader.frequency) == (10e6, 2.45e9)


def test_a_killed_file_meta_sink_keeps_its_last_segment():
    file_meta_sink(detached=False)
    start, key, rest = Path("x.dat").read_bytes().rpartition(b"bytes\x0b")
    Path("x.dat").write_bytes(start + key + bytes(8) + rest[8:])
    read("x.dat")


def test_gqrx_names_state_rate_and_frequency():
    X.tofile(name := "gqrx_20240101_120000_5800000000_10000000_fc.raw")
    assert (read(name).sample_rate, read(name).frequency) == (10e6, 5.8e9)


WORDS = "cf32 fc32 cfile ci16 cs16 sc16 ci8 cs8 sc8 cu8 .SC16 wav npy sigmf sigmf-meta"


@pytest.mark.parametrize("word", WORDS.split())
def test_every_extension_is_also_a_format(word):
    name = f"x.{word.lstrip('.')}"
    with RecordingWriter(name, word, RATE) as writer:
        writer.write(X)
    assert read(name).datatype == read(name, word).datatype


@pytest.mark.parametrize(("right", "wrong"), [("ci8", "cu8"), ("cu8", "ci8"), ("ci16", "cu16")])
@pytest.mark.parametrize("kind", ["faint", "noise", "clipped", "tone"])
def test_the_wrong_sign_is_named_and_the_right_one_is_not(right, wrong, kind):
    noise = np.random.default_rng(2).normal(size=8000).view(complex)
    tone = 0.99 * np.exp(0.1j * np.arange(4000))
    samples = {"faint": noise / 100, "noise": noise / 4, "clipped": noise * 9, "tone": tone}[kind]
    with RecordingWriter("x.iq", right) as writer:
        writer.write(samples)
    for datatype in (right, wrong)[: 1 + (kind in ("faint", "noise"))]:
        with RecordingReader("x.iq", datatype) as reader:
            reader.read()
        assert [f"--format {right}" in flaw for flaw in reader.flaws] == [True] * (
            datatype == wrong
        )


@pytest.mark.parametrize(
    "change",
    [
        {"fields": {"core:author": None}},
        {"fields": {"core:version": 1}},
        {"fields": {"core:sha512": 7}},
        {"fields": {"core:datatype": "CI16_LE", "core:sample_rate": "1e7"}},
        {"captures": [{"core:frequency": "unknown"}]},
        {"captures": 7},
    ],
)
def test_a_flaw_that_decoding_does_not_need_is_a_warning(change):
    assert read(meta(**change), flaw="not valid SigMF: at ").sample_rate == 10e6


@pytest.mark.parametrize("in_place", [False, True])
def test_a_wav_that_sigmf_converted(in_place):
    wav_to_sigmf(wav(FMT, DATA, AUXI), "y", create_ncd=in_place)
    read("y.sigmf-meta")


def test_sigmf_in_capitals_and_its_data_alone():
    meta()
    os.rename("x.sigmf-meta", "X.SIGMF-META")
    os.rename("x.sigmf-data", "X.SIGMF-DATA")
    with zipfile.ZipFile("X.SIGMF.ZIP", "w") as zipped:
        zipped.write("X.SIGMF-META")
        zipped.write("X.SIGMF-DATA")
    for name in ("X.SIGMF-META", "X.SIGMF-DATA", "X", "X.SIGMF.ZIP"):
        read(name)
    os.unlink("X.SIGMF-META")
    read("X.SIGMF-DATA", "ci16")


@pytest.mark.parametrize("first", [0, 5000])
def test_headers_in_a_recording_with_an_offset(first):
    captures = [{"core:sample_start": first + start, "core:header_bytes": 3} for start in (0, 400)]
    data = b"one" + SHORTS[:400].tobytes() + b"two" + SHORTS[400:].tobytes()
    read(meta({"core:offset": 5000}, captures, data))


@pytest.mark.parametrize("dataset", ["../x.sigmf-data", "{folder}/x.sigmf-data", "link"])
def test_a_dataset_stays_within_its_folder(tmp_path, dataset):
    meta()
    os.mkdir("in")
    os.symlink("../x.sigmf-data", "in/link")
    with pytest.raises(ValueError, match="outside its folder"):
        RecordingReader(meta({"core:dataset": dataset.format(folder=tmp_path)}, stem="in/y"))


def test_a_large_header_in_a_small_zip_takes_little_memory():
    captures = [{"core:sample_start": 0, "core:header_bytes": 60 << 20}]
    with zipfile.ZipFile("x.sigmf.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
        zipped.write(meta(captures=captures))
        zipped.writestr("x.sigmf-data", bytes(60 << 20) + SHORTS.tobytes())
    with RecordingReader("x.sigmf.zip") as reader:
        tracemalloc.start()
        samples = reader.read()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    np.testing.assert_array_equal(samples, [X])
    assert peak < 30 << 20


def test_a_small_archive_cannot_claim_much_memory_in_other_ways():
    with tarfile.open("x.sigmf.gz", "w:gz", pax_headers={"comment": "x" * 100_000}) as tar:
        tar.add(meta())
        tar.add("x.sigmf-data")
    with pytest.raises(ValueError, match="is not a SigMF archive"):
        RecordingReader("x.sigmf.gz")
    Path("x.sigmf-meta").write_text("[" + "[]," * 2_000_000 + "0]")
    with pytest.raises(ValueError, match="values of metadata"):
        RecordingReader("x.sigmf-meta")


def test_an_encrypted_zip_is_named():
    with zipfile.ZipFile("x.sigmf.zip", "w") as zipped:
        zipped.write(meta())
        zipped.infolist()[0].flag_bits |= 1
    with pytest.raises(ValueError, match="is encrypted"):
        RecordingReader("x.sigmf.zip")


def test_a_break_starts_a_new_capture():
    with RecordingWriter("x.sigmf", None, RATE, {"core:frequency": 1e9}) as writer:
        writer.start_capture(time=86400.5)
        writer.write(X[:500])
        writer.start_capture(100, lost=20)
        writer.start_capture(lost=3, time=86401)
        writer.write(X[500:])
        writer.start_capture(900)
        writer.start_capture()
    recording = sigmf.sigmffile.fromfile("x.sigmf")
    recording.validate()
    keys = ["core:sample_start", "core:global_index", "core:datetime", "core:frequency"]
    assert [[capture.get(key) for key in keys] for capture in recording.get_captures()] == [
        [0, None, "1970-01-02T00:00:00.500000Z", 1e9],
        [100, 120, None, 1e9],
        [500, 523, "1970-01-02T00:00:01.000000Z", 1e9],
        [900, None, None, 1e9],
    ]
    with RecordingWriter("x.cf32") as raw:
        raw.write(X)
        raw.start_capture(5)
    assert "1 break(s) unmarked" in raw.flaws[0]


@pytest.mark.filterwarnings("ignore:invalid escape")
@pytest.mark.parametrize("name", ["x.wav", "x.npy", "x.sigmf", "x.sigmf.zip", "x.dat"])
@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(place=st.integers(0, 200), junk=st.binary(max_size=4), cut=st.booleans())
def test_a_damaged_header_is_read_or_refused_by_name(name, place, junk, cut):
    if not Path(name).exists() and name == "x.dat":
        file_meta_sink(detached=False)
    elif not Path(name).exists():
        with RecordingWriter(name, None, RATE) as writer:
            writer.write(X)
    whole = Path(name).read_bytes()
    Path(f"bad{name}").write_bytes(whole[:place] + junk + whole[place + len(junk) :] * (not cut))
    try:
        with RecordingReader(f"bad{name}") as reader:
            assert reader.read().nbytes <= 4 * max(len(whole), X.nbytes)
    except ValueError as error:
        assert f"bad{name}" in str(error)


def test_gnu_radio_is_not_needed():
    code = "import sys, gr_dsk.recordings; sys.exit(bool({'gnuradio', 'pmt'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_numbers_take_k_m_and_g():
    assert [parse_number(text) for text in ("1.1k", "-7.68M", "2.45G", "1e-3")] == [
        1100,
        -7_680_000,
        2_450_000_000,
        0.001,
    ]
    for text in ("", "k", "5m", "nan", "1e999G"):
        with pytest.raises(ValueError, match="is not a number"):
            parse_number(text)
