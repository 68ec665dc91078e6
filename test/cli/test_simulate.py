import csv
import json

import numpy as np

from tank_control import load_rig, simulate
from tank_control.cli.main import main
from tank_control.files.documents import dump_yaml


def test_a_run_leaves_its_rows_at_full_precision_a_summary_and_a_plot(tmp_path, capsys):
    assert main(["simulate", "quanser_manual", "--set", "simulation.noise=1 mm", "--out", str(tmp_path)]) == 0
    header = (tmp_path / "run.csv").read_text().splitlines()[0]
    assert header == (
        "time,true.tank1,true.tank2,true.tank3,true.tank4,measured.tank1,measured.tank2,estimate.tank1,estimate.tank2,"
        "estimate.tank3,estimate.tank4,reference.tank1,reference.tank2,input.pump1,input.pump2"
    )
    rows = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)
    assert np.array_equal(rows, simulate("quanser_manual", {"simulation.noise": 1e-3}).rows)
    summary, error = json.loads((tmp_path / "summary.json").read_text()), rows[:, 1] - 0.1
    assert (summary["steps"], summary["final_error"]["tank1"]) == (121, error[-1])
    assert np.isclose(summary["rms_error"]["tank1"], np.sqrt(np.mean(error**2)))
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    assert "final error" in capsys.readouterr().out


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
