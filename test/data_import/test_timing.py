import numpy as np
import pytest

from tank_control.data_import import LogOptions, Table
from tank_control.data_import.grid import table_from_rows
from tank_control.data_import.segments import split_at_gaps
from tank_control.data_import.timing import read_time
from tank_control.errors import InputError


def seconds(heading, cells, **options):
    rows = [[*heading.split("|"), "h"], *([*cell.split("|"), "1"] for cell in cells)]
    time = read_time(table_from_rows(enumerate(rows, start=1), "log"), LogOptions(**options), time_scale=20.0)
    return (time - time[0]).tolist()


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("t", ["5", "6", "7.5"]),
        ("Time (ms)", ["0", "1000", "2500"]),
        ("time_ms", ["0", "1000", "2500"]),
        ("millis", ["0", "1000", "2500"]),
        ("Zeit/s", ["0", "1", "2,5"]),
        ("timestamp", ["1700000000000", "1700000001000", "1700000002500"]),
        ("when", ["23:59:59", "00:00:00", "00:00:01.5"]),
        ("when", ["11:59:59 PM", "12:00:00 AM", "12:00:01,5 AM"]),
        ("when", ["12:59:59", "1:00:00", "1:00:01.5"]),
        ("when", ["59:59.0", "00:00.0", "00:01.5"]),
        ("when", ["23:59:59", "1 day, 0:00:00", "1 day, 0:00:01.5"]),
        ("when", ["2023-12-31T23:59:59Z", "2024-01-01T00:00:00Z", "2024-01-01T00:00:01.5Z"]),
        ("when", ["2024-03-31 01:59:59+01:00", "2024-03-31 03:00:00+02:00", "2024-03-31 03:00:01.5+02:00"]),
        ("when", ["31.01.2024 23:59:59", "01.02.2024", "01.02.2024 00:00:01.5"]),
        ("when", ["1/31/24 23:59:59", "2/1/24 0:00:00", "2/1/24 0:00:01.5"]),
        ("when", ["29-Feb-2024 23:59:59", "01-Mar-2024 00:00:00", "01-Mar-2024 00:00:01.5"]),
        ("when", ["01/02/2024 10:00:00", "01/02/2024 10:00:01", "01/02/2024 10:00:02.5"]),
        ("when", ["20240131235959", "20240201000000", "20240201000001.5"]),
        ("when", ["20240131_235959", "20240201_000000", "20240201_000001.5"]),
        ("when", ["20240131T235959Z", "20240201T000000Z", "20240201T000001.5Z"]),
        ("when", ["Wed Jan 31 23:59:59 2024", "Thu Feb  1 00:00:00 2024", "Thu Feb  1 00:00:01.5 2024"]),
        ("when", ["2024-01-31 23:59:59 CET", "2024-02-01 00:00:00 CET", "2024-02-01 00:00:01.5 CET"]),
        ("time", ["142959", "143000", "143001.5"]),
        ("time", ["235959", "000000", "000001.5"]),
        ("time", ["14259", "14260", "14261.5"]),
        ("time", ["14250", "14251", "14252.5"]),
        ("Date|Time", ["2024-02-01|23:59:59", "2024-02-02|00:00:00", "2024-02-02|00:00:01.5"]),
    ],
)
def test_every_way_of_writing_the_time_gives_the_same_seconds(heading, cells):
    assert seconds(heading, cells) == pytest.approx([0, 1, 2.5], abs=1e-6)


@pytest.mark.parametrize(
    ("heading", "cells", "flag", "answer", "expected"),
    [
        ("time", ["0", "100", "200"], "--time-unit ms", {"time_unit": "ms"}, 0.2),
        ("time", ["45000", "45000.0001", "45000.0002"], "--time-unit d", {"time_unit": "d"}, 17.28),
        ("time", ["10:00", "10:01", "10:02"], "--time-unit", {"time_unit": "min"}, 120),
        ("time", ["01/02/2024 23:59:59", "02/02/2024 00:00:01"], "--date-order", {"date_order": "dmy"}, 2),
        ("millis", ["0", "1.5", "3"], "lasts 0.003 s.*--time-unit s", {"time_unit": "s"}, 3),
        ("time (ms)", ["0", "2", "4"], "--time-unit ms", {"time_unit": "ms"}, 0.004),
        ("time (h)", ["0", "1", "2"], "3.6e.03 s apart.*--time-unit s", {"time_unit": "s"}, 2),
        ("sample", ["0", "1", "2"], "--period", {"period": 4}, 8),
        ("t|time", ["0|0", "1|2", "2|4"], "--time", {"time": "time"}, 4),
    ],
)
def test_a_doubtful_time_asks_for_the_flag_that_settles_it(heading, cells, flag, answer, expected):
    with pytest.raises(InputError, match=flag):
        seconds(heading, cells)
    assert seconds(heading, cells, **answer)[-1] == pytest.approx(expected)


def stretches(times):
    table = Table.of({"time": np.array(times, dtype=float)})
    return [(part.rows.tolist(), part.time.tolist()) for part in split_at_gaps(table, read_time(table, LogOptions()))]


def test_a_gap_and_a_restart_each_begin_a_new_stretch():
    parts = stretches([*range(20), *range(100, 120), *range(15)])
    assert [(rows[0], rows[-1]) for rows, _ in parts] == [(0, 19), (20, 39), (40, 54)]


def test_a_few_lost_rows_are_no_gap():
    assert len(stretches([*range(20), *range(22, 40)])) == 1


def test_rows_a_little_out_of_order_are_sorted_and_of_repeats_the_last_is_kept():
    assert stretches([0, 1, 3, 2, 4, 4, 5, 6, 7]) == [([0, 1, 3, 2, 5, 6, 7, 8], list(range(8)))]


def test_a_log_with_its_newest_row_first_is_turned_round():
    assert stretches([3, 2, 1, 0]) == [([3, 2, 1, 0], [0, 1, 2, 3])]


def test_rows_that_share_a_coarse_stamp_are_spread_over_its_tick():
    assert stretches([0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3])[0][1] == [0.5 + 0.25 * row for row in range(11)]
