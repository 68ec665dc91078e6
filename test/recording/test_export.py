import json
import subprocess
import sys

import numpy as np
import pytest

from support.bags import Session, entries, record, without, write, write_entries
from tank_control.experiments.loading import load_experiment
from tank_control.recording.bags.definitions import Announcement
from tank_control.signals import Command, Estimate, Measurement, TrueState


def table(folder):
    return np.genfromtxt(folder / "run.csv", delimiter=",", names=True, deletechars="")


@pytest.mark.parametrize("name", ["quanser_mpc", "truck_lqr"])
def test_a_simulated_run_exports_as_simulate_writes_it(tankctl, tmp_path, name):
    period = load_experiment(name).period
    changes = {"duration": 30 * period, "simulation.noise": 1e-3, "simulation.delay.input": period}
    flags = [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]
    assert tankctl("simulate", name, *flags, "--out", tmp_path / "simulated")[0] == 0
    bag = record(tmp_path / "bag", load_experiment(name, changes))
    assert tankctl("export", bag, "--out", tmp_path / "exported", plot=name == "quanser_mpc")[0] == 0
    assert (tmp_path / "exported/run.csv").read_bytes() == (tmp_path / "simulated/run.csv").read_bytes()
    ours, theirs = (json.loads((tmp_path / f"{each}/summary.json").read_text()) for each in ("exported", "simulated"))
    assert ours | {"mean_solve_time": 0} == theirs | {"mean_solve_time": 0}
    assert (tmp_path / "exported/run.png").exists() == (name == "quanser_mpc")


def test_on_hardware_the_input_is_what_the_plant_applied(tankctl, tmp_path, experiment):
    session = Session(experiment).step(5)
    session.plant.supervisor.stopped = True
    bag = write(tmp_path / "bag", without(session.step(5).messages, TrueState))
    assert tankctl("export", bag, "--out", tmp_path / "out")[0] == 0
    rows, commands = table(tmp_path / "out"), [each.input[0] for each in session.messages if type(each) is Command]
    assert rows.dtype.names[:2] == ("time", "measured.tank1")
    assert rows["input.pump1"][:9].tolist() == [*commands[:5], 0, 0, 0, 0]


def test_an_export_of_measured_data_is_never_overwritten(tankctl, tmp_path, messages):
    bag = write(tmp_path / "bag", without(messages, TrueState))
    assert tankctl("export", bag, "--out", tmp_path / "out")[0] == 0
    before = (tmp_path / "out/run.csv").read_bytes()
    status, _, err = tankctl("replay", bag, "--set", "controller.lambda=9", "--out", tmp_path / "out")
    assert status == 2 and "never overwritten" in err and (tmp_path / "out/run.csv").read_bytes() == before


def test_what_the_bag_lacks_is_nan_or_has_no_row_and_is_told(tankctl, tmp_path, messages):
    gappy = without(without(messages, Estimate, 3, 6), Measurement, 5, 6)
    status, _, err = tankctl("export", write(tmp_path / "bag", gappy), "--out", tmp_path / "out")
    rows = table(tmp_path / "out")
    assert status == 0 and "lacks the measurements of 1 steps" in err
    assert rows["time"].tolist() == [time for time in range(40) if time != 6]
    assert np.flatnonzero(np.isnan(rows["estimate.tank3"])).tolist() == [3]


def test_every_rig_and_every_run_gets_a_folder(tankctl, tmp_path, messages, eventful_messages):
    bag = write_entries(tmp_path / "bag", [*entries(messages, "/room/a"), *entries(eventful_messages, "/b")])
    assert tankctl("export", bag, "--out", tmp_path / "all")[0] == 0
    assert [len(table(tmp_path / "all" / name)) for name in ("room/a", "b", "b/run2")] == [40, 120, 10]
    assert tankctl("export", bag, "--namespace", "b", "--run", 2, "--out", tmp_path / "one")[0] == 0
    assert len(table(tmp_path / "one")) == 10


def test_a_bag_with_no_settings_needs_the_experiment(tankctl, tmp_path, messages):
    bag = write(tmp_path / "bag", without(messages, Announcement))
    status, _, err = tankctl("export", bag, "--out", tmp_path / "out")
    assert status == 2 and "--experiment" in err and not (tmp_path / "out").exists()
    assert tankctl("export", bag, "--out", tmp_path / "out", "--experiment", "quanser_pi")[0] == 0


def test_an_experiment_for_another_rig_is_refused(tankctl, tmp_path, messages):
    bag = write(tmp_path / "bag", without(messages, Announcement))
    for words in (["export", "--out", tmp_path / "out"], ["replay"], ["replay", "--set", "controller.lambda=9"]):
        status, _, err = tankctl(*words, bag, "--experiment", "quanser_single_pi")
        assert status == 2 and "2 sensors and 2 pumps" in err and not (tmp_path / "out").exists()


def test_replay_needs_no_ros(tmp_path, messages):
    absent = ["rclpy", "std_msgs", "tank_control.msg", "rosidl_parser", "rosbags"]
    code = f"import sys; sys.modules.update(dict.fromkeys({absent})); from tank_control.cli.main import main; "
    bag = write(tmp_path / "bag", messages)
    done = subprocess.run(
        [sys.executable, "-c", f"{code}sys.exit(main())", "replay", bag], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "Match: all 120 messages agree bit for bit.")


def test_a_plant_that_starts_again_under_the_same_run_is_noticed(tankctl, tmp_path, messages):
    again = Measurement(run=7, step=0, values=np.zeros(2), applied=np.zeros(2))
    status, _, err = tankctl("export", write(tmp_path / "bag", [*messages, again]), "--out", tmp_path / "out")
    assert status == 0 and "different readings for step 0" in err and table(tmp_path / "out")["measured.tank1"][0] > 0
