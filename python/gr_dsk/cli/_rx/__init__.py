"""``gr-dsk rx``."""

from gr_dsk.cli._rx.command import add_arguments, run

__all__ = ["add_arguments", "run"]
