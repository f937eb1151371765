"""Fixtures that run gr-dsk's commands as a user would."""

import subprocess
from typing import NamedTuple

import pytest

from gr_dsk.cli.main import main


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Run a command line in a scratch folder, in this process, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        try:
            returned = main(line.split())
        except SystemExit as stop:
            returned = stop.code
        result = Result(returned, *capfd.readouterr())
        assert result.status == status, result
        return result

    return run


@pytest.fixture
def refused(cli):
    """Run a command line that must fail with one line, and return that line."""

    def run(line, status=2):
        (message,) = cli(line, status).err.splitlines()
        return message

    return run


@pytest.fixture
def spawn(tmp_path):
    """Start processes in the scratch folder; none outlives the test."""
    processes = []

    def start(words, **options):
        processes.append(subprocess.Popen(list(map(str, words)), cwd=tmp_path, **options))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()
