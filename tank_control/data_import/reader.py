"""Opens a log of any kind, told by its content and not by its name."""

from pathlib import Path

from tank_control.data_import.delimited import read_delimited
from tank_control.data_import.matlab import read_matlab
from tank_control.data_import.numbers import MARKS
from tank_control.data_import.options import LogOptions
from tank_control.data_import.table import Table
from tank_control.data_import.tdms import TDMS_SIGNATURES, read_tdms
from tank_control.errors import InputError
from tank_control.files.text import read_bytes

MAX_BYTES = 256 * 2**20
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # a zip archive, and Excel's old format
_MATLAB_SIGNATURES = (b"MATLAB ", b"\x89HDF")


def _is_matlab(data: bytes, path: Path) -> bool:
    """Version 4 has no signature, so there the name decides."""
    is_binary = b"\0" in data[:600]
    return is_binary and (data.startswith(_MATLAB_SIGNATURES) or path.suffix.lower() == ".mat")


def _parse(data: bytes, path: Path, options: LogOptions) -> Table:
    if data.startswith(_WORKBOOK_SIGNATURES):
        from tank_control.data_import.workbooks import read_workbook

        return read_workbook(data, str(path), options.sheet, MAX_BYTES)
    if data.startswith(TDMS_SIGNATURES) and b"\0" in data[:28]:
        return read_tdms(data, str(path), options.sheet)
    if _is_matlab(data, path):
        return read_matlab(data, str(path))
    return read_delimited(data, str(path))


def read_table(path: Path | str, options: LogOptions | None = None) -> Table:
    """The columns of a text file, a workbook, a MATLAB file or a TDMS file of at most 256 MiB."""
    path = Path(path)
    options = options or LogOptions()
    try:
        table = _parse(read_bytes(path, MAX_BYTES), path, options)
    except InputError as error:
        raise error.within(source=str(path)) from None
    table.stated_mark = MARKS[options.decimal] if options.decimal else None
    return table
