"""Opens a log of any kind, told by its content and not by its name."""

from pathlib import Path

from tank_control.data_import.delimited import read_delimited
from tank_control.data_import.matlab import read_matlab
from tank_control.data_import.numbers import MARKS
from tank_control.data_import.options import LogOptions
from tank_control.data_import.table import Table
from tank_control.errors import InputError
from tank_control.files.text import read_bytes

MAX_BYTES = 256 * 2**20


def read_table(path: Path | str, options: LogOptions | None = None) -> Table:
    """The columns of a text file, a workbook or a MATLAB file of at most 256 MiB."""
    path, options = Path(path), options or LogOptions()
    source = str(path)
    try:
        data = read_bytes(path, MAX_BYTES)
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            from tank_control.data_import.workbooks import read_workbook

            table = read_workbook(data, source, options.sheet, MAX_BYTES)
        elif b"\0" in data[:600] and (data.startswith((b"MATLAB ", b"\x89HDF")) or path.suffix.lower() == ".mat"):
            table = read_matlab(data, source)  # version 4 has no signature, only its name
        else:
            table = read_delimited(data, source)
    except InputError as error:
        raise error.within(source=source) from None
    table.stated_mark = MARKS[options.decimal] if options.decimal else None
    return table
