"""The quick part of `scripts/check-install.sh no-gnuradio`."""

import json
import sys

import pytest


@pytest.fixture
def hidden(user):
    """Variables under which GNU Radio does not import."""
    for module in ("gnuradio", "pmt"):
        (user.home / f"{module}.py").write_text(f"raise ModuleNotFoundError('no {module}')")
    return {"PYTHONPATH": f"{user.home}:{user.environment['PYTHONPATH']}"}


def test_simulation_needs_no_gnuradio(user, hidden):
    words = "sim --users 2 --snr 4 --frames 20 --seed 1 --workers 1 --json"
    output = user.gr_dsk(*words.split(), **hidden)
    # A checkout whose kernels are not built says so first.
    (point,) = json.loads(output[output.index("[") :])
    assert 0 < point["ber"] < 0.1


def test_asking_for_a_block_says_what_to_install(user, hidden):
    code = "from gr_dsk.blocks import Receiver"
    assert "apt install gnuradio" in user.run(sys.executable, "-c", code, status=1, **hidden)
    (line,) = user.gr_dsk("tx", __file__, "out.cf32", status=2, **hidden).splitlines()
    assert "apt install gnuradio" in line
