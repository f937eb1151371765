"""Tables of numbers, as people, spreadsheets and instruments save them."""

import codecs
import csv
import difflib
import math
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gr_dsk.arrays import RealArray

_MAX_BYTES = 1 << 24
# The units in which a column may be given, by the unit that is asked for.
_UNITS = {
    "s": {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12},
    "hz": {"hz": 1.0, "khz": 1e3},
    "deg": {"deg": 1.0, "degrees": 1.0, "rad": 180 / math.pi, "radians": 180 / math.pi},
}
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "μ": "u", "°": "deg"})
_CELL = re.compile(r"([-+]?[.,]?\d[\d., ']*?(?:e[-+]?\d+)?) *([a-z]*)")
# A number whose one mark could be a decimal mark or could separate thousands.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# A line that begins with one of a spreadsheet's errors, such as #N/A or #DIV/0!, is no comment.
_COMMENT = re.compile(r"%|#(?!n/a$|nv$|##+$|[\w/]+[!?]$)")

_Row = tuple[int, list[str]]  # a line's number, and its cells


def read_table(
    path: str | os.PathLike[str], required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, RealArray]:
    """Read columns of finite numbers from a CSV file, by their headings.

    A column is asked for as quantity_unit, such as "delay_s", which also finds "Delay (ns)" and
    converts it. "gain_db|power_db" finds either, and is returned under the first name. An optional
    column that is absent is left out. Titles, comments, empty rows and other columns are skipped.

    Raises:
        ValueError: with the file, the line and the remedy.
    """
    try:
        headings, rows = _split(_text(Path(path)), required)
        columns = {}
        for names in (*required, *optional):
            if found := _find(names, headings):
                columns[names.split("|")[0]] = found
            elif names in required or _resembles(names, headings):
                raise ValueError(
                    f"no column is headed {names.replace('|', ' or ')}: its headings are "
                    f"{', '.join(filter(None, headings))}; rename one, with its unit"
                )
        mark = _decimal_mark([cells[index] for _, cells in rows for index, _ in columns.values()])
        return {
            name: np.array([_number(row, index, name, unit, mark) for row in rows])
            for name, (index, unit) in columns.items()
        }
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError(f"the file is over {_MAX_BYTES >> 20} MB; give a shorter table")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise ValueError("the file is not text; save the table as CSV")
    return unicodedata.normalize("NFKC", text).translate(_SPELLINGS).lower()


def _split(text: str, required: Sequence[str]) -> tuple[list[str], list[_Row]]:
    """Return the headings and the rows below them, with the separator that finds most columns."""
    lines = text.splitlines(keepends=True)
    best, header, separator = (0, 0), 0, ","
    for number, line in enumerate(lines[:200]):
        for candidate in ",;\t| ":
            headings = _headings(line, candidate)
            exact = sum(bool(_find(names, headings)) for names in required)
            if (score := (exact, sum(_resembles(names, headings) for names in required))) > best:
                best, header, separator = score, number, candidate
    if not any(best):
        wanted = ",".join(names.split("|")[0] for names in required)
        raise ValueError(f"there is no line of headings; begin the table with the line {wanted}")
    headings, rows = _headings(lines[header], separator), []
    for number, cells in _rows(lines[header + 1 :], separator):
        if not any(cells) or _COMMENT.match(cells[0]) or cells == headings:
            continue
        if any(cell and not cell.startswith("#") for cell in cells[len(headings) :]):
            raise ValueError(
                f"line {header + 1 + number} has more cells than there are headings; "
                "give each column a heading, and write decimals with a point"
            )
        rows.append((header + 1 + number, cells + [""] * (len(headings) - len(cells))))
    if rows and not re.search(r"\d", "".join(rows[0][1])):  # a line of units
        headings = [
            heading if _words(heading)[-1:] == _words(unit) else f"{heading} {unit}".strip()
            for heading, unit in zip(headings, rows.pop(0)[1], strict=False)
        ]
    if not rows:
        raise ValueError("there are no rows below the headings; add at least one")
    return headings, rows


def _rows(lines: list[str], separator: str) -> Iterator[_Row]:
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)


def _headings(line: str, separator: str) -> list[str]:
    # NumPy's savetxt writes the headings as a comment. A unit in brackets is not a column.
    line = re.sub(r" +(?=[(\[])", "", line.lstrip("#% "))
    headings = next(_rows([line], separator))[1]
    while headings and not headings[-1]:
        headings.pop()
    return headings


def _words(heading: str) -> list[str]:
    return [word for word in re.findall(r"[^\W_]+", heading) if word != "in"]


def _find(names: str, headings: list[str]) -> tuple[int, str] | None:
    """Return the column that has one of these names, and its unit."""
    for name in names.split("|"):
        *quantity, unit = name.split("_")
        found = [
            (index, given)
            for index, heading in enumerate(headings)
            for given in _UNITS.get(unit, [unit])
            if "".join(_words(heading)) == "".join([*quantity, given])
        ]
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns are headed {name}; keep one")
        if found:
            return found[0]
    return None


def _resembles(names: str, headings: list[str]) -> bool:
    """Whether a heading is one of these names misspelt, or with another unit or none."""
    firsts = [word for heading in headings for word in _words(heading)[:1]]
    return any(
        difflib.get_close_matches(name.split("_")[0], firsts, cutoff=0.8)
        for name in names.split("|")
    )


def _decimal_mark(cells: list[str]) -> str:
    """Return the decimal mark of the first number that leaves no doubt, or "" if none does."""
    for match in filter(None, map(_CELL.fullmatch, cells)):
        marks = re.findall("[.,]", match[1])
        if marks and marks.count(marks[-1]) == 1 and not _AMBIGUOUS.fullmatch(match[1]):
            return str(marks[-1])
    return ""


def _number(row: _Row, index: int, name: str, unit: str, mark: str) -> float:
    line, cell = row[0], row[1][index].partition(" #")[0].strip()
    wanted = name.rpartition("_")[2]
    scales = _UNITS.get(wanted, {unit: 1.0})
    if (match := _CELL.fullmatch(cell)) and (match[2] or unit) in scales:
        if not mark and "," in match[1] and _AMBIGUOUS.fullmatch(match[1]):
            raise ValueError(
                f"line {line} has {cell} for {name}, and the comma may mark decimals or "
                "thousands; write decimals with a point, and thousands with no mark"
            )
        point, group = ("[,]", "[. ']") if mark == "," else ("[.]", "[, ']")
        plain, grouped = rf"\d*{point}?\d*(e.*)?", rf"[1-9]\d?\d?({group}\d\d\d)+({point}\d*)?"
        if re.fullmatch(f"[-+]?({plain}|{grouped})", match[1]):
            value = float(re.sub(group, "", match[1]).replace(",", ".")) * scales[match[2] or unit]
            if math.isfinite(value):
                return value
    raise ValueError(
        f"line {line} has {repr(cell) if cell else 'nothing'} for {name}; give a finite number "
        f"such as -1{mark or '.'}5, or begin the line with # to skip it"
    )
