"""Raw and SigMF recordings, against the sigmf package and bytes written by hand."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import sigmf
from link_support import BURST, FMT, noisy, random_bytes

from gr_dsk.recordings import RecordingReader, RecordingWriter
from gr_dsk.recordings._datatypes import Datatype

DATA = random_bytes(100)
WIDE = [
    f"c{kind}_{order}e" for kind in ("f32", "f64", "i16", "u16", "i32", "u32") for order in "lb"
]


@pytest.fixture(autouse=True)
def file_to_send(tmp_path):
    (tmp_path / "a.bin").write_bytes(DATA)


def arrives(cli, recording):
    cli(f"rx {recording} --users 1")
    return Path("user0.bin").read_bytes() == DATA


def edit_metadata(change, name="air.sigmf-meta"):
    metadata = json.loads(Path(name).read_text())
    change(metadata)
    Path(name).write_text(json.dumps(metadata))


@pytest.mark.parametrize(
    ("name", "stored"),
    [
        ("cf32", "0000003f000080bf"),
        ("ci16", "00400080"),
        ("ci16_be", "40008000"),
        ("ci8", "4080"),
        ("cu8", "c000"),
    ],
)
def test_the_bytes_of_one_sample(name, stored):
    datatype = Datatype.named(name)
    assert datatype.encode(np.array([0.5 - 1j])) == (bytes.fromhex(stored), 0)
    assert datatype.decode(bytes.fromhex(stored), 1).tolist() == [[0.5 - 1j]]


@pytest.mark.parametrize("name", ["ci8", "cu8", "ci32", "cu32"])
def test_integers_saturate_and_do_not_wrap(name):
    datatype = Datatype.named(name)
    data, clipped = datatype.encode(np.array([3 - 3j, 1 + 0j]))
    np.testing.assert_allclose(datatype.decode(data, 1)[0], [1 - 1j, 1], atol=0.01)
    assert clipped == 2


@pytest.mark.parametrize("datatype", [*WIDE, "ci8", "cu8"])
def test_every_complex_datatype_reads_as_the_sigmf_package_reads_it(cli, datatype):
    cli("tx a.bin plain.cf32")
    cli(f"tx a.bin air.sigmf-meta --format {datatype}")
    theirs = sigmf.sigmffile.fromfile("air.sigmf-meta").read_samples()
    with RecordingReader("air.sigmf-meta") as reader:
        np.testing.assert_allclose(reader.read(reader.length)[0], theirs, atol=1e-6)
    np.testing.assert_allclose(theirs, np.fromfile("plain.cf32", np.complex64), atol=0.012)


@pytest.mark.parametrize(
    "name", ["air.cf32", "air.ci16", "air.ci8", "air.cu8", "air.sigmf-data", "air.wav", "air.npy"]
)
def test_a_file_arrives_through_each_format(cli, name):
    cli(f"tx a.bin {name}")
    assert arrives(cli, name)


@pytest.mark.parametrize(
    "suffix", [".sigmf-meta", ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"]
)
def test_sigmf_is_valid_and_annotated(cli, suffix):
    cli(f"tx a.bin air{suffix} --format ci8 --freq 2.45G")
    recording = sigmf.sigmffile.fromfile(f"air{suffix}")
    recording.validate()
    assert recording.get_global_field("core:sample_rate") == FMT.sample_rate
    assert recording.get_captures()[0]["core:frequency"] == 2.45e9
    assert [
        (note["core:sample_start"], note["core:sample_count"], note["dsk:sequence"])
        for note in recording.get_annotations()
    ] == [(n * BURST, BURST, n) for n in range(3)]
    assert arrives(cli, f"air{suffix}")
    assert not list(Path().glob("*.part"))


def test_a_foreign_dataset_with_a_header_and_a_trailer(cli):
    cli("tx a.bin air.ci16")
    Path("air.dat").write_bytes(b"odd" + Path("air.ci16").read_bytes() + b"!")
    fields = {"core:datatype": "ci16_le", "core:dataset": "air.dat", "core:trailing_bytes": 1}
    metadata = {
        "global": {"core:version": "1.0.0", **fields},
        "captures": [{"core:sample_start": 0, "core:header_bytes": 3}],
    }
    Path("air.sigmf-meta").write_text(json.dumps(metadata))
    assert arrives(cli, "air.sigmf-meta")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_metadata_as_windows_saves_it(cli, encoding):
    cli("tx a.bin air.sigmf-meta")
    meta = Path("air.sigmf-meta")
    meta.write_bytes(meta.read_text().replace("\n", "\r\n").encode(encoding))
    assert arrives(cli, "air")


def test_the_symbol_rate_travels_in_the_metadata(cli):
    cli("tx a.bin air.sigmf --symbol-rate 1M --samples-per-symbol 4")
    assert arrives(cli, "air.sigmf")


def test_rx_records_what_it_hears_and_marks_the_bursts(cli):
    cli("tx a.bin sent.cf32 --user 2")
    cli("channel sent.cf32 -o air.cf32 --delay 1000 --snr 20")
    cli("rx air.cf32 --record heard.sigmf-meta")
    heard = sigmf.sigmffile.fromfile("heard.sigmf-meta")
    heard.validate()
    np.testing.assert_array_equal(heard.read_samples(), np.fromfile("air.cf32", np.complex64))
    notes = heard.get_annotations()
    assert [note["dsk:user"] for note in notes] == [2, 2, 2]
    starts = [note["core:sample_start"] for note in notes]
    np.testing.assert_allclose(starts, 1000 + BURST * np.arange(3), atol=2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda meta: meta["global"].pop("core:datatype"), "must hold a core:datatype"),
        (lambda meta: meta["global"].update({"core:datatype": "rf32_le"}), "not a complex"),
        (lambda meta: meta["global"].update({"core:sample_rate": "fast"}), "rate of 'fast'"),
        (lambda meta: meta["global"].update({"core:sample_rate": float("nan")}), "--sample-rate"),
        (lambda meta: meta["global"].update({"core:sample_rate": 2e6}), "cannot hold a signal"),
        (lambda meta: meta["global"].update({"core:num_channels": 99}), "99 channels"),
        (lambda meta: meta["global"].update({"core:dataset": "gone.dat"}), "samples, gone.dat"),
        (lambda meta: meta["global"].update({"dsk:symbol_rate": "x"}), "dsk:symbol_rate"),
        (lambda meta: meta["captures"][0].update({"core:header_bytes": -1}), "header_bytes is -1"),
        (lambda meta: meta["captures"][0].update({"core:header_bytes": 2**60}), "its dataset has"),
        (lambda meta: meta["global"].update({"core:num_channels": 0}), "0 channels"),
        (lambda meta: meta.clear(), "global must hold"),
    ],
)
def test_broken_metadata_gets_one_line(cli, refused, change, cause):
    cli("tx a.bin air.sigmf-meta --format ci8")
    edit_metadata(change)
    assert cause in refused("rx air.sigmf-meta")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("x.cf32", b"", "x.cf32 is empty"),
        ("x.cf32", b"abc", "x.cf32 is truncated"),
        ("x.wav", bytes(80), "lacks the header of a .wav"),
        ("x.sigmf-meta", b"", "is empty"),
        ("x.sigmf-meta", b'{"global": {', "not valid JSON"),
        ("x.sigmf-meta", b"\xff\xfe\xfd", "not valid JSON"),
        ("x.sigmf-meta", b"[]", "not valid SigMF"),
        ("x.sigmf-data", bytes(80), "x.sigmf-data lacks its metadata"),
        ("x.sigmf", b"", "not a SigMF archive"),
        ("x.sigmf.zip", b"PK", "not a SigMF archive"),
    ],
)
def test_an_unreadable_file_gets_one_line(refused, name, content, cause):
    Path(name).write_bytes(content)
    assert cause in refused(f"rx {name}")
    assert cause in refused(f"channel {name} -o out.cf32")
    assert sorted(path.name for path in Path().iterdir()) == ["a.bin", name]


@pytest.mark.parametrize("name", ["air.sigmf", "air.sigmf.gz", "air.sigmf.zip"])
def test_a_truncated_archive_gets_one_line(cli, refused, name):
    cli(f"tx a.bin {name} --format ci8")
    Path(name).write_bytes(Path(name).read_bytes()[: Path(name).stat().st_size // 2])
    assert "truncated" in refused(f"rx {name}")


def test_a_truncated_dataset_is_named_and_what_it_holds_is_kept(cli):
    cli("tx a.bin air.sigmf-meta")
    data = Path("air.sigmf-data")
    data.write_bytes(data.read_bytes()[: 9 * BURST + 3])
    err = cli("rx air.sigmf-meta", status=1).err
    assert "middle of a sample" in err
    assert "fails its SHA-512" in err
    assert Path("user0.bin").read_bytes() == DATA[: FMT.max_payload - 6]


@pytest.fixture
def wide(cli):
    """The signal 4 MHz above the centre of 20 MS/s, and a stronger one as far below."""
    cli("tx a.bin sent.cf32")
    ours = scipy.signal.resample_poly(noisy(np.fromfile("sent.cf32", np.complex64)), 125, 48)
    turn = np.exp(2j * np.pi * 4 / 20 * np.arange(len(ours)))
    return (0.1 * ours * turn + 0.3 * ours[::-1] / turn).astype(np.complex64)


@pytest.mark.parametrize("name", ["w.sigmf-meta", "w.wav", "gqrx_1_2_2446000000_20000000_fc.raw"])
def test_freq_picks_the_signal_out_of_a_wide_recording(cli, refused, wide, name):
    described = {"core:sample_rate": 20e6}, {"core:frequency": 2446e6}
    with RecordingWriter(name, "cf32", *described) as writer:
        writer.write(wide)
    result = cli(f"rx {name} --freq 2.45G --users 1 --json --record kept.sigmf-meta")
    (user,) = json.loads(result.out)["users"]
    assert (result.err, Path("user0.bin").read_bytes()) == ("", DATA)
    assert user["snr_db"] > 22
    assert abs(user["carrier_offset_hz"]) < 50
    assert sigmf.sigmffile.fromfile("kept").get_captures()[0]["core:frequency"] == 2446e6
    assert "give from 2437.92M to 2454.08M" in refused(f"rx {name} --freq 2.46G")


def test_an_offset_serves_where_no_centre_is_stated(cli, wide):
    wide.tofile("w.cf32")
    assert arrives(cli, "w.cf32 --sample-rate 20M --freq-offset 4M")
    err = cli("rx w.cf32 --sample-rate 20M --freq 2.45G --users 1", status=1).err
    assert "--freq has no effect: w.cf32 does not state its centre; give --freq-offset" in err


def test_rx_names_what_is_amiss_and_decodes_all_the_same(cli):
    cli("tx a.bin air.iq --format sc8")
    assert "hold signed integers" in cli("rx air.iq --format cu8 --users 1").err
    assert "--timeout has no effect" in cli("rx air.iq --format ci8 --timeout 1k --users 1").err
    cli("tx a.bin air.sigmf-meta")
    edit_metadata(lambda meta: meta["global"].update({"core:sample_rate": -1}))
    assert "core:sample_rate" in cli("rx air.sigmf-meta --sample-rate 7.68M --users 1").err


def test_a_recording_from_release_1_0_still_decodes(cli):
    # Never make it again: it stands for the recordings that users have kept.
    shutil.copytree(Path(__file__).parents[1] / "radio/data", "data")
    assert cli("rx data/version1.sigmf-meta").err == ""
    assert Path("user0.bin").read_text() == "Version 1, with error correction.\n"
    assert Path("user5.bin").read_text() == "Version 1, without.\n"
