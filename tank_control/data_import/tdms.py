"""LabVIEW's TDMS files, through npTDMS. A channel is a column, and a group is like a workbook's sheet."""

import io
import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.data_import.headings import unit_of
from tank_control.data_import.table import MAX_CELLS, MAX_COLUMNS, Column, Table
from tank_control.errors import InputError, suggest

_INDEX_SIGNATURE = b"TDSh"
TDMS_SIGNATURES = (b"TDSm", _INDEX_SIGNATURE)
_FEWEST_ROWS = 10  # a shorter channel is a setting, if another is longer
_TIME_DECIMALS = 9


@dataclass(frozen=True)
class _Channel:
    group: str
    name: str
    unit: str
    values: Any  # a vector of numbers, time stamps or text
    increment: float | None  # the seconds between the samples of a waveform
    offset: float  # the seconds from `started` to the first sample
    started: np.datetime64 | None


def _channel(group: str, source: Any) -> _Channel:
    properties = source.properties
    increment = float(properties.get("wf_increment", 0.0))
    started = properties.get("wf_start_time")
    # LabVIEW counts from 1904, which is what it writes where it was given no start.
    has_start = isinstance(started, np.datetime64) and started > np.datetime64("1905")
    unit = properties.get("unit_string") or properties.get("NI_UnitDescription") or ""
    return _Channel(
        group=group,
        name=source.name,
        unit=unit_of(str(unit)),
        values=source[:],
        increment=increment if 0 < increment < math.inf else None,
        offset=float(properties.get("wf_start_offset", 0.0)),
        started=started if has_start else None,
    )


def _read_channels(data: bytes) -> tuple[list[_Channel], bool]:
    """The channels that hold anything, and whether the file is cut short."""
    try:
        from nptdms import TdmsFile
        from nptdms.log import log_manager
    except ImportError:
        raise InputError("is a TDMS file, which needs npTDMS. Install it with: pip install nptdms") from None

    log_manager.set_level(logging.ERROR)  # the table's notes say what it would warn of
    try:
        with TdmsFile.open(io.BytesIO(data)) as file:
            sources = [(group.name, channel) for group in file.groups() for channel in group.channels() if len(channel)]
            if len(sources) > MAX_COLUMNS or sum(len(channel) for _, channel in sources) > MAX_CELLS:
                raise InputError(
                    f"has more than the limit of {MAX_COLUMNS} channels or {MAX_CELLS:,} values. Split it."
                )
            return [_channel(*source) for source in sources], bool(file.file_status.incomplete_final_segment)
    except InputError:
        raise
    except Exception as error:  # npTDMS raises nearly every kind on a damaged file
        raise InputError(f"is not a TDMS file that can be read ({error}). Save it again, or as CSV.") from None


def _of_group(channels: list[_Channel], wanted: str | None) -> list[_Channel]:
    """The channels of the group that is `wanted` or, if no two groups share a channel's name, of all groups."""
    groups = list(dict.fromkeys(channel.group for channel in channels))
    if wanted is not None:
        for number, group in enumerate(groups, start=1):
            if wanted.lower() in (group.lower(), str(number)):
                return [channel for channel in channels if channel.group == group]
        raise InputError(f'has no group "{wanted}". {suggest(wanted, groups)}')
    if len({channel.name for channel in channels}) < len(channels):
        raise InputError(f"has data in several groups: {', '.join(groups)}. Name one with --sheet.")
    return channels


def _waveform_times(channels: list[_Channel]) -> list[Array] | None:
    """The seconds of each channel's samples, on one clock. None unless all are waveforms of numbers."""
    starts = [channel.started for channel in channels if channel.started is not None]
    times: list[Array] = []
    for channel in channels:
        if channel.increment is None or channel.values.dtype.kind not in "fiub":
            return None
        first = channel.offset
        if channel.started is not None:
            first += float((channel.started - min(starts)) / np.timedelta64(1, "s"))
        # Channels that were read one after the other belong in one row.
        first = round(first / channel.increment) * channel.increment
        rows = np.arange(len(channel.values), dtype=float)
        times.append(np.round(first + channel.increment * rows, _TIME_DECIMALS))
    return times


def _column(channel: _Channel, rows: Any, count: int) -> Column:
    """A column of `count` cells, with the channel's values in `rows` and the others empty."""
    if channel.values.dtype.kind in "fiub":
        numbers = np.full(count, np.nan)
        numbers[rows] = channel.values
        return Column.headed(channel.name, numbers, channel.unit)
    cells = np.full(count, "", dtype=object)
    cells[rows] = [" ".join(str(value).split()) for value in channel.values]
    return Column.headed(channel.name, "\n".join(cells), channel.unit)


def _table_by_time(channels: list[_Channel], times: list[Array], source: str) -> Table:
    clock = np.unique(np.concatenate(times))
    if len(clock) * len(channels) > MAX_CELLS:
        raise InputError(f"has more than the limit of {MAX_CELLS:,} cells on one clock. Name a group with --sheet.")
    columns = [
        _column(channel, np.searchsorted(clock, time), len(clock))
        for channel, time in zip(channels, times, strict=True)
    ]
    return Table(source, columns, np.arange(1, len(clock) + 1), waveform_time=clock)


def _table_by_row(channels: list[_Channel], source: str) -> Table:
    count = max(len(channel.values) for channel in channels)
    # A logger that is stopped may leave its last channels a little short. A much shorter one has another rate.
    kept = [channel for channel in channels if len(channel.values) >= min(0.95 * count, count - 1)]
    columns = [_column(channel, slice(len(channel.values)), count) for channel in kept]
    table = Table(source, columns, np.arange(1, count + 1))
    increments = {channel.increment for channel in kept} - {None}
    if len(increments) == 1:
        table.waveform_time = np.arange(count, dtype=float) * (increments.pop() or 0.0)
    return table


def read_tdms(data: bytes, source: str, group: str | None) -> Table:
    """The channels of `group`, by name or number, or of the whole file. Waveforms bring their own times."""
    if data.startswith(_INDEX_SIGNATURE):
        raise InputError("is only the index of a TDMS file. Name the .tdms file beside it.")
    everything, cut_short = _read_channels(data)
    if not everything:
        raise InputError("has no channel with data.")
    long_enough = [channel for channel in everything if len(channel.values) >= _FEWEST_ROWS]
    channels = _of_group(long_enough or everything, group)
    times = _waveform_times(channels)
    table = _table_by_row(channels, source) if times is None else _table_by_time(channels, times, source)

    groups = dict.fromkeys(channel.group for channel in channels)
    table.notes.append(f"TDMS file, group {', '.join(groups)}; {len(table)} rows")
    headings = {column.heading for column in table.columns}
    if left_out := [channel.name for channel in everything if channel.group in groups and channel.name not in headings]:
        table.notes.append(f"left out for their other length: {', '.join(left_out[:20])}")
    if cut_short:
        table.notes.append("the file is cut short, and is read up to the cut")
    return table
