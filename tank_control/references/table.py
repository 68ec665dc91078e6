"""Set points from a table in a file."""

import re
from bisect import bisect_right
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import model_validator

from tank_control.arrays import Array
from tank_control.data_import.options import DateOrder, DecimalMark, LogOptions
from tank_control.errors import InputError
from tank_control.files.locations import beside
from tank_control.plants.rig import Rig
from tank_control.references.base import PREVIEW_POINTS, Profile, ReferenceSettings
from tank_control.references.channels import Channels, set_point_channels
from tank_control.settings import Numbers, setting

MAX_ROWS = 100_000  # they travel in the settings message
_FLAG = re.compile(r"--(time-unit|date-order|decimal|period|sheet|time|map)\b")


class TableSettings(ReferenceSettings):
    file: str | None = setting(None, "A CSV, Excel or MATLAB file, relative to the experiment file.")
    interpolation: Literal["hold", "linear"] = setting("hold", "Between rows: keep the last value, or a straight line.")
    columns: dict[str, str] = setting({}, "The column of each output, where the headings do not say.")
    unit: str | None = setting(None, "The unit of columns whose headings have none. Default: SI.")
    time: str | None = setting(None, "The column that holds the time, where the headings do not say.")
    time_unit: str | None = setting(None, "Its unit, where its heading has none. Default: s.")
    period: float | None = setting(None, "The time between rows, for a file with no time column.", unit="s", gt=0)
    date_order: DateOrder | None = setting(None, "The order of day, month and year, where the dates do not show it.")
    decimal: DecimalMark | None = setting(None, "The decimal mark, where the numbers do not show it.")
    sheet: str | None = setting(None, "A workbook's sheet, by name or number.")
    times: list[float] = setting([], "The time of each row. Filled from the file.", unit="s", ge=0)
    values: list[Numbers] = setting([], "The set points of each row. Filled from the file.", unit="level")
    origin: str | None = setting(None, "What the rows were read with. When that changes, they are read again.")

    @model_validator(mode="after")
    def _in_order(self) -> "TableSettings":
        if len(self.times) != len(self.values):
            raise InputError(f"has {len(self.values)} rows, but times has {len(self.times)}.", key="values")
        for at, (before, time) in enumerate(pairwise(self.times), start=1):
            if time <= before:
                raise InputError(f"is {time:g} s, not after the {before:g} s before it.", key=f"times[{at}]")
        return self

    @classmethod
    def read_files(cls, values: dict[str, Any], rig: Rig, folder: Path) -> dict[str, Any]:
        return cls.read_rows(values, set_point_channels(rig), folder)

    @classmethod
    def read_rows(cls, values: dict[str, Any], channels: Channels, folder: Path) -> dict[str, Any]:
        """The section with its file's rows in it, unless they are there already."""
        from tank_control.references.table_file import read_rows

        keys = ("file", "columns", "unit", "time", "time_unit", "period", "date_order", "decimal", "sheet")
        own = cls.parse({key: values.get(key) for key in keys})
        origin = repr({key: value for key in keys if (value := getattr(own, key))})
        if own.file is None or (values.get("times") and values.get("origin") in (None, origin)):
            return values
        options = LogOptions(
            map=own.columns,
            unit={"": own.unit or ""},
            time=own.time,
            time_unit=own.time_unit,
            period=own.period,
            date_order=own.date_order,
            decimal=own.decimal,
            sheet=own.sheet,
        )
        path = beside(folder, own.file)
        try:
            times, rows = read_rows(path, channels, options, MAX_ROWS)
        except InputError as error:
            # The reader asks for the flags of `tankctl identify`, which are keys here.
            cause = _FLAG.sub(
                lambda flag: f"{channels.key}.{flag[1].replace('-', '_').replace('map', 'columns')}", error.cause
            )
            raise InputError(cause, key=error.key, source=error.source or str(path)) from None
        return {**values, "times": times.tolist(), "values": rows.tolist(), "origin": origin}


class Table(Profile):
    """Rows of set points. The operating point holds until the first, and the last holds for ever."""

    Settings = TableSettings

    def _prepare(self) -> None:
        settings = self.settings
        names = self.channels.names
        if not settings.times:
            raise InputError("is missing. Name a file of set points, as in file: profile.csv.", key="file")
        for at, row in enumerate(settings.values):
            if isinstance(row, list) and len(row) != len(names):
                cause = f"has {len(row)} values but needs one for each of {', '.join(names)}."
                raise InputError(cause, key=f"values[{at}]")
        self._times: list[float] = settings.times
        self._values: Array = np.array([self.outputs(row) for row in settings.values])

    def _passed(self, time: float) -> int:
        return bisect_right(self._times, time + 1e-6 * self.period)

    def value(self, time: float) -> Array:
        passed = self._passed(time)
        if not passed:
            return self.channels.usual
        value: Array = self._values[passed - 1]
        if self.settings.interpolation == "linear" and passed < len(self._times):
            start, end = self._times[passed - 1 : passed + 1]
            value = value + max(time - start, 0.0) / (end - start) * (self._values[passed] - value)
        return value

    def coming(self, time: float) -> list[float]:
        passed = self._passed(time)
        rows = self._times[passed : passed + PREVIEW_POINTS]
        grid = super().coming(time)
        # Close rows would show only the next moments, and a straight line has no steps to show.
        crowded = len(rows) == PREVIEW_POINTS and rows[-1] < grid[-1]
        return grid if rows and (crowded or self.settings.interpolation == "linear") else rows
