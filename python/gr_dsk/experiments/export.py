"""Results as a table for other programs: CSV, or MATLAB's .mat."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gr_dsk.experiments._results import Result
from gr_dsk.experiments._store import write_atomically


def export_results(results: Sequence[Result], path: str | Path) -> None:
    """Write a row for each result and a column for each field of `as_dict`, as .csv or .mat.

    In a .mat file each column is a variable: numbers, or a cell array of text. True and false are
    1 and 0. A figure that does not apply is an empty cell in CSV, and NaN in .mat.
    """
    check_export_path(path)
    if not results:
        raise ValueError("there are no results to export: run at least one point")
    rows = [
        {name: int(v) if isinstance(v, bool) else v for name, v in result.as_dict().items()}
        for result in results
    ]
    write_atomically(Path(path), _WRITERS[Path(path).suffix.lower()](rows))


def check_export_path(path: str | Path) -> None:
    """Refuse, before any work, a table that could not be written."""
    if not is_export_path(path):
        raise ValueError(f"cannot export to {path}: end the name with {' or '.join(_WRITERS)}")
    if not Path(path).parent.is_dir():
        raise ValueError(f"cannot export to {path}: create the folder {Path(path).parent} first")
    if Path(path).is_dir():
        raise ValueError(f"cannot export to {path}, which is a folder: name a file")


def is_export_path(path: str | Path) -> bool:
    """Whether the name is that of a table."""
    return Path(path).suffix.lower() in _WRITERS


def _csv(rows: list[dict[str, Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def _mat(rows: list[dict[str, Any]]) -> bytes:
    import scipy.io  # slow to import, and rarely needed

    columns = {}
    for name in rows[0]:
        values = [row[name] for row in rows]
        if any(isinstance(value, str) for value in values):
            columns[name] = np.array([value or "" for value in values], object)
        else:
            columns[name] = np.array(values, np.float64)
    data = io.BytesIO()
    scipy.io.savemat(data, columns, oned_as="column")
    return data.getvalue()


_WRITERS = {".csv": _csv, ".mat": _mat}
