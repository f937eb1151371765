"""Files that other programs pack, write or read: compressed ones, .sdriq, collections, our WAV."""

import bz2
import gzip
import json
import lzma
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile

from gr_dsk.recordings import RecordingReader, RecordingWriter
from gr_dsk.recordings._datatypes import Datatype
from gr_dsk.recordings.misreading import other_readings

STEPS = np.clip(np.random.default_rng(2).normal(0, 20, (30_000, 2)).round(), -127, 127)
X = (STEPS / 128).astype(np.float32).view(np.complex64)[:, 0]
RATE = {"core:sample_rate": 10e6}


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name, samples=X, datatype=None, frequency=9e8, fields=RATE):
    with RecordingWriter(name, datatype, fields, {"core:frequency": frequency}) as writer:
        writer.write(samples)
    return Path(name).read_bytes()


def read(name, *args):
    with RecordingReader(name, *args) as reader:
        return np.concatenate([reader.read(7), reader.read()], axis=1), reader


@pytest.mark.parametrize(("module", "end"), [(gzip, "gz"), (lzma, "xz"), (bz2, "bz2")])
@pytest.mark.parametrize("name", ["x.ci16", "x.wav", "x.npy", "x.sigmf"])
def test_a_compressed_recording_reads_as_it_would_unpacked(module, end, name):
    Path(f"{name}.{end}").write_bytes(module.compress(written(name, X[:2000])))
    samples, reader = read(f"{name}.{end}")
    np.testing.assert_array_equal(samples, [X[:2000]])
    assert reader.flaws == []


def test_a_compressed_file_that_was_cut_off_is_read_that_far():
    Path("x.ci8.gz").write_bytes(gzip.compress(written("x.ci8"))[:30_000])
    samples, reader = read("x.ci8.gz")
    assert 15_000 < samples.shape[1] < len(X)
    np.testing.assert_array_equal(samples[0], X[: samples.shape[1]])
    assert any("truncated or damaged, and is read that far" in flaw for flaw in reader.flaws)


def test_other_packers_are_named():
    Path("x.cf32.zst").write_bytes(bytes.fromhex("28b52ffd") + bytes(500))
    with pytest.raises(ValueError, match=r"compressed.*unpack it"):
        RecordingReader("x.cf32.zst", "cf32")


@pytest.mark.parametrize(("bits", "kind"), [(16, "<i2"), (24, "<i4")])
def test_sdriq(bits, kind):
    head = struct.pack("<IQQII", 2_048_000, 10_489_750_000, 1_700_000_000_000, bits, 0)
    data = (STEPS * 2 ** (bits - 8)).astype(kind).tobytes()
    Path("x.sdriq").write_bytes(head + struct.pack("<I", zlib.crc32(head)) + data)
    samples, reader = read("x.sdriq")
    np.testing.assert_array_equal(samples, [X])
    assert (reader.sample_rate, reader.frequency, reader.flaws) == (2.048e6, 10_489_750_000, [])
    Path("x.sdriq").write_bytes(head + bytes(4) + data)
    with pytest.raises(ValueError, match=r"lacks the header of a \.sdriq file"):
        RecordingReader("x.sdriq")


def test_a_collection_is_read_as_antennas():
    written("a.sigmf-meta", X, "ci8"), written("b.sigmf-meta", 1j * X[:-5])
    sigmf.sigmffile.SigMFCollection(["a.sigmf-meta", "b.sigmf-meta"]).tofile("x")
    samples, reader = read("x.sigmf-collection")
    np.testing.assert_array_equal(samples, [X[:-5], 1j * X[:-5]])
    assert (reader.sample_rate, reader.frequency) == (10e6, 9e8)
    assert "b.sigmf-data" in reader.files
    assert ["differ in length" in flaw for flaw in reader.flaws] == [True]


@pytest.mark.parametrize(
    ("streams", "words"),
    [
        ([["a", "hash"], ["far", "hash"]], "differ in rate or frequency.*such as a.sigmf-meta"),
        ([{"name": "gone"}], "lacks its recording gone.sigmf-meta"),
        ([{"name": "../a"}], "outside its folder"),
        ([7], "must name from 1 to"),
    ],
)
def test_a_collection_that_is_no_array_is_refused(streams, words):
    written("a.sigmf-meta"), written("far.sigmf-meta", frequency=2e9)
    Path("x.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))
    with pytest.raises(ValueError, match=words):
        RecordingReader("x.sigmf-collection")


@pytest.mark.parametrize("frequency", [None, 433.92e6])
@pytest.mark.parametrize("datatype", ["cu8", "ci16", "cf32"])
def test_our_wav_suits_readers_of_a_plain_header(datatype, frequency):
    file, kind = written("x.wav", X, datatype, frequency), Datatype.named(datatype)
    assert (file[12:16], struct.unpack_from("<I", file, 24)) == (b"fmt ", (10**7,))
    # SDR++ plays whatever follows byte 44.
    np.testing.assert_array_equal(kind.decode(file[44:], 1)[0, -len(X) :], X)
    if datatype == "ci16":  # SDRangel reads chunk headers until it meets data, and skips only auxi
        at = 36
        while file[at : at + 4] not in (b"data", b""):
            at += 8 + 164 * (file[at : at + 4] == b"auxi")
        assert file[at + 8 :] == kind.encode(X)[0]


def test_the_advice_for_a_wav_with_the_other_sign_works():
    wavfile.write("x.wav", 10**7, (STEPS * 256 + 32768).astype("<u2").view("<i2"))
    (flaw,) = read("x.wav")[1].flaws
    samples, reader = read("x.wav", flaw.split("--format ")[1])
    np.testing.assert_array_equal(samples, [X])
    assert reader.flaws == []


def test_a_wav_with_the_right_sign_is_believed():
    written("x.wav", X, "cu8")
    samples, reader = read("x.wav", "ci8")
    np.testing.assert_array_equal(samples, [X])
    assert "--format has no effect" in reader.flaws[0]


@pytest.mark.parametrize("bits", [8, 10, 14])
def test_clipping_under_full_scale_is_not_the_wrong_sign(bits):
    top = 2 ** (bits - 1)
    values = np.clip(np.random.default_rng(0).normal(0, 5 * top, 60_000), -top, top - 1)
    (values.round() * 2 ** (16 - bits)).astype("<i2").tofile("x.ci16")
    assert read("x.ci16")[1].flaws == []


@pytest.mark.parametrize("level", [0.02, 0.2])
@pytest.mark.parametrize("true", ["ci8", "cu8", "ci16", "ci16_be", "cf32", "cf64"])
@pytest.mark.parametrize("given", ["ci8", "cu8", "ci16", "cf32"])
def test_the_true_datatype_is_the_first_other_reading(given, true, level):
    noise = np.random.default_rng(3).normal(0, level, 80_000).astype(np.float32).view(np.complex64)
    mistaken = Datatype.named(given)
    samples = mistaken.decode(Datatype.named(true).encode(noise)[0], 1)
    readings = list(other_readings(mistaken, samples))
    assert [name for name, _ in readings[:1]] == [true] * (given != true)
    for _, mended in readings[:1]:
        np.testing.assert_allclose(mended[0], noise, atol=0.006)
