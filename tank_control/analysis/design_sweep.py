"""`tankctl design --sweep`: how the zeros, poles and margins move with a setting."""

import itertools
import json
import math
from collections.abc import Mapping
from typing import Any

from tank_control.analysis.design import Subject, analyse, as_json
from tank_control.analysis.design_text import number, roots
from tank_control.analysis.labels import short_key
from tank_control.analysis.loop_figures import loop_figures
from tank_control.analysis.rig_figures import rig_figures
from tank_control.errors import InputError
from tank_control.loop.logged_warnings import logged_warnings
from tank_control.terminal import aligned, printable, warnings_about

MAX_ROWS = 500
Row = dict[str, Any]


def sweep_design(
    subject: Subject, changes: Mapping[str, Any], sweep: Mapping[str, list[Any]], *, together: bool = False
) -> list[Row]:
    """The figures for each combination of the swept values or, `together`, for the first of each, then the second.

    A row that cannot be designed has an `error` in place of its figures. If none can, the first error is raised.
    """
    counts = [len(values) for values in sweep.values()]
    if together and len(set(counts)) > 1:
        raise InputError(f"needs as many values for each key, but has {number(counts)}.", source="--together")
    count = counts[0] if together else math.prod(counts)
    if not 1 <= count <= MAX_ROWS:
        raise InputError(f"gives {count} rows, but must give 1 to {MAX_ROWS}.", source="--sweep")
    rows = []
    errors = []
    for values in zip(*sweep.values(), strict=True) if together else itertools.product(*sweep.values()):
        variant = dict(zip(sweep, values, strict=True))
        label = " ".join(f"{short_key(key, sweep)}={_brief(value)}" for key, value in variant.items())
        row = {"label": label, "changes": variant}
        try:
            with warnings_about(label):
                row |= _figures(subject, {**changes, **variant})
        except InputError as error:
            errors.append(error)
            row["error"] = str(error)
        rows.append(as_json(row))
    if len(errors) == count:
        raise errors[0]
    return rows


def _brief(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace('"', "")


def _figures(subject: Subject, changes: Mapping[str, Any]) -> Row:
    with logged_warnings() as warnings:
        analysis = analyse(subject, changes, nearest=True)
    rig = analysis.experiment.rig
    loop = analysis.loop and loop_figures(rig, analysis.loop)
    return {**rig_figures(rig, analysis.model), "closed_loop": loop, "warnings": warnings}


def sweep_table(rows: list[Row]) -> str:
    """A line for each row. A column that no row has a figure for is left out."""
    cells = [{} if "error" in row else _cells(row) for row in rows]
    headings = list(dict.fromkeys(heading for row in cells for heading in row))
    table = [
        [printable(row["label"]), *(own.get(heading, "-") for heading in headings)]
        for row, own in zip(rows, cells, strict=True)
    ]
    failures = [printable(f"{row['label']}: {row['error']}") for row in rows if "error" in row]
    return "\n".join([*aligned([["", *headings], *table], left=(0, 1)), *failures])


def _cells(row: Row) -> dict[str, str]:
    cells = {"zeros (1/s)": roots(row["zeros"]), "minimum phase": number(row["minimum_phase"])}
    if row["beta"] is not None:
        cells["beta"] = f"{round(row['beta'], 9) + 0:.4g}"
    if row["rga"] and len(row["rga"]) > 1:
        cells["RGA11"] = f"{row['rga'][0][0]:.4g}"
    if loop := row["closed_loop"]:
        cells["stable"] = number(loop["stable"])
        least = {
            "gain margin": [each["gain_up"] for each in loop["margins"].values()],
            "phase margin (deg)": [each["phase"] for each in loop["margins"].values()],
            "bandwidth (rad/s)": list(loop["bandwidth"].values()),
        }
        cells |= {heading: f"{min(known):.3g}" for heading, all_ in least.items() if (known := [*filter(None, all_)])}
    return cells
