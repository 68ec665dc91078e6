"""From rows of cells to a table: finds the headings and the units among titles, notes and empty rows."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice, repeat

import numpy as np

from tank_control.data_import.headings import known_unit, split_heading, unit_of
from tank_control.data_import.numbers import MISSING, NUMBER, shown_marks
from tank_control.data_import.stamps import kind_of_stamp
from tank_control.data_import.table import Column, Table
from tank_control.errors import InputError
from tank_control.files.units import plain

Row = tuple[int, list[str]]
"""A line number and its cells."""

MAX_COLUMNS = 1000
MAX_CELLS = 50_000_000
_SAMPLE = 400  # rows that are looked at to find the layout
_CHUNK = 4096
_REMARK = re.compile(r"#|%|//|(total|sum|mean|average)\b", re.IGNORECASE)


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a date or a clock time."""
    return bool(NUMBER.fullmatch(cell) or kind_of_stamp(cell))


def _is_word(cell: str) -> bool:
    return not is_value(cell) and cell.lower() not in MISSING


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


def _value_columns(sample: list[Row]) -> list[int]:
    """The columns that hold values, judged on the later rows, which are past any titles."""
    rows = [cells for _, cells in sample if any(map(is_value, cells))]
    rows = rows[len(rows) // 2 :]
    values = Counter(at for cells in rows for at, cell in enumerate(cells) if is_value(cell))
    words = Counter(at for cells in rows for at, cell in enumerate(cells) if _is_word(cell))
    return sorted(at for at, count in values.items() if count >= words[at])


def _is_data(cells: list[str], columns: list[int]) -> bool:
    """Whether a row is a sample, and not a title, a heading, a comment or a total."""
    if cells[0].startswith(("#", "%", "//")) and cells[0].lower() not in MISSING:
        return False
    if columns[0] < len(cells) and cells[columns[0]]:
        return not _is_word(cells[columns[0]])
    present = [cells[at] for at in columns if at < len(cells)]
    return sum(map(is_value, present)) > sum(map(_is_word, present))


def _first_data_row(sample: list[Row], columns: list[int]) -> int:
    """Where the samples start. A title may hold a date or a number too, but the headings come after it."""
    data = [_is_data(cells, columns) for _, cells in sample]
    filled = [sum(at < len(cells) and is_value(cells[at]) for at in columns) for _, cells in sample]
    words = [sum(at < len(cells) and _is_word(cells[at]) for at in columns) for _, cells in sample]
    rows = [index for index in range(len(sample)) if data[index] and filled[index]]
    # A row that looks like data, but is mostly empty or has headings after it, may be a title.
    full = [index for index in rows[:4] if 2 * filled[index] > len(columns)]
    needed = max(len(columns) - 1, min(len(columns), 2))
    headed = [index for index in rows[:4] if index and not data[index - 1] and words[index - 1] >= needed]
    start = next(chain((index for index in headed if index in full), headed, full, rows), len(sample))
    return start - (2 <= start < len(sample) and _is_damaged(sample[start - 1][1], sample[start - 2][1]))


def _is_damaged(cells: list[str], above: list[str]) -> bool:
    """Whether a row is a sample with a bad cell, and no heading: mostly numbers, right under whole headings."""
    whole = all(map(_is_word, above)) and (len(set(above)) == len(above) or _is_units(above))
    return whole and len(above) == len(cells) and 2 * sum(map(is_value, cells)) > len(cells)


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    units = [cell for cell in filled if known_unit(cell) is not None or cell[0] in "([" or ":mm" in cell.lower()]
    return 2 * len(units) > len(filled) or (len(units) == 1 and len(filled) == 2 and len(units[0]) > 1)


def _uncomment(cells: list[str]) -> list[str]:
    first = cells[0].lstrip("#%/ ")
    return [first or cells[0], *cells[1:]]


def _headings(above: list[Row], count: int) -> tuple[list[str], list[str], list[int]]:
    """The headings, the units and the lines that they are on, from the rows above `count` columns of data."""
    rows = [(line, _uncomment(cells)) for line, cells in above if any(cell.strip("-=:_ ") for cell in cells)]
    wide = [row for row in rows if 2 * sum(map(bool, row[1])) > count or (len(row[1]) > 1 and _is_units(row[1]))]
    wide = wide or [row for row in rows[-1:] if len(row[1]) >= count]
    if not wide:
        return [], [], []
    units: list[str] = []
    lines = []
    if len(wide) > 1 and _is_units(wide[-1][1]) and len(wide[-2][1]) >= len(wide[-1][1]):
        line, cells = wide.pop()
        units, lines = [unit_of(cell) for cell in cells], [line]
    line, names = wide[-1]
    lines.insert(0, line)
    index = rows.index(wide[-1])
    if index and (len(set(names)) < len(names) or "" in names) and len(groups := rows[index - 1][1]) > 1:
        # Headings on two rows: the upper one spans the columns up to its next cell.
        spans = [next((group for group in groups[at::-1] if group), "") for at in range(len(names))]
        names = [f"{group} {name}".strip() for group, name in zip(spans, names, strict=True)]
        lines.insert(0, rows[index - 1][0])
    return names, units, lines


class _Body:
    """Collects the rows of data, a chunk at a time, as one string a column."""

    def __init__(self, width: int) -> None:
        self.lines = array("q")
        self.dropped: list[int] = []
        self._width = width
        self._rows: list[list[str]] = []
        self._chunks: list[list[str]] = [[] for _ in range(width)]

    def add(self, line: int, cells: list[str]) -> None:
        self.lines.append(line)
        self._rows.append(cells + [""] * (self._width - len(cells)))
        if len(self._rows) == _CHUNK:
            self._flush()

    def _flush(self) -> None:
        if len(self.lines) * self._width > MAX_CELLS:
            raise InputError(f"has more than the limit of {MAX_CELLS:,} cells. Split it, or drop columns.")
        for chunks, cells in zip(self._chunks, zip(*self._rows, strict=True), strict=False):
            chunks.append("\n".join(cells))
        self._rows = []

    def columns(self) -> list[str]:
        self._flush()
        return ["\n".join(self._chunks.pop(0)) for _ in range(self._width)]


def _check_units(line: int, cells: list[str], names: list[str], units: list[str]) -> None:
    """Refuse headings or a units row that come again with another unit, as where two logs were joined."""
    only_units = _is_units(cells) and not any(map(is_value, cells))
    for cell, heading, below in zip(cells, names, chain(units, repeat("")), strict=False):
        (name, unit), (again, new) = split_heading(heading), split_heading(cell)
        old, new = unit or below, (only_units and known_unit(cell)) or (new if again == name else "")
        if old and new and old != new:
            raise InputError(f'changes the unit of "{name}" from {old} to {new} on line {line}. Split the file there.')


def _collect(
    rows: Iterable[Row], columns: list[int], names: list[str], units: list[str], width: int
) -> tuple[_Body, list[str]]:
    body, skipped, overlong = _Body(width), array("q"), array("q")
    order: list[int] | None = None
    for line, cells in rows:
        if not _is_data(cells, columns):
            skipped.append(line)
            if not body.dropped and any(map(is_value, cells)) and not _REMARK.match(cells[0]):
                body.dropped.append(line)
            if sorted(again := _uncomment(cells)) == sorted(names):  # joined files may order their columns differently
                order = None if again == names else [again.index(name) for name in names]
            elif order is None:
                _check_units(line, again, names, units)
        elif len(cells) > width:
            overlong.append(line)
            body.dropped = body.dropped or [line]
        else:
            body.add(line, cells if order is None else [cells[at] if at < len(cells) else "" for at in order])
    if len(overlong) > 0.1 * len(body.lines):
        raise InputError(
            f"has more cells on line {overlong[0]} than its {width} headings. Give every column a heading. "
            "With decimal commas, separate the cells with semicolons or tabs."
        )
    kinds = (("hold no data (repeated headings, notes, totals)", skipped), ("have too many cells", overlong))
    return body, [f"skipped lines that {why}: {len(lines)}, first line {lines[0]}" for why, lines in kinds if lines]


def table_from_rows(rows: Iterable[Row], source: str) -> Table:
    """The table in `rows`, in one pass."""
    tidy = _tidy(rows)
    sample = list(islice(tidy, _SAMPLE))
    columns = _value_columns(sample)
    if not columns or (start := _first_data_row(sample, columns)) == len(sample):
        raise InputError("has no rows of numbers." if sample else "is empty.")
    names, units, lines = _headings(sample[:start], len(columns))
    data = [cells for _, cells in sample[start:] if _is_data(cells, columns)]
    # A last column of remarks may lack a heading. Numbers without one are the sign of a wrong separator.
    remarks = any(len(cells) > len(names) and _is_word(cells[-1]) for cells in data)
    width = len(names) if names and not remarks else max(map(len, data))
    body, notes = _collect(chain(sample[start:], tidy), columns, names, units, width)
    names, units = (cells + [""] * (width - len(cells)) for cells in (names, units))
    made = [
        Column.headed(names[at] or f"column {at + 1}", content, units[at]) for at, content in enumerate(body.columns())
    ]
    found = f"headings on line {' and '.join(map(str, lines))}" if lines else "no headings"
    marks = shown_marks(chain.from_iterable(data))
    notes.insert(0, f"{len(body.lines)} rows from line {body.lines[0]}, {found}")
    usual = marks.pop() if len(marks) == 1 else None
    at_lines = np.array(body.lines, dtype=np.intp)
    return Table(source, made, at_lines, notes, usual_mark=usual, headed=bool(lines), dropped=body.dropped)
