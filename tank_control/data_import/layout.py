"""Finds the samples, the headings and the units among the first rows of a file, past any titles and notes."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from tank_control.data_import.headings import known_unit, unit_of
from tank_control.data_import.numbers import MISSING, NUMBER
from tank_control.data_import.stamps import kind_of_stamp

Row = tuple[int, list[str]]
"""A line number and its cells."""

_MAX_TITLES_WITH_NUMBERS = 3


@dataclass(frozen=True)
class Headings:
    """The heading and the unit of each column, and the lines that they are on. All are empty if there are none."""

    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a date or a clock time."""
    return bool(NUMBER.fullmatch(cell) or kind_of_stamp(cell))


def is_word(cell: str) -> bool:
    """Whether a cell holds text other than a value or a mark for a missing one."""
    return not is_value(cell) and cell.lower() not in MISSING


def _count(test: Callable[[str], bool], cells: list[str], columns: list[int]) -> int:
    return sum(test(cells[at]) for at in columns if at < len(cells))


def value_columns(sample: list[Row]) -> list[int]:
    """The columns that hold values, judged on the later rows, which are past any titles."""
    rows = [cells for _, cells in sample if any(map(is_value, cells))]
    rows = rows[len(rows) // 2 :]
    values = Counter(at for cells in rows for at, cell in enumerate(cells) if is_value(cell))
    words = Counter(at for cells in rows for at, cell in enumerate(cells) if is_word(cell))
    return sorted(at for at, count in values.items() if count >= words[at])


def is_data(cells: list[str], columns: list[int]) -> bool:
    """Whether a row is a sample, and not a title, a heading, a comment or a total."""
    if cells[0].startswith(("#", "%", "//")) and cells[0].lower() not in MISSING:
        return False
    first = columns[0]
    if first < len(cells) and cells[first]:
        return not is_word(cells[first])
    return _count(is_value, cells, columns) > _count(is_word, cells, columns)


def is_units_row(cells: list[str]) -> bool:
    """Whether most of a row's cells are units."""
    filled = [cell for cell in cells if cell]
    units = [cell for cell in filled if known_unit(cell) is not None or cell[0] in "([" or ":mm" in cell.lower()]
    if len(filled) == 2 and len(units) == 1:
        return len(units[0]) > 1  # a lone letter beside one word, as in "time,h", is a heading
    return 2 * len(units) > len(filled)


def uncommented(cells: list[str]) -> list[str]:
    """A row without the comment mark before its first cell."""
    first = cells[0].lstrip("#%/ ")
    return [first or cells[0], *cells[1:]]


def _is_damaged_sample(cells: list[str], above: list[str]) -> bool:
    """Whether a row is a sample with a bad cell: mostly numbers, right under a whole row of headings or units."""
    distinct = len(set(above)) == len(above)
    under_headings = all(map(is_word, above)) and (distinct or is_units_row(above))
    mostly_values = 2 * sum(map(is_value, cells)) > len(cells)
    return under_headings and mostly_values and len(above) == len(cells)


def first_data_row(sample: list[Row], columns: list[int]) -> int | None:
    """The index in `sample` at which the samples start.

    A title may hold a date or a number too. Unlike a sample, it is mostly empty or has headings after it.
    """
    rows = [cells for _, cells in sample]
    candidates = [at for at, cells in enumerate(rows) if is_data(cells, columns) and _count(is_value, cells, columns)]
    candidates = candidates[: _MAX_TITLES_WITH_NUMBERS + 1]
    if not candidates:
        return None
    fewest_headings = max(len(columns) - 1, min(len(columns), 2))

    def is_under_headings(at: int) -> bool:
        if at == 0 or is_data(rows[at - 1], columns):
            return False
        return _count(is_word, rows[at - 1], columns) >= fewest_headings

    def is_mostly_filled(at: int) -> bool:
        return 2 * _count(is_value, rows[at], columns) > len(columns)

    start = max(candidates, key=lambda at: (is_under_headings(at), is_mostly_filled(at)))
    if start >= 2 and _is_damaged_sample(rows[start - 1], rows[start - 2]):
        return start - 1
    return start


def _with_groups(names: list[str], groups: list[str]) -> list[str]:
    """Headings on two rows, joined. A cell of the upper row spans the columns up to its next cell."""
    joined = []
    group = ""
    for at, name in enumerate(names):
        if at < len(groups) and groups[at]:
            group = groups[at]
        joined.append(f"{group} {name}".strip())
    return joined


def headings_above(above: list[Row], count: int) -> Headings:
    """The headings in the rows `above` the first sample, for `count` columns of values."""

    def is_wide(cells: list[str]) -> bool:
        return 2 * sum(map(bool, cells)) > count or (len(cells) > 1 and is_units_row(cells))

    # A row of dashes only underlines.
    rows = {line: uncommented(cells) for line, cells in above if any(cell.strip("-=:_ ") for cell in cells)}
    all_lines = list(rows)
    wide_lines = [line for line in all_lines if is_wide(rows[line])]
    wide_lines = wide_lines or [line for line in all_lines[-1:] if len(rows[line]) >= count]
    if not wide_lines:
        return Headings()

    lines = [wide_lines.pop()]
    last = rows[lines[0]]
    units = []
    if wide_lines and is_units_row(last) and len(rows[wide_lines[-1]]) >= len(last):
        units = [unit_of(cell) for cell in last]
        lines.insert(0, wide_lines.pop())

    names = rows[lines[0]]
    ambiguous = len(set(names)) < len(names) or "" in names
    earlier = [line for line in all_lines if line < lines[0]]
    if ambiguous and earlier and len(rows[earlier[-1]]) > 1:
        names = _with_groups(names, rows[earlier[-1]])
        lines.insert(0, earlier[-1])
    return Headings(names, units, lines)


def late_headings(line: int, cells: list[str], width: int) -> Headings:
    """The headings in a row among the samples, if it has a word of its own for each of `width` columns.

    A capture of a serial port often begins before the board restarts and prints its headings.
    """
    names = uncommented(cells)
    if len(set(names)) == len(names) == width and all(map(is_word, names)):
        return Headings(names, [], [line])
    return Headings()
