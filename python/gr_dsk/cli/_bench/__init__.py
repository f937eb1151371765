"""``gr-dsk bench``."""

from gr_dsk.cli._bench.command import add_arguments, run

__all__ = ["add_arguments", "run"]
