"""Text with commas, semicolons, tabs, bars or spaces between its cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from tank_control.data_import.grid import Row, is_value, table_from_rows
from tank_control.data_import.table import Table
from tank_control.errors import InputError
from tank_control.files.text import decode, encoding_of
from tank_control.files.units import plain

# In order of preference: a comma or a space may also stand inside a cell.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE = 300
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
    source = iter(lines)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cell.count("\n") > 10 for cell in cells[-1:]):
                raise InputError(f"has a quote that is never closed, before line {reader.line_num}. Remove it.")
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"cannot be read near line {reader.line_num}: {error}. Look for a stray quote.") from None


def _score(lines: list[str], separator: str) -> float:
    """The share of values among the cells of the later lines, where the separator splits most of those alike."""
    rows = [[plain(cell).strip() for cell in cells] for _, cells in _rows(lines, separator)]
    rows = [cells for cells in rows if any(map(is_value, cells))]
    rows = rows[len(rows) // 2 :]
    widths = Counter(len(cells) > 1 for cells in rows)
    if widths[True] <= widths[False]:
        return 0.0
    cells = [cell for row in rows for cell in row if cell]
    share = sum(map(is_value, cells)) / len(cells)
    # Tabs and spaces may only pad another separator, and spaces also stand between words.
    padding = separator.isspace() and any(cell[-1] in ",;" for cell in cells if cell[0].isdigit())
    return 0.0 if padding or (separator == " " and share <= 0.5) else share


def _separator(text: str) -> str:
    lines = [line for line in islice(_lines(text), _SAMPLE) if line.strip()]
    if lines and (stated := re.fullmatch(r'"?sep=([\t;|, ])"?\s*', lines[0], re.IGNORECASE)):
        return stated[1]
    scores = {separator: _score(lines, separator) for separator in _SEPARATORS}
    if not any(scores[separator] for separator in "\t;|") and scores[","]:
        # "0,5 1,5" and a single column of "0,5" split at commas too, but their headings do not.
        heading = [line for line in lines[:50] if re.search(r"[^\W\d_]{2}|^[^\W\d_]", line)]
        if heading and not any("," in line for line in heading) and not any("." in line for line in lines[-3:]):
            if scores[" "] == 1 and not any(", " in line for line in lines[-3:]):
                return " "
            if all(line.count(",") <= 1 for line in lines):
                return ";"
    return next((separator for separator, score in scores.items() if score), ",")


def read_delimited(data: bytes, source: str) -> Table:
    """The table in a text file."""
    encoding = encoding_of(data)
    text = decode(data.translate(_FOREIGN) if encoding == "cp1252" else data).rstrip("\x1a")
    separator = _separator(text)
    notes = []
    # A logger that is stopped leaves half a line, whose last number may have lost digits.
    last = text.rfind("\n")
    before = text[text.rfind("\n", 0, max(last, 0)) + 1 : max(last, 0)]
    if separator != " " and text[last + 1 :].strip() and text.count(separator, last + 1) < before.count(separator):
        text = text[: last + 1]
        notes.append("skipped the last line, which is cut short")
    table = table_from_rows(_rows(_lines(text), separator), source)
    if separator == ";" and table.usual_mark is None and "." not in text[-2000:]:
        table.usual_mark = ","
    commas = ", decimal commas" if table.usual_mark == "," and "," in text else ""
    table.notes[0] = f"{encoding} text with {_SEPARATORS[separator]}{commas}; {table.notes[0]}"
    table.notes += notes
    return table
