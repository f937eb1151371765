"""The dashboard example, compiled and run: its picture follows its sliders."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]

MOVE_THE_SLIDERS = """
import json, time
from PyQt5 import Qt
from dsk_dashboard import dsk_dashboard
from gr_dsk.blocks._monitor._view import View

def picture():
    bursts, _, paths, snr = top._monitor_win.figure.axes[:4]
    outlines = [path.vertices for path in bursts.collections[0].get_paths()]
    (image,) = paths.images
    bottom, top_khz = image.get_extent()[2:]
    strong = (image.get_array() > -10).any(axis=1)
    return {
        "snr_db": [bar.get_height() for bars in snr.containers for bar in bars],
        "starts_s": {round(corners[:4, 1].mean()): corners[0, 0] for corners in outlines},
        "doppler_khz": strong.mean() * (top_khz - bottom),
    }

def print_once_it_shows(users):
    while len(picture()["snr_db"]) != users:
        app.processEvents()
        time.sleep(0.02)
    print("shown", json.dumps(picture()))

app = Qt.QApplication([])
top = dsk_dashboard()
top.set_snr_db(12)
top.set_active_users(3)
top.start()
top.show()
print_once_it_shows(users=3)
top.set_snr_db(24)
top.set_speed_kmh(0)
top.set_active_users(1)
print_once_it_shows(users=1)

# Ctrl-C's handler stops the flowgraph from wherever the main thread is, which may be a redraw.
def stop(*_):
    time.sleep(0.6)
    top.stop()
    top.wait()
    app.quit()

View.update = stop
app.exec_()
"""


def test_the_picture_follows_the_sliders(tmp_path):
    environment = os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(tmp_path)}
    environment.pop("XDG_CONFIG_HOME", None)
    options = {"cwd": tmp_path, "env": environment, "text": True, "timeout": 200}
    grcc = [sys.executable, shutil.which("grcc"), ROOT / "examples/dashboard.grc"]
    subprocess.run(grcc, check=True, **options)
    printed = subprocess.check_output([sys.executable, "-c", MOVE_THE_SLIDERS], **options)

    before, after = (json.loads(line[6:]) for line in printed.splitlines() if line[:5] == "shown")
    assert before["snr_db"] == pytest.approx([12] * 3, abs=1.5)
    slots = np.array(list(before["starts_s"].values())) / (35456 / 7.68e6)
    assert len(slots) == 3
    assert np.diff(np.sort(slots % 1)).min() > 0.01
    # 500 km/h at 5 GHz spreads over ±2.3 kHz.
    assert 3 < before["doppler_khz"] < 6
    assert after["snr_db"][0] > before["snr_db"][0] + 3
    assert after["doppler_khz"] < 1
