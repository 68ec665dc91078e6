import datetime as dt
import random
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import xlwt
from scipy.io import savemat

from tank_control.data_import import LogOptions, read_table, reader
from tank_control.data_import.timing import read_time
from tank_control.errors import InputError

ROWS = [(0.0, 1.25, 7.0), (0.5, 12.5, 8.0), (1.0, -0.125, 9.0), (1.5, 3.0, 10.0)]
PLAIN = "time,h (cm),u\n0,1.25,7\n0.5,12.5,8\n1,-0.125,9\n1.5,3,10\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
HEAD, BODY = PLAIN.split("\n", 1)


def read(tmp_path, content, **options):
    path = tmp_path / "log.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, LogOptions(**options))


def rows_of(table, names=("time", "h", "u")):
    return list(zip(*(table.numbers(table.column(name))[0].tolist() for name in names), strict=True))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.rstrip(),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",\r\n"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace(",", ",\t"),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", " | "),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("-", "\u2212"),
        GERMAN,
        GERMAN.replace(";", "\t"),
        GERMAN.replace(";", " "),
        "sep=;\n" + GERMAN,
        ("Füllstände;;\n\n" + GERMAN).encode("cp850"),
        ("水位、実験,,\n\n" + PLAIN).encode("shift_jis"),
        ("Füllstände;;\n\n" + GERMAN).encode("cp1252"),
        "".join(",".join(f'"{cell}"' for cell in line.split(";")) + "\n" for line in GERMAN.splitlines()),
        "Run 4, bench 2\n2024-03-01\nPeriod,0.5\n\n" + PLAIN,
        "# exported 2024-03-01 10:00\n# " + PLAIN,
        "time,h,u\ns,cm,V\n" + BODY,
        "time,h,u\n,[cm],\n" + BODY,
        "time,h,u\n" + BODY.replace("1.25", "1.25 cm").replace("12.5", "12.5cm"),
        PLAIN.replace("\n1,", f"\n\n,,\n{HEAD}\n1,"),
        PLAIN + "Total,16.6,34\n",
        PLAIN + "2,4.",
        PLAIN.replace(",8\n", ",8,valve opened\n"),
        "time,h (cm),u\n0,1.25,7\n0.5,12.5,8\nu,time,h (cm)\n9,1,-0.125\n10,1.5,3\n",
    ],
)
def test_every_way_of_saving_a_text_log_gives_the_same_numbers(tmp_path, content):
    table = read(tmp_path, content)
    assert rows_of(table) == ROWS
    assert table.numbers(table.column("H"))[1] == "cm"


def test_columns_with_no_headings_are_named_by_number(tmp_path):
    assert rows_of(read(tmp_path, BODY), "123") == ROWS


@pytest.mark.parametrize("head", [HEAD, f"# {HEAD}", "time,h,u\ns,cm,V"])
@pytest.mark.parametrize("before", [16, 1000])
def test_headings_that_come_after_some_samples_name_all_of_them(tmp_path, head, before):
    table = read(tmp_path, BODY * (before // 4) + f"{head}\n{BODY}")
    assert rows_of(table) == ROWS * (before // 4 + 1)
    assert table.column("h").unit == "cm" and f"headings on line {before + 1}" in table.notes[0]


def test_headings_on_two_rows_are_joined(tmp_path):
    table = read(tmp_path, ",Level,,Pump\ntime,a,b,a\n0,1,2,3\n1,1,2,3\n")
    assert [column.name for column in table.columns] == ["time", "Level a", "Level b", "Pump a"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('t,x\n0.5,999\n1.5,"1,200"\n', [999, 1200]),
        ("t;x\n0,5;999\n1,5;1.200\n", [999, 1200]),
        ("t;x\n0;1.234,5\n1;2 000,25\n", [1234.5, 2000.25]),
        ("t;x\n0;1,234\n1;2,345\n", [1.234, 2.345]),
        ("t,x\n0,1.234\n1,2.345\n", [1.234, 2.345]),
    ],
)
def test_thousands_are_told_from_decimals_by_the_rest_of_the_file(tmp_path, text, expected):
    assert [row[0] for row in rows_of(read(tmp_path, text), "x")] == expected


def test_a_comma_that_could_be_either_asks_for_the_flag(tmp_path):
    text = "t\tx\n0\t1,234\n1\t2,345\n"
    with pytest.raises(InputError, match='"1,234" could be 1.234 or 1234.*--decimal'):
        rows_of(read(tmp_path, text), "x")
    assert rows_of(read(tmp_path, text, decimal="comma"), "x") == [(1.234,), (2.345,)]
    assert rows_of(read(tmp_path, text, decimal="point"), "x") == [(1234,), (2345,)]


def test_a_stray_word_counts_as_empty_and_is_reported_with_its_line(tmp_path):
    table = read(tmp_path, PLAIN.replace("12.5", "12.5zq"))
    assert np.isnan(rows_of(table)[1][1])
    assert '"12.5zq" on line 3' in table.notes[-1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("Tank 1 Level,Tank 2 Level\n", "no rows of numbers"),
        (GERMAN.replace(";", ","), "more cells on line 2 than its 3 headings"),
        ('t,h\n0,"1\n' + "1,2\n" * 30, "quote that is never closed"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "is not text"),
        (PLAIN + PLAIN.replace("cm", "mm"), 'changes the unit of "h" from cm to mm on line 6'),
        (f"time,h,u\ns,cm,V\n{BODY}time,h,u\nms,cm,V\n{BODY}", 'changes the unit of "time" from s to ms on line 8'),
        (b"PK\x03\x04 broken", "not a workbook"),
        (b"MATLAB 5.0 MAT-file\0\0 broken", "not a MATLAB file"),
    ],
)
def test_a_file_that_holds_no_table_says_why(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"log.txt: .*{cause}"):
        read(tmp_path, content)


def test_the_size_limit_holds_for_a_file_and_for_what_it_unpacks_to(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        read(tmp_path, PLAIN * 100)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 5000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_table(tmp_path / "big.xlsx")


def test_a_long_log_keeps_every_row_in_order(tmp_path):
    table = read(tmp_path, "t,x\n" + "".join(f"{row},{row % 7}\n" for row in range(10_000)))
    assert rows_of(table, "tx") == [(row, row % 7) for row in range(10_000)]


def test_damaged_text_is_read_or_refused_but_never_crashes(tmp_path):
    generator, outcomes = random.Random(0), set()
    pieces = [*',;\t"\n .:#-e(', "00:01", "1/2/24", "nan", "\r", "9" * 30, "é", "31 Feb 2024"]
    for _ in range(400):
        letters = list(generator.choice([PLAIN, GERMAN, PLAIN.replace("\n1", "\n2024-01-02 10:00:01")]))
        for _ in range(generator.randint(1, 8)):
            at = generator.randrange(len(letters))
            letters[at : at + generator.randint(0, 2)] = [generator.choice(pieces)]
        try:
            table = read(tmp_path, "".join(letters))
            assert all(len(table.numbers(column)[0]) == len(table) for column in table.columns[1:])
            outcomes.add(len(read_time(table, LogOptions(), 10.0)) == len(table))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_from_its_only_sheet_of_data(tmp_path):
    data = [["Bench 2"], [], [None, "time", "h (cm)", "u"], *([None, *row] for row in ROWS)]
    table = read_table(workbook(tmp_path / "log.xlsx", {"Notes": [["nothing here"]], "Data": data}))
    assert rows_of(table) == ROWS
    assert table.lines.tolist() == [4, 5, 6, 7]


def test_several_sheets_of_data_ask_for_the_flag(tmp_path):
    path = workbook(tmp_path / "log.xlsx", {"A": [["x"], [1], [2]], "B": [["x"], [1.234], [5.678]]})
    with pytest.raises(InputError, match="several sheets: A, B. Name one with --sheet"):
        read_table(path)
    assert rows_of(read_table(path, LogOptions(sheet="b", decimal="comma")), "x") == [(1.234,), (5.678,)]


@pytest.mark.parametrize(
    "stamps",
    [
        [dt.datetime.fromisoformat("2024-02-01 23:59:59") + dt.timedelta(seconds=s) for s in (0, 1, 2.5)],
        [dt.time(23, 59, 59), dt.time(0, 0, 0), dt.time(0, 0, 1, 500_000)],
        [dt.timedelta(seconds=seconds) for seconds in (59, 60, 61.5)],
    ],
)
def test_a_workbooks_dates_times_and_durations_are_times(tmp_path, stamps):
    table = read_table(workbook(tmp_path / "log.xlsx", {"A": [["when", "x"], *([stamp, 1] for stamp in stamps)]}))
    assert read_time(table, LogOptions()) == pytest.approx([0, 1, 2.5], abs=2e-3)


def test_an_old_excel_file_is_read_whatever_its_name(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("log")
    for line, row in enumerate([("time", "h (cm)", "u"), *ROWS]):
        for at, cell in enumerate(row):
            sheet.write(line, at, cell)
    book.save(str(tmp_path / "log.csv"))
    assert rows_of(read_table(tmp_path / "log.csv")) == ROWS


@pytest.mark.parametrize("version", ["4", "5"])
def test_matlab_vectors_and_matrices_are_columns(tmp_path, version):
    data = np.array(ROWS)
    savemat(tmp_path / "log.mat", {"t": data[:, 0], "y": data[:, 1:], "Ts": 0.5}, format=version)
    table = read_table(tmp_path / "log.mat")
    assert rows_of(table, ("t", "y1", "y2")) == ROWS
    assert "Ts = 0.5" in table.notes[-1]


def test_simulinks_structure_with_time_is_named_by_its_labels(tmp_path):
    data = np.array(ROWS)
    signals = np.array([(data[:, 1:2], "h"), (data[:, 2:], "u")], dtype=[("values", object), ("label", object)])
    savemat(tmp_path / "log.mat", {"ScopeData": {"time": data[:, :1], "signals": signals}}, do_compression=True)
    assert rows_of(read_table(tmp_path / "log.mat")) == ROWS


def test_a_matlab_workspace_may_hold_a_longer_vector_and_inputs_one_row_short(tmp_path):
    time = np.arange(12.0)
    savemat(tmp_path / "log.mat", {"t": time, "h": 2 * time, "u": 3 * time[:-1], "grid": np.arange(500.0)})
    rows = rows_of(read_table(tmp_path / "log.mat"), ("t", "h", "u"))
    assert rows[:-1] == [(at, 2 * at, 3 * at) for at in range(11)]
    assert rows[-1][1] == 22 and np.isnan(rows[-1][2])


def test_simulinks_structures_with_no_labels_share_one_time_and_give_their_own_names(tmp_path):
    time, *signals = np.array(ROWS).T
    logged = [{"time": time, "signals": {"values": values, "label": ""}} for values in signals]
    savemat(tmp_path / "log.mat", dict(zip("hu", logged, strict=True)))
    assert rows_of(read_table(tmp_path / "log.mat")) == ROWS


def test_matlab_7_3_is_read_through_hdf5(tmp_path):
    with h5py.File(tmp_path / "log.mat", "w", userblock_size=512) as file:
        for name, column in zip(("time", "log/h", "log/u"), np.array(ROWS).T, strict=True):
            file[name] = column[None]
    with (tmp_path / "log.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert rows_of(read_table(tmp_path / "log.mat")) == ROWS


@pytest.mark.parametrize("head", [HEAD, "time,h,u\ns,cm,V"])
def test_a_first_sample_with_a_bad_time_is_skipped_and_not_taken_for_the_headings(tmp_path, head):
    table = read(tmp_path, f"{head}\nabout 0,1,7\n{BODY}")
    assert rows_of(table) == ROWS
    assert table.dropped == [len(head.splitlines()) + 1]
