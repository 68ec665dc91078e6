import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from support import bags
from tank_control import InputError, compare, load_experiment, load_run, metrics, simulate
from tank_control.cli.main import main
from tank_control.results.log import RunLog
from tank_control.signals import Measurement, TrueState
from tank_control.simulation.offline import OfflineLoop

FIRST_RELEASE = Path(__file__).parents[1] / "data" / "format1"
SHORT = {"duration": 60}


def write_folder(folder, experiment):
    folder.mkdir()
    loop = OfflineLoop(experiment)
    log = RunLog(experiment, folder)
    log.summary.settings = loop.resolved()
    for sample in loop:
        log.add(sample)
    log.close()
    return folder


def bench_bag(folder, name, changes):
    """As a real rig would leave it: with no true states."""
    experiment = load_experiment(name, changes)
    return bags.write(folder, bags.without(bags.Session(experiment).step(experiment.last_step + 1).messages, TrueState))


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path / "monday", load_experiment("chalmers_lqi", SHORT))


def distances(run, changes=None):
    [(_, found)] = compare(run, changes, overlay=True).runs.distances.values()
    return found


@pytest.mark.parametrize("write", [write_folder, bags.record])
@pytest.mark.parametrize("smoothing", [0, 4])
def test_a_recording_has_the_figures_of_its_simulation_and_no_distance_from_it(tmp_path, write, smoothing):
    leak = [{"at": 70, "into": "tank1", "flow": -1e-6}]
    changes = {"duration": 90, "reference.smoothing": smoothing, "simulation.disturbances": leak}
    run = write(tmp_path / "run", load_experiment("chalmers_lqi", changes))
    assert metrics(run) == metrics(simulate("chalmers_lqi", changes))
    assert all(gap["largest"] == 0 for gap in distances(run).values())


def test_a_real_rig_is_judged_on_its_noisy_readings(tmp_path):
    changes = {"duration": 200, "simulation.noise": "0.5 mm"}
    found, truth = (
        metrics(bench_bag(tmp_path / "bag", "chalmers_lqi", changes)),
        metrics(simulate("chalmers_lqi", changes)),
    )
    assert found["settling_time"] == pytest.approx(truth["settling_time"], rel=0.25)
    assert found["overshoot"] == pytest.approx(truth["overshoot"], abs=0.03)


def test_the_overlay_shows_a_model_error_and_a_fitted_rig_removes_it(tmp_path):
    wider = {"simulation.true_rig.tanks.tank1.outlet": "0.3 cm^2", "simulation.initial": 0.14}
    run = bench_bag(tmp_path / "bag", "chalmers_lqr", SHORT | wider)
    gap = simulate("chalmers_lqr", SHORT | wider)["true.tank1"] - simulate("chalmers_lqr", SHORT)["true.tank1"]
    assert distances(run)["level.tank1"] == pytest.approx({"rms": np.sqrt(np.mean(gap**2)), "largest": abs(gap).max()})
    assert distances(run, wider)["level.tank1"]["largest"] < 1e-9 < 1e-3 < abs(gap).max()


def test_set_points_and_controllers_that_changed_in_mid_run_are_followed(tmp_path):
    session = bags.Session(load_experiment({"rig": "quanser_quadruple", "controller": "dynamic_decoupler"})).step(10)
    session.retune("reference", {"reference.value": [0.1001, 0.14]})
    session.step(50).retune("controller", {"controller.type": "lqi"})
    run = bags.write(tmp_path / "bag", session.step(30).messages)
    assert metrics(run)["settling_time"] == 20  # 5 ln(50), rounded up to a sample
    assert distances(run)["input.pump1"]["largest"] < 1e-9


def test_a_bag_that_begins_late_and_loses_samples_keeps_its_times(tmp_path):
    step = {"duration": 80, "reference.steps": [{"at": 20, "value": 0.16}], "simulation.disturbances": []}
    messages = bags.Session(load_experiment("chalmers_lqr", step)).step(161).messages
    kept = [each for each in messages if not hasattr(each, "time") or (each.step >= 10 and each.step not in (90, 91))]
    run = load_run(bags.write(tmp_path / "bag", kept))
    assert run.time.tolist() == (np.arange(10, 161) / 2).tolist()
    assert metrics(run)["settling_time"] == 11
    assert distances(run)["level.tank1"]["largest"] < 1e-9
    assert sum(isinstance(each, Measurement) for each in kept) == np.isfinite(run["true.tank1"]).sum()


def test_runs_of_the_first_release_are_read(tmp_path):
    shutil.copy(FIRST_RELEASE / "run.csv", tmp_path)
    with pytest.raises(InputError, match="--experiment"):
        load_run(tmp_path)
    table = load_run(tmp_path, FIRST_RELEASE / "experiment.yaml")
    assert np.array_equal(table.true, load_run(FIRST_RELEASE / "bag").true[: len(table.rows)])


def test_code_that_a_recording_names_is_never_imported(folder, monkeypatch):
    (folder / "bad.py").write_text("raise SystemExit('imported')")
    monkeypatch.chdir(folder)
    summary = json.loads((folder / "summary.json").read_text())
    summary["experiment_file"]["controller"] = {"type": "bad:Law"}
    (folder / "summary.json").write_text(json.dumps(summary))
    assert metrics(folder)["settling_time"] == 31
    with pytest.raises(InputError, match="never imported"):
        compare(folder, overlay=True)


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("run.csv", lambda text: text.replace("\n1.0,", "\n1.0,x"), "line 4 is not"),
        ("run.csv", lambda text: text.replace("\n1.0,", "\n1.2,"), "not in steps of"),
        ("run.csv", lambda text: text.replace("\n60.0,", "\n6e12,"), "too long"),
        ("run.csv", lambda text: text.replace("input.pump1", "u"), 'no column "input.pump1"'),
        ("run.csv", lambda text: text.partition("\n")[0], "has no samples"),
        ("summary.json", lambda text: text[:100], "is not a summary"),
    ],
)
def test_a_damaged_folder_is_refused_with_the_cause(folder, capsys, file, damage, message):
    (folder / file).write_text(damage((folder / file).read_text()))
    assert main(["compare", str(folder)]) == 2
    assert message in capsys.readouterr().err


def test_a_setting_cannot_change_a_recording_but_the_band_can_judge_it(folder, capsys):
    assert main(["compare", str(folder), "--set", "controller.rho=1"]) == 2
    assert "cannot change a recorded run" in capsys.readouterr().err
    assert compare(folder, {"simulation.metrics.band": "5 mm"}).metrics["monday"]["settling_time"] < 10
