"""Every example compiles with grcc, and the two simulation examples do their job."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import yaml

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = sorted((ROOT / "examples").rglob("*.grc"))
TOTALS = re.compile(r"User (\d): BER \S+ \((\d+) errors in (\d+) bits")

each_example = pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.stem)


def run(*arguments, **options):
    result = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=200,
        **options,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """The folder of generated programs. One call, because grcc is slow to start."""
    folder = tmp_path_factory.mktemp("compiled")
    # With HOME goes the tester's own settings and block cache.
    environment = os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder)}
    run(shutil.which("grcc"), "--output", folder, *EXAMPLES, env=environment)
    return folder


@each_example
def test_it_compiles_to_valid_python(example, compiled):
    name = yaml.safe_load(example.read_text())["options"]["parameters"]["id"]
    source = (compiled / f"{name}.py").read_text()
    assert "gr_dsk" in compile(source, name, "exec").co_names


@each_example
def test_it_has_a_note_and_flows_from_left_to_right(example):
    flowgraph = yaml.safe_load(example.read_text())
    assert "note" in [block["id"] for block in flowgraph["blocks"]]
    states = {block["name"]: block["states"] for block in flowgraph["blocks"]}
    backward = [
        (start, end)
        for start, port, end, _ in flowgraph["connections"]
        if port.isdigit() and states[end]["coordinate"][0] <= states[start]["coordinate"][0]
        if not (states[start]["rotation"] or states[end]["rotation"])
    ]
    assert backward == []


@each_example
def test_it_fits_a_full_hd_editor(example):
    """Companion's canvas is then 1660 × 800, beside its block list and above its console."""
    for block in yaml.safe_load(example.read_text())["blocks"]:
        left, top = block["states"]["coordinate"]
        comment = block["parameters"].get("comment", "").splitlines()
        # At the default font: a wide block, a typical height, and the comment's text below it.
        width = max([180, *(5.5 * len(line) for line in comment)])
        assert min(left, top) >= 0, block["name"]
        assert left + width <= 1660, block["name"]
        assert top + 80 + 13 * len(comment) <= 800, block["name"]


@each_example
def test_a_dropped_block_finds_its_format(example):
    blocks = yaml.safe_load(example.read_text())["blocks"]
    formats = {b["id"]: b["name"] for b in blocks if re.fullmatch(r"dsk_\w+_format", b["id"])}
    assert formats
    assert formats == {kind: f"{kind}_0" for kind in formats}


def make_files(folder, size):
    rng = np.random.default_rng(1)
    files = [rng.bytes(size + 100 * user) for user in range(8)]
    for user, content in enumerate(files):
        (folder / f"sent{user}").write_bytes(content)
    return files


def test_the_uplink_prints_each_users_true_error_count(compiled, tmp_path):
    files = make_files(tmp_path, 5000)
    printed = run(compiled / "dsk_uplink.py", "--send", "sent?", "--snr-db", 8, cwd=tmp_path)
    expected = []
    for user, content in enumerate(files):
        received = np.fromfile(tmp_path / f"received{user}.bin", np.uint8)
        wrong = np.unpackbits(received ^ np.frombuffer(content, np.uint8))
        expected.append((user, wrong.sum(), wrong.size))
    assert sorted(tuple(map(int, line)) for line in TOTALS.findall(printed)) == expected
    _, errors, bits = np.sum(expected, axis=0)
    assert 5e-4 < errors / bits < 1e-2


def test_the_uplink_runs_as_it_is(compiled, tmp_path):
    totals = np.array(TOTALS.findall(run(compiled / "dsk_uplink.py", cwd=tmp_path)), int)
    assert sorted(totals[:, 0]) == list(range(8))
    assert totals[:, 1].sum() < 1e-3 * totals[:, 2].sum()
    assert (tmp_path / "received5.bin").read_bytes().count(b"Hello from user 5!") > 900


def test_ctrl_c_ends_the_uplink_with_its_totals(compiled, tmp_path):
    (tmp_path / "long").write_bytes(bytes(500_000))
    command = [sys.executable, compiled / "dsk_uplink.py", "--send", "long"]
    received = tmp_path / "received7.bin"
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and not (received.exists() and received.stat().st_size):
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            printed, _ = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 0
    assert len(TOTALS.findall(printed)) == 8
    assert received.stat().st_size < 500_000


def test_in_the_network_the_base_hears_both_nodes_and_they_hear_it(compiled, spawn):
    process = spawn([sys.executable, "-u", compiled / "dsk_network.py"], stdout=subprocess.PIPE)
    # Message Debug prints a PDU's metadata, and then its bytes in hexadecimal, 16 a line.
    texts = (b"Hello from a node", b"Hello from the base")
    wanted = {(address, text[:16].hex(" ")) for address in "12" for text in texts}
    address = None
    for line in map(bytes.decode, process.stdout):
        address = found[1] if (found := re.search(r"\(address \. (\d+)", line)) else address
        wanted.discard((address, line.removeprefix("0000:").strip()))
        if not wanted:
            break
    assert not wanted
    process.send_signal(signal.SIGINT)
    process.communicate(timeout=60)
    assert process.returncode == 0


MOVE_THE_CONTROLS = """
import json, time
from PyQt5 import Qt
from dsk_point_to_point import dsk_point_to_point

def ber_of_new_frames():
    for frames in (60, 150):  # the first lot empties the buffers
        top.meter.reset()
        while top.meter.frames < frames:
            app.processEvents()
            time.sleep(0.01)
    return top.meter.ber

app = Qt.QApplication([])
top = dsk_point_to_point()
top.start()
top.show()
rates = [ber_of_new_frames()]
top.set_snr_db(16)
top.set_speed_kmh(1000)
top.set_method("sic-mrc")
rates.append(ber_of_new_frames())
top.stop()
top.wait()
print(json.dumps([*rates, top.channel._model.speed_kmh, top.detector._method]))
"""


def test_the_point_to_point_link_follows_its_controls(compiled, tmp_path):
    environment = os.environ | {"XDG_CONFIG_HOME": str(tmp_path)}
    printed = run("-c", MOVE_THE_CONTROLS, cwd=compiled, env=environment)
    at_6_db, at_16_db, *settings = json.loads(printed.splitlines()[-1])
    assert 3 * at_16_db < at_6_db < 0.03
    assert settings == [1000, "sic-mrc"]


SHOW_THE_DASHBOARD = """
from PyQt5 import Qt
import dsk_dashboard

app = Qt.QApplication([])
top = dsk_dashboard.dsk_dashboard()
dsk_dashboard.snippets_main_after_init(top)
top.show()
app.processEvents()
print([box.currentText() for box in top.findChildren(Qt.QComboBox) if box.isVisible()])
"""


def test_the_dashboard_shows_its_mode_chooser(compiled, tmp_path):
    environment = os.environ | {"XDG_CONFIG_HOME": str(tmp_path)}
    assert "'normal'" in run("-c", SHOW_THE_DASHBOARD, cwd=compiled, env=environment)
