import numpy as np
import openpyxl
import pytest

from tank_control import Experiment, InputError, load_experiment, simulate
from tank_control.experiments.loading import change

STEPS = "time,tank1 (cm),tank2 (cm)\n2,10,14\n4,12,13\n"


def experiment(tmp_path, text, keys=""):
    if text is not None:
        (tmp_path / "profile.csv").write_text(text)
    reference = f"{{type: table, file: profile.csv{keys}}}"
    (tmp_path / "trial.yaml").write_text(f"rig: quanser_quadruple\nduration: 5\nreference: {reference}\n")
    return load_experiment(tmp_path / "trial.yaml")


def centimetres(loaded, *times):
    profile = loaded.build("reference")
    return np.round([100 * profile.value(time) for time in times], 9).tolist()


def test_each_row_holds_from_its_time_and_the_operating_point_before_the_first(tmp_path):
    result = simulate(experiment(tmp_path, STEPS.replace("2,10", "2,11")))
    assert result.reference.tolist() == [[0.1, 0.14]] * 2 + [[0.11, 0.14]] * 2 + [[0.12, 0.13]] * 2


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Plan\nZeit [min];Tank 2;TANK1\n;mm;m\n0;140;0,1\n0,5;130;0,12\n", ""),
        ("t,r1,r2\n0,10,14\n30,12,13\n", ", unit: cm"),
        ("0,0.1,0.14\n30,0.12,0.13\n", ""),
        ("a,b\n0.14,0.1\n0.13,0.12\n", ", period: 30, columns: {tank1: b, tank2: a}"),
        ("clock,tank1,tank2\n23:59:50,0.1,0.14\n00:00:20,0.12,0.13\n", ""),
        ("time,measured.tank1,reference.tank1,reference.tank2\n0,1,0.1,0.14\n30,1,0.12,0.13\n", ""),
        ("time,Tank 1 Level,Tank 1 Setpoint,Tank 2 Setpoint\n0,1,0.1,0.14\n30,1,0.12,0.13\n", ""),
        ("time,tank1,tank2\n0,0.1,0.14\n29.5,0.12,\n30,,0.13\n", ""),
    ],
)
def test_the_file_may_be_written_as_any_log_may(tmp_path, text, keys):
    assert centimetres(experiment(tmp_path, text, keys), 29, 30) == [[10, 14], [12, 13]]


def test_a_workbook_works_too(tmp_path):
    book = openpyxl.Workbook()
    for row in (["time", "tank1", "tank2"], [0, 0.11, 0.12]):
        book.active.append(row)
    book.save(tmp_path / "profile.csv")
    assert centimetres(experiment(tmp_path, None), 0) == [[11, 12]]


def test_linear_interpolation_joins_the_rows_and_jumps_where_a_time_repeats(tmp_path):
    loaded = experiment(tmp_path, STEPS + "4,5,5\n6,7,7\n", ", interpolation: linear")
    assert centimetres(loaded, 3, 4, 5, 99) == [[11, 13.5], [5, 5], [6, 6], [7, 7]]


def test_the_preview_lists_the_coming_rows(tmp_path):
    profile = experiment(tmp_path, STEPS).build("reference")
    assert [profile.coming(time) for time in (0, 2, 4)] == [[2, 4], [4], []]


def test_the_rows_travel_with_the_experiment_so_the_file_may_go(tmp_path):
    text = experiment(tmp_path, STEPS).to_json()
    (tmp_path / "profile.csv").unlink()
    retuned = change(Experiment.from_json(text), {"reference.smoothing": 1})
    assert centimetres(retuned, 4) == [[12, 13]]


def test_naming_another_file_reads_it(tmp_path):
    (tmp_path / "other.csv").write_text(STEPS.replace("12,13", "9,8"))
    assert centimetres(load_experiment(experiment(tmp_path, STEPS), {"reference.file": "other.csv"}), 4) == [[9, 8]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "cannot be read"),
        (STEPS.replace(" (cm)", ""), "12 cannot be metres.*reference.unit"),
        (STEPS.replace("4,12", "1,12"), "time on line 3"),
        (STEPS + "six,1,1\n8,1,1\n9,1,1\n", "line 4 is not a row"),
        (STEPS.replace("12", "twelve"), '"twelve" on line 3 is not a number'),
        (STEPS.replace("tank2", "other"), "no column for tank2.*reference.columns"),
        (STEPS.replace("time", "step"), "no time column.*reference.period"),
        (STEPS.replace("(cm)", "(V)"), "wrong dimension"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line_or_the_key_that_mends_it(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"profile.csv: .*{cause}"):
        experiment(tmp_path, text)


def test_a_table_with_no_file_asks_for_one():
    with pytest.raises(InputError, match="reference.file: is missing"):
        load_experiment({"rig": "quanser_single", "reference": "table"}).build("reference")
