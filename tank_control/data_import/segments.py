"""Puts a table's rows in order of time, and splits them at gaps and restarts."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tank_control.arrays import Array, Indices
from tank_control.data_import.table import Table
from tank_control.errors import InputError

_GAP = 5  # a gap is this many times longer than the usual intervals
_MAX_ODD_SHARE = 0.2  # of the intervals: up to this many may be negative, or zero, by accident


@dataclass(frozen=True)
class Segment:
    """Rows whose times rise with no gap."""

    rows: Indices
    time: Array


def _spread(time: Array) -> Array:
    """The times of rows that share the stamps of a coarse clock, spaced evenly over each tick."""
    first_rows = np.flatnonzero(np.diff(time, prepend=-np.inf))
    logged = np.diff(first_rows, append=len(time))  # rows in each tick
    tick = float(np.median(np.abs(np.diff(time[first_rows]))))
    # The first tick lacks its earlier rows, and the last its later ones.
    usual = round(float(np.median(logged[1:-1] if len(logged) > 2 else logged)))
    whole = logged.copy()
    whole[[0, -1]] = np.maximum(logged[[0, -1]], usual)
    place_in_tick = np.arange(len(time)) - np.repeat(first_rows, logged)
    place_in_tick[: logged[0]] += whole[0] - logged[0]
    return np.asarray(time + tick * place_in_tick / np.repeat(whole, logged))


def _oldest_first(table: Table, seconds: Array) -> Indices:
    """The rows that have a time, with the oldest first."""
    rows = np.flatnonzero(np.isfinite(seconds))
    steps = np.diff(seconds[rows])
    if not np.any(steps):
        raise InputError("has no two rows with different times. Give the seconds between rows with --period.")
    if np.sum(steps < 0) > 4 * np.sum(steps > 0):
        rows = rows[::-1]
        table.notes.append("the newest row comes first")
    backwards = np.diff(seconds[rows]) < 0
    if np.mean(backwards) > _MAX_ODD_SHARE:
        raise InputError(
            f"has times that go back and forth, first on line {table.lines[rows[1:][backwards][0]]}. "
            "Sort the rows, or name the right column with --time."
        )
    return rows


def split_at_gaps(table: Table, seconds: Array, bridge: float = 0.0) -> list[Segment]:
    """The rows in order of time, split at restarts and at gaps longer than `bridge` seconds."""
    rows = _oldest_first(table, seconds)
    time = seconds[rows]
    if np.mean(np.diff(time) == 0) > _MAX_ODD_SHARE:
        time = _spread(time)
        table.notes.append("rows that share a time are spread evenly up to the next time")

    steps = np.diff(time)
    usual = float(np.percentile(steps[steps > 0], 90, method="lower"))
    restarts = steps < -_GAP * usual
    gaps = steps > max(_GAP * usual, bridge)
    segments = []
    for start, end in pairwise([0, *(np.flatnonzero(restarts | gaps) + 1), len(time)]):
        # Sorts rows that arrived a little out of order, and keeps the last of those with one time.
        _, from_the_end = np.unique(time[start:end][::-1], return_index=True)
        kept = end - 1 - from_the_end
        segments.append(Segment(rows[kept], time[kept]))

    for what, where in (("restarts of the time", restarts), ("gaps in the time", gaps)):
        if where.any():
            line = table.lines[rows[1:][where][0]]
            table.notes.append(f"{what}: {where.sum()}, first on line {line}; the levels start afresh after each")
    if repeats := len(rows) - sum(len(segment.rows) for segment in segments):
        table.notes.append(f"skipped rows that repeat a time: {repeats}")
    return segments
