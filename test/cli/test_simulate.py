import csv
import json

import numpy as np
import pytest

from tank_control import load_rig, simulate
from tank_control.cli.main import main
from tank_control.files.documents import dump_yaml


def test_a_run_leaves_its_rows_at_full_precision_a_summary_and_a_plot(tmp_path, capsys):
    changes = ["--set", "simulation.noise=1 mm", "--set", "reference.type=constant"]
    assert main(["simulate", "quanser_manual", *changes, "--out", str(tmp_path)]) == 0
    header = (tmp_path / "run.csv").read_text().splitlines()[0]
    assert header == (
        "time,true.tank1,true.tank2,true.tank3,true.tank4,measured.tank1,measured.tank2,estimate.tank1,estimate.tank2,"
        "estimate.tank3,estimate.tank4,reference.tank1,reference.tank2,input.pump1,input.pump2,"
        "disturbance.tank1,disturbance.tank2,disturbance.tank3,disturbance.tank4,"
        "inflow.tank1,inflow.tank2,inflow.tank3,inflow.tank4"
    )
    rows = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)
    assert np.array_equal(rows, simulate("quanser_manual", {"simulation.noise": 1e-3}).rows)
    summary, error = json.loads((tmp_path / "summary.json").read_text()), rows[:, 1] - 0.1
    assert (summary["steps"], summary["final_error"]["tank1"]) == (121, error[-1])
    assert np.isclose(summary["rms_error"]["tank1"], np.sqrt(np.mean(error**2)))
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    printed = capsys.readouterr().out
    assert "final error" in printed
    assert all(str(file) in printed for file in tmp_path.iterdir())


def test_odd_names_stay_text(tmp_path):
    rig = dump_yaml(load_rig("quanser_single").as_dict(), inline=True).replace("tank1", r"""'=a,"b" $\c$'""")
    (tmp_path / "run.yaml").write_text(f"duration: 2\nrig: {rig}")
    assert main(["simulate", str(tmp_path / "run.yaml"), "--out", str(tmp_path)]) == 0
    with (tmp_path / "run.csv").open() as file:
        assert next(csv.reader(file))[1] == r'true.=a,"b" $\c$'


def test_a_measured_run_is_never_overwritten(tmp_path, capsys):
    (tmp_path / "run.csv").write_text("time,measured.tank1\n0,0.1\n")
    assert main(["simulate", "quanser_manual", "--out", str(tmp_path)]) == 2
    assert (tmp_path / "run.csv").read_text() == "time,measured.tank1\n0,0.1\n"
    assert "never overwritten" in capsys.readouterr().err


def test_a_run_with_no_end_is_refused(capsys):
    assert main(["simulate", "quanser_manual", "--set", "duration="]) == 2
    assert "duration: is missing" in capsys.readouterr().err


def test_a_broken_limit_is_reported(capsys):
    assert main(["simulate", "truck_lqr", "--set", "simulation.initial=[-22, 0, 2.82]"]) == 0
    assert "broken limit: chilled min by 0.15 K" in capsys.readouterr().out


def test_an_open_loop_has_no_error_unless_somebody_gave_a_set_point():
    result = simulate("quanser_manual", {"duration": 5})
    assert result.summary["final_error"] == {"tank1": None, "tank2": None} and "final error" not in str(result)
    assert "final error" in str(simulate("quanser_manual", {"duration": 5, "reference.value": [0.1, 0.1]}))


def test_the_summary_alone_repeats_the_run(tmp_path):
    changes = {
        "duration": 20,
        "rig.tanks.tank1.outlet": "0.2 cm^2",
        "simulation": {"seed": 7, "noise": 1e-3, "uncertainty": {"outlets": 0.1}},
        "simulation.disturbances": [{"at": 5, "into": "tank2", "flow": -1e-6}],
    }
    result = simulate("quanser_mpc", changes)
    settings = result.summary["settings"]
    assert (settings["simulation.seed"], settings["rig.tanks.tank1.outlet"]) == (7, 2e-5)
    (tmp_path / "summary.json").write_text(json.dumps(result.summary))
    assert np.array_equal(simulate(tmp_path / "summary.json").rows, result.rows)


def test_the_true_and_the_estimated_disturbance_are_logged():
    leak = [{"at": 10, "into": "tank1", "flow": -2e-6}]
    result = simulate(
        {"rig": "chalmers_double", "duration": 300, "controller": "mpc", "simulation": {"disturbances": leak}},
        {"estimator": {"type": "disturbance_observer", "disturbance": "inflow"}},
    )
    assert result["inflow.tank1"][[9, 10, -1]].tolist() == [0, -2e-6, -2e-6]
    assert result["disturbance.tank1"][-1] == pytest.approx(-2e-6, rel=0.01)
    assert not simulate("chalmers_pi", {"duration": 2})["disturbance.tank1"].any()
