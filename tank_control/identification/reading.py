"""From a file, a bag or arrays to a `Log` of a given rig."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.data_import import LogOptions, Table, read_table
from tank_control.data_import.matching import INPUT, LEVEL, mapped_columns, match_columns
from tank_control.data_import.segments import Segment, split_at_gaps
from tank_control.data_import.table import Column
from tank_control.data_import.timing import read_time, time_column
from tank_control.errors import InputError, suggest
from tank_control.identification.bags import read_bag_table
from tank_control.identification.conversion import input_values, level_values
from tank_control.identification.drain_test import is_drain_test
from tank_control.identification.log import FEWEST_ROWS, UNIX_TIME, Log, Stretch
from tank_control.identification.sensor_faults import saturation, stuck_states
from tank_control.identification.simulated_runs import as_sent
from tank_control.plants.rig import Rig
from tank_control.recording.bags.storage import is_bag

_MOST_NAMED = 12  # unused columns in a note


def read_log(log: Path | str | Mapping[str, Array], rig: Rig, options: LogOptions | None = None) -> Log:
    """Read a log, and match its columns to the states and inputs of a rig.

    Args:
        log: A file, a bag, a run's folder, or vectors of one length by heading.
        rig: The rig that it was measured on.
        options: What the log itself does not say, such as a column's unit.

    Raises:
        InputError: The log cannot be read, or leaves a doubt that an option must settle.

    >>> from tank_control import load_rig
    >>> columns = {"time": range(20), "level (cm)": [15] * 20, "pump": [9.3] * 20}
    >>> read_log(columns, load_rig("quanser_single")).notes[-1]
    '20 samples over 19 s, 1 s apart'
    """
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


def _check_names(rig: Rig, options: LogOptions) -> None:
    for flag in ("map", "unit", "scale", "offset", "constant"):
        names = rig.inputs if flag == "constant" else rig.states + rig.inputs
        for name in getattr(options, flag):
            stands_for_all = not name and flag not in ("map", "constant")
            if name not in names and not stands_for_all:
                raise InputError(f'"{name}" is not in this rig. {suggest(name, names)}', key=f"--{flag}")


def _open(path: Path, rig: Rig, options: LogOptions) -> Table:
    if (path / "run.csv").is_file() and not (path / "metadata.yaml").exists():
        return read_table(path / "run.csv", options)
    return read_bag_table(path, rig, options) if is_bag(path) else read_table(path, options)


def _build(table: Table, rig: Rig, options: LogOptions) -> Log:
    seconds = read_time(table, options, rig.time_scale)
    wanted = _wanted_rows(table, seconds, options)
    segments = split_at_gaps(table, seconds, bridge=rig.substep)
    columns = _columns(table, rig, options)
    levels = level_values(table, rig, columns, options, wanted)
    options = _with_absent_inputs(table, rig, columns, options, [levels[segment.rows] for segment in segments])
    inputs = as_sent(table, input_values(table, rig, columns, options, wanted))
    _leave_out_stuck(table, rig, levels, inputs)
    _note_unused(table, columns, options)
    stretches = _usable(table, _stretches(table, segments, levels, inputs, wanted))

    pinned = np.array([saturation(stretches, state, rig) for state in range(len(rig.states))])
    for state in np.flatnonzero(np.isfinite(pinned)).tolist():
        reading = f"{pinned[state]:.4g} {rig.unit_of(rig.states[state])}"
        table.notes.append(f"{rig.states[state]}: the sensor is pinned at {reading}, which counts as that or more")
    return Log(table.source, rig.states, tuple(stretches), pinned, tuple(table.notes))


def _wanted_rows(table: Table, seconds: Array, options: LogOptions) -> Mask:
    """The rows from `options.from_` to `options.to`."""
    if options.from_ is None and options.to is None:
        return np.ones(len(table), dtype=bool)
    begin = -np.inf if options.from_ is None else options.from_
    end = np.inf if options.to is None else options.to
    if not begin < end:
        raise InputError(f"--to is {end:g} s, but must be after --from, which is {begin:g} s.")
    if np.nanmin(seconds) > UNIX_TIME and max(options.from_ or 0, options.to or 0) < UNIX_TIME:
        seconds = seconds - np.nanmin(seconds)
    wanted = (seconds >= begin - 1e-9) & (seconds <= end + 1e-9)
    extent = f"{np.nanmin(seconds):.10g} to {np.nanmax(seconds):.10g} s"
    if wanted.sum() < FEWEST_ROWS:
        raise InputError(
            f"runs from {extent}, and --from and --to leave {wanted.sum()} rows of it. Keep {FEWEST_ROWS} or more."
        )
    table.notes.append(f"window: {seconds[wanted].min():.10g} to {seconds[wanted].max():.10g} s, of {extent}")
    return wanted


def _columns(table: Table, rig: Rig, options: LogOptions) -> dict[str, Column]:
    """The column of each state and input that has one."""
    mapped = mapped_columns(table, options.map)
    columns = {name: column for name, column in mapped.items() if column is not None}
    clock = time_column(table, options)
    for role, names, candidates in ((LEVEL, rig.states, rig.sensors), (INPUT, rig.inputs, rig.inputs)):
        wanted = [name for name in names if name not in mapped and name not in options.constant]
        taken = [*columns.values(), *([clock] if clock else [])]
        only = candidates[0] if len(candidates) == 1 else None
        columns |= match_columns(table, wanted, role, taken, only=only)
    if not any(name in columns for name in rig.states):
        causes = [f"no column for any of {', '.join(rig.sensors)}. Name one with --map {rig.sensors[0]}=COLUMN"]
        if absent := _absent_inputs(rig, columns, options):
            causes.append(_no_input_column(absent))
        raise InputError(f"has {'. It has '.join(causes)}. The columns are {table.headings}.")
    return columns


def _absent_inputs(rig: Rig, columns: Mapping[str, Column], options: LogOptions) -> list[str]:
    return [name for name in rig.inputs if name not in columns and name not in options.constant]


def _no_input_column(absent: list[str]) -> str:
    return (
        f"no input column for {', '.join(absent)}. Name it with --map {absent[0]}=COLUMN or, "
        f"if it was held still, give its value with --constant {absent[0]}=VALUE"
    )


def _with_absent_inputs(
    table: Table, rig: Rig, columns: Mapping[str, Column], options: LogOptions, levels: list[Array]
) -> LogOptions:
    """The options with the inputs of a drain test as constants. Any other log must have every input."""
    absent = _absent_inputs(rig, columns, options)
    if not absent:
        return options
    constant = dict(zip(rig.inputs, rig.safe_input.tolist(), strict=True)) | dict(options.constant)
    held = np.array([constant[name] for name in rig.inputs])
    runs = [part for part in levels if np.isfinite(part).any(axis=1).sum() >= FEWEST_ROWS]
    logs_an_input = any(name in columns for name in rig.inputs)
    if logs_an_input or not runs or not all(is_drain_test(rig, run, held) for run in runs):
        raise InputError(f"has {_no_input_column(absent)}. The columns are {table.headings}.")
    table.notes.append("no input column, and the levels only run down: taken as a drain test (--constant changes that)")
    return replace(options, constant=constant)


def _leave_out_stuck(table: Table, rig: Rig, levels: Array, inputs: Array) -> None:
    for state in stuck_states(rig, levels, inputs[np.isfinite(levels).any(axis=1)]):
        cause = f"{rig.states[state]} never changes, although the inputs should move it"
        levels[:, state] = np.nan
        if np.isnan(levels).all():
            raise InputError(f"{cause}. Check its sensor, or name another column with --map.")
        table.notes.append(f"{cause}: left out, as a stuck sensor")


def _note_unused(table: Table, columns: Mapping[str, Column], options: LogOptions) -> None:
    used = [*columns.values(), time_column(table, options)]
    if unused := [column.heading[:40] for column in table.columns if column not in used]:
        more = ", ..." if len(unused) > _MOST_NAMED else ""
        table.notes.append(f"not used: {', '.join(unused[:_MOST_NAMED])}{more}")


def _stretches(table: Table, segments: list[Segment], levels: Array, inputs: Array, wanted: Mask) -> list[Stretch]:
    """The wanted rows of each segment, from where every input is known. An empty input keeps its last value."""
    stretches = []
    filled_rows = 0
    for segment in segments:
        given = np.isfinite(inputs[segment.rows])
        last_given = np.maximum.accumulate(np.where(given, np.arange(len(given))[:, None], -1))
        kept = (last_given >= 0).all(axis=1) & wanted[segment.rows]
        filled_rows += int(np.sum(kept & ~given.all(axis=1)))
        filled = np.take_along_axis(inputs[segment.rows], last_given[kept], axis=0)
        if wanted[segment.rows].any():
            stretches.append(Stretch(segment.time[kept], levels[segment.rows[kept]], filled))
    if filled_rows:
        table.notes.append(f"rows with an empty input, which keeps its last value: {filled_rows}")
    return stretches


def _usable(table: Table, stretches: list[Stretch]) -> list[Stretch]:
    """The stretches that are long enough."""
    usable = [stretch for stretch in stretches if np.isfinite(stretch.levels).any(axis=1).sum() >= FEWEST_ROWS]
    if not usable:
        raise InputError(f"has no {FEWEST_ROWS} rows in a row with a time, a level and every input. Record for longer.")
    if len(usable) < len(stretches):
        table.notes.append(f"skipped stretches of under {FEWEST_ROWS} rows: {len(stretches) - len(usable)}")
    steps = np.concatenate([np.diff(stretch.time) for stretch in usable])
    shortest = f"{steps.min():.3g}"
    longest = f"{steps.max():.3g}"
    spacing = shortest if shortest == longest else f"{shortest} to {longest}"
    table.notes.append(f"{sum(map(len, usable))} samples over {steps.sum():.6g} s, {spacing} s apart")
    return usable
