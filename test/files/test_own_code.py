"""Each experiment runs the modules beside its own file."""

import gc
import json
import os
import pickle
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.bags import Session, write
from support.probe import Probe
from support.processes import fresh_namespace
from tank_control import InputError, load_experiment, simulate, simulate_draws
from tank_control.cli.main import main

DESIGN = "{rig: quanser_single, period: 1, duration: 3, controller: {type: 'MODULE:Mine'}, simulation: {noise: 1 mm}}"
LAW = """
import numpy as np
from tank_control import Controller
{top}

class Mine(Controller):
    def step(self, estimate, reference):
        {late}
        return np.full(1, {volts})
"""
HELPER = "VOLTS = #"


def law(volts="helper.VOLTS", top="", late=""):
    return LAW.format(top=top, late=late, volts=volts)


# Each holds the pump at the number that replaces "#".
LAYOUTS = {
    "one file": {"student.py": law("#")},
    "a helper": {"student.py": law(top="import helper"), "helper.py": HELPER},
    "a late helper": {"student.py": law(late="import helper"), "helper.py": HELPER},
    "a helper's late helper": {
        "student.py": law("volts()", top="from middle import *"),
        "middle.py": "def volts():\n    from helper import VOLTS\n    return VOLTS",
        "helper.py": HELPER,
    },
    "import_module": {
        "student.py": law(top="import importlib.util", late="helper = importlib.import_module('helper')"),
        "helper.py": HELPER,
    },
    "a package": {
        "student/__init__.py": "from .law import Mine",
        "student/law.py": law(late="from . import helper"),
        "student/helper.py": "from student.deep.values import VOLTS",
        "student/deep/values.py": HELPER,
    },
    "a folder with no __init__.py": {
        "student.py": law("parts.helper.VOLTS", late="import parts.helper"),
        "parts/helper.py": HELPER,
    },
    "a circle": {"student.py": law(top="import helper"), "helper.py": f"import student\n{HELPER}"},
    "a dataclass": {
        "student.py": law("Gains().volts", top="from helper import Gains"),
        "helper.py": "from __future__ import annotations\nimport dataclasses\n"
        "@dataclasses.dataclass\nclass Gains:\n    volts: float = #",
    },
}
LATE = LAYOUTS["a late helper"]


def submit(folder, files, volts, module="student"):
    for name, text in {"design.yaml": DESIGN.replace("MODULE", module), **files}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text.replace("#", f"{volts:.1f}"))
        os.utime(folder / name, (0, 0))  # so that only its text shows an edit
    return folder / "design.yaml"


def volts_of(experiment):
    return simulate(experiment).input[-1, 0]


@pytest.fixture
def designs(tmp_path):
    return [submit(tmp_path / "a", LATE, 3), submit(tmp_path / "b", LATE, 5)]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_experiments_keep_their_own_modules_as_they_were_when_loaded(tmp_path, layout):
    files = LAYOUTS[layout]
    loads = [("a", 3), ("b", 5), ("a", 7)]
    experiments = [load_experiment(submit(tmp_path / name, files, volts)) for name, volts in loads]
    pickled = pickle.dumps(experiments)
    shutil.rmtree(tmp_path / "a")
    assert [volts_of(experiment) for experiment in experiments] == [3, 5, 7]
    assert [volts_of(experiment) for experiment in pickle.loads(pickled)] == [3, 5, 7]


def test_threads_do_not_mix_them_up(designs):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(volts_of, designs * 4)) == [3, 5] * 4


def test_the_file_beside_the_experiment_comes_before_one_that_the_program_imported(designs, monkeypatch):
    monkeypatch.chdir(designs[0].parent)
    monkeypatch.syspath_prepend(designs[0].parent)
    try:
        import helper
        import student

        assert [volts_of("design.yaml"), volts_of("../b/design.yaml")] == [3, 5]
        assert (sys.modules["helper"], helper.VOLTS) == (helper, 3)
        assert load_experiment({"rig": "quanser_single", "controller": "student:Mine"}).controller.kind is student.Mine
    finally:
        del sys.modules["helper"], sys.modules["student"]


def test_a_mapping_takes_its_modules_from_the_working_directory_of_the_moment(designs, monkeypatch):
    experiments = []
    for design in designs:
        monkeypatch.chdir(design.parent)
        experiments.append(load_experiment({"rig": "quanser_single", "duration": 3, "controller": "student:Mine"}))
    assert [volts_of(experiment) for experiment in experiments] == [3, 5]


def test_a_missing_file_is_never_borrowed_from_another_experiment(tmp_path):
    files = LAYOUTS["a helper"]
    assert volts_of(submit(tmp_path / "a", files, 3)) == 3
    with pytest.raises(InputError, match="No module named 'helper'"):
        volts_of(submit(tmp_path / "b", {"student.py": files["student.py"]}, 5))
    with pytest.raises(InputError, match="No module named 'student'"):
        volts_of(submit(tmp_path / "c", {}, 5))


def test_a_folder_that_the_code_puts_on_the_path_is_its_own_too(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    top = "import os, sys\nsys.path.append(os.path.dirname(__file__) + '/lib')\nimport helper"
    files = {"student.py": law(top=top), "lib/helper.py": HELPER}
    assert [volts_of(submit(tmp_path / str(volts), files, volts)) for volts in (3, 5)] == [3, 5]


def test_a_stray_file_hides_no_installed_module_but_the_named_one_may(tmp_path, caplog):
    files = {"statistics.py": law("statistics.mean([#])", top="import statistics"), "numpy.py": "raise SystemExit"}
    assert volts_of(submit(tmp_path, files, 3, module="statistics")) == 3
    assert "numpy.py is not used" in caplog.text


def test_a_syntax_error_names_its_file_and_line(tmp_path):
    with pytest.raises(InputError, match=r"SyntaxError.*helper.py, line 2"):
        volts_of(submit(tmp_path, {**LAYOUTS["a helper"], "helper.py": "\nVOLTS = ("}, 3))


def test_the_modules_of_an_experiment_go_with_it(designs):
    volts_of(designs[0])
    gc.collect()
    assert not [name for name in sys.modules if name.startswith(("student", "helper"))]


def test_compare_gives_each_row_its_own_controller(designs, capsys):
    assert main(["compare", *map(str, designs), "--json"]) == 0
    rows = json.loads(capsys.readouterr().out).values()
    assert [row["peak_input"]["pump1"] for row in rows] == [3, 5]


def test_monte_carlo_workers_run_the_code_that_was_loaded(designs):
    experiment = load_experiment(designs[1])
    alone = simulate_draws(experiment, 2).summary
    submit(designs[1].parent, LATE, 3)
    assert simulate_draws(experiment, 2, workers=2).summary == alone != simulate_draws(designs[1], 2).summary


def test_a_bag_replays_with_the_code_beside_the_experiment_that_is_given(designs, tmp_path, monkeypatch):
    bag = write(tmp_path / "bag", Session(load_experiment(designs[1])).step(3).messages)
    monkeypatch.chdir(designs[0].parent)
    assert main(["replay", str(bag), "--trust", "student:Mine"]) == 1
    assert main(["replay", str(bag), "--experiment", str(designs[1])]) == 0


def test_each_bench_of_a_lab_is_driven_by_its_own_code(designs, processes, tmp_path):
    benches = {fresh_namespace(): folder for folder in "ab"}
    rigs = {name: {"experiment": f"{folder}/design.yaml", "set": {"duration": 1e5}} for name, folder in benches.items()}
    (tmp_path / "lab.yaml").write_text(json.dumps({"rigs": rigs}))
    processes.tankctl(
        "up", tmp_path / "lab.yaml", "--processes", 1, "--speed", 5, "--set", "controller.takeover_time=0"
    )
    for namespace, volts in zip(benches, (3, 5), strict=True):
        with Probe(namespace) as probe:
            assert probe.next("command", lambda command: command.step > command.since).input[0] == pytest.approx(volts)
