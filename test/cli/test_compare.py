import csv
import json

import matplotlib.image
import pytest

from tank_control import compare
from tank_control.cli.main import main

SHORT = ["--set", "duration=60"]


def test_a_sweep_gives_one_table_one_plot_and_the_figures_in_full(capsys, tmp_path):
    assert main(["compare", "chalmers_lqr", *SHORT, "--sweep", "controller.rho=1,40", "--out", str(tmp_path)]) == 0
    heading, slow, fast, _ = capsys.readouterr().out.splitlines()
    assert all(
        word in heading for word in ("settling", "overshoot", "coupling", "load error", "effort", "broken limits")
    )
    assert slow.split()[:3] == ["rho=1", "23.5", "s"] and fast.split()[:3] == ["rho=40", "4.5", "s"]
    rows = list(csv.DictReader((tmp_path / "compare.csv").read_text().splitlines()))
    assert [(row["run"], row["settling_time"]) for row in rows] == [("rho=1", "23.5"), ("rho=40", "4.5")]
    assert rows[1]["peak_input.pump1"] == "10.0"
    assert matplotlib.image.imread(tmp_path / "compare.png").std() > 0.02


def test_sweeps_combine_and_a_repeated_run_keeps_its_own_row(capsys):
    sweeps = ["--sweep", "controller.type=pi,lqi", "--sweep", "period=[1 s, 1 s]"]
    assert main(["compare", "chalmers_lqr", *SHORT, *sweeps, "--json"]) == 0
    assert list(json.loads(capsys.readouterr().out)) == [
        "type=pi period=1 s", "type=pi period=1 s (2)", "type=lqi period=1 s", "type=lqi period=1 s (2)",
    ]  # fmt: skip


def test_different_rigs_share_a_table_but_only_like_signals_share_a_panel():
    comparison = compare(["truck_lqr", "chalmers_lqr"], {"duration": 60})
    _, truck, tanks = str(comparison).splitlines()
    assert " K " in truck and " mm " in tanks
    assert len(comparison.plot().axes) == 8


def test_a_name_is_never_a_formula_in_the_spreadsheet(tmp_path):
    (tmp_path / "=1+1.yaml").write_text("rig: quanser_single\nduration: 5\n")
    assert compare(tmp_path / "=1+1.yaml").as_csv().splitlines()[1].startswith("'=1+1,")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--sweep", "controller.rho"], "is not KEY=A,B"),
        (["--sweep", "controller.rho=1,-2"], "controller.rho: is -2"),
        (["--sweep", "controller.roh=1,2"], 'Did you mean "rho"'),
        (["--sweep", "controller.rho=1,{"], "--sweep: controller.rho"),
        (["--sweep", "controller.rho=[]"], "there are 0 runs"),
        (["--sweep", "period=1", "--sweep", "period=2"], "swept twice"),
        (["--sweep", f"simulation.seed={list(range(201))}"], "must be 1 to 200"),
        (["--set", "duration=null"], "duration: is missing"),
        (["quanser_single"], "is a rig"),
    ],
)
def test_bad_input_exits_with_2_before_anything_runs(capsys, words, message):
    assert main(["compare", "chalmers_lqr", *words]) == 2
    out, error = capsys.readouterr()
    assert message in error and not out


def test_a_setting_that_was_retuned_unseen_is_shown():
    comparison = compare("chalmers_pi", {"duration": 100}, {"period": [5, 10]})
    lambdas = [result.summary["settings"]["controller.lambda"] for result in comparison.results.values()]
    assert [row["derived"]["controller.lambda"] for row in comparison.as_dict().values()] == lambdas
    assert lambdas[0] != lambdas[1] and all("lambda=" in line for line in str(comparison).splitlines()[1:])
    fixed = compare("chalmers_pi", {"duration": 100, "controller.lambda": 20}, {"period": [5, 10]})
    assert "derived" not in str(fixed)


def test_a_run_that_fails_loses_no_other_row(capsys):
    assert main(["compare", "quanser_nmp_mpc", *SHORT, "--sweep", "controller.type=dynamic_decoupler,lqi"]) == 1
    _, refused, good = capsys.readouterr().out.splitlines()
    assert "failed:" in refused and good.startswith("type=lqi") and " mm " in good


def test_files_of_one_name_are_told_apart_by_their_folders(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "design.yaml").write_text("rig: quanser_single\nduration: 5\n")
    assert list(compare(sorted(tmp_path.glob("*/design.yaml"))).metrics) == ["a/design", "b/design"]
