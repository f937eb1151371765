"""PDUs over several bursts arrive whole or are counted, whatever happens to the bursts."""

import random
import tracemalloc
import zlib

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from gr_dsk.link.transport.pdus import Fragment, PduAssembler, split_pdu

PAYLOADS = st.sampled_from([70, 109, 460, 928])
SIZES = st.lists(st.integers(0, 400) | st.integers(0, 8192), min_size=1, max_size=5)
STARTS = st.integers(0, 65535) | st.integers(65500, 65535)
RANDOM = st.integers(0, 2**32).map(random.Random)


def bursts_of(pdus, start=0, max_payload=70):
    """[(sequence, fragment)], as one transmitter numbers them."""
    fragments = [fragment for pdu in pdus for fragment in split_pdu(pdu, max_payload)]
    return [((start + i) % 65536, fragment) for i, fragment in enumerate(fragments)]


def assemble(bursts):
    assembler = PduAssembler()
    pdus = [assembler.add(3, *burst) for burst in bursts]
    assembler.finish()
    return [pdu for pdu in pdus if pdu is not None], assembler.incomplete


@given(st.integers(0, 8192), PAYLOADS, RANDOM)
@example(70, 70, random.Random(0))
@example(71, 70, random.Random(0))
@example(136, 70, random.Random(0))
def test_fragments_follow_the_specification(size, max_payload, rng):
    pdu = rng.randbytes(size)
    fragments = split_pdu(pdu, max_payload)
    sent = pdu if size <= max_payload else zlib.crc32(pdu).to_bytes(4, "big") + pdu
    assert b"".join(fragment.payload for fragment in fragments) == sent
    assert len(fragments) == max(1, -(-len(sent) // max_payload))
    assert max(len(fragment.payload) for fragment in fragments) <= max_payload
    rest = [False] * (len(fragments) - 1)
    assert [fragment.first for fragment in fragments] == [True, *rest]
    assert [fragment.last for fragment in fragments] == [*rest, True]


@given(SIZES, STARTS, PAYLOADS, RANDOM)
@example([8192, 0, 8192], 65500, 70, random.Random(0))
def test_pdus_arrive_whole_and_in_order(sizes, start, max_payload, rng):
    pdus = [rng.randbytes(size) for size in sizes]
    assert assemble(bursts_of(pdus, start, max_payload)) == (pdus, 0)


def test_the_mode_may_change_within_a_pdu():
    pdu = random.Random(0).randbytes(1000)
    whole = zlib.crc32(pdu).to_bytes(4, "big") + pdu
    parts = whole[:70], whole[70:998], whole[998:]
    bursts = [(i, Fragment(part, i == 0, i == 2)) for i, part in enumerate(parts)]
    assert assemble(bursts) == ([pdu], 0)


@settings(max_examples=200)
@given(SIZES, STARTS, PAYLOADS, st.sampled_from([0.02, 0.3, 0.8]), RANDOM)
def test_a_pdu_with_parts_missing_is_counted_once(sizes, start, max_payload, loss, rng):
    heard, whole, damaged = [], [], 0
    for size in sizes:
        pdu = rng.randbytes(size)
        sent = bursts_of([pdu], start, max_payload)
        start += len(sent)
        kept = [burst for burst in sent if rng.random() > loss]
        # Nothing tells two PDUs apart if both sides of their border are lost.
        if heard and not heard[-1][1].last and sent[0] not in kept:
            kept.insert(0, sent[0])
        heard += kept
        whole += [pdu] * (kept == sent)
        damaged += 0 < len(kept) < len(sent)
    assert assemble(heard) == (whole, damaged)


@settings(max_examples=200)
@given(SIZES, SIZES, STARTS, st.integers(1, 4) | st.integers(1, 65535), RANDOM)
def test_two_senders_with_one_user_number_both_get_through(sizes, others, start, lead, rng):
    pdus = [[rng.randbytes(size) for size in group] for group in (sizes, others)]
    behind, ahead = bursts_of(pdus[0], start), bursts_of(pdus[1], start + lead)
    heard = []
    while behind or ahead:
        # In any order in which the one never overtakes the other's count.
        level = behind and ahead and behind[0][0] == ahead[0][0]
        overtaking = level and lead < 32768
        senders = [ahead] if overtaking else [behind] if level else [behind, ahead]
        heard.append(rng.choice([sender for sender in senders if sender]).pop(0))
    received, incomplete = assemble(heard)
    assert sorted(received) == sorted(pdus[0] + pdus[1])
    assert incomplete == 0


@settings(max_examples=200)
@given(st.integers(2, 4), st.integers(71, 300), RANDOM)
def test_senders_who_use_the_same_numbers_never_yield_a_wrong_pdu(senders, size, rng):
    pdus = [rng.randbytes(size) for _ in range(senders)]
    heard = [burst for pdu in pdus for burst in bursts_of([pdu]) if rng.random() > 0.2]
    heard.sort(key=lambda burst: burst[0] + rng.random())
    received, _ = assemble(heard)
    assert set(received) <= set(pdus)
    assert len(set(received)) == len(received)


def test_records_that_end_in_their_own_crc_cannot_be_swapped():
    # All such records leave a CRC in the same state, so they must not line up with the fragments.
    def records(seed):
        bodies = [random.Random(seed + i).randbytes(66) for i in range(3)]
        return b"".join(body + zlib.crc32(body).to_bytes(4, "little") for body in bodies)

    one, other = bursts_of([records(0)]), bursts_of([records(10)])
    assert assemble([one[0], other[1], *one[2:]]) == ([], 1)


@pytest.mark.parametrize("cut", [1, 2, 4])
def test_a_sender_who_restarts_loses_only_the_pdu_that_was_cut_off(cut):
    old, new = bytes([1]) * 300, bytes([2]) * 300
    assert assemble(bursts_of([old])[:cut] + bursts_of([new])) == ([new], 1)


def test_losses_are_counted_by_user_and_as_soon_as_they_are_certain():
    assembler, bursts = PduAssembler(), bursts_of([bytes(200)])
    for user, kept in ((1, [0, 2]), (2, [0, 1]), (5, [0, 1, 2])):
        for index in kept:
            assembler.add(user, *bursts[index])
    assert assembler.incomplete_by_user == {1: 1}
    for burst in bursts_of([b"x"] * 520, start=3):
        assembler.add(2, *burst)
    assert assembler.incomplete_by_user == {1: 1, 2: 1}
    assembler.finish()
    assert assembler.incomplete == 2


def test_a_pdu_that_never_ends_takes_bounded_memory():
    assembler, rng = PduAssembler(), random.Random(0)
    tracemalloc.start()
    try:
        for sequence in range(5000):
            assembler.add(0, sequence, Fragment(rng.randbytes(928), sequence == 0, False))
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 1_000_000
    assert assembler.add(0, 5000, Fragment(b"", False, True)) is None
    assert assembler.incomplete == 1


def test_a_pdu_past_the_limit_is_neither_sent_nor_delivered():
    pdu = bytes(8193)
    with pytest.raises(ValueError, match=r"8193 bytes.*8192"):
        split_pdu(pdu, 928)
    whole = zlib.crc32(pdu).to_bytes(4, "big") + pdu
    bursts = [(i, Fragment(whole[928 * i : 928 * i + 928], i == 0, i == 8)) for i in range(9)]
    assert assemble(bursts) == ([], 1)


def overtaking(pdus, rng):
    """[(sender, burst)] of senders who count alike, in a new order for each number."""
    senders = [bursts_of([pdu], 65530) for pdu in pdus]
    return [
        (sender, senders[sender][place])
        for place in range(len(senders[0]))
        for sender in rng.sample(range(len(pdus)), len(pdus))
    ]


@given(st.sampled_from([(2, 3), (2, 6), (2, 11), (3, 7)]), RANDOM)
def test_senders_who_overtake_each_other_all_get_through(shape, rng):
    pdus = [rng.randbytes(70 * shape[1] - 4) for _ in range(shape[0])]
    received, incomplete = assemble([burst for _, burst in overtaking(pdus, rng)])
    assert (sorted(received), incomplete) == (sorted(pdus), 0)


def test_their_carriers_sort_out_the_longest_pdus():
    rng, assembler = random.Random(4), PduAssembler()
    pdus = [rng.randbytes(8192) for _ in range(3)]
    received = [
        assembler.add(0, *burst, rng.gauss(9e3 * sender, 500))
        for sender, burst in overtaking(pdus, rng)
    ]
    assert sorted(filter(None, received)) == sorted(pdus)
