"""Transmitter and receiver as separate processes, over ZeroMQ on loopback."""

import socket
import time

import pytest
import zmq
from link_support import BURST, GR_DSK, random_bytes


@pytest.fixture
def address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def test_a_file_goes_from_one_process_to_another(spawn, tmp_path, address):
    (tmp_path / "a.bin").write_bytes(data := random_bytes(5000))
    rx = spawn([*GR_DSK, "rx", address, "--user", 3])
    tx = spawn([*GR_DSK, "tx", "a.bin", address, "--user", 3])
    assert (tx.wait(100), rx.wait(100)) == (0, 0)
    assert (tmp_path / "user3.bin").read_bytes() == data


def test_a_receiver_that_stalls_still_gets_the_last_burst(spawn, tmp_path, address):
    count = 40
    (tmp_path / "a.bin").write_bytes(bytes(63 * (count - 1)))
    tx = spawn([*GR_DSK, "tx", "a.bin", address])
    with zmq.Context() as context, context.socket(zmq.PULL) as pull:
        pull.rcvhwm, pull.rcvbuf, pull.rcvtimeo = 1, 1 << 16, 60_000
        pull.connect(address)
        left = 8 * count * BURST
        while left > 8 * 20 * BURST:
            left -= len(pull.recv())
            pull.rcvtimeo = 10_000
        time.sleep(2)
        while left:
            left -= len(pull.recv())
    assert tx.wait(60) == 0


def test_rx_gives_up_on_a_sender_that_never_sends(refused):
    with zmq.Context() as context, context.socket(zmq.PUSH) as push:
        port = push.bind_to_random_port("tcp://127.0.0.1")
        assert "no samples arrived" in refused(f"rx tcp://127.0.0.1:{port} --timeout 0.2", status=1)


def test_an_address_in_use_gets_one_line(refused, tmp_path):
    (tmp_path / "a.bin").write_bytes(b"a")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in refused(f"tx a.bin tcp://127.0.0.1:{taken.getsockname()[1]}")


def test_a_slow_reader_of_a_unix_socket_gets_every_sample(spawn, tmp_path):
    (tmp_path / "a.bin").write_bytes(bytes(63 * 3))
    address = f"ipc://{tmp_path}/s"
    tx = spawn([*GR_DSK, "tx", "a.bin", address])
    with zmq.Context() as context, context.socket(zmq.PULL) as pull:
        pull.rcvhwm, pull.rcvtimeo = 1, 60_000
        pull.connect(address)
        left = 8 * 4 * BURST - len(pull.recv())
        time.sleep(2.5)
        pull.rcvtimeo = 10_000
        while left:
            time.sleep(0.1)
            left -= len(pull.recv())
    assert tx.wait(60) == 0
