"""``gr-dsk channel``."""

from gr_dsk.cli._channel.command import add_arguments, run

__all__ = ["add_arguments", "run"]
