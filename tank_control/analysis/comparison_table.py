"""The table of a comparison, as text and as CSV. Both take what `Comparison.as_dict` gives."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from tank_control.analysis.labels import short_key
from tank_control.files.spreadsheet import csv_text
from tank_control.results.limits import limit_text
from tank_control.results.result import Result
from tank_control.results.shown_units import error_text
from tank_control.terminal import aligned, printable

_HEADINGS = (
    "run",
    "settling",
    "overshoot",
    "coupling",
    "load error",
    "final error",
    "RMS error",
    "peak input",
    "effort",
    "saturated",
    "broken limits",
)
_LONGEST_VALUE = 48  # characters of a derived setting

Rows = Mapping[str, Mapping[str, Any]]


def as_text(rows: Rows, results: Mapping[str, Result]) -> str:
    """One line a run. A last column has the derived settings that differ, if any do."""
    derived_keys = {key for row in rows.values() for key in row.get("derived", ())}
    table = [[*_HEADINGS, "derived settings" if derived_keys else ""]]
    for label, row in rows.items():
        if "problem" in row:
            table.append([printable(label), *[""] * len(_HEADINGS)])
        else:
            derived = (f"{short_key(key, derived_keys)}={_brief(value)}" for key, value in row["derived"].items())
            table.append([printable(label), *_cells(results[label], row), " ".join(derived)])
    heading, *lines = aligned(table, left=(0, len(_HEADINGS) - 1, len(_HEADINGS)))
    width = max(len(cells[0]) for cells in table)
    for at, row in enumerate(rows.values()):
        if "problem" in row:
            lines[at] = f"{lines[at]:{width}}  failed: {printable(row['problem'])}"
    return "\n".join([heading, *lines])


def _brief(value: Any) -> str:
    """A setting in few characters: three digits, and one value for a list of equal ones."""
    if isinstance(value, float):
        return f"{value:.3g}"
    if not isinstance(value, list):
        return str(value)
    items = [_brief(item) for item in value]
    text = items[0] if len(set(items)) == 1 else f"[{', '.join(items)}]"
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 3]}..."


def _cells(result: Result, figures: Mapping[str, Any]) -> list[str]:
    def shown(key: str, form: str, factor: float = 1.0) -> str:
        return "-" if figures[key] is None else form.format(figures[key] * factor)

    def error(key: str) -> str:
        return "-" if figures[key] is None else error_text(figures[key], result.summary["unit"])

    broken = [limit_text(limit, result.summary["units"][limit["name"]]) for limit in figures["broken_limits"]]
    unsettled = "unstable" if result.summary["instability"] else "never"
    return [
        unsettled if figures["settled"] is False else shown("settling_time", "{:.5g} s"),
        shown("overshoot", "{:.1f} %", 100),
        *map(error, ("coupling", "load_error", "final_error", "rms_error")),
        _peak_input(result, figures),
        shown("effort", "{:.2f}"),
        shown("saturated_time", "{:.5g} s"),
        ", ".join(broken) or "none",
    ]


def _peak_input(result: Result, figures: Mapping[str, Any]) -> str:
    """The largest or, of inputs in different units, the one that used most of its range."""
    rig = result.experiment.rig
    peaks = np.array(list(figures["peak_input"].values()), dtype=float)
    if not np.isfinite(peaks).all():
        return "-"
    sizes = peaks if len(set(rig.input_units)) == 1 else peaks / (rig.input_max - rig.input_min)
    busiest = int(sizes.argmax())
    return f"{peaks[busiest]:.4g} {rig.input_units[busiest]}"


def as_csv(rows: Rows) -> str:
    """In SI units at full precision."""
    table = []
    for label, row in rows.items():
        cells: dict[str, Any] = {"run": label, "settled": None}
        cells |= {key: value for key, value in row.items() if not isinstance(value, (dict, list))}
        if "problem" not in row:
            cells["broken_limits"] = "; ".join(f"{each['name']} {each['limit']}" for each in row["broken_limits"])
            cells |= {f"peak_input.{name}": value for name, value in row["peak_input"].items()}
            for key, value in row["derived"].items():
                cells[key] = json.dumps(value) if isinstance(value, list) else value
            for key, gap in row.get("distance", {}).items():
                cells |= {f"distance.{figure}.{key}": value for figure, value in gap.items()}
        table.append(cells)
    return csv_text(table)
