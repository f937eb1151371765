"""The modes of version 2 in `tx` and `rx`, and their frozen recordings."""

import json
from pathlib import Path

import numpy as np
import pytest
from link_support import BURST, FMT, noisy, random_bytes

from gr_dsk.link import MODES, BurstDecoder, BurstFinder, BurstFormat, build_burst, receive
from gr_dsk.link.bursts.building import shape_burst
from gr_dsk.link.bursts.version2 import header
from gr_dsk.link.receiver.margin import NEEDED_SNR_DB, fastest_mode, margins_db
from gr_dsk.link.transport.pdus import Fragment, PduAssembler, split_pdu
from gr_dsk.recordings import RecordingReader

DATA = random_bytes(400)
FROZEN = Path(__file__).parents[1] / "radio/data"


def sent(cli, options):
    Path("a.bin").write_bytes(DATA)
    cli(f"tx a.bin sent.cf32 {options}")
    return np.fromfile("sent.cf32", np.complex64)


def summary(cli, samples, status=0):
    samples.tofile("air.cf32")
    return json.loads(cli("rx air.cf32 --json", status).out)


def test_rx_reads_a_mix_and_tells_each_users_mode_and_margin(cli):
    """Each user's place in the stream, and its Eb/N0 as version 1 would count it."""
    users = {None: (0, 14), "robust": (3.3, 3), "normal": (8.7, 10), "fast": (13.2, 14)}
    users["fastest"] = (15.6, 20)
    air = np.zeros(18 * BURST, np.complex64)
    for user, (mode, (start, snr_db)) in enumerate(users.items()):
        own = sent(cli, f"--user {user}" + (f" --mode {mode}" if mode else ""))
        assert len(own) == BURST * {None: 8, "robust": 8, "normal": 5}.get(mode, 2)
        air[int(start * BURST) :][: len(own)] += own * 10 ** ((snr_db - 25) / 20)
    heard = summary(cli, noisy(air, 25))["users"][:5]

    assert [Path(user["file"]).read_bytes() for user in heard] == [DATA] * 5
    assert [user["mode"] for user in heard] == list(users)
    assert [user["burst_version"] for user in heard] == [1, 2, 2, 2, 2]
    # A row of 16 has a quarter of the energy of a row of 64, and a row of 8 an eighth.
    shorter_db = {"fast": 6.02, "fastest": 9.03}
    for user, (mode, (_, snr_db)) in zip(heard, users.items(), strict=True):
        expected = snr_db - shorter_db.get(mode, 0) - NEEDED_SNR_DB[mode]
        # A burst that is reported before a later one over it is found counts that one as noise.
        assert expected - (1.5 if mode == "normal" else 1) < user["margin_db"] < expected + 1
    assert heard[4]["fastest_mode"] == "fastest"
    assert heard[1]["fastest_mode"] in ("robust", "normal")
    table = cli("rx air.cf32").out.splitlines()
    assert "version 1" in table[1]
    assert f"{heard[3]['margin_db']:+.1f}" in table[4].split("fast", 1)[1]


@pytest.mark.parametrize("mode", MODES)
def test_the_margins_do_not_depend_on_the_mode_that_measured_them(mode):
    power_db = NEEDED_SNR_DB["fast"] + 6.02 + 3
    (heard,) = receive(noisy(build_burst(b"x", BurstFormat(mode=mode)), power_db), FMT, 1)
    assert heard.payload == b"x"
    assert margins_db(heard)["fast"] == pytest.approx(3, abs=0.7)
    assert fastest_mode(margins_db(heard)) == "fast"
    assert fastest_mode(dict.fromkeys(MODES, -0.1)) is None


def test_tx_refuses_a_mode_that_it_cannot_send(cli, refused):
    Path("a.bin").write_bytes(DATA)
    assert "leave out --no-fec" in refused("tx a.bin x.cf32 --mode fast --no-fec")
    complaint = cli("tx a.bin x.cf32 --mode turbo", 2).err
    assert all(mode in complaint for mode in MODES)
    assert not Path("x.cf32").exists()


def test_rx_names_bursts_of_a_later_version(cli):
    fmt = BurstFormat(mode="normal")
    scheme = fmt.scheme
    span = scheme.modulate(np.random.default_rng(1).integers(64, size=208), user=3)
    scheme.layout.body(span)[:, scheme.layout.header_rows] = header(9, 3)
    later = shape_burst(span, fmt)
    for known, status in ((later[:0], 1), (sent(cli, "--mode fast"), 0)):
        report = summary(cli, noisy(np.concatenate([later, known])), status)
        assert report["later_version_bursts"] == 1
        (problem,) = report["problems"]
        assert "1 burst of a later version" in problem


def pdu_bursts(pdu, fmt, user):
    return [
        build_burst(part.payload, fmt, user, n, first=part.first, last=part.last)
        for n, part in enumerate(split_pdu(pdu, fmt.max_payload))
    ]


def test_rx_counts_a_pdu_that_lost_a_burst(cli):
    first, _, last = pdu_bursts(bytes(1000), BurstFormat(mode="fast"), user=1)
    report = summary(cli, noisy(np.concatenate([sent(cli, "--mode fast"), first, last])))
    assert report["incomplete_pdus"] == 1
    assert any("1 PDU(s) that lost a burst" in problem for problem in report["problems"])


def test_rx_says_when_it_is_overloaded(cli):
    fmt, air = BurstFormat(mode="fastest"), np.zeros(2 * BURST, np.complex64)
    for user in range(8):
        air[2000 * user :][:BURST] += build_burst(random_bytes(900, user), fmt, user) / 8
    report = summary(cli, noisy(air, 50), status=1)
    assert report["overloaded_bursts"] >= 4
    assert any(problem.startswith("overloaded") for problem in report["problems"])


def test_sigmf_annotations_name_the_mode(cli):
    Path("a.bin").write_bytes(DATA)
    cli("tx a.bin sent.sigmf-meta --mode fast")
    cli("rx sent.sigmf-meta --users 1 --record heard.sigmf-meta")
    cli("channel sent.sigmf-meta -o faded.sigmf-meta")
    for name in ("sent", "heard", "faded"):
        notes = json.loads(Path(f"{name}.sigmf-meta").read_text())["annotations"]
        assert [note["dsk:mode"] for note in notes] == ["fast"] * 2


@pytest.mark.parametrize("mode", MODES)
def test_a_frozen_recording_decodes_and_is_what_is_sent_today(mode):
    # Never make these again: they stand for the recordings and the radios that users have.
    fmt, user = BurstFormat(mode=mode), 3 + 7 * MODES.index(mode)
    # Two bursts, whose sequence numbers wrap.
    pdu = f"Version 2, mode {mode}. ".encode() * 100
    pdu, sequences = pdu[: fmt.max_payload + 20], (65535, 0)
    path = FROZEN / f"version2-{mode}.sigmf-meta"
    with RecordingReader(str(path)) as reader:
        (samples,) = reader.read(3 * BURST)
        assert not reader.flaws
    notes = json.loads(path.read_text())["annotations"]
    labels = [(note["dsk:user"], note["dsk:sequence"], note["dsk:mode"]) for note in notes]

    heard, assembler = receive(samples, FMT, users=32), PduAssembler()
    assert [(own.user, own.sequence, own.mode) for own in heard] == labels
    assert labels == [(user, sequence, mode) for sequence in sequences]
    parts = [Fragment(own.payload, own.first, own.last) for own in heard]
    assert assembler.add(user, sequences[0], parts[0]) is None
    assert assembler.add(user, sequences[1], parts[1]) == pdu

    today = [
        build_burst(part.payload, fmt, user, sequence, first=part.first, last=part.last)
        for sequence, part in zip(sequences, split_pdu(pdu, fmt.max_payload), strict=True)
    ]
    assert np.abs((np.concatenate(today) - samples).view(np.float32)).max() < 1 / 128


def test_finder_and_decoder_read_modes_that_share_a_slot():
    modes = ["robust", "normal", "fast"]
    slot = sum(build_burst(b"hi", BurstFormat(mode=mode), user) for user, mode in enumerate(modes))
    finder = BurstFinder(FMT)
    (capture,) = finder.push(noisy(slot)) + finder.flush()
    heard = BurstDecoder(FMT, users=3).decode(capture)
    assert [(own.mode, own.payload) for own in heard] == [(mode, b"hi") for mode in modes]
