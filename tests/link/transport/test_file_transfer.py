"""Files into packets and back, whatever is lost, repeated or out of order."""

import io
import tempfile
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from gr_dsk.link.transport.files import Reassembler, cut_into_packets, packet_count

PAYLOAD, BODY = 10, 4


def cut(data):
    return list(cut_into_packets(io.BytesIO(data), PAYLOAD))


def reassemble(packets, target):
    file = Reassembler(target)
    for packet in packets:
        file.add(packet)
    file.close()
    return file


def test_version_1_packets_are_frozen():
    # cbf43926 is the CRC-32 catalogue's check value for these nine bytes.
    assert [packet.hex() for packet in cut(b"123456789")] == [
        "d5100000000031323334",
        "d5100000000435363738",
        "d5100000000839",
        "d51100000009cbf43926",
    ]
    assert packet_count(9, PAYLOAD) == 4


@given(st.binary(min_size=1, max_size=30), st.data())
def test_any_selection_of_packets_keeps_what_came_and_names_the_rest(data, choose):
    packets = cut(data)
    order = choose.draw(st.lists(st.integers(0, len(packets) - 1), min_size=1, max_size=40))
    with tempfile.TemporaryDirectory() as folder:
        file = reassemble([packets[n] for n in order], Path(folder, "file"))
        written = file.target.read_bytes()
    came = {at for at in range(len(data)) if at // BODY in set(order) - {len(packets) - 1}}
    named = {at for start, end in file.missing for at in range(start, end or len(data))}
    assert named == set(range(len(data))) - came
    assert written == bytes(data[at] if at in came else 0 for at in range(len(written)))
    assert file.intact == (len(set(order)) == len(packets))
    assert not file.second_file


def test_a_stream_leaves_out_what_comes_too_late():
    first, second, third, end = cut(b"aaaabbbbcc")
    stream = io.BytesIO()
    file = reassemble([first, third, end, first, second, third, end], stream)
    assert (stream.getvalue(), file.missing, file.intact) == (b"aaaacc", [(4, 8)], False)


def test_halves_of_two_files_do_not_pass_as_one(tmp_path):
    file = reassemble(cut(b"aaaabbbb")[:1] + cut(b"ccccdddd")[1:], tmp_path / "file")
    assert not file.missing
    assert not file.intact


def test_a_second_file_does_not_damage_the_first(tmp_path):
    file = reassemble(cut(b"aaaabb") + cut(b"ccccddddeeee"), tmp_path / "file")
    assert file.second_file
    assert file.target.read_bytes() == b"aaaabb"


def test_an_earlier_file_survives_unless_it_comes_again(tmp_path):
    target = tmp_path / "user0.bin"
    reassemble(cut(b"yesterday"), target)
    assert reassemble(cut(b"yesterday"), target).earlier is None
    assert reassemble(cut(b"today")[:1], target).earlier == tmp_path / "user0.1.bin"
    assert reassemble(cut(b"today"), target).earlier == tmp_path / "user0.2.bin"
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        "user0.bin": b"today",
        "user0.1.bin": b"yesterday",
        "user0.2.bin": b"toda",
    }


@given(st.lists(st.tuples(st.sampled_from([b"\x10", b"\x11"]), st.integers(0, 2**32 - 1))))
def test_a_file_is_never_much_larger_than_what_came(headers):
    with tempfile.TemporaryDirectory() as folder:
        file = Reassembler(Path(folder, "file"), max_gap=1000)
        for kind, offset in headers:
            file.add(b"\xd5" + kind + offset.to_bytes(4) + b"data")
        file.close()
        assert sum(path.stat().st_size for path in Path(folder).iterdir()) <= 1000 + file.received


def test_other_packets_and_later_versions_make_no_file(tmp_path):
    file = reassemble([b"", b"Hello, DSK", bytes.fromhex("d5200000000031")], tmp_path / "file")
    assert not file.started
    assert not file.target.exists()


@given(st.binary(min_size=1, max_size=40), st.integers(7, 25), st.booleans(), st.data())
def test_a_file_sent_again_in_packets_of_another_size_is_whole(data, payload, piped, choose):
    first = cut(data)
    came = [packet for packet in first if choose.draw(st.booleans())]
    came = first[: len(came)] if piped else came
    with tempfile.TemporaryDirectory() as folder:
        target = io.BytesIO() if piped else Path(folder, "file")
        file = reassemble([*came, *cut_into_packets(io.BytesIO(data), payload)], target)
        assert (target.getvalue() if piped else target.read_bytes()) == data
    assert (file.intact, file.second_file, file.received) == (True, False, len(data))


def test_another_file_is_noticed_where_it_overlaps_only_in_part(tmp_path):
    other = cut_into_packets(io.BytesIO(b"abXdefgh"), 20)
    file = reassemble([cut(b"abcdefgh")[0], next(other)], tmp_path / "file")
    assert (file.second_file, file.target.read_bytes()) == (True, b"abcd")
