"""Finds a table's time column, and reads it as seconds. Where its unit is in doubt, it is asked for."""

import numpy as np

from tank_control.arrays import Array
from tank_control.data_import.headings import key_of, known_unit, unit_of, words_of
from tank_control.data_import.options import LogOptions
from tank_control.data_import.stamps import DAY, kind_of_stamp, parse_stamps, unpacked_clock
from tank_control.data_import.table import Column, Table
from tank_control.errors import InputError, suggest

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY}
_ENGLISH_NAMES = "t time times tout timestamp stamp elapsed elapsedtime timeelapsed runtime simtime simulationtime"
_OTHER_NAMES = "unixtime epoch clock xvalue datetime date zeit tempo tiempo temps tid tijd czas"
_TIME_NAMES = frozenset(f"{_ENGLISH_NAMES} {_OTHER_NAMES}".split())
# Beyond these multiples of the rig's time constant, the unit in a heading is doubted.
_SHORTEST_LOG = 0.01
_LONGEST_INTERVAL = 10.0


def _stamp_kind(column: Column) -> str | None:
    """The commonest `kind_of_stamp` among a column's first cells."""
    kinds = [kind_of_stamp(cell) for cell in column.cells(20) if cell]
    return max(reversed(kinds), key=kinds.count) if kinds else None


def _unit_in_name(column: Column) -> str:
    """The unit of a column that is headed by nothing else, such as `millis`. A lone `h` is a level."""
    unit = known_unit(column.name) or ""
    return unit if unit in SECONDS and len(column.name) > 1 else ""


def time_column(table: Table, options: LogOptions) -> Column | None:
    """The column that holds the time, if there is one."""
    if options.time is not None:
        return table.column(options.time)
    numeric = [column for column in table.columns if _stamp_kind(column) is None]
    likeliest_first = (
        [column for column in numeric if key_of(column.name) in _TIME_NAMES and column.unit in ("", *SECONDS)],
        [column for column in table.columns if _stamp_kind(column) == "date and clock"][:1],
        [column for column in table.columns if _stamp_kind(column) == "clock"][:1],
        [column for column in numeric if _unit_in_name(column) or "time" in words_of(column.name)],
        [column for column in numeric if column.unit in SECONDS],
    )
    for found in likeliest_first:
        if len(found) > 1 and options.period is None:
            headings = " and ".join(f'"{column.heading}"' for column in found)
            raise InputError(f"has several columns that could be the time: {headings}. Name one with --time.")
        if found:
            return found[0]
    return None


def has_certain_time(table: Table, options: LogOptions) -> bool:
    """Whether the time's unit is beyond doubt: given by a flag, read from a clock, or written by this package."""
    if options.period is not None or options.time_unit is not None:
        return True
    column = time_column(table, options)
    return column is not None and (_stamp_kind(column) is not None or _is_own_time(table, column))


def _is_own_time(table: Table, column: Column) -> bool:
    return column.heading == "time" and any(other.own for other in table.columns)


def _usual_interval(values: Array) -> float:
    """The median distance between times that differ, or 0 if none do."""
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    return float(np.median(steps[steps > 0])) if np.any(steps) else 0.0


def _unit_of_bare_numbers(values: Array, time_scale: float | None) -> tuple[str, str]:
    """The unit of times that state none, and why. It is seconds, unless the intervals make that doubtful."""
    values = values[np.isfinite(values)]
    step = _usual_interval(values)
    if time_scale is None or not step:
        return "s", "no unit given"
    for unit in ("s", "ms", "us", "ns"):
        in_this_century = 1e9 < values[0] * SECONDS[unit] < 4e9
        if in_this_century and 1e-4 < step * SECONDS[unit] < time_scale:
            return unit, "Unix time"
    whole_numbers = bool(np.all(values == np.round(values)))
    if step > time_scale or (whole_numbers and step >= max(10, time_scale / 5)):
        likely = "ms"
    elif step < 5e-4 or (step < 0.01 and values[0] > 20_000):  # spreadsheets and MATLAB count days
        likely = "d"
    else:
        return "s", "no unit given"
    raise InputError(
        f"has no unit, and rows {step:g} s apart would be odd for a rig that responds in {time_scale:.3g} s. "
        f"Name the unit, as in --time-unit {likely} or --time-unit s."
    )


def _check_heading_unit(values: Array, unit: str, time_scale: float) -> None:
    """Refuse a unit other than seconds that makes the log absurdly short or coarse for the rig."""
    interval = _usual_interval(values) * SECONDS[unit]
    if not interval:
        return
    duration = float(np.nanmax(values) - np.nanmin(values)) * SECONDS[unit]
    if SECONDS[unit] < 1 and duration < _SHORTEST_LOG * time_scale:
        doubt = f"the whole log lasts {duration:.3g} s"
    elif SECONDS[unit] > 1 and interval > _LONGEST_INTERVAL * time_scale:
        doubt = f"its rows are {interval:.3g} s apart"
    else:
        return
    raise InputError(
        f"is in {unit} by its heading, but then {doubt}, on a rig that responds in {time_scale:.3g} s. "
        f"Name the unit, as in --time-unit s or --time-unit {unit}."
    )


def _stamp_seconds(table: Table, column: Column, kind: str, order: str | None, unit: str | None) -> tuple[Array, str]:
    """A column of dates or clock times as seconds from its first, and how it was read."""
    cells = column.cells()
    how = kind
    dates = [other for other in table.columns if _stamp_kind(other) == "date"]
    if kind == "clock" and len(dates) == 1:
        cells = [f"{day} {clock}" if clock else "" for day, clock in zip(dates[0].cells(), cells, strict=True)]
        how = f'clock, with the date in "{dates[0].heading}"'
    unit = unit or {"mm:ss": "s", "hh:mm": "min"}.get(column.unit.lower())
    seconds, rollovers = parse_stamps(cells, order, unit)
    if rollovers:
        how += ", which rolls over"
    first = seconds[np.isfinite(seconds).argmax()]
    return seconds - first, how


def _number_seconds(table: Table, column: Column, stated: str | None, time_scale: float | None) -> tuple[Array, str]:
    """A column of numbers as seconds, and how it was read. `stated` is the unit that the user gave."""
    values, written = table.numbers(column)
    unit = stated or written or _unit_in_name(column)
    if not unit and _is_own_time(table, column):
        unit = "s"
    if unit:
        if unit not in SECONDS:
            raise InputError(f'"{unit}" is not a unit of time. Name one with --time-unit, or a column with --time.')
        if not stated and time_scale is not None:
            _check_heading_unit(values, unit, time_scale)
        how = f"in {unit}"
    elif time_scale is not None and (clock := unpacked_clock(values)) is not None:
        return clock - np.nanmin(clock), "taken to be a clock, as hhmmss (--time-unit changes that)"
    else:
        unit, why = _unit_of_bare_numbers(values, time_scale)
        how = f"taken to be in {unit} ({why}; --time-unit changes that)"
    if SECONDS[unit] < 1:
        return values / round(1 / SECONDS[unit]), how  # dividing keeps 300 ms the very float that 0.3 s is
    return values * SECONDS[unit], how


def _column_seconds(table: Table, column: Column, options: LogOptions, time_scale: float | None) -> tuple[Array, str]:
    stated = None if options.time_unit is None else unit_of(options.time_unit)
    if stated is not None and stated not in SECONDS:
        raise InputError(f'--time-unit "{stated}" is not a unit of time. {suggest(stated, SECONDS)}')
    if kind := _stamp_kind(column):
        return _stamp_seconds(table, column, kind, options.date_order, stated)
    return _number_seconds(table, column, stated, time_scale)


def read_time(table: Table, options: LogOptions, time_scale: float | None = None) -> Array:
    """The seconds of each row, NaN where it has none. `time_scale` is the rig's, in s, to judge the unit by."""
    if options.period is not None:
        if not 0 < options.period < np.inf:
            raise InputError(f"--period is {options.period:g}, but must be above 0.")
        table.notes.append(f"time: a row every {options.period:g} s, as given")
        return options.period * np.arange(len(table), dtype=float)
    column = time_column(table, options)
    if column is None and table.waveform_time is not None:
        interval = _usual_interval(table.waveform_time)
        table.notes.append(f"time: a row every {interval:g} s, by the file's waveforms (--period changes that)")
        return table.waveform_time
    if column is None:
        raise InputError(
            f"has no time column among {table.headings}. Name it with --time COLUMN, "
            "or give the seconds between rows with --period."
        )

    key = f'column "{column.heading}"'
    try:
        seconds, how = _column_seconds(table, column, options, time_scale)
    except InputError as error:
        raise InputError(error.cause, key=key) from None
    untimed = table.lines[np.isnan(seconds)]
    if len(untimed) > len(table) / 2:
        raise InputError(f"has no time on most rows, such as line {untimed[0]}. Use --time or --period.", key=key)
    table.notes.append(f"time: {key}, {how}")
    if len(untimed):
        table.notes.append(f"skipped rows with no time: {len(untimed)}, first line {untimed[0]}")
    return seconds
