"""A log's columns in the rig's units. Where the unit is in doubt, it is asked for."""

from collections.abc import Mapping

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.data_import import LogOptions, Table
from tank_control.data_import.headings import convert, unit_of
from tank_control.data_import.table import Column
from tank_control.errors import InputError
from tank_control.plants.rig import Rig

_TOO_HIGH = 1.5  # times the tank's height: no longer a wrong height in the rig file, but a wrong unit
_TOO_WARM = 200.0  # degC: more likely kelvin
_INPUT_NOISE = 0.02  # of an input's range: a measured input may pass its limit by this much
_MOST_CLIPPED = 0.5  # of the rows


def _key(column: Column) -> str:
    return f'column "{column.heading}"'


def _converted(
    table: Table, column: Column, name: str, wanted: str, options: LogOptions, *, is_level: bool
) -> tuple[Array, str]:
    """A column in the unit `wanted`, and how it got there: "" if nothing said what unit it has."""
    values, written_unit = table.numbers(column)
    fallback = "" if is_level else name  # an option with no name is for every level, and for no input
    scale = options.scale.get(name, options.scale.get(fallback))
    offset = options.offset.get(name, options.offset.get(fallback, 0.0))
    default_unit = options.unit.get(fallback, wanted if column.own else "")
    unit = unit_of(options.unit.get(name) or written_unit or default_unit)
    how = ""
    if scale is not None:
        if scale == 0:
            raise InputError(f"is 0 for {name}, which would wipe out its readings.", key="--scale")
        values = scale * values
        how = f"times {scale:g}"
    elif unit and wanted:
        try:
            values = convert(values, unit, wanted)
        except InputError:
            cause = f"is in {unit}, but {name} is in {wanted}."
            fix = f"Give the {wanted} for one {unit} with --scale {name}=FACTOR."
            if is_level:
                fix += f" If it is something else, leave it out with --map {name}=none."
            raise InputError(f"{cause} {fix}", key=_key(column)) from None
        how = f"in {unit}"
    if offset and how:
        how += f", plus {offset:g} {wanted}"
    return values + offset, how


def _check_level(values: Array, rig: Rig, state: int, column: Column, how: str) -> None:
    """Refuse readings that can only be in another unit."""
    name = rig.states[state]
    height = rig.ceiling[state]
    low, high = np.nanpercentile(values, [5, 95])
    if np.isinf(height):
        usual = rig.nearest_point.state[state]
        if not how and rig.unit_of(name) == "degC" and high >= max(_TOO_WARM, usual + _TOO_WARM / 2):
            cause = f"has no unit, and reaches {high:.4g}. Name the unit, as in --unit K or --unit degC."
            raise InputError(cause, key=_key(column))
    elif high > _TOO_HIGH * height and not how:
        likely = "cm" if high / 100 <= _TOO_HIGH * height else "mm"
        raise InputError(
            f"has no unit, and {high:.4g} cannot be metres in {name}, which is {height:g} m high. Name the unit, as in "
            f"--unit {likely}, or give the metres for one unit with --scale {name}=FACTOR.",
            key=_key(column),
        )
    elif high > _TOO_HIGH * height or high < -0.1 * height:
        cause = f"{how}, runs from {low:.4g} to {high:.4g} m, but {name} is {height:g} m high.".lstrip(", ")
        fix = "Check --unit, --scale and --offset, and the height in the rig file."
        raise InputError(f"{cause} {fix}", key=_key(column))


def _failure_codes(values: Array, span: float) -> Mask:
    """The values that no sensor reads: loggers write codes such as -999 for a failed reading."""
    reach = 3 * span + np.ptp(np.nanpercentile(values, [2, 98]))
    return np.asarray(np.abs(values - np.nanmedian(values)) > reach)


def level_values(table: Table, rig: Rig, columns: Mapping[str, Column], options: LogOptions, rows: Mask) -> Array:
    """The readings as (rows, states). They are NaN where there is none, and outside `rows`."""
    levels = np.full((len(table), len(rig.states)), np.nan)
    for state, name in enumerate(rig.states):
        column = columns.get(name)
        if column is None:
            table.notes.append(f"{name}: no column{'; --map names one' if name in rig.sensors else ''}")
            continue
        unit = rig.unit_of(name)
        values, how = _converted(table, column, name, unit, options, is_level=True)
        values = values[rows]
        if np.isnan(values).all():
            table.notes.append(f"{name}: {_key(column)} is empty")
            continue
        _check_level(values, rig, state, column, how)
        failed = _failure_codes(values, rig.span[state])
        levels[rows, state] = np.where(failed, np.nan, values)

        assumed = f"taken to be in {unit} (no unit given; --unit changes that)" if unit else "as written"
        note = f"{name}: {_key(column)}, {how or assumed}"
        if empty := np.isnan(values).sum():
            note += f"; empty: {empty}"
        if failed.any():
            note += f"; impossible, so left out: {failed.sum()}"
        table.notes.append(note)
    return levels


def _range_of(rig: Rig, index: int) -> str:
    return f"{rig.input_min[index]:g} to {rig.input_max[index]:g} {rig.input_units[index]}".rstrip()


def _check_clipping(values: Array, rig: Rig, index: int, column: Column, confirmed: bool) -> None:
    """Refuse an input that clipping would wipe out. A controller's output may pass its limits, but not mostly."""
    name = rig.inputs[index]
    low = rig.input_min[index]
    high = rig.input_max[index]
    clipped = np.clip(values, low, high)
    beyond = np.abs(values - clipped) > _INPUT_NOISE * (high - low)
    runs = f"runs from {values.min():.4g} to {values.max():.4g}"
    if beyond.any() and np.all(np.abs(clipped) <= _INPUT_NOISE * (high - low)):
        raise InputError(
            f"{runs}, but {name}'s range is {_range_of(rig, index)}, so it would never act. If the log counts it the "
            f"other way, give --scale {name}=FACTOR with a negative factor. If it really acts the other way, as a "
            "heater does beside a cooler, describe it so in the rig file.",
            key=_key(column),
        )
    is_ever_inside = np.any((values > low) & (values < high))
    if not confirmed and (beyond.mean() > _MOST_CLIPPED or (beyond.any() and not is_ever_inside)):
        where = f"is outside, on {beyond.sum()} of {len(values)} rows," if is_ever_inside else "is never inside"
        raise InputError(
            f"{runs} and {where} {name}'s range of {_range_of(rig, index)}. Convert it with --scale {name}=FACTOR, "
            f"or check the range in the rig file. If it was logged before it was clipped, confirm that with "
            f"--unit {name}={rig.input_units[index] or 'none'}.",
            key=_key(column),
        )


def input_values(table: Table, rig: Rig, columns: Mapping[str, Column], options: LogOptions, rows: Mask) -> Array:
    """The inputs as (rows, inputs), clipped to their ranges and NaN where a cell is empty. Only `rows` are checked."""
    inputs = np.empty((len(table), len(rig.inputs)))
    for index, (name, unit) in enumerate(zip(rig.inputs, rig.input_units, strict=True)):
        if name in options.constant:
            value = options.constant[name]
            if not rig.input_min[index] <= value <= rig.input_max[index]:
                cause = f"is {value:g} for {name}, outside its range of {_range_of(rig, index)}."
                raise InputError(cause, key="--constant")
            inputs[:, index] = value
            table.notes.append(f"{name}: held at {value:g} {unit}".rstrip())
            continue

        column = columns[name]
        values, how = _converted(table, column, name, unit, options, is_level=False)
        if np.isnan(values).all():
            raise InputError(f"is empty. If {name} was held still, give --constant {name}=VALUE.", key=_key(column))
        used = rows & np.isfinite(values)
        if used.any():
            _check_clipping(values[used], rig, index, column, confirmed=name in options.unit)
        inputs[:, index] = np.clip(values, rig.input_min[index], rig.input_max[index])

        assumed = f"taken to be in {unit}" if unit else "as written"
        note = f"{name}: {_key(column)}, {how or assumed}"
        if clipped_rows := np.sum(inputs[used, index] != values[used]):
            note += f"; clipped to {_range_of(rig, index)}: {clipped_rows} rows"
        table.notes.append(note)
    return inputs
