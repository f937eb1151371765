"""Settings shared by every test: no screen, and the same examples on every run."""

import os
import signal

from commands import cli, refused, spawn  # noqa: F401
from hypothesis import HealthCheck, settings

from gr_dsk.native import instruction_sets

# Through the environment, so that they also hold in the processes that tests start.
os.environ["MPLBACKEND"] = "Agg"
os.environ["QT_QPA_PLATFORM"] = "offscreen"

# A shell's background job ignores Ctrl-C, and so would the commands that tests interrupt.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

# CI demands the kernels. If they built but do not load, their tests must not quietly skip.
if os.environ.get("GR_DSK_BUILD_KERNELS") == "ON" and instruction_sets() == ["numpy"]:
    raise ImportError("GR_DSK_BUILD_KERNELS=ON, but gr_dsk._kernels does not load")

settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")
