import json
from dataclasses import replace

import pytest

from support.bags import Session, write
from support.probe import Probe
from support.processes import fresh_namespace
from tank_control.deployment.replay_plan import plan_replay
from tank_control.errors import InputError, RunError
from tank_control.experiments.loading import load_experiment
from tank_control.recording.bags.bag import Bag
from tank_control.recording.bags.definitions import Announcement
from tank_control.ros import roll_call
from tank_control.signals import Command


@pytest.fixture
def session():
    return Session(load_experiment("quanser_pi", {"simulation.noise": "0.5 mm", "controller.lambda": 33})).step(30)


def play(tmp_path, bag, **options):
    """The commands of the live nodes, by step, and the measurements."""
    specs = plan_replay(bag, tmp_path, namespace=fresh_namespace(), **options)
    listeners = {"wait_for": ",".join(specs[0].parameters["wait_for"])}
    with Probe(specs[0].namespace) as probe:
        player, *_ = [probe.host(spec.executable, **spec.parameters | listeners) for spec in specs]
        probe.until(lambda: player.finished)
        last = Bag(bag).runs[0].last
        probe.until(
            lambda: all(last in {each.step for each in probe.seen[name]} for name in ("command", "measurement"))
        )
        return {each.step: each for each in probe.seen["command"]}, probe.seen["measurement"]


def test_live_nodes_give_every_recorded_command_under_a_run_that_the_plant_would_refuse(tmp_path, session):
    commands, _ = play(tmp_path, write(tmp_path / "bag", session.messages), speed="max")
    recorded = {each.step: each.input.tolist() for each in session.messages if type(each) is Command}
    assert {step: list(each.input) for step, each in commands.items()} == recorded
    live = replace(session.messages[-2], run=commands[29].run)
    assert session.plant.offer(live) == "it belongs to another run"


def test_it_keeps_to_the_speed_and_repeats_an_operators_set_points(tmp_path, session):
    session.retune("reference", {"reference.type": "constant", "reference.value": [0.15, 0.15]})
    commands, samples = play(tmp_path, write(tmp_path / "bag", session.step(10).messages), speed=5)
    first, last = (each.header.stamp.sec + each.header.stamp.nanosec * 1e-9 for each in (samples[0], samples[-1]))
    assert last - first > 3.8 / 5
    assert commands[39].input[0] == pytest.approx(session.messages[-2].input[0], abs=0.5)


def test_it_refuses_to_play_beside_a_plant(tmp_path, session):
    with Probe(fresh_namespace()) as probe:
        plant = probe.host("simulator", experiment="quanser_pi")
        probe.host("player", bag=str(write(tmp_path / "bag", session.messages)))
        with pytest.raises(RunError, match="has a plant"):
            probe.until(lambda: False)
        assert {each.run for each in probe.seen["measurement"]} <= {plant.run}


def test_with_no_answer_it_gives_up_and_says_why(tmp_path, session, monkeypatch):
    monkeypatch.setattr(roll_call, "PATIENCE", 0.1)
    with Probe(fresh_namespace()) as probe:
        probe.host("player", bag=str(write(tmp_path / "bag", session.messages)))
        with pytest.raises(RunError, match="Step 0 got no command"):
            probe.until(lambda: False)


def test_the_plan_has_no_plant_and_is_always_below_replay(tmp_path, session):
    specs = plan_replay(write(tmp_path / "bag", session.messages, "/bench1"), tmp_path, namespace="/bench1")
    assert sorted(spec.name for spec in specs) == [
        f"/replay/bench1/{name}" for name in ("controller", "estimator", "player", "reference")
    ]


def test_the_hardware_node_refuses_the_namespace_of_replays(tmp_path):
    with Probe(f"/replay{fresh_namespace()}") as probe, pytest.raises(InputError, match="kept for playing bags"):
        probe.host("hardware", experiment="quanser_pi", **{"hardware.port": str(tmp_path / "no_port")})


def test_the_plan_refuses_a_class_that_the_bag_names(tmp_path, session):
    def naming(each):
        return replace(each, experiment=json.dumps(json.loads(each.experiment) | {"controller": {"type": "mine:Own"}}))

    bag = write(tmp_path / "bag", [naming(each) if type(each) is Announcement else each for each in session.messages])
    with pytest.raises(InputError, match="never from a bag"):
        plan_replay(bag, tmp_path)
