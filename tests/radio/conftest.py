"""Fixtures that run the mock radios, and GRC's compiler."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from mock_bench import bench, isolated  # noqa: F401

ROOT = Path(__file__).resolve().parents[2]
GRCC = "from gnuradio.grc.compiler import main; main()"


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """Give the command that runs one of the radio examples, compiled by grcc."""
    folder = tmp_path_factory.mktemp("examples")
    names = ["ip_tunnel", "link", "record", "replay", "radio_rx", "radio_tx"]
    names += ["paper_chain", "paper_usrp_rx", "paper_usrp_tx"]
    names += ["soapy_rx", "soapy_tx", "usrp_rx", "usrp_tx"]
    sources = [ROOT / "examples" / f"{name}.grc" for name in names]
    for name in ("usrp_rx", "usrp_tx"):
        saved = (ROOT / f"tests/surface/released/1.0.0/examples/{name}.grc").read_text()
        sources.append(folder / f"released_{name}.grc")
        sources[-1].write_text(saved.replace(f"id: dsk_{name}", f"id: dsk_released_{name}"))
    subprocess.run(
        [sys.executable, "-c", GRCC, "-o", folder, *sources],
        env=os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder)},
        check=True,
    )
    return lambda name: [sys.executable, "-u", folder / f"dsk_{name}.py"]
