"""What the user can say about a log where the file does not say it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class LogOptions:
    """How to read a log. Each field is a flag of `tankctl identify`; mappings are by tank, zone, pump or cooler."""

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
    period: float | None = None
    """Seconds between rows. It replaces any time column."""
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    sheet: str | None = None
    """A workbook's sheet, by name or by number from 1."""
    namespace: str | None = None
    """The rig in a bag that holds several."""
    run: int | None = None
    """The run in a bag, from 1. By default the longest."""
