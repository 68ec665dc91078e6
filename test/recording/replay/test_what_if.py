import json
from dataclasses import replace

import numpy as np
import pytest

from support.bags import Session, one, without, write
from tank_control.experiments.loading import load_experiment
from tank_control.recording.bags.definitions import Announcement
from tank_control.signals import Command, Estimate, Measurement, Reference


@pytest.fixture
def what_if(tankctl, tmp_path):
    def run(messages, *changes, flags=()):
        settings = [word for change in changes for word in ("--set", change)]
        status, out, err = tankctl("replay", write(tmp_path / "bag", messages), *settings, "--out", tmp_path, *flags)
        assert status == 0, err
        return np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True, deletechars=""), out + err

    return run


def recorded(messages, kind, name, at=0):
    return np.array([getattr(each, name)[at] for each in messages if type(each) is kind and each.run == 7])


def test_other_gains_give_the_commands_of_their_law_on_the_recorded_readings(what_if, tmp_path):
    def run_with(kp):
        changes = {"controller.kp": kp, "controller.integral_time": 1e12, "simulation.noise": "1 mm"}
        return Session(load_experiment({"rig": "quanser_single", "controller": "pi"}, changes)).step(30).messages

    messages = run_with(20)
    rows, told = what_if(messages, "controller.kp=60")
    error = recorded(messages, Reference, "value") - recorded(messages, Measurement, "values")
    np.testing.assert_array_equal(rows["measured.tank1"], recorded(messages, Measurement, "values"))
    gap = rows[next(name for name in rows.dtype.names if name.startswith("input."))] - recorded(
        messages, Command, "input"
    )
    np.testing.assert_allclose(gap, 40 * error, atol=1e-9)
    assert f"at most {np.abs(gap).max():.3g} V" in told and "The plant did not react" in told
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["plant"], summary["changes"]) == ("recording", {"controller.kp": 60})


def test_a_change_that_changes_nothing_follows_every_event_exactly(what_if, eventful_messages):
    rows, told = what_if(eventful_messages, "safety.overflow_guard=true", flags=["--run", "1"])
    commands = [each for each in eventful_messages if type(each) is Command and each.run == 7]
    commands = [each for each in commands if not 30 <= each.step < 40]  # there it also answers what the nodes missed
    np.testing.assert_array_equal(rows["input.pump1"][[each.step for each in commands]], [c.input[0] for c in commands])
    assert "references: as recorded" in told


def test_a_setting_of_one_design_leaves_the_stretches_of_another_alone(what_if, eventful_messages):
    rows, told = what_if(eventful_messages, "controller.lambda=15", flags=["--run", "1"])
    assert rows["input.pump1"][25] != one(eventful_messages, Command, 25).input[0]
    assert rows["input.pump1"][45] == one(eventful_messages, Command, 45).input[0]
    assert 'While the controller was "mpc" it keeps its recorded settings' in told


def test_another_controller_brings_the_estimator_that_it_needs(what_if, tmp_path):
    base = {"rig": "quanser_quadruple", "simulation": {"initial": [0.08, 0.1, 0.02, 0.02]}}
    rows, _ = what_if(Session(load_experiment({**base, "controller": "pi"})).step(5).messages, "controller.type=mpc")
    closed = Session(load_experiment({**base, "controller": "mpc"})).step(1).messages
    assert rows["input.pump1"][0] == one(closed, Command, 0).input[0]
    settings = json.loads((tmp_path / "summary.json").read_text())["settings"]
    assert settings["estimator.type"] == "disturbance_observer"


def test_another_estimator_changes_the_estimates_and_not_the_references(what_if, messages):
    rows, told = what_if(messages, "estimator.type=passthrough")
    np.testing.assert_array_equal(rows["estimate.tank1"], recorded(messages, Measurement, "values"))
    assert "references: as recorded" in told and "estimate of tank1 differs" in told


def test_other_set_points_are_used(what_if, messages):
    rows, _ = what_if(messages, "reference.type=constant", "reference.value=[11 cm, 13 cm]", "reference.smoothing=0")
    assert set(rows["reference.tank1"]) == {0.11}


def test_a_bag_of_measurements_alone_is_answered_with_the_users_experiment(what_if, messages):
    bare = without(without(without(without(messages, Announcement), Estimate), Reference), Command)[20:]
    rows, told = what_if(bare, "controller.lambda=30", flags=["--experiment", "quanser_pi"])
    assert np.isfinite(rows["input.pump1"]).all() and "none were recorded to compare with" in told


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("controller.lamda=3", 'Did you mean "lambda"?'),
        ("controller.lambda=-3", "controller.lambda"),
        ("period=2", "cannot change what was measured"),
        ("simulation.noise=0", "cannot change what was measured"),
        ("rig=quanser_single", "error"),
    ],
)
def test_a_bad_change_is_refused_and_writes_nothing(tankctl, tmp_path, messages, change, cause):
    status, _, err = tankctl("replay", write(tmp_path / "bag", messages), "--set", change, "--out", tmp_path / "out")
    assert status == 2 and cause in err and not (tmp_path / "out").exists()


def test_a_file_that_the_bag_names_is_never_opened(tankctl, tmp_path, messages):
    (tmp_path / "private.csv").write_text("time,tank1,tank2\n0,0.11,0.12\n")

    def naming(each):
        table = {"reference": {"type": "table", "file": str(tmp_path / "private.csv")}}
        return replace(each, experiment=json.dumps(json.loads(each.experiment) | table))

    bag = write(tmp_path / "bag", [naming(each) if type(each) is Announcement else each for each in messages])
    status, _, err = tankctl("replay", bag, "--set", "reference.smoothing=0")
    assert status == 2 and "reference.file: is missing" in err
    assert tankctl("replay", bag, "--set", f"reference.file={tmp_path / 'private.csv'}")[0] == 0


def test_a_table_of_set_points_replays_without_its_file(tankctl, tmp_path):
    (tmp_path / "profile.csv").write_text("time,tank1,tank2\n0,0.10,0.14\n3,0.11,0.13\n")
    table = {"type": "table", "file": str(tmp_path / "profile.csv")}
    session = Session(load_experiment({"rig": "quanser_quadruple", "controller": "pi", "reference": table}))
    bag = write(tmp_path / "bag", session.step(6).messages)
    (tmp_path / "profile.csv").unlink()
    assert tankctl("replay", bag)[0] == 0
    assert tankctl("replay", bag, "--set", "reference.smoothing=2", "--out", tmp_path / "out", plot=True)[0] == 0
    assert (tmp_path / "out/run.png").read_bytes().startswith(b"\x89PNG")


def test_a_retuning_that_the_change_overrides_is_no_event(what_if, tankctl, tmp_path, experiment):
    session = Session(experiment).step(10)
    session.retune("controller", {"controller.lambda": 30})
    rows, _ = what_if(session.step(10).messages, "controller.lambda=15")
    bag = write(tmp_path / "unmarked", without(session.messages, Command))
    assert tankctl("replay", bag, "--set", "controller.lambda=15", "--out", tmp_path / "steady")[0] == 0
    steady = np.genfromtxt(tmp_path / "steady/run.csv", delimiter=",", names=True, deletechars="")
    np.testing.assert_array_equal(rows["input.pump1"], steady["input.pump1"])


def test_an_automatic_estimator_keeps_the_settings_that_only_its_own_node_had(what_if):
    session = Session(load_experiment("quanser_mpc", {"simulation.noise": "0.5 mm"}))
    session.retune("estimator", {"estimator.v_std": "5 mm"})
    _, told = what_if(session.step(8).messages, "controller.horizon=4")
    assert "estimates: as recorded" in told
