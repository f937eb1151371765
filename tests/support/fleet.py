"""Real gr-dsk air, base and node processes, and the sockets that talk to them."""

import json
import signal
import socket
import subprocess
import threading

from link_support import GR_DSK, wait_until


class Station:
    """A running base or node, with the lines of JSON that it has printed."""

    def __init__(self, spawn, words, errors):
        self.reports, self._errors = [], errors
        with errors.open("w") as log:
            self.process = spawn([*words, "--json"], stdout=subprocess.PIPE, stderr=log)
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self):
        for line in self.process.stdout:
            self.reports.append(json.loads(line))

    def until(self, condition):
        """Wait for a report from now on that meets a condition, and return it."""
        first = max(0, len(self.reports) - 1)

        def found():
            assert self.process.poll() is None, self.said()
            return next(filter(condition, self.reports[first:]), None)

        wait_until(found)
        return found()

    def joined(self):
        return self.until(lambda report: report["state"] == "joined")

    def counted(self, name, least=1):
        return self.until(lambda report: report["counts"].get(name, 0) >= least)

    def said(self):
        return self._errors.read_text()

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        assert self.process.wait(60) == 0, self.said()


class Fleet:
    """An air in a test's folder. Its address is a file, which crosses network namespaces."""

    def __init__(self, spawn, folder, *flags):
        """Every station is given `flags`."""
        self._flags = flags
        self._spawn, self._folder, self._started = spawn, folder, 0
        self.air = None

    def start_air(self, *flags):
        with (self._folder / "air.log").open("a") as log:
            self.air = self._spawn([*GR_DSK, "air", "ipc://air", *flags], stderr=log)

    def air_said(self):
        return (self._folder / "air.log").read_text()

    def start(self, command, *flags, within=(), radio=("ipc://air",)):
        self._started += 1
        words = [*within, *GR_DSK, command, *radio, *self._flags, *flags]
        return Station(self._spawn, words, self._folder / f"{self._started}.log")


def udp_port():
    port = socket.socket(type=socket.SOCK_DGRAM)
    port.bind(("127.0.0.1", 0))
    port.settimeout(60)
    return port


def place(peer):
    host, port = peer.split(":")
    return host, int(port)
