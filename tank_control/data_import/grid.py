"""From rows of cells to a table, in one pass. Rows that hold no sample are skipped and counted."""

import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain, islice, repeat

import numpy as np

from tank_control.data_import import layout
from tank_control.data_import.headings import known_unit, split_heading, unit_of
from tank_control.data_import.layout import Headings, Row
from tank_control.data_import.numbers import shown_marks
from tank_control.data_import.table import MAX_CELLS, MAX_COLUMNS, Column, Table
from tank_control.errors import InputError
from tank_control.files.units import plain

_LAYOUT_ROWS = 400  # the layout is judged on this many rows
_CHUNK_ROWS = 4096
_MAX_OVERLONG_SHARE = 0.1
_REMARK = re.compile(r"#|%|//|(total|sum|mean|average)\b", re.IGNORECASE)


def _tidy(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that hold anything, with their cells trimmed and on one line."""
    for line, cells in rows:
        joined = "".join(cells)
        if not joined.isascii() or "\n" in joined:
            cells = [plain(cell).replace("\n", " ").replace("\ufeff", "") for cell in cells]
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > MAX_COLUMNS:
            raise InputError(f"has more than the limit of {MAX_COLUMNS} columns on line {line}. Put a sample a row.")
        if cells:
            yield line, cells


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def _check_units(line: int, cells: list[str], headings: Headings) -> None:
    """Refuse headings or a units row that come again with another unit, as where two logs were joined."""
    is_units_row = layout.is_units_row(cells) and not any(map(layout.is_value, cells))
    for cell, heading, unit_below in zip(cells, headings.names, chain(headings.units, repeat("")), strict=False):
        name, old = split_heading(heading)
        old = old or unit_below
        name_again, unit_again = split_heading(cell)
        new = known_unit(cell) if is_units_row else None
        if not new and name_again == name:
            new = unit_again
        if old and new and old != new:
            raise InputError(f'changes the unit of "{name}" from {old} to {new} on line {line}. Split the file there.')


class _Collector:
    """Sorts rows into samples and the rest, and keeps the samples as one string a column."""

    def __init__(self, headings: Headings, value_columns: list[int], width: int) -> None:
        self.headings = headings
        self.lines = array("q")  # of the samples
        self.dropped: list[int] = []  # see `Table.dropped`
        self._value_columns = value_columns
        self._width = width
        self._skipped = array("q")
        self._overlong = array("q")
        self._order: list[int] | None = None  # where each column is, after headings that came again in another order
        self._pending: list[list[str]] = []
        self._chunks: list[list[str]] = [[] for _ in range(width)]

    def add(self, line: int, cells: list[str]) -> None:
        if not layout.is_data(cells, self._value_columns):
            self._add_text(line, cells)
        elif len(cells) > self._width:
            self._overlong.append(line)
            self.dropped = self.dropped or [line]
        else:
            self._add_sample(line, _padded(cells, self._width))

    def _add_sample(self, line: int, cells: list[str]) -> None:
        if self._order is not None:
            cells = _padded([cells[at] for at in self._order], self._width)
        self.lines.append(line)
        self._pending.append(cells)
        if len(self._pending) == _CHUNK_ROWS:
            self._flush()

    def _add_text(self, line: int, cells: list[str]) -> None:
        names = self.headings.names
        if not names:
            self.headings = layout.late_headings(line, cells, self._width)
            if self.headings.names:
                return
        elif self.headings.lines == [line - 1] and layout.is_units_row(cells) and self.lines:
            self.headings = Headings(names, [unit_of(cell) for cell in cells], [line - 1, line])
            return
        self._skipped.append(line)
        if not self.dropped and any(map(layout.is_value, cells)) and not _REMARK.match(cells[0]):
            self.dropped.append(line)
        cells = layout.uncommented(cells)
        if cells == names:
            self._order = None
        elif sorted(cells) == sorted(names):
            self._order = [cells.index(name) for name in names]
        elif self._order is None:
            _check_units(line, cells, self.headings)

    def _flush(self) -> None:
        if len(self.lines) * self._width > MAX_CELLS:
            raise InputError(f"has more than the limit of {MAX_CELLS:,} cells. Split it, or drop columns.")
        for chunks, cells in zip(self._chunks, zip(*self._pending, strict=True), strict=False):
            chunks.append("\n".join(cells))
        self._pending = []

    def columns(self) -> list[Column]:
        """The columns, once every row has been added."""
        if len(self._overlong) > _MAX_OVERLONG_SHARE * len(self.lines):
            raise InputError(
                f"has more cells on line {self._overlong[0]} than its {self._width} headings. Give every column a "
                "heading. With decimal commas, separate the cells with semicolons or tabs."
            )
        self._flush()
        names = _padded(self.headings.names, self._width)
        units = _padded(self.headings.units, self._width)
        columns = []
        for at in range(self._width):
            content = "\n".join(self._chunks.pop(0))  # popped, so that no column is in memory twice
            columns.append(Column.headed(names[at] or f"column {at + 1}", content, units[at]))
        return columns

    def notes(self) -> list[str]:
        """What was read, and what was skipped."""
        heading_lines = " and ".join(map(str, self.headings.lines))
        found = f"headings on line {heading_lines}" if heading_lines else "no headings"
        notes = [f"{len(self.lines)} rows from line {self.lines[0]}, {found}"]
        for why, lines in (
            ("hold no data (repeated headings, notes, totals)", self._skipped),
            ("have too many cells", self._overlong),
        ):
            if lines:
                notes.append(f"skipped lines that {why}: {len(lines)}, first line {lines[0]}")
        return notes


def _width(headings: Headings, data: list[list[str]]) -> int:
    """The number of columns. Remarks may lack a heading, but numbers without one mean a wrong separator."""
    count = len(headings.names)
    has_remarks = any(len(cells) > count and layout.is_word(cells[-1]) for cells in data)
    return count if count and not has_remarks else max(map(len, data))


def table_from_rows(rows: Iterable[Row], source: str) -> Table:
    """The table in `rows`, which are read once."""
    remaining = _tidy(rows)
    sample = list(islice(remaining, _LAYOUT_ROWS))
    value_columns = layout.value_columns(sample)
    start = layout.first_data_row(sample, value_columns) if value_columns else None
    if start is None:
        raise InputError("has no rows of numbers." if sample else "is empty.")
    headings = layout.headings_above(sample[:start], len(value_columns))
    data = [cells for _, cells in sample[start:] if layout.is_data(cells, value_columns)]

    collector = _Collector(headings, value_columns, _width(headings, data))
    for line, cells in chain(sample[start:], remaining):
        collector.add(line, cells)
    marks = shown_marks(chain.from_iterable(data))
    return Table(
        source,
        collector.columns(),
        np.array(collector.lines, dtype=np.intp),
        collector.notes(),
        usual_mark=marks.pop() if len(marks) == 1 else None,
        headed=bool(collector.headings.lines),
        dropped=collector.dropped,
    )
