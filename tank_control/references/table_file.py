"""Reads the file of a `table` reference."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tank_control.arrays import Array
from tank_control.data_import import LogOptions, Table, read_table
from tank_control.data_import.headings import convert, unit_of
from tank_control.data_import.matching import match_columns
from tank_control.data_import.table import Column
from tank_control.data_import.timing import read_time, time_column
from tank_control.errors import InputError, suggest
from tank_control.references.channels import Channels

_TOO_HIGH = 3.0  # times the tank's height: no longer a set point to project, but a wrong unit
_UNIX_TIME = 1e9


def _columns(table: Table, channels: Channels, options: LogOptions, clock: Column | None) -> list[Column]:
    """The column of each channel."""
    names = channels.names
    for name in options.map:
        if name not in names:
            raise InputError(f'"{name}" in {channels.key}.columns is not controlled. {suggest(name, names)}')
    found = {name: table.column(heading) for name, heading in options.map.items()}
    wanted = [name for name in names if name not in found]
    taken = [*found.values(), *([clock] if clock else [])]
    found |= match_columns(table, wanted, channels.role, taken, only=names[0] if len(names) == 1 else None)
    others = [column for column in table.columns if column is not clock]
    if not found and len(others) == len(names) and (len(others) == 1 or not table.headed):
        return others
    if missing := [name for name in names if name not in found]:
        raise InputError(
            f"has no column for {', '.join(missing)} among {table.headings}. "
            f"Name it in {channels.key}.columns, as in {{{missing[0]}: HEADING}}."
        )
    return [found[name] for name in names]


def _values(table: Table, column: Column, channels: Channels, index: int, default_unit: str) -> Array:
    """A column in the unit of channel `index`. An empty cell keeps the value above it."""
    key = f'column "{column.heading}"'
    wanted = channels.units[index]
    values, unit = table.numbers(column, strict=True)
    try:
        values = convert(values, unit or unit_of(default_unit) or wanted, wanted)
    except InputError as error:
        raise InputError(error.cause, key=key) from None
    known = np.isfinite(values)
    height = channels.ceiling[index]
    if not known.any():
        raise InputError("is empty.", key=key)
    if not unit and not default_unit and (highest := values[known].max()) > _TOO_HIGH * height:
        raise InputError(
            f"has no unit, and {highest:g} cannot be metres in a tank that is {height:g} m high. "
            f'Head it "{column.heading} (cm)", or set {channels.key}.unit.',
            key=key,
        )
    latest = np.maximum.accumulate(np.where(known, np.arange(len(values)), -1))
    return np.where(latest >= 0, values[latest], channels.usual[index])


def read_rows(path: Path, channels: Channels, options: LogOptions, most_rows: int) -> tuple[Array, Array]:
    """The times, and a row of values for each. Clock times and dates count from the first row."""
    table = read_table(path, options)
    if len(table) > most_rows:
        raise InputError(f"has more than the limit of {most_rows} rows. Keep fewer, with interpolation: linear.")
    if table.dropped:
        raise InputError(f"line {table.dropped[0]} is not a row of a time and set points. Fix it, or start it with #.")
    clock = time_column(table, options)
    if clock is None and options.period is None and not table.headed and len(table.columns) > len(channels.names):
        clock = table.columns[0]
        options = replace(options, time="1")
    times = read_time(table, options)
    columns = _columns(table, channels, options, clock)
    if times[0] > _UNIX_TIME:
        times = times - times[0]
    wrong = np.flatnonzero(~(np.diff(times, prepend=0.0) >= 0))
    if len(wrong):
        raise InputError(f"the time on line {table.lines[wrong[0]]} is missing, negative or out of order. Fix it.")
    rows = np.column_stack([_values(table, each, channels, at, options.unit[""]) for at, each in enumerate(columns)])
    # Two rows with one time are a jump: the line runs up to the first, and the second holds from then.
    repeated = np.diff(times, append=np.inf) == 0
    kept = ~repeated | ((np.diff(times, prepend=-np.inf) > 0) & (times > 0))
    return np.where(repeated, np.nextafter(times, 0), times)[kept], rows[kept]
