"""The packets against their specification and their frozen sample, and against rubbish."""

import json
import pickle
import random
import re
import struct
import zlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from packet_air import BASE, PacketAir

from gr_dsk.network import BROADCAST, MAX_NODES, air, wire

HERE = Path(__file__).parent
FROZEN = json.loads((HERE / "frozen" / "protocol-v1.json").read_text())
SPECIFICATION = (HERE.parents[1] / "docs" / "network-protocol.md").read_text()
# By name: the type byte, and each field's name and bits, as the specification's tables give them.
SPECIFIED = {
    name: (
        int(code, 16),
        [(field, int(bits)) for field, bits in re.findall(r"(\w+) (\d+)", fields)],
    )
    for code, name, fields in re.findall(r"(?m)^\| `(0x..)` \| (\w+) \| ([^|]+)", SPECIFICATION)
}


def as_specified(name, data="", **fields):
    data = bytes.fromhex(data)
    if name == "Datagram":
        return bytes([len(data)]) + data
    code, layout = SPECIFIED[name]
    fields = {"length": len(data)} | fields
    bits = f"{code:08b}" + "".join(f"{fields[field]:0{width}b}" for field, width in layout)
    return int(bits, 2).to_bytes(len(bits) // 8, "big") + data


def checked(body, nonce, number):
    crc = zlib.crc32(struct.pack(">IHI", nonce, number >> 32, number % 2**32) + body)
    return body + struct.pack(">I", crc)[1:]


def plain(item):
    if isinstance(item, bytes):
        return {"Datagram": {"data": item.hex()}}
    fields = {k: v.hex() if isinstance(v, bytes) else v for k, v in item._asdict().items()}
    return {type(item).__name__: fields}


def test_the_frozen_sample_is_read_and_written_as_specified():
    nonce = FROZEN[1]["items"][0]["Join"]["nonce"]
    for packet in FROZEN:
        payload = bytes.fromhex(packet["payload"])
        header, frames = wire.decode(payload)
        assert [plain(item) for item in (header, *frames)] == packet["items"]
        body = b"".join(as_specified(n, **f) for item in packet["items"] for n, f in item.items())
        assert wire.encode([header, *frames]) == body
        if isinstance(header, wire.Uplink):
            assert body + wire.check(body, nonce, packet["sequence"]) == payload
            body = checked(body, nonce, packet["sequence"])
        assert body == payload
    names = {name for packet in FROZEN for item in packet["items"] for name in item}
    assert names == {"Datagram", *SPECIFIED}


class HandMadeNode:
    """Says what it is told to, in the specification's bytes."""

    def __init__(self, net, address=7, nonce=0xC0FFEE):
        self.net, self.nonce, self.number = net, nonce, 0
        net.recording = True
        net.run(0.2)
        last = net.sent[-1][1]
        echo = (int.from_bytes(last.payload[3:7], "big") << 16 | last.sequence) % 2**32
        self.link = {"network": 0, "attenuation": 0, "hears": 3}
        self.join = as_specified("Join", address=address, nonce=nonce, echo=echo, **self.link)
        answers = self.say(self.join, 0, 0.3)
        at = answers.index(b"\xf6" + struct.pack(">I", nonce)) + 5
        self.session = int.from_bytes(answers[at : at + 2], "big")

    def say(self, payload, sequence, seconds=0.0):
        """Return the frames that the base sends in the time that follows."""
        self.net.sent.clear()
        self.net.base.receive(air.Arrival(self.net.now, payload, sequence, 3, 9, 9), self.net.now)
        self.net.run(seconds)
        return b"".join(burst.payload[10:] for name, burst in self.net.sent if name == BASE)

    def packet(self, frames):
        self.number += 1
        header = as_specified("Uplink", session=self.session, more=0, clock=0, **self.link)
        return checked(header + frames, self.nonce, self.number), self.number % 2**16


def test_a_node_built_from_the_specification_is_served():
    net = PacketAir()
    node = HandMadeNode(net)
    to = as_specified("To", session=node.session)
    second = as_specified("Part", b"ces".hex(), number=0, last=1, offset=3)
    node.say(*node.packet(b"\x05plain" + second))
    node.say(*node.packet(as_specified("Part", b"pie".hex(), number=0, last=0, offset=0)))
    answer = node.say(*node.packet(as_specified("Segment", b"\0\4sure".hex(), offset=0)), 0.1)
    assert net.data(BASE) == [b"plain", b"pieces", b"sure"]
    assert to + as_specified("Ack", offset=6) in answer

    net.send(BASE, b"down", 7, True)
    assert to + as_specified("Segment", b"\0\4down".hex(), offset=0) in node.say(b"", 0, 0.1)
    node.say(*node.packet(as_specified("Ack", offset=6)), 0.1)
    assert net.receipts[BASE][0][1].confirmed


def test_a_replay_is_refused_even_when_its_sequence_number_comes_round_again():
    net = PacketAir()
    node = HandMadeNode(net)
    recorded = node.packet(b"\x04once")
    node.say(*recorded)
    node.say(*recorded)
    for node.number in (30_000, 60_000, 65_535):
        node.say(*node.packet(b""))
    node.say(*recorded, 0.1)
    assert net.data(BASE) == [b"once"]
    net.run(60)
    node.say(node.join, 0, 0.1)
    assert not net.nodes()
    assert net.base.counts["replayed"] == 3


def test_a_replay_of_everything_delivers_nothing_twice():
    net = PacketAir([7])
    net.recording = True
    net.join().run(0.5)
    for source, sink, reliable in [(7, BASE, 0), (7, BASE, 1), (BASE, 7, 1), (BASE, BROADCAST, 0)]:
        net.send(source, b"once", sink, reliable)
    net.run(1)
    recorded, net.recording = net.sent, False
    for restarted in (None, 7, BASE):
        if restarted is not None:
            net.start(restarted)
        for _ in range(3):
            for source, burst in recorded:
                net.emit(source, burst._replace(time=net.now))
                net.step()
        net.run(4)
    assert net.data(BASE) == net.data(7) == [b"once", b"once"]
    assert net.stations[7].state == "joined"


@given(st.sampled_from([b"", b"\x10", b"\x11", b"\x12"]), st.binary(max_size=60))
def test_any_bytes_are_a_packet_that_encodes_to_them_or_are_refused(first, rest):
    try:
        header, frames = wire.decode(packet := first + rest)
    except wire.MalformedError:
        return
    end = -wire.CHECK_BYTES if isinstance(header, wire.Uplink) else None
    assert wire.encode([header, *frames]) == packet[:end]


def wild_frames(rng, session):
    """Well-formed frames with values that no peer should send."""
    out = b""
    for _ in range(rng.randrange(6)):
        name = rng.choice([name for name, (code, _) in SPECIFIED.items() if code >= 0xF0])
        fields = {
            field: rng.choice([0, 1, rng.randrange(4000), rng.getrandbits(32)]) % 2**bits
            for field, bits in SPECIFIED[name][1]
        }
        if name in ("Part", "Segment"):
            del fields["length"]
            fields["data"] = rng.randbytes(rng.choice([0, 1, 2, 100])).hex()
        out += as_specified(name, **fields | ({"session": session} if name == "To" else {}))
    return out


def mangled(rng, packet):
    packet = bytearray(packet[: rng.choice([None, rng.randrange(len(packet))])])
    for _ in range(rng.randrange(3) if packet else 0):
        packet[rng.randrange(len(packet))] = rng.getrandbits(8)
    return bytes(packet)


def size_of(station):
    return len(pickle.dumps(station))


def test_a_base_survives_rubbish_in_bounded_memory():
    net, rng = PacketAir(), random.Random(0)
    node, sizes = HandMadeNode(net), []
    for count in range(1, 12_001):
        packet, sequence = node.packet(wild_frames(rng, node.session))
        node.say(packet, sequence)
        node.say(
            mangled(rng, rng.choice([packet, bytes.fromhex(rng.choice(FROZEN)["payload"])])), 5
        )
        if count % 20 == 0:
            net.send(BASE, bytes(100), 7, True)
            net.step()
        if count % 4000 == 0:
            sizes.append(size_of(net.base))
    assert max(sizes) < 200_000
    assert all(net.base.counts[name] for name in ("malformed", "foreign", "replayed", "no_session"))
    net.start(8)
    net.join()


def test_a_node_survives_rubbish_in_bounded_memory():
    net, rng = PacketAir([7]).join(), random.Random(0)
    node, sizes = net.stations[7], []
    del net.stations[BASE]
    for count in range(1, 12_001):
        run, sequence = divmod(node._window.newest + 1, 1 << 16)
        clocks = {name: rng.getrandbits(8) for name in ("period", "position", "clock")}
        packet = as_specified("Downlink", network=0, run=run, **clocks)
        packet += as_specified("Accept", nonce=node._nonce, session=9) + wild_frames(rng, 9)
        packet = mangled(rng, packet) if count % 2 else packet
        node.receive(air.Arrival(net.now, packet, sequence, 3, 9, 9), net.now)
        if node._session:
            node._session.number = 9
        if count % 4 == 0:
            net.send(7, bytes(50), reliable=count % 8 == 0)
            net.step()
        if count % 4000 == 0:
            sizes.append(size_of(node))
    assert max(sizes) < 200_000
    assert node.counts["bursts_sent"] > 100


def test_the_base_keeps_queues_for_a_limited_number_of_absent_nodes():
    net = PacketAir()
    for address in range(1, 1001):
        net.send(BASE, b"anyone?", address, True)
    assert net.base.counts["queue_full"] == 1000 - MAX_NODES
    net.run(10.5)
    assert len(net.receipts[BASE]) == 1000
    assert not net.base._peers


@pytest.mark.parametrize("reliable", [False, True])
@pytest.mark.parametrize(("size", "most"), [(1, 2048), (1500, 2**18 // 1500)])
def test_a_queue_has_a_limit_and_counts_what_it_drops(reliable, size, most):
    node = PacketAir([7]).stations[7]
    for _ in range(3000):
        node.send(bytes(size), reliable, 0.0)
    assert (node.status().queued, node.counts["queue_full"]) == (most, 3000 - most)


def test_every_count_is_in_the_manual():
    source = "".join(file.read_text() for file in Path(wire.__file__).parent.glob("*.py"))
    for name in set(re.findall(r'counts\["(\w+)"', source)):
        assert f"`{name}`" in SPECIFICATION
