"""Reads the file of a `table` reference."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tank_control.arrays import Array
from tank_control.data_import import LogOptions, Table, read_table
from tank_control.data_import.headings import convert, unit_of
from tank_control.data_import.matching import SET_POINT, match_columns
from tank_control.data_import.table import Column
from tank_control.data_import.timing import read_time, time_column
from tank_control.errors import InputError, suggest
from tank_control.plants.rig import Rig

_TOO_HIGH = 3.0  # times the tank's height: no longer a set point to project, but a wrong unit
_UNIX_TIME = 1e9


def _columns(table: Table, rig: Rig, options: LogOptions, clock: Column | None) -> list[Column]:
    for name in options.map:
        if name not in rig.outputs:
            raise InputError(f'"{name}" in reference.columns is not controlled. {suggest(name, rig.outputs)}')
    found = {name: table.column(heading) for name, heading in options.map.items()}
    wanted, taken = [name for name in rig.outputs if name not in found], [*found.values(), *([clock] if clock else [])]
    found |= match_columns(table, wanted, SET_POINT, taken, only=rig.outputs[0] if len(rig.outputs) == 1 else None)
    others = [column for column in table.columns if column is not clock]
    if not found and len(others) == len(rig.outputs) and (len(others) == 1 or not table.headed):
        return others
    if missing := [name for name in rig.outputs if name not in found]:
        raise InputError(
            f"has no column for {', '.join(missing)} among {table.headings}. "
            f"Name it in reference.columns, as in {{{missing[0]}: HEADING}}."
        )
    return [found[name] for name in rig.outputs]


def _set_points(table: Table, column: Column, rig: Rig, output: int, default_unit: str) -> Array:
    """A column in SI units. An empty cell keeps the value above it."""
    key, wanted = f'column "{column.heading}"', rig.unit("level")
    values, unit = table.numbers(column, strict=True)
    try:
        values = convert(values, unit or unit_of(default_unit) or wanted, wanted)
    except InputError as error:
        raise InputError(error.cause, key=key) from None
    known, height = np.isfinite(values), rig.ceiling[rig.output_index[output]]
    if not known.any():
        raise InputError("is empty.", key=key)
    if not unit and not default_unit and (highest := values[known].max()) > _TOO_HIGH * height:
        raise InputError(
            f"has no unit, and {highest:g} cannot be metres in a tank that is {height:g} m high. "
            f'Head it "{column.heading} (cm)", or set reference.unit.',
            key=key,
        )
    latest = np.maximum.accumulate(np.where(known, np.arange(len(values)), -1))
    return np.where(latest >= 0, values[latest], rig.set_point[output])


def read_set_points(path: Path, rig: Rig, options: LogOptions, most_rows: int) -> tuple[Array, Array]:
    """The times, and a row of set points for each. Clock times and dates count from the first row."""
    table = read_table(path, options)
    if len(table) > most_rows:
        raise InputError(f"has more than the limit of {most_rows} rows. Keep fewer, with interpolation: linear.")
    if table.dropped:
        raise InputError(f"line {table.dropped[0]} is not a row of a time and set points. Mend it, or start it with #.")
    clock = time_column(table, options)
    if clock is None and options.period is None and not table.headed and len(table.columns) > len(rig.outputs):
        clock, options = table.columns[0], replace(options, time="1")
    times, columns = read_time(table, options), _columns(table, rig, options, clock)
    if times[0] > _UNIX_TIME:
        times = times - times[0]
    wrong = np.flatnonzero(~(np.diff(times, prepend=0.0) >= 0))
    if len(wrong):
        raise InputError(f"the time on line {table.lines[wrong[0]]} is missing, negative or out of order. Mend it.")
    rows = np.column_stack([_set_points(table, each, rig, at, options.unit[""]) for at, each in enumerate(columns)])
    # Two rows with one time are a jump: the line runs up to the first, and the second holds from then.
    repeated = np.diff(times, append=np.inf) == 0
    kept = ~repeated | ((np.diff(times, prepend=-np.inf) > 0) & (times > 0))
    return np.where(repeated, np.nextafter(times, 0), times)[kept], rows[kept]
