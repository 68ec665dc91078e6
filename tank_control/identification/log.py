"""A log in a rig's terms: its levels and inputs in SI units, in unbroken stretches."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tank_control.arrays import Array
from tank_control.data_import import LogOptions, Table, read_table
from tank_control.data_import.matching import INPUT, LEVEL, mapped_columns, match_columns
from tank_control.data_import.segments import split_at_gaps
from tank_control.data_import.table import Column
from tank_control.data_import.timing import read_time, time_column
from tank_control.errors import InputError, suggest
from tank_control.identification.bags import read_bag_table
from tank_control.identification.conversion import input_values, level_values
from tank_control.plants.rig import Rig
from tank_control.recording.bags.storage import is_bag

FEWEST_ROWS = 10
_FEWEST_PINNED = 4


@dataclass(frozen=True)
class Stretch:
    """Samples with no gap between them. Each input acts from its row's time until the next row's."""

    time: Array  # (rows,)
    levels: Array  # (rows, states), NaN where not measured
    inputs: Array  # (rows, inputs)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice) -> "Stretch":
        return Stretch(self.time[rows], self.levels[rows], self.inputs[rows])


@dataclass(frozen=True)
class Log:
    """What was measured on a rig."""

    source: str
    stretches: tuple[Stretch, ...]
    pinned: Array
    """The reading at which each level's sensor sticks; infinite where it never does."""
    notes: tuple[str, ...]
    """How the file was read."""

    def __len__(self) -> int:
        return sum(map(len, self.stretches))

    @property
    def levels(self) -> Array:
        """The levels of all stretches, end to end."""
        return np.concatenate([stretch.levels for stretch in self.stretches])

    @property
    def measured(self) -> list[int]:
        """The states that the log holds."""
        return [int(index) for index in np.flatnonzero(np.isfinite(self.levels).any(axis=0))]

    def first(self, rows: int) -> "Log":
        """The log up to this many rows."""
        starts = np.cumsum([0, *map(len, self.stretches)])
        kept = [stretch[: rows - start] for stretch, start in zip(self.stretches, starts, strict=False) if start < rows]
        return replace(self, stretches=tuple(stretch for stretch in kept if len(stretch) > 1))


def _open(path: Path, rig: Rig, options: LogOptions) -> Table:
    if (path / "run.csv").is_file() and not (path / "metadata.yaml").exists():
        return read_table(path / "run.csv", options)
    return read_bag_table(path, rig, options) if is_bag(path) else read_table(path, options)


def _check_names(rig: Rig, options: LogOptions) -> None:
    for flag in ("map", "unit", "scale", "offset", "constant"):
        names = rig.inputs if flag == "constant" else rig.states + rig.inputs
        for name in getattr(options, flag):
            if name not in names and (name or flag in ("map", "constant")):
                raise InputError(f'"{name}" is not in this rig. {suggest(name, names)}', key=f"--{flag}")


def _columns(table: Table, rig: Rig, options: LogOptions) -> dict[str, Column]:
    """The column of each level and input that has one."""
    mapped = mapped_columns(table, options.map)
    columns = {name: column for name, column in mapped.items() if column is not None}
    clock = time_column(table, options)
    for role, names, candidates in ((LEVEL, rig.states, rig.sensors), (INPUT, rig.inputs, rig.inputs)):
        wanted = [name for name in names if name not in mapped and name not in options.constant]
        taken = [*columns.values(), *([clock] if clock else [])]
        columns |= match_columns(table, wanted, role, taken, only=candidates[0] if len(candidates) == 1 else None)
    missing = []
    if not any(name in columns for name in rig.states):
        missing.append(f"no column for any of {', '.join(rig.sensors)}. Name one with --map {rig.sensors[0]}=COLUMN")
    if absent := [name for name in rig.inputs if name not in columns and name not in options.constant]:
        missing.append(
            f"no input column for {', '.join(absent)}. Name it with --map {absent[0]}=COLUMN or, "
            f"if it was held still, give its value with --constant {absent[0]}=VALUE"
        )
    if missing:
        raise InputError(f"has {'. It has '.join(missing)}. The columns are {table.headings}.")
    return columns


def _pinned_at(stretches: list[Stretch], index: int, rig: Rig) -> float:
    """The highest reading, if the sensor runs into it and stays there. A level that settles arrives gently."""
    values = np.concatenate([stretch.levels[:, index] for stretch in stretches])
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < _FEWEST_PINNED:
        return np.inf
    span = rig.span[index]
    top, abrupt = float(distinct[-1]), np.clip(4 * np.diff(distinct).min(), 0.005 * span, 0.025 * span)
    for stretch in stretches:
        rows = np.isfinite(stretch.levels[:, index])
        time, levels = stretch.time[rows], stretch.levels[rows, index]
        if top not in levels:
            continue
        edges = np.flatnonzero(np.diff(levels == top, prepend=False, append=False))
        # A logger that is faster than its sensor repeats every reading.
        usual = np.median(np.diff(np.flatnonzero(np.diff(levels, prepend=np.inf, append=np.inf))))
        for start, end in zip(edges[::2], edges[1::2], strict=True):
            if end - start >= _FEWEST_PINNED * usual and start >= 2:
                approach = min(rig.time_scale / 4, (time[end - 1] - time[start]) / 3)
                if top - levels[min(int(np.searchsorted(time, time[start] - approach)), start - 2)] > abrupt:
                    return top
    return np.inf


def _leave_out_stuck(table: Table, rig: Rig, levels: Array, inputs: Array) -> None:
    """Blank each level that never changes although the inputs should move it. A fit would explain it, absurdly."""
    still = np.flatnonzero(np.fmin.reduce(levels) == np.fmax.reduce(levels))
    if not len(still):
        return
    low, high = (rig.steady_state(held) for held in np.nanpercentile(inputs, [10, 90], axis=0))
    if low is None or high is None:
        return
    for at in still:
        if abs(high[at] - low[at]) > 0.05 * rig.span[at]:
            cause = f"{rig.states[at]} never changes, although the inputs should move it"
            levels[:, at] = np.nan
            if np.isnan(levels).all():
                raise InputError(f"{cause}. Check its sensor, or name another column with --map.")
            table.notes.append(f"{cause}: left out, as a stuck sensor")


def _build(table: Table, rig: Rig, options: LogOptions) -> Log:
    seconds = read_time(table, options, rig.time_scale)
    columns = _columns(table, rig, options)
    levels = level_values(table, rig, columns, options)
    inputs = input_values(table, rig, columns, options)
    _leave_out_stuck(table, rig, levels, inputs)
    if unused := [column.heading[:40] for column in table.columns if column not in columns.values()]:
        clock = time_column(table, options)
        if unused := [heading for heading in unused if clock is None or heading != clock.heading[:40]]:
            table.notes.append(f"not used: {', '.join(unused[:12])}{', ...' if len(unused) > 12 else ''}")
    stretches, held = [], 0
    for part in split_at_gaps(table, seconds, bridge=rig.substep):
        given = np.isfinite(inputs[part.rows])
        latest = np.maximum.accumulate(np.where(given, np.arange(len(given))[:, None], -1))
        known = (latest >= 0).all(axis=1)
        held += int(np.sum(known & ~given.all(axis=1)))
        filled = np.take_along_axis(inputs[part.rows], latest[known], axis=0)
        stretches.append(Stretch(part.time[known], levels[part.rows[known]], filled))
    if held:
        table.notes.append(f"rows with an empty input, which keeps its last value: {held}")
    usable = [stretch for stretch in stretches if np.isfinite(stretch.levels).any(axis=1).sum() >= FEWEST_ROWS]
    if not usable:
        raise InputError(f"has no {FEWEST_ROWS} rows in a row with a time, a level and every input. Record for longer.")
    if len(usable) < len(stretches):
        table.notes.append(f"skipped stretches of under {FEWEST_ROWS} rows: {len(stretches) - len(usable)}")
    steps = np.concatenate([np.diff(stretch.time) for stretch in usable])
    low, high = (f"{step:.3g}" for step in (steps.min(), steps.max()))
    spacing = low if low == high else f"{low} to {high}"
    table.notes.append(f"{sum(map(len, usable))} samples over {steps.sum():.6g} s, {spacing} s apart")
    pinned = np.array([_pinned_at(usable, index, rig) for index in range(len(rig.states))])
    for name, top in zip(rig.states, pinned, strict=True):
        if np.isfinite(top):
            table.notes.append(f"{name}: the sensor is pinned at {top:.4g} {rig.unit('level')}, which counts as full")
    return Log(table.source, tuple(usable), pinned, tuple(table.notes))


def read_log(log: Path | str | Mapping[str, Array], rig: Rig, options: LogOptions | None = None) -> Log:
    """A file, a bag, a run's folder or arrays by heading, matched to the tanks and pumps of `rig`."""
    options = options or LogOptions()
    _check_names(rig, options)
    try:
        table = _open(Path(log), rig, options) if isinstance(log, (str, Path)) else Table.of(log, "log")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", source=str(log)) from None
    try:
        return _build(table, rig, options)
    except InputError as error:
        raise error.within(source=table.source) from None
