"""Cells as numbers, whichever of the point and the comma is the decimal mark."""

import math
import re
from collections.abc import Iterable

import numpy as np

from tank_control.arrays import Array
from tank_control.data_import.headings import known_unit
from tank_control.errors import InputError

_LOGGER_MARKS = "- -- --- ? nan -nan na n/a null none inf -inf +inf ovf err error"
_SPREADSHEET_MARKS = "#n/a #nv #value! #div/0! #num! #ref!"
MISSING = frozenset(["", *_LOGGER_MARKS.split(), *_SPREADSHEET_MARKS.split()])
"""What loggers and spreadsheets write where there is no reading, in lower case."""

MARKS = {"point": ".", "comma": ","}
NUMBER = re.compile(r"([-+]?(?:\d[\d.,' ]{0,40}|[.,]\d{1,40})(?:[eE][-+]?\d{1,3})?)\s?([^\W\d_]{1,4}|°[CF]|%)?")
"""A number in any convention, and the unit that may follow it."""

_COULD_BE_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_WELL_GROUPED = {mark: re.compile(rf"[-+]?\d{{1,3}}(?:[{mark}' ]\d{{3}})+(?!\d)[^{mark}' ]*") for mark in ".,"}


def _other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def shown_mark(cell: str) -> str | None:
    """The decimal mark that a number gives away, or None for one such as 12 or 1,234 that does not."""
    if "." not in cell and "," not in cell:
        return None
    last = "." if cell.rfind(".") > cell.rfind(",") else ","
    occurs_once = cell.count(last) == 1
    if _COULD_BE_GROUPED[last].fullmatch(cell):
        return None if occurs_once else _other_mark(last)  # 1,234 or 1,234,567
    return last if occurs_once else None


def shown_marks(cells: Iterable[str]) -> set[str]:
    """Every decimal mark that the numbers among `cells` give away."""
    matches = filter(None, map(NUMBER.fullmatch, cells))
    marks = (shown_mark(match[1].strip()) for match in matches)
    return set(filter(None, marks))


def _undecided_mark(numbers: list[str], stated: str | None, usual: str | None) -> str:
    """The decimal mark of a column whose own cells, such as 1,234, do not show it."""
    marked = [cell for cell in numbers if "." in cell or "," in cell]
    if stated or not marked:
        return stated or "."
    mark = "." if "." in marked[0] else ","
    if usual == mark or (usual is None and mark == "."):
        return mark
    # Thousands are believable only where the column also holds smaller numbers, written with no mark.
    if usual is not None and len(marked) < len(numbers):
        return usual
    raise InputError(
        f'"{marked[0]}" could be {marked[0].replace(mark, ".")} or {marked[0].replace(mark, "")}. '
        "Name the decimal mark with --decimal point or --decimal comma."
    )


def _number(cell: str, column_mark: str) -> float:
    mark = shown_mark(cell) or column_mark
    grouping = _other_mark(mark)
    if grouping in cell or " " in cell or "'" in cell:
        if not _WELL_GROUPED[grouping].fullmatch(cell):
            return math.nan
        cell = cell.replace(grouping, "").replace(" ", "").replace("'", "")
    try:
        return float(cell.replace(mark, "."))
    except ValueError:
        return math.nan


def _number_and_unit(cell: str) -> tuple[str, str]:
    """A cell's number and the unit after it. Both are empty if it is no number, or if other letters follow."""
    match = NUMBER.fullmatch(cell)
    if not match:
        return "", ""
    unit = match[2] or ""
    if unit and unit != "in" and not known_unit(unit):
        return "", ""
    return match[1].strip(), unit


def parse_numbers(cells: list[str], stated: str | None, usual: str | None) -> tuple[Array, set[str]]:
    """A column's numbers, NaN where a cell holds none, and the units written after them.

    `stated` is the decimal mark that the user named, and `usual` the one that the rest of the file shows.
    """
    if "," not in (stated, usual):
        try:  # plain numbers with points, the usual case, are read at numpy's speed
            values = np.array([cell or "nan" for cell in cells], dtype=object).astype(float)
            return np.where(np.isfinite(values), values, np.nan), set()
        except ValueError:
            pass
    numbers = []
    units = set()
    for cell in cells:
        number, unit = _number_and_unit(cell)
        numbers.append(number)
        if unit:
            units.add(unit)
    mark = next(filter(None, map(shown_mark, numbers)), None)
    mark = mark or _undecided_mark([number for number in numbers if number], stated, usual)
    values = np.fromiter((_number(number, mark) for number in numbers), float, len(numbers))
    return np.where(np.isfinite(values), values, np.nan), units
