"""The time of each row, and the unbroken stretches between gaps and restarts."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tank_control.arrays import Array, Indices
from tank_control.data_import.headings import key_of, known_unit, unit_of, words_of
from tank_control.data_import.options import LogOptions
from tank_control.data_import.stamps import DAY, kind_of_stamp, parse_stamps, unpacked_clock
from tank_control.data_import.table import Column, Table
from tank_control.errors import InputError, suggest

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY}
_NAMES = frozenset({
    "t", "time", "times", "tout", "timestamp", "stamp", "elapsed", "elapsedtime", "timeelapsed", "runtime", "simtime",
    "simulationtime", "unixtime", "epoch", "clock", "xvalue", "datetime", "date", "zeit", "tempo", "tiempo", "temps",
    "tid", "tijd", "czas",
})  # fmt: skip
_GAP = 5  # times the longest of the usual intervals


@dataclass(frozen=True)
class Stretch:
    """Rows whose times rise with no gap."""

    rows: Indices
    time: Array


def _stamp_kind(column: Column) -> str | None:
    kinds = [kind_of_stamp(cell) for cell in column.cells(20) if cell]
    return max(kinds[::-1], key=kinds.count) if kinds else None


def _unit_in_name(column: Column) -> str:
    """The unit of a column that is headed by nothing else, such as `millis`. A lone `h` is a level."""
    unit = known_unit(column.name) or ""
    return unit if unit in SECONDS and len(column.name) > 1 else ""


def time_column(table: Table, options: LogOptions) -> Column | None:
    """The column that holds the time, if there is one."""
    if options.time is not None:
        return table.column(options.time)
    named = [column for column in table.columns if _stamp_kind(column) is None]
    for found in (
        [column for column in named if key_of(column.name) in _NAMES and column.unit in ("", *SECONDS)],
        [column for column in table.columns if _stamp_kind(column) == "date and clock"][:1],
        [column for column in table.columns if _stamp_kind(column) == "clock"][:1],
        [column for column in named if _unit_in_name(column) or "time" in words_of(column.name)],
        [column for column in named if column.unit in SECONDS],
    ):
        if len(found) > 1 and options.period is None:
            headings = " and ".join(f'"{column.heading}"' for column in found)
            raise InputError(f"has several columns that could be the time: {headings}. Name one with --time.")
        if found:
            return found[0]
    return None


def _unit_of_bare_numbers(values: Array, time_scale: float | None) -> tuple[str, str]:
    """The unit of times that state none, and why. It is seconds, unless the intervals make that doubtful."""
    values = values[np.isfinite(values)]
    steps = np.abs(np.diff(values))
    if time_scale is None or not np.any(steps):
        return "s", "no unit given"
    step = float(np.median(steps[steps > 0]))
    for unit in ("s", "ms", "us", "ns"):
        if 1e9 < values[0] * SECONDS[unit] < 4e9 and 1e-4 < step * SECONDS[unit] < time_scale:
            return unit, "Unix time"
    whole = bool(np.all(values == np.round(values)))
    if step > time_scale or (whole and step >= max(10, time_scale / 5)):
        likely = "ms"
    elif step < 5e-4 or (step < 0.01 and values[0] > 20_000):  # spreadsheets and MATLAB count days
        likely = "d"
    else:
        return "s", "no unit given"
    raise InputError(
        f"has no unit, and rows {step:g} s apart would be odd for a rig that responds in {time_scale:.3g} s. "
        f"Name the unit, as in --time-unit {likely} or --time-unit s."
    )


def _column_seconds(table: Table, column: Column, options: LogOptions, time_scale: float | None) -> tuple[Array, str]:
    stated = None if options.time_unit is None else unit_of(options.time_unit)
    if stated is not None and stated not in SECONDS:
        raise InputError(f'--time-unit "{stated}" is not a unit of time. {suggest(stated, SECONDS)}')
    if kind := _stamp_kind(column):
        cells = column.cells()
        dates = [other for other in table.columns if _stamp_kind(other) == "date"]
        if kind == "clock" and len(dates) == 1:
            cells = [f"{day} {clock}" if clock else "" for day, clock in zip(dates[0].cells(), cells, strict=True)]
            kind = f'clock, with the date in "{dates[0].heading}"'
        stated = stated or {"mm:ss": "s", "hh:mm": "min"}.get(column.unit.lower())
        seconds, turns = parse_stamps(cells, options.date_order, stated)
        return seconds - seconds[np.isfinite(seconds).argmax()], kind + (", which rolls over" if turns else "")
    values, unit = table.numbers(column)
    own = column.heading == "time" and any(other.own for other in table.columns)
    if unit := stated or unit or _unit_in_name(column) or ("s" if own else ""):
        if unit not in SECONDS:
            raise InputError(f'"{unit}" is not a unit of time. Name one with --time-unit, or a column with --time.')
        how = f"in {unit}"
    elif time_scale is not None and (clock := unpacked_clock(values)) is not None:
        return clock - np.nanmin(clock), "taken to be a clock, as hhmmss (--time-unit changes that)"
    else:
        unit, why = _unit_of_bare_numbers(values, time_scale)
        how = f"taken to be in {unit} ({why}; --time-unit changes that)"
    # Dividing keeps 300 ms the very float that 0.3 s is.
    return values / round(1 / SECONDS[unit]) if SECONDS[unit] < 1 else values * SECONDS[unit], how


def read_time(table: Table, options: LogOptions, time_scale: float | None = None) -> Array:
    """The seconds of each row, NaN where it has none. `time_scale` is the rig's, to judge times with no unit by."""
    if options.period is not None:
        if not 0 < options.period < np.inf:
            raise InputError(f"--period is {options.period:g}, but must be above 0.")
        table.notes.append(f"time: a row every {options.period:g} s, as given")
        return options.period * np.arange(len(table), dtype=float)
    column = time_column(table, options)
    if column is None:
        raise InputError(
            f"has no time column among {table.headings}. Name it with --time COLUMN, "
            "or give the seconds between rows with --period."
        )
    try:
        seconds, how = _column_seconds(table, column, options, time_scale)
    except InputError as error:
        raise InputError(error.cause, key=f'column "{column.heading}"') from None
    missing = np.isnan(seconds)
    if missing.mean() > 0.5:
        raise InputError(
            f"has no time on most rows, such as line {table.lines[missing][0]}. Use --time or --period.",
            key=f'column "{column.heading}"',
        )
    table.notes.append(f'time: column "{column.heading}", {how}')
    if missing.any():
        table.notes.append(f"skipped rows with no time: {missing.sum()}, first line {table.lines[missing][0]}")
    return seconds


def _spread(time: Array) -> Array:
    """Rows that share the stamp of a coarse clock, spaced evenly over its tick."""
    starts = np.flatnonzero(np.diff(time, prepend=-np.inf))
    counts = np.diff(starts, append=len(time))
    tick = float(np.median(np.abs(np.diff(time[starts]))))
    # The first and the last tick are only partly logged.
    shares = counts.copy()
    shares[[0, -1]] = np.maximum(counts[[0, -1]], round(float(np.median(counts[1:-1] if len(counts) > 2 else counts))))
    place = np.arange(len(time)) - np.repeat(starts, counts)
    place[: counts[0]] += shares[0] - counts[0]
    return np.asarray(time + tick * place / np.repeat(shares, counts))


def split_stretches(table: Table, seconds: Array, bridge: float = 0.0) -> list[Stretch]:
    """The rows in order of time, split at restarts and at gaps longer than `bridge` seconds."""
    rows = np.flatnonzero(np.isfinite(seconds))
    steps = np.diff(seconds[rows])
    if not np.any(steps):
        raise InputError("has no two rows with different times. Give the seconds between rows with --period.")
    if np.sum(steps < 0) > 4 * np.sum(steps > 0):
        rows, steps = rows[::-1], -steps[::-1]
        table.notes.append("the newest row comes first")
    if np.mean(steps < 0) > 0.2:
        raise InputError(
            f"has times that go back and forth, first on line {table.lines[rows[1:][steps < 0][0]]}. "
            "Sort the rows, or name the right column with --time."
        )
    time = seconds[rows]
    if np.mean(steps == 0) > 0.2:
        time = _spread(time)
        table.notes.append("rows that share a time are spread evenly up to the next time")
    steps = np.diff(time)
    usual = float(np.percentile(steps[steps > 0], 90, method="lower"))
    restarts, gaps = steps < -_GAP * usual, steps > max(_GAP * usual, bridge)
    stretches, dropped = [], 0
    for start, end in pairwise([0, *(np.flatnonzero(restarts | gaps) + 1), len(time)]):
        # Sorts rows that arrived a little out of order, and keeps the last of those with one time.
        _, back = np.unique(time[start:end][::-1], return_index=True)
        kept = end - 1 - back
        dropped += end - start - len(kept)
        stretches.append(Stretch(rows[kept], time[kept]))
    for what, where in (("restarts of the time", restarts), ("gaps in the time", gaps)):
        if where.any():
            line = table.lines[rows[1:][where][0]]
            table.notes.append(f"{what}: {where.sum()}, first on line {line}; the levels start afresh after each")
    if dropped:
        table.notes.append(f"skipped rows that repeat a time: {dropped}")
    return stretches
