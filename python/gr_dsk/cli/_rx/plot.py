"""``gr-dsk rx --plot``: the dashboard's view of a whole run, in a window or a file."""

import os
import sys
from pathlib import Path
from typing import Any

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from gr_dsk.link import BurstFormat

_INCHES = (13, 8)


class RecordingPlot:
    """Checks where the picture goes before the run, gathers during it, and draws after it."""

    def __init__(self, fmt: BurstFormat, path: str | Path | None) -> None:
        from gr_dsk.blocks import LinkMonitor

        self._path = Path(path) if path else None
        if self._path:
            _check_file(self._path)
        elif sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
            raise ValueError("--plot has no screen to draw on; name a file, as in --plot link.png")
        self._monitor = LinkMonitor(fmt, average_s=0)

    def attach(self, flowgraph: Any, source: Any, receiver: Any) -> None:
        """Tap the receiver, and the block that feeds it."""
        flowgraph.connect(source, self._monitor)
        flowgraph.msg_connect(receiver, "paths", self._monitor, "paths")

    def finish(self) -> None:
        if self._path:
            figure = Figure(figsize=_INCHES)
            self._monitor.draw(figure)
            figure.savefig(self._path)
        else:
            from matplotlib import pyplot

            self._monitor.draw(pyplot.figure("gr-dsk rx", figsize=_INCHES))
            pyplot.show()


def _check_file(path: Path) -> None:
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"--plot cannot write {path}; end the name with .png, .pdf or .svg")
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(
            f"--plot cannot write {path}; name a file in a folder that you may write to"
        )
