"""Excel and OpenDocument workbooks."""

import io
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from tank_control.data_import.grid import table_from_rows
from tank_control.data_import.layout import Row
from tank_control.data_import.table import Table
from tank_control.errors import InputError, suggest

_FEWEST_ROWS = 10  # a sheet with fewer is a cover or a list of settings, if another has more


def _text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(int(cell))
    if isinstance(cell, float):
        text = repr(cell)
        if text[-4:-3] == "." and "e" not in text:
            return text + "0"  # with a fourth decimal, 1.234 cannot be taken for grouped thousands
        return text.removesuffix(".0")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, datetime) and cell.year < 1905:  # elapsed time, which Excel counts from its first day
        return _text(cell - datetime(1899, 12, 31))  # noqa: DTZ001
    return str(cell)


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    if sheet.start is not None:
        for line, cells in enumerate(sheet.iter_rows(), start=1):
            yield line, [_text(cell) for cell in cells]


def _sheet_table(book: CalamineWorkbook, name: str, source: str) -> Table:
    table = table_from_rows(_rows(book.get_sheet_by_name(name)), source)
    table.notes[0] = f'workbook, sheet "{name}"; {table.notes[0]}'
    return table


def _sheet_name(names: list[str], wanted: str) -> str:
    """The sheet with this name, in any case, or with this number from 1."""
    if wanted in names:
        return wanted
    for number, name in enumerate(names, start=1):
        if wanted.lower() in (name.lower(), str(number)):
            return name
    raise InputError(f'has no sheet "{wanted}". {suggest(wanted, names)}')


def _only_table(book: CalamineWorkbook, source: str) -> Table:
    """The table on the one visible sheet that has any."""
    tables = {}
    errors = []
    for entry in book.sheets_metadata:
        if entry.typ == SheetTypeEnum.WorkSheet and entry.visible == SheetVisibleEnum.Visible:
            try:
                tables[entry.name] = _sheet_table(book, entry.name, source)
            except InputError as error:
                errors.append(InputError(error.cause, key=f'sheet "{entry.name}"'))
    tables = {name: table for name, table in tables.items() if len(table) >= _FEWEST_ROWS} or tables
    if len(tables) > 1:
        raise InputError(f"has data on several sheets: {', '.join(tables)}. Name one with --sheet.")
    if not tables:
        raise errors[0] if errors else InputError("has no visible sheet. Name one with --sheet.")
    return tables.popitem()[1]


def read_workbook(data: bytes, source: str, sheet: str | None, limit: int) -> Table:
    """The table on `sheet`, or on the only sheet that has one. `limit` bounds the bytes once unpacked."""
    try:
        if data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > limit:
                    raise InputError(f"unpacks to more than the limit of {limit / 2**20:g} MiB. Save it as CSV.")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is None:
            return _only_table(book, source)
        return _sheet_table(book, _sheet_name(book.sheet_names, sheet), source)
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(f"is not a workbook that can be read ({error}). Save it again, or as CSV.") from None
