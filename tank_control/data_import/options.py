"""What the user can say about a log where the file does not say it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class LogOptions:
    """How to read a log. Each field is a flag of `tankctl identify`. The mappings are by the name of a state or input.

    >>> options = LogOptions(map={"tank1": "AI0"}, scale={"tank1": 0.061})
    """

    map: Mapping[str, str] = field(default_factory=dict)
    """The column of each, by heading or by number from 1; `none` leaves a level out."""
    unit: Mapping[str, str] = field(default_factory=dict)
    """The unit of each column. The key "" stands for every level that the file gives no unit."""
    scale: Mapping[str, float] = field(default_factory=dict)
    """With `offset`: value = scale * logged + offset, in the rig's units. The key "" stands for every level."""
    offset: Mapping[str, float] = field(default_factory=dict)
    constant: Mapping[str, float] = field(default_factory=dict)
    """Inputs that were held still and not logged."""
    time: str | None = None
    """The column that holds the time."""
    time_unit: str | None = None
    """The unit of that column, such as ms."""
    period: float | None = None
    """Seconds between rows. It replaces any time column."""
    date_order: DateOrder | None = None
    """The order of day, month and year, where the dates do not show it."""
    decimal: DecimalMark | None = None
    """The decimal mark, where the numbers do not show it."""
    sheet: str | None = None
    """A workbook's sheet or a TDMS file's group, by name or by number from 1."""
    namespace: str | None = None
    """The rig in a bag that holds several."""
    run: int | None = None
    """The run in a bag, from 1. By default the longest."""
    from_: float | None = None
    """With `to`, the part to keep, in seconds of the log's own time. Dates and clocks count from the first row."""
    to: float | None = None
