"""A log as named columns, whatever kind of file it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tank_control.arrays import Array, Indices
from tank_control.data_import.headings import key_of, split_heading, unit_of
from tank_control.data_import.numbers import MISSING, parse_numbers
from tank_control.errors import InputError, suggest

MAX_COLUMNS = 1000
MAX_CELLS = 50_000_000
_MAX_UNREADABLE_SHARE = 0.1
_RUN_CSV_PREFIXES = ("measured.", "input.", "true.", "estimate.", "reference.")


@dataclass(frozen=True, eq=False)
class Column:
    """One column. Text stays one string, a cell a line, until it is asked for: a tenth of the memory of a list."""

    heading: str
    name: str
    unit: str
    content: Array | str

    @classmethod
    def headed(cls, heading: str, content: Array | str, unit: str = "") -> "Column":
        """A column whose unit is in its heading, or else `unit`."""
        if heading.startswith(_RUN_CSV_PREFIXES) and heading[-1] not in ")]":
            return cls(heading, heading, unit, content)  # the end of `input.pump_mA` is a name, not a unit
        name, written = split_heading(heading)
        return cls(heading, name, written or unit, content)

    @property
    def own(self) -> bool:
        """Whether it is headed as in `run.csv`, which is in SI units."""
        return self.name.startswith(_RUN_CSV_PREFIXES) and not self.unit

    def cells(self, most: int | None = None) -> list[str]:
        """The cells as text, or the first `most` of them. A column of numbers has none."""
        if not isinstance(self.content, str):
            return []
        return self.content.split("\n", -1 if most is None else most)[:most]


@dataclass(eq=False)
class Table:
    """Columns of equal length, and notes on how they were read."""

    source: str
    columns: list[Column]
    lines: Indices
    """The line or row of the file that each row came from."""
    notes: list[str] = field(default_factory=list)
    stated_mark: str | None = None
    """The decimal mark that the user named."""
    usual_mark: str | None = None
    """The decimal mark that the file shows."""
    headed: bool = True
    dropped: list[int] = field(default_factory=list)
    """The first lines that held numbers, but could not be taken as rows."""
    waveform_time: Array | None = None
    """The seconds of each row, where the file gives a sampling period in place of a time column."""

    @classmethod
    def of(cls, columns: Mapping[str, Array], source: str = "") -> "Table":
        """A table from arrays of equal length, by heading."""
        made = [Column.headed(heading, np.asarray(values, dtype=float)) for heading, values in columns.items()]
        shapes = [np.shape(column.content) for column in made]
        if len(set(shapes)) != 1 or len(shapes[0]) != 1:
            raise InputError("needs columns that are vectors of one length.", source=source)
        return cls(source, made, np.arange(1, shapes[0][0] + 1))

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def headings(self) -> str:
        """The headings, for a message."""
        shown = ", ".join(f'"{column.heading[:40]}"' for column in self.columns[:30])
        return shown + (", ..." if len(self.columns) > 30 else "")

    def column(self, wanted: str) -> Column:
        """The column with this heading (in any case, with or without its unit), or with this number from 1."""
        key = key_of(wanted)
        for found in (
            [column for column in self.columns if column.heading == wanted],
            [column for column in self.columns if column.name == wanted],
            [column for column in self.columns if key and key in (key_of(column.heading), key_of(column.name))],
        ):
            if len(found) == 1:
                return found[0]
            if found:
                numbers = " or ".join(str(self.columns.index(column) + 1) for column in found)
                raise InputError(f'has several columns called "{wanted}". Name one by its number: {numbers}.')
        if wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(self.columns):
            return self.columns[int(wanted) - 1]
        raise InputError(f'has no column "{wanted}". {suggest(wanted, [column.heading for column in self.columns])}')

    def numbers(self, column: Column, *, strict: bool = False) -> tuple[Array, str]:
        """A column's numbers, NaN where there is none, and its unit. Unless `strict`, a few cells may be junk."""
        if not isinstance(column.content, str):
            return np.where(np.isfinite(column.content), column.content, np.nan), column.unit
        cells = column.cells()
        key = f'column "{column.heading}"'
        try:
            values, suffixes = parse_numbers(cells, self.stated_mark, self.usual_mark)
        except InputError as error:
            raise InputError(error.cause, key=key) from None
        unreadable = [row for row in np.flatnonzero(np.isnan(values)) if cells[row].lower() not in MISSING]
        if unreadable:
            first = f'"{cells[unreadable[0]][:40]}" on line {self.lines[unreadable[0]]}'
            if strict or len(unreadable) > max(1, _MAX_UNREADABLE_SHARE * len(cells)):
                raise InputError(f"{first} is not a number ({len(unreadable)} in all). Fix it.", key=key)
            self.notes.append(f"{key}: cells that are not numbers count as empty: {len(unreadable)}, first {first}")
        units = {unit_of(suffix) for suffix in suffixes} | ({column.unit} - {""})
        if len(units) > 1:
            raise InputError(f"mixes the units {' and '.join(sorted(units))}. Keep to one.", key=key)
        return values, units.pop() if units else ""
