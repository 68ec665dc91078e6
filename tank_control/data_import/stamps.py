"""Clock times and dates as seconds."""

import math
import re
from datetime import date

import numpy as np

from tank_control.arrays import Array
from tank_control.data_import.headings import words_of
from tank_control.errors import InputError

DAY = 86400.0
_MONTH_NAMES = "jan ene,feb fev,mar,apr abr avr,may mai,jun,jul,aug ago aou,sep set,oct okt out,nov,dec dez dic"
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES.split(","), start=1) for name in names.split()}
_CLOCK = re.compile(
    r"(?<![\d:])(?P<first>\d{1,4}):(?P<second>[0-5]?\d)(?::(?P<third>[0-5]?\d|60))?"  # 14:30 or 14:30:59
    r"(?:[.,:](?P<fraction>\d{1,12}))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"  # AM or PM
    r"\s*(?:Z|UTC|GMT|(?-i:[A-Z]{2,3}T))?"  # a time zone's name
    r"(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$",  # its offset
    re.IGNORECASE,
)
_DATE = re.compile(
    r"(?:[^\W\d]{2,9}[.,]? )?"  # the day of the week
    r"(?:\d{1,4}([-/.])\d{1,2}\1\d{1,4}"  # 2024-01-31 or 31.1.24
    r"|\d{1,4}\.?[-/ ][^\W\d]{3,9}\.?[-/ ]\d{1,4}"  # 31-Jan-2024
    r"|[^\W\d]{3,9}\.? \d{1,2},? \d{4})"  # January 31, 2024
)
_DAYS = re.compile(r"(\d{1,5}) days?")  # as Python writes a duration
# 20240131T235959, or the like
_PACKED = re.compile(r"((?:19|20)\d\d)-?([01]\d)-?([0-3]\d)[T_ -]?([0-2]\d)-?([0-5]\d)-?([0-5]\d)(?=[.,Z+-]|$)")
_YEAR_LAST = re.compile(r"(.+?) +(\d\d?) ([\d:.]+)(?: [A-Z]{3,4})? (\d{4})")  # as C's ctime writes it
_LONGEST = 60  # characters of a stamp


def _split(cell: str) -> tuple[str, re.Match[str] | None]:
    """The date part of a cell, and its clock part."""
    if packed := _PACKED.match(cell):
        cell = "{}-{}-{} {}:{}:{}".format(*packed.groups()) + cell[packed.end() :]
    elif cell[:1].isalpha() and (ctime := _YEAR_LAST.fullmatch(cell[:_LONGEST])):
        month, day, time, year = ctime.groups()
        cell = f"{month} {day} {year} {time}"
    clock = _CLOCK.search(cell) if len(cell) <= _LONGEST else None
    if clock is None:
        return cell[:_LONGEST], None
    return cell[: clock.start()].rstrip("T_,- "), clock


def kind_of_stamp(cell: str) -> str | None:
    """`date`, `clock`, `date and clock`, or None for a cell that is none of these."""
    day, clock = _split(cell)
    if not day or _DAYS.fullmatch(day):
        return "clock" if clock else None
    if not _DATE.fullmatch(day):
        return None
    return "date and clock" if clock else "date"


def _day_number(text: str, order: str) -> float:
    """Days since the calendar began, or NaN where `text` is no date in this order."""
    if not text:
        return 0.0
    if match := _DAYS.fullmatch(text):
        return float(match[1])
    if not _DATE.fullmatch(text):
        return math.nan
    numbers = re.findall(r"\d+", text)
    if len(numbers[0]) == 4:
        order = "ymd"
    elif order == "ymd" and len(numbers[-1]) == 4:
        return math.nan
    if len(numbers) == 2:  # the month is a word
        months = [_MONTHS[word[:3]] for word in words_of(text) if word[:3] in _MONTHS]
        numbers.insert(1, str(months[-1] if months else 0))
        order = order.replace("mdy", "dmy")
    parts = dict(zip(order, map(int, numbers), strict=True))
    year = parts["y"] + 2000 if parts["y"] < 100 else parts["y"]
    try:
        return date(year, parts["m"], parts["d"]).toordinal()
    except ValueError:
        return math.nan


def _day_numbers(texts: list[str], order: str | None) -> dict[str, float]:
    """The day of each distinct date. The order of day and month is asked for only where it changes the intervals."""
    dates = [text for text in texts if _DATE.fullmatch(text)]
    if order and (wrong := [text for text in dates if math.isnan(_day_number(text, order))]):
        raise InputError(f'"{wrong[0]}" is no date in the order {order}. Check --date-order.')
    orders = [order] if order else ["dmy", "mdy"]
    readings = [np.array([_day_number(text, each) for text in texts]) for each in orders]
    fewest_failures = min(np.isnan(days).sum() for days in readings)
    readings = [days for days in readings if np.isnan(days).sum() == fewest_failures]
    steps = [np.diff(days[np.isfinite(days)]) for days in readings]
    # With two-digit years, 24/01/31 followed by 24/02/01 may also have the year first.
    short_years = any(not re.search(r"\d{4}", text) for text in dates)
    year_may_be_first = not order and short_years and np.any(np.abs(steps[0]) > 300)
    if year_may_be_first or not np.array_equal(steps[0], steps[-1]):
        raise InputError(
            f'"{dates[0]}" and "{dates[-1]}" could have the day or the month first. '
            "Say which with --date-order dmy, mdy or ymd."
        )
    return dict(zip(texts, readings[0].tolist(), strict=True))


def _seconds(clock: re.Match[str], minutes_first: bool) -> float:
    """The seconds since midnight, in UTC if the clock names its offset."""
    fraction = float(f"0.{clock['fraction'] or 0}")
    if clock["third"] is None and minutes_first:
        return 60 * int(clock["first"]) + int(clock["second"]) + fraction
    hours = int(clock["first"])
    if clock["half"]:
        hours = hours % 12 + (12 if clock["half"].lower() == "p" else 0)
    local = 3600 * hours + 60 * int(clock["second"]) + int(clock["third"] or 0) + fraction
    zone = 3600 * int(clock["hours"] or 0) + 60 * int(clock["minutes"] or 0)
    return local + zone if clock["sign"] == "-" else local - zone


def _minutes_first(cells: list[str], unit: str | None) -> bool:
    """Whether stamps such as 12:30 are minutes and seconds."""
    for day, clock in map(_split, cells[:100]):
        if clock and (day or clock["third"] or clock["half"]):
            return False
        if clock and clock["fraction"]:
            return True
    if unit not in ("s", "min") and any(":" in cell for cell in cells[:100]):
        raise InputError(
            f'"{cells[-1][:_LONGEST]}" could be minutes and seconds, or hours and minutes. '
            "Name the unit of its last part with --time-unit s or --time-unit min."
        )
    return unit == "s"


def _rollovers(seconds: Array, minutes_first: bool) -> Array:
    """The seconds that a clock with no date lost in each of its steps.

    It rolls over at midnight; with no AM or PM, at one o'clock; and with no hours, every hour.
    """
    steps = np.diff(seconds)
    lost = np.zeros(len(steps))
    for turn in [3600.0] if minutes_first else [DAY / 2, DAY]:
        lost[(steps < -0.9 * turn) & (steps >= -turn)] = turn
    return lost


def parse_stamps(cells: list[str], order: str | None, unit: str | None) -> tuple[Array, int]:
    """Seconds from an arbitrary origin (NaN where a cell is no stamp), and how often the clock rolled over."""
    minutes_first = _minutes_first(cells, unit)
    seconds = np.full(len(cells), np.nan)
    date_index = np.zeros(len(cells), dtype=np.intp)
    distinct_dates: dict[str, int] = {}
    for row, cell in enumerate(cells):
        day, clock = _split(cell)
        date_index[row] = distinct_dates.setdefault(day, len(distinct_dates))
        if clock:
            seconds[row] = _seconds(clock, minutes_first)
        elif day:
            seconds[row] = 0.0  # spreadsheets write midnight as the date alone
    day_numbers = _day_numbers(list(distinct_dates), order)
    days = np.array(list(day_numbers.values()), dtype=float)[date_index]
    if any(_DATE.fullmatch(day) for day in distinct_dates):
        days[days == 0] = np.nan  # a row that lacks its date
    rows = np.flatnonzero(np.isfinite(days + seconds))
    first_day = days[rows[0]] if len(rows) else 0
    seconds += DAY * (days - first_day)
    if np.any(days[rows]):
        return seconds, 0
    lost = _rollovers(seconds[rows], minutes_first)
    seconds[rows[1:]] += np.cumsum(lost)
    return seconds, int(np.count_nonzero(lost))


def unpacked_clock(values: Array) -> Array | None:
    """The seconds of numbers such as 143059, 143100, if they are clock times: then they rise more evenly as such."""
    known = np.isfinite(values)
    hours = values[known] // 10_000
    minutes = values[known] // 100 % 100
    seconds = values[known] % 100
    if not hours.any() or np.any((hours < 0) | (hours > 23) | (minutes > 59) | (seconds >= 60)):
        return None
    clock = values.copy()
    clock[known] = np.unwrap(3600 * hours + 60 * minutes + seconds, period=DAY)

    def unevenness(times: Array) -> float:
        return float(np.abs(np.diff(times[known], 2)).sum())

    return clock if unevenness(clock) < unevenness(values) - 1 else None
