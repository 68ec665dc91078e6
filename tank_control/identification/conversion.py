"""A log's columns in the rig's units. Where the unit is in doubt, it is asked for."""

from collections.abc import Mapping

import numpy as np

from tank_control.arrays import Array
from tank_control.data_import import LogOptions, Table
from tank_control.data_import.headings import convert, unit_of
from tank_control.data_import.table import Column
from tank_control.errors import InputError
from tank_control.plants.rig import Rig

_TOO_HIGH = 1.5  # times the tank's height: no longer a wrong height in the rig file, but a wrong unit
_TOO_WARM = 200.0  # degC: more likely kelvin


def _converted(
    table: Table, column: Column, name: str, wanted: str, options: LogOptions, shared: bool
) -> tuple[Array, str]:
    """A column in the unit `wanted`, and how it got there: "" if nothing said what unit it has."""
    values, unit = table.numbers(column)
    fallback = "" if shared else name
    scale = options.scale.get(name, options.scale.get(fallback))
    offset = options.offset.get(name, options.offset.get(fallback, 0.0))
    unit = unit_of(options.unit.get(name) or unit or options.unit.get(fallback, wanted if column.own else ""))
    how = []
    if scale is not None:
        if scale == 0:
            raise InputError(f"is 0 for {name}, which would wipe out its readings.", key="--scale")
        values = scale * values
        how.append(f"times {scale:g}")
    elif unit:
        try:
            values = convert(values, unit, wanted)
        except InputError:
            cause = (
                f"is in {unit}, but {name} is in {wanted}. Give the {wanted} for one {unit} with --scale {name}=FACTOR."
            )
            cause += f" If it is something else, leave it out with --map {name}=none." * shared
            raise InputError(cause, key=f'column "{column.heading}"') from None
        how.append(f"in {unit}")
    if offset and how:
        how.append(f"plus {offset:g} {wanted}")
    return values + offset, ", ".join(how)


def _check_level(values: Array, rig: Rig, index: int, column: Column, how: str) -> None:
    name, height = rig.states[index], rig.ceiling[index]
    low, high = np.nanpercentile(values, [5, 95])
    if np.isinf(height):
        if how or high < _TOO_WARM:
            return
        cause = f"has no unit, and reaches {high:.4g}. Name the unit, as in --unit K or --unit degC."
    elif high > _TOO_HIGH * height and not how:
        likely = "cm" if high / 100 <= _TOO_HIGH * height else "mm"
        cause = (
            f"has no unit, and {high:.4g} cannot be metres in {name}, which is {height:g} m high. Name the unit, as in "
            f"--unit {likely}, or give the metres for one unit with --scale {name}=FACTOR."
        )
    elif high > _TOO_HIGH * height or high < -0.1 * height:
        cause = (
            f"{how}, runs from {low:.4g} to {high:.4g} m, but {name} is {height:g} m high. "
            "Check --unit, --scale and --offset, and the height in the rig file."
        ).lstrip(", ")
    else:
        return
    raise InputError(cause, key=f'column "{column.heading}"')


def level_values(table: Table, rig: Rig, columns: Mapping[str, Column], options: LogOptions) -> Array:
    """One column a state, NaN where it is not measured."""
    levels, wanted = np.full((len(table), len(rig.states)), np.nan), rig.unit("level")
    for index, name in enumerate(rig.states):
        if (column := columns.get(name)) is None:
            table.notes.append(f"{name}: no column{'; --map names one' if name in rig.sensors else ''}")
            continue
        values, how = _converted(table, column, name, wanted, options, shared=True)
        if np.isnan(values).all():
            table.notes.append(f'{name}: column "{column.heading}" is empty')
            continue
        _check_level(values, rig, index, column, how)
        how = how or f"taken to be in {wanted} (no unit given; --unit changes that)"
        # Loggers write codes such as -999 for a failed reading.
        middle, reach = np.nanmedian(values), 3 * rig.span[index] + np.ptp(np.nanpercentile(values, [2, 98]))
        wild = np.abs(values - middle) > reach
        levels[:, index] = np.where(wild, np.nan, values)
        empty = int(np.isnan(values).sum())
        counts = (f"; empty: {empty}" if empty else "") + (
            f"; impossible, so left out: {wild.sum()}" * bool(wild.any())
        )
        table.notes.append(f'{name}: column "{column.heading}", {how}{counts}')
    return levels


def input_values(table: Table, rig: Rig, columns: Mapping[str, Column], options: LogOptions) -> Array:
    """One column an input, clipped to its range, NaN where a cell is empty."""
    inputs = np.empty((len(table), len(rig.inputs)))
    for index, (name, unit) in enumerate(zip(rig.inputs, rig.input_units, strict=True)):
        low, high = rig.input_min[index], rig.input_max[index]
        limits = f"{low:g} to {high:g} {unit}"
        if name in options.constant:
            if not low <= (value := options.constant[name]) <= high:
                raise InputError(f"is {value:g} for {name}, outside its range of {limits}.", key="--constant")
            inputs[:, index] = value
            table.notes.append(f"{name}: held at {value:g} {unit}, as given")
            continue
        column = columns[name]
        key = f'column "{column.heading}"'
        values, how = _converted(table, column, name, unit, options, shared=False)
        if np.isnan(values).all():
            raise InputError(f"is empty. If {name} was held still, give --constant {name}=VALUE.", key=key)
        beyond = (values < low) | (values > high)
        if beyond.any() and not np.any((values > low) & (values < high)) and not how:
            raise InputError(
                f"runs from {np.nanmin(values):.4g} to {np.nanmax(values):.4g} and is never inside {name}'s range of "
                f"{limits}. Convert it with --scale {name}=FACTOR, or confirm it with --unit {name}={unit}.",
                key=key,
            )
        inputs[:, index] = np.clip(values, low, high)
        clipped = f"; clipped to {limits}: {beyond.sum()} rows" if beyond.any() else ""
        table.notes.append(f"{name}: {key}, {how or f'taken to be in {unit}'}{clipped}")
    return inputs
