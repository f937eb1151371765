"""Run `gr-dsk air`, a base and some nodes, and play their vehicles and the ground station."""

import argparse
import json
import random
import select
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from typing import Any

from gr_dsk import instruction_set

TELEMETRY_HZ = 10
# The ground station answers one message in this many.
ANSWER_EVERY = 10


def stop(processes: list[subprocess.Popen[bytes]]) -> None:
    for process in processes:
        process.terminate()
    for process in processes:
        process.communicate()


def open_port(stack: ExitStack) -> socket.socket:
    port = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    port.bind(("127.0.0.1", 0))
    return port


def run(stack: ExitStack, nodes: int, seconds: float, counts: Counter[str]) -> None:
    air = f"ipc://{stack.enter_context(tempfile.TemporaryDirectory(prefix='gr-dsk-'))}/air"
    processes: list[subprocess.Popen[bytes]] = []
    stack.callback(stop, processes)

    def start(*words: object, **options: Any) -> subprocess.Popen[bytes]:
        print("$ gr-dsk", *words, flush=True)
        command = [sys.executable, "-P", "-m", "gr_dsk", *map(str, words)]
        # In a session of its own, so that Ctrl-C does not reach it twice.
        processes.append(subprocess.Popen(command, start_new_session=True, **options))
        return processes[-1]

    start("air", air, "--quiet")
    ground, reports = open_port(stack), {}
    for address in range(1, nodes + 1):
        words = ("node", air, "--address", address, "--udp", 0, "--json", "--quiet")
        reports[start(*words, stdout=subprocess.PIPE, bufsize=0).stdout] = open_port(stack)
    start("base", air, "--udp", ground.getsockname()[1], "--reliable")
    print(f"\nEach vehicle sends {TELEMETRY_HZ} datagrams a second, and the ground station answers")
    print(f"one in {ANSWER_EVERY}. Ctrl-C ends it all.\n", flush=True)

    flying: dict[socket.socket, tuple[str, int]] = {}
    end, due, speed = time.monotonic() + seconds, 0.0, 1.0
    while (now := time.monotonic()) < end and all(p.poll() is None for p in processes):
        if now >= due:
            # The vehicles slow down with the air.
            due = now + min(1, 1 / TELEMETRY_HZ / speed)
            for vehicle, node in flying.items():
                vehicle.sendto(random.randbytes(random.randint(20, 60)), node)
        for ready in select.select([ground, *reports, *flying], [], [], due - now)[0]:
            if ready is ground:
                peer = ground.recvfrom(1500)[1]
                counts["telemetry"] += 1
                if counts["telemetry"] % ANSWER_EVERY == 0:
                    ground.sendto(b"carry on", peer)
            elif ready in flying:
                ready.recv(1500)
                counts["answers"] += 1
            elif (line := ready.readline()) and (report := json.loads(line))["state"] == "joined":
                host, port = report["peer"].split(":")
                flying[reports[ready]] = host, int(port)
                speed = max(report["speed"], 0.01)


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/demo.sh --network", description=__doc__)
    nodes = 1 if instruction_set() == "numpy" else 4
    parser.add_argument("--nodes", type=int, default=nodes, help=f"(default: {nodes})")
    parser.add_argument("--seconds", type=float, default=30, help="(default: 30)")
    args = parser.parse_args()
    if not 1 <= args.nodes <= 32:
        parser.error("--nodes takes 1 to 32, a process each; `gr-dsk sim --network` takes more")
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    counts: Counter[str] = Counter()
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        run(stack, args.nodes, args.seconds, counts)
    print(
        f"\nThe ground station received {counts['telemetry']} datagrams, and the vehicles "
        f"{counts['answers']} answers."
    )
    return 0 if counts["answers"] else 1


if __name__ == "__main__":
    sys.exit(main())
