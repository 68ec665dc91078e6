"""Text with commas, semicolons, tabs, bars or spaces between its cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from tank_control.data_import.grid import table_from_rows
from tank_control.data_import.layout import Row, is_value
from tank_control.data_import.table import Table
from tank_control.errors import InputError
from tank_control.files.text import decode, encoding_of
from tank_control.files.units import plain

# In order of preference: a comma or a space may also stand inside a cell.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_LINES = 300  # the separator is judged on this many lines
_MAX_LINES_IN_A_CELL = 10
# Other code pages use these bytes, which Windows-1252 lacks. They are letters, so no number depends on them.
_FOREIGN = bytes.maketrans(b"\x81\x8d\x8f\x90\x9d", b"\xbf" * 5)


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _spaced(line: str) -> str:
    """A line of aligned columns, less its comment mark, and with each unit in brackets joined to its name."""
    line = re.sub(r"^[#%]\s+", "#", line.replace("\t", " ").strip())
    return line if line[:1] in "([" else re.sub(r"(?<=\w) +(?=[(\[])", "", line)


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """The cells of each line. A quote that is never closed must not swallow the lines after it."""
    if separator == " ":
        lines = map(_spaced, lines)
    elif separator == "|":
        lines = (line.strip().removeprefix("|") for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if cells and cells[-1].count("\n") > _MAX_LINES_IN_A_CELL:
                raise InputError(f"has a quote that is never closed, before line {reader.line_num}. Remove it.")
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"cannot be read near line {reader.line_num}: {error}. Look for a stray quote.") from None


def _value_share(lines: list[str], separator: str) -> float:
    """The share of values among the cells of the later lines, or 0 if `separator` is not what splits them."""
    rows = [[plain(cell).strip() for cell in cells] for _, cells in _rows(lines, separator)]
    rows = [cells for cells in rows if any(map(is_value, cells))]
    rows = rows[len(rows) // 2 :]
    if 2 * sum(len(cells) > 1 for cells in rows) <= len(rows):
        return 0.0
    cells = [cell for row in rows for cell in row if cell]
    share = sum(map(is_value, cells)) / len(cells)
    only_pads_another = separator.isspace() and any(cell[-1] in ",;" for cell in cells if cell[0].isdigit())
    only_between_words = separator == " " and share <= 0.5
    return 0.0 if only_pads_another or only_between_words else share


def _commas_are_decimal(lines: list[str]) -> bool:
    """Whether only the numbers have commas, as in "0,5 1,5" or a single column of "0,5" under its heading."""
    headings = [line for line in lines[:50] if re.search(r"[^\W\d_]{2}|^[^\W\d_]", line)]
    if not headings or any("," in line for line in headings):
        return False
    return not any("." in line for line in lines[-3:])


def _separator(text: str) -> str:
    lines = [line for line in islice(_lines(text), _SAMPLE_LINES) if line.strip()]
    if lines and (stated := re.fullmatch(r'"?sep=([\t;|, ])"?\s*', lines[0], re.IGNORECASE)):
        return stated[1]
    shares = {separator: _value_share(lines, separator) for separator in _SEPARATORS}
    best = next((separator for separator, share in shares.items() if share), ",")
    if best == "," and shares[","] and _commas_are_decimal(lines):
        if shares[" "] == 1 and not any(", " in line for line in lines[-3:]):
            return " "
        if all(line.count(",") <= 1 for line in lines):
            return ";"  # a single column
    return best


def _cut_line_start(text: str, separator: str) -> int | None:
    """Where the last line starts, if a stopped logger left only part of it. Its last number may have lost digits."""
    end_of_previous = text.rfind("\n")
    if separator == " " or end_of_previous < 0:
        return None
    last = text[end_of_previous + 1 :]
    previous = text[text.rfind("\n", 0, end_of_previous) + 1 : end_of_previous]
    is_cut = last.strip() and last.count(separator) < previous.count(separator)
    return end_of_previous + 1 if is_cut else None


def read_delimited(data: bytes, source: str) -> Table:
    """The table in a text file."""
    encoding = encoding_of(data)
    if encoding == "cp1252":
        data = data.translate(_FOREIGN)
    text = decode(data).rstrip("\x1a")  # DOS ends a file with this
    separator = _separator(text)
    cut = _cut_line_start(text, separator)
    text = text[:cut]
    table = table_from_rows(_rows(_lines(text), separator), source)
    if separator == ";" and table.usual_mark is None and "." not in text[-2000:]:
        table.usual_mark = ","
    commas = ", decimal commas" if table.usual_mark == "," and "," in text else ""
    table.notes[0] = f"{encoding} text with {_SEPARATORS[separator]}{commas}; {table.notes[0]}"
    if cut is not None:
        table.notes.append("skipped the last line, which is cut short")
    return table
