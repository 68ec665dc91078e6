"""CSV tables that are safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from tank_control.terminal import printable


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """One line a row, under every heading that any row has. A number stays a number, and text stays text."""
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, headings))
    writer.writerows([_cell(row.get(heading)) for heading in headings] for row in rows)
    return file.getvalue()


def _cell(value: Any) -> Any:
    """Text on one line, and with an apostrophe wherever a spreadsheet could take what follows for a formula."""
    if not isinstance(value, str):
        return value
    # Where the decimal mark is a comma, a spreadsheet splits a line at its semicolons.
    parts = printable(value).split(";")
    return ";".join(f"'{part}" if part.lstrip(' "').startswith(("=", "+", "-", "@")) else part for part in parts)
