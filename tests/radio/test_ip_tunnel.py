"""--tun and examples/ip_tunnel.grc carry IP between network namespaces of the test's own."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from fleet import Fleet
from link_support import random_bytes, wait_until

SERVER = """
import socket, sys
with socket.create_server((sys.argv[1], 5000)) as server:
    print("listening", file=sys.stderr, flush=True)
    sys.stdout.buffer.write(server.accept()[0].makefile("rb").read())
"""
CLIENT = """
import socket, sys
with socket.create_connection((sys.argv[1], 5000)) as connection, open("sent", "rb") as file:
    connection.sendfile(file)
"""


def why_not():
    if os.geteuid():
        return "needs root, to make network namespaces and TUN interfaces"
    if missing := [tool for tool in ("ip", "ping", "unshare", "nsenter") if not shutil.which(tool)]:
        return f"needs {' and '.join(missing)}, which scripts/test.sh installs"
    probe = ["unshare", "--net", "ip", "tuntap", "add", "probe", "mode", "tun"]
    if subprocess.run(probe, capture_output=True).returncode:
        return "root may not make a network namespace or a TUN interface here"
    return None


def inside(process, *words):
    return ["nsenter", f"--net=/proc/{process.pid}/ns/net", *map(str, words)]


@pytest.fixture
def namespace(spawn):
    """Make a namespace that lasts as long as the test: a process holds it."""
    if reason := why_not():
        pytest.skip(reason)

    def make():
        holder = spawn(["unshare", "--net", "cat"], stdin=subprocess.PIPE)
        wait_until(lambda: Path(f"/proc/{holder.pid}/comm").read_text() == "cat\n")
        return holder

    return make


def run(where, line, check=True):
    words = inside(where, *line.split())
    return subprocess.run(words, check=check, capture_output=True, text=True, timeout=90).stdout


def assert_pings(where, target, size=1472):
    # With a deadline, ping goes on until it has two replies.
    replies = run(where, f"ping -n -c 2 -w 80 -s {size} {target}")
    assert replies.count(f"{size + 8} bytes from {target}") >= 2


def test_ping_and_tcp_cross_the_network_and_a_node_keeps_to_its_address(namespace, spawn, tmp_path):
    ground, first, second = namespace(), namespace(), namespace()
    fleet = Fleet(spawn, tmp_path, "--symbol-rate", "300k")
    fleet.start_air("--snr", 20)
    base = fleet.start("base", "--tun", within=inside(ground))
    nodes = [
        fleet.start("node", "--address", address, "--tun", within=inside(where))
        for address, where in ((7, first), (300, second))
    ]
    assert [node.joined()["peer"] for node in nodes] == ["10.77.0.7", "10.77.1.44"]
    assert_pings(ground, "10.77.0.7")
    assert_pings(first, "10.77.1.44", size=56)

    (tmp_path / "sent").write_bytes(data := random_bytes(20_000))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    server = spawn(inside(ground, sys.executable, "-c", SERVER, "10.77.255.254"), **pipes)
    assert server.stderr.readline() == b"listening\n"
    spawn(inside(second, sys.executable, "-c", CLIENT, "10.77.255.254"))
    assert server.communicate(timeout=200)[0] == data

    def echo_requests():
        return re.search(r"(?m)^IcmpInEchos +(\d+)", run(ground, "nstat -asz"))[1]

    before = echo_requests()
    run(first, "ip addr add 10.77.1.44/32 dev dsk0")
    run(first, "ping -n -c 3 -i 0.2 -W 0.1 -I 10.77.1.44 10.77.255.254", check=False)
    base.counted("wrong_source")
    assert echo_requests() == before
    assert "node 7 sends as 10.77.1.44" in base.said()

    run(second, "ip link delete dsk0")
    assert nodes[1].process.wait(60) == 2
    assert "interface dsk0 is gone" in nodes[1].said()
    base.stop()
    assert "dsk0" not in run(ground, "ip link")


def test_the_example_carries_ip(namespace, example, spawn):
    radios, first, second = namespace(), namespace(), namespace()
    tunnel = spawn(inside(radios, *example("ip_tunnel")))
    wait_until(lambda: {"dsk0:", "dsk1:"} <= set(run(radios, "ip link").split()))
    for number, host in enumerate((first, second)):
        run(radios, f"ip link set dsk{number} netns {host.pid}")
        run(host, f"ip addr add 10.0.0.{number + 1}/24 dev dsk{number}")
        run(host, f"ip link set dsk{number} up")
    assert_pings(first, "10.0.0.2")
    tunnel.send_signal(signal.SIGINT)
    assert tunnel.wait(60) == 0
