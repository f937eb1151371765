"""Stations in separate processes, joined over ZeroMQ by a simulated channel.

The air hands every station a block of samples, and each answers with as many. So they run in
lockstep, at real time or as fast as the slowest can, and a busy computer loses no samples.

A station's message is its `Hello` as JSON, and then its samples, or none to ask to join. The air's
message is a refusal, which is usually empty, and then samples, or none to say "wait". Samples
are complex64.
"""

import json
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import zmq

from gr_dsk import network
from gr_dsk.arrays import ComplexArray, check_real
from gr_dsk.link import BurstFormat

_VERSION = 1
_BLOCK_S = 0.01
# An answer goes on the air this many blocks later, as through a radio's buffers. Meanwhile the air
# and the stations work at the same time.
_DELAY_BLOCKS = 2
# More than a path's interpolators hold back.
_SPARE = 128
# The air drops a station that keeps it waiting for this long. One that comes back was only slow,
# and is given longer.
_PATIENCE_S = 2.0
_LONGER_PATIENCE_S = 20.0
# A station that hears nothing asks to join this often, and in the end takes the air for gone.
_ASK_S = 0.25
_GONE_S = 4.0
# After a delay, the air runs faster than real time to make up at most this much.
_CATCH_UP_S = 0.1
_MOST_STATIONS = 1024
_FASTEST_RATE = 1e8
_LEAVING = b"leaving"


class Hello(NamedTuple):
    """What a station says of itself. A base has address 0."""

    version: int
    address: int
    symbol_rate: float

    def __str__(self) -> str:
        return f"node {self.address}" if self.address else "a base"


class Path(Protocol):
    """A station's part of the channel. What it hears, and answers, is at its own sample clock."""

    def to_station(self, samples: ComplexArray) -> ComplexArray: ...

    def from_station(self, samples: ComplexArray) -> ComplexArray: ...


@dataclass
class _Member:
    hello: Hello
    path: Path
    patience_s: float
    answers: ComplexArray


class Air:
    """Bases hear the sum of the nodes, and nodes the sum of the bases.

    `make_path` is called for each station that joins, and `say` is told who comes and goes.

    Attributes:
        time: seconds of samples so far.
    """

    def __init__(
        self, address: str, make_path: Callable[[Hello], Path], say: Callable[[str], None]
    ) -> None:
        self.time = 0.0
        self._make_path = make_path
        self._say = say
        self._members: dict[bytes, _Member] = {}
        self._dropped: deque[bytes] = deque(maxlen=_MOST_STATIONS)
        self._block = 0
        self._due = 0.0
        self._socket = _open(zmq.ROUTER, address)
        self.address: str = self._socket.last_endpoint.decode()

    def __len__(self) -> int:
        return len(self._members)

    def close(self) -> None:
        """Stop listening."""
        self._socket.close()

    def step(self) -> None:
        """Pass one block to every station when it is due, or else wait a little for a first one."""
        if not self._members:
            self._listen(_ASK_S)
            return
        self._due = max(self._due + _BLOCK_S, time.monotonic() - _CATCH_UP_S)
        time.sleep(max(0.0, self._due - time.monotonic()))
        self._await_answers()
        uplink, downlink = np.zeros((2, self._block), np.complex64)
        for member in self._members.values():
            sent, member.answers = np.split(member.answers, [self._block])
            band = uplink if member.hello.address else downlink
            band += sent
        for identity, member in self._members.items():
            heard = member.path.to_station(downlink if member.hello.address else uplink)
            self._socket.send_multipart([identity, b"", heard])
        self.time += _BLOCK_S

    def _await_answers(self) -> None:
        self._listen(0)
        began = time.monotonic()
        while late := {k: m for k, m in self._members.items() if len(m.answers) < self._block}:
            identity = min(late, key=lambda key: late[key].patience_s)
            if time.monotonic() < began + late[identity].patience_s:
                self._listen(_ASK_S)
            else:
                self._dropped.append(identity)
                self._say(f"{self._members.pop(identity).hello} stopped answering")

    def _listen(self, timeout_s: float) -> None:
        if not self._socket.poll(1000 * timeout_s):
            return
        with suppress(zmq.Again):
            for _ in range(_MOST_STATIONS * (_DELAY_BLOCKS + 1)):
                identity, *message = self._socket.recv_multipart(zmq.NOBLOCK)
                try:
                    self._read(identity, *message)
                except (ValueError, TypeError) as error:
                    self._members.pop(identity, None)
                    self._socket.send_multipart([identity, str(error).encode(), b""])

    def _read(self, identity: bytes, hello: bytes, samples: bytes) -> None:
        member = self._members.get(identity)
        if hello == _LEAVING:
            if member:
                self._say(f"{self._members.pop(identity).hello} left")
        elif member and samples:
            if len(member.answers) + len(samples) // 8 > (_DELAY_BLOCKS + 2) * self._block + _SPARE:
                raise ValueError("it got more samples than it gave")
            sent = member.path.from_station(np.frombuffer(samples, np.complex64))
            member.answers = np.concatenate([member.answers, sent])
        elif member:
            self._socket.send_multipart([identity, b"", b""])
        # Samples from a stranger answer blocks from before it was dropped.
        elif not samples:
            self._admit(identity, json.loads(hello))

    def _admit(self, identity: bytes, fields: object) -> None:
        if not isinstance(fields, dict) or fields.get("version") != _VERSION:
            raise ValueError("it is of another release; run the same gr-dsk everywhere")
        hello = Hello(**fields)
        if len(self._members) >= _MOST_STATIONS:
            raise ValueError(f"it already has {_MOST_STATIONS} stations")
        check_real("--symbol-rate", hello.symbol_rate, 1, _FASTEST_RATE)
        for other in self._members.values():
            if other.hello.symbol_rate != hello.symbol_rate:
                raise ValueError(f"its stations have --symbol-rate {other.hello.symbol_rate:.10g}")
        path = self._make_path(hello)
        self._block = math.ceil(_BLOCK_S * BurstFormat(symbol_rate=hello.symbol_rate).sample_rate)
        silence = np.zeros(_DELAY_BLOCKS * self._block + _SPARE, np.complex64)
        patience_s = _LONGER_PATIENCE_S if identity in self._dropped else _PATIENCE_S
        self._members[identity] = _Member(hello, path, patience_s, silence)


@contextmanager
def on_the_air(
    address: str,
    station: network.BaseStation | network.Node,
    fmt: BurstFormat,
    serve: Callable[[], None],
    say: Callable[[str | Exception], None],
) -> Iterator[None]:
    """Run a station on the air at `address`, in a thread that calls `serve` after each block.

    While no air runs there, the station hears silence, so that its datagrams age as on a radio.
    `say` is told of that, and is given the exception that ends the thread.
    """
    number = station.address if isinstance(station, network.Node) else 0
    hello = json.dumps(Hello(_VERSION, number, fmt.symbol_rate)._asdict()).encode()
    socket, ending = _open(zmq.DEALER, address), threading.Event()

    def send(*message: Any) -> None:
        with suppress(zmq.Again):  # no air
            socket.send_multipart(message, zmq.NOBLOCK)

    def run() -> None:
        heard_at, gone = time.monotonic(), False
        try:
            while not ending.is_set():
                if socket.poll(1000 * _ASK_S):
                    refusal, samples = socket.recv_multipart()
                    if refusal:
                        raise ValueError(f"the air refused this station: {refusal.decode()}")
                    if samples:
                        send(hello, station.exchange(np.frombuffer(samples, np.complex64)))
                    heard_at, gone = time.monotonic(), False
                else:
                    send(hello, b"")
                    if not gone and (gone := time.monotonic() > heard_at + _GONE_S):
                        say(f"nothing answers; start `gr-dsk air {address}`")
                    if gone:
                        station.exchange(np.zeros(round(_ASK_S * fmt.sample_rate), np.complex64))
                serve()
        except Exception as error:
            say(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ending.set()
        thread.join()
        send(_LEAVING, b"")
        socket.close(linger=round(1000 * _ASK_S))


def _open(kind: int, address: str) -> Any:
    socket = zmq.Context().socket(kind)
    socket.linger = 0
    # Queue nothing for an air that is not there.
    socket.immediate = True
    try:
        (socket.bind if kind == zmq.ROUTER else socket.connect)(address)
    except zmq.ZMQError as error:
        socket.close()
        raise OSError(
            f"cannot use {address} ({zmq.strerror(error.errno)}); "
            "give a free address such as tcp://127.0.0.1:5555"
        ) from error
    return socket
