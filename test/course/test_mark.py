"""`tankctl mark`, on a class that hands in everything that can go wrong."""

import csv
import re
import subprocess
import sys
from xml.etree import ElementTree as ET

import pytest

from tank_control import check
from tank_control.cli.main import main

TASK = """
format: 1
rig: chalmers_double
period: 1
duration: 120
controller: {type: lqi, rho: 1, eta: 1.0e-4}
reference: {type: steps, steps: [{at: 5, value: [16 cm, 16 cm]}]}
simulation:
  disturbances: [{at: 60, into: tank2, flow: 1.0e-5}]
  uncertainty: {outlets: 0.1}
specs: {final_error: {max: 1 mm}, peak_input: {max: 10 V}}
"""
GOOD = "controller: {type: lqi}"
FILES = {
    "good": GOOD,
    "=1+1": GOOD,
    "<img src=x>": GOOD,
    "tuned": "controller: {eta: 0.05}",
    "weak": "controller: {type: lqr}",
    "cheat": "controller: {type: lqr}\nrig: quanser_single\nduration: 50\nsimulation: {disturbances: []}\nspecs: {}",
    "typo": "controller: {type: lqi, rh: 3}",
    "section": "controler: {type: lqi}",
    "syntax": "controller: {type: [",
    "empty": "",
}
STEPS = {
    "raises": "raise ValueError('<script>')",
    "hangs": "while True: pass",
    "eats": "bytearray(2**30)",
    "exits": "import os; os._exit(0)",
    "meddles": "self.rig.input_max.flags.writeable = True; self.rig.input_max[:] = 20; return [15.0, 15.0]",
}
CODE = """
from pathlib import Path
from tank_control import Controller
Path(__file__).with_name("imported").touch()
class Mine(Controller):
    def step(self, estimate, reference):
        {}
        return [4.0, 4.0]
"""


def write_code(folder, step):
    folder.mkdir()
    (folder / "mine.py").write_text(CODE.format(step))
    (folder / "design.yaml").write_text("controller: {type: 'mine:Mine'}")
    return folder


def mark(folder, *words):
    (folder / "task.yaml").write_text(TASK)
    command = [sys.executable, "-m", "tank_control", "mark", "task.yaml", *map(str, words), "--out", "marks"]
    subprocess.run(command, cwd=folder, check=True)
    return table(folder / "marks/marks.csv")


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {row["submission"]: row for row in csv.DictReader(file)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("class")


@pytest.fixture(scope="module")
def rows(folder):
    for name, text in FILES.items():
        (folder / f"{name}.yaml").write_text(text)
    code = [write_code(folder / name, step) for name, step in STEPS.items() if name != "hangs"]
    return mark(folder, *code, *(f"{name}.yaml" for name in FILES), "--run-code", "--memory-limit", 300)


def test_everybody_gets_a_row_and_a_report(rows, folder):
    assert list(rows["good"]) == ["submission", "passed", "problem", "final_error", "peak_input"]
    assert len(rows) == len(list(folder.glob("marks/*.html"))) == len(FILES) + len(STEPS) - 1
    assert {name for name, row in rows.items() if row["passed"] == "true"} == {"good", "'=1+1", "<img src=x>", "tuned"}


def test_a_mark_is_what_check_gives(rows, folder):
    assert float(rows["tuned"]["final_error"]) == check(folder / "task.yaml", {"controller.eta": 0.05})["final_error"]


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("typo", 'Did you mean "rho"'),
        ("section", 'Did you mean "controller"'),
        ("syntax", "The submission is not valid YAML"),
        ("empty", "The submission is empty"),
        ("raises", "ValueError: <script>"),
        ("eats", "memory limit of 300 MB"),
        ("exits", "ended before the run did"),
    ],
)
def test_a_broken_submission_has_its_reason(rows, name, reason):
    assert reason in rows[name]["problem"]


def test_a_submission_changes_only_the_design(rows):
    assert rows["cheat"]["final_error"] == rows["weak"]["final_error"] != ""
    assert float(rows["meddles"]["peak_input"]) == 10


@pytest.mark.usefixtures("rows")
def test_reports_stand_alone_and_keep_text_as_text(folder):
    for path in folder.glob("marks/*.html"):
        assert not re.search("<(script|img|link)", path.read_text("utf-8"))
    page = (folder / "marks/good.html").read_text("utf-8")
    charts = [ET.fromstring(chart) for chart in re.findall("<svg.*?</svg>", page, re.DOTALL)]
    assert len(charts) == 3
    assert {"Level (cm)", "tank1", "tank2"} <= set(charts[0].itertext())


def test_one_that_hangs_is_ended(tmp_path):
    rows = mark(tmp_path, write_code(tmp_path / "hangs", STEPS["hangs"]), "--run-code", "--time-limit", 0.5)
    assert "time limit of 0.5 s" in rows["hangs"]["problem"]


def test_groups_get_their_own_plants_and_code_needs_its_flag(tmp_path):
    for name in ("ada", "bo"):
        (tmp_path / f"{name}.yaml").write_text("controller: {type: lqr}")
    rows = mark(tmp_path, "ada.yaml", "bo.yaml", write_code(tmp_path / "coder", "pass"), "--groups")
    assert "--run-code" in rows["coder"]["problem"]
    assert not (tmp_path / "coder/imported").exists()

    key = table(tmp_path / "marks/answer_key.csv")
    assert len({row["tanks.tank1.outlet"] for row in key.values()}) == 3
    lqr = {"controller": {"type": "lqr"}}
    by_name = check(tmp_path / "task.yaml", lqr | {"simulation.uncertainty.group": "bo"})
    drawn = {f"simulation.true_rig.{name}": float(value) for name, value in key["bo"].items() if "." in name}
    by_key = check(tmp_path / "task.yaml", lqr | drawn | {"simulation.uncertainty.outlets": 0})
    assert float(rows["bo"]["final_error"]) == by_name["final_error"] == pytest.approx(by_key["final_error"])


def test_a_fault_of_the_assignment_is_not_blamed_on_the_students(tmp_path, capsys):
    (tmp_path / "good.yaml").write_text(GOOD)
    assert main(["mark", "chalmers_pi", str(tmp_path / "good.yaml"), "--out", str(tmp_path / "marks")]) == 2
    assert "specs" in capsys.readouterr().err
    assert not (tmp_path / "marks").exists()
