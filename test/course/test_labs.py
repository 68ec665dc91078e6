"""The guided labs: each starting file fails, each solution passes, and the commands of each text run."""

import shutil

import pytest

from support.manual import blocks, commands
from tank_control import check, load_experiment
from tank_control.cli.main import main, parser_of
from tank_control.course.labs import lab_titles
from tank_control.files.documents import read_document
from tank_control.files.shipped import shipped_folder

COURSE = shipped_folder() / "course"
ASSIGNMENTS = [path for path in sorted(COURSE.glob("labs/*/*.yaml")) if "specs" in read_document(path)]


def task_of(path):
    return {key: value for key, value in read_document(path).items() if key not in ("controller", "estimator")}


@pytest.mark.parametrize("start", ASSIGNMENTS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_starting_file_fails_and_its_solution_is_for_the_same_task(start):
    assert not check(start).passed
    assert task_of(COURSE / "solutions" / start.parent.name / start.name) == task_of(start)


@pytest.mark.parametrize("lab", ["double_tank", "quadruple_tank", "truck", "emc"])
def test_the_solutions_pass_and_the_text_runs(lab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Drawing would take most of the time, and has its own tests.
    monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda *_: None)
    assert main(["course", lab, "--out", "."]) == 0
    for solution in COURSE.glob(f"solutions/{lab}/*.yaml"):
        shutil.copy(solution, tmp_path)
    lines = [words for _, _, text in blocks(tmp_path / "README.md") for words in commands(text)]
    for assignment in ASSIGNMENTS:
        assert assignment.parent.name != lab or ["check", assignment.name] in lines
    for words in lines:
        assert main(words) == 0, words


def test_the_flags_for_the_bench_exist():
    ((_, _, text),) = blocks(COURSE / "bench.md")
    assert all(parser_of(words[0]).parse_args(words[1:]) for words in commands(text))


def test_a_copy_has_no_solution_and_replaces_no_work(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main(["course", "truck"])
    assert (tmp_path / "truck/soft.yaml").read_bytes() == (COURSE / "labs/truck/soft.yaml").read_bytes()
    (tmp_path / "truck/lqr.yaml").write_text("mine")
    (tmp_path / "truck/soft.yaml").unlink()
    main(["course", "truck"])
    assert (tmp_path / "truck/lqr.yaml").read_text() == "mine"
    assert (tmp_path / "truck/soft.yaml").exists()
    assert "lqr.yaml" in capsys.readouterr().out
    main(["course", "truck", "--solutions"])
    assert check("truck_solutions/soft.yaml").passed


def test_the_bench_goes_into_each_experiment(tmp_path):
    (tmp_path / "bench.yaml").write_text("hardware: {port: desk}")
    main(["course", "double_tank", "--out", str(tmp_path), "--bench", str(tmp_path / "bench.yaml")])
    assert load_experiment(tmp_path / "lqi.yaml").document["hardware"] == {"port": "desk"}


def test_labs_are_listed_and_a_misspelt_one_is_mended(capsys):
    assert main(["course"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == len(lab_titles()) == 4
    assert main(["course", "truk"]) == 2
    assert 'Did you mean "truck"' in capsys.readouterr().err
