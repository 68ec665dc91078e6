"""Parameters and announcements, through the services that `ros2 param` uses."""

import json
from functools import reduce

import pytest
import yaml
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter, parameter_dict_from_yaml_file, parameter_value_to_python

from tank_control import load_experiment
from tank_control.errors import InputError
from tank_control.experiments.catalogue import rows_of
from tank_control.experiments.experiment import REGISTRIES
from tank_control.files.locations import shipped


def values_of(probe, node):
    names = probe.call(f"{node}/list_parameters", ListParameters).result.names
    values = probe.call(f"{node}/get_parameters", GetParameters, GetParameters.Request(names=names)).values
    return dict(zip(names, map(parameter_value_to_python, values), strict=True))


def shipped_with(section, name):
    for experiment in shipped("experiments"):
        if getattr(load_experiment(experiment), section).name == name:
            return experiment
    return "quanser_manual"


@pytest.mark.parametrize("name", REGISTRIES["controller"].names)
def test_every_setting_of_a_controller_is_a_described_parameter(probe, name):
    probe.host("controller", experiment=shipped_with("controller", name), **{"controller.type": name})
    rows = rows_of(REGISTRIES["controller"].find(name).Settings)
    values = values_of(probe, "controller")
    rows = [row for row in rows if not any(key.startswith(f"controller.{row.key}.") for key in values)]  # mappings
    request = DescribeParameters.Request(names=[f"controller.{row.key}" for row in rows])
    descriptors = probe.call("controller/describe_parameters", DescribeParameters, request).descriptors
    assert [(each.description, each.additional_constraints) for each in descriptors] == [
        (row.description, row.terms) for row in rows
    ]
    assert all(each.description for each in descriptors)


def dump(probe, node, path):
    """As `ros2 param dump` writes it."""
    nested = {}
    for key, value in sorted(values_of(probe, node).items()):
        *parents, name = key.split(".")
        reduce(lambda holder, parent: holder.setdefault(parent, {}), parents, nested)[name] = value
    path.write_text(yaml.dump({f"{probe.namespace}/{node}": {"ros__parameters": nested}}))
    return path


def load(probe, node, path):
    """With the reader of `ros2 param load`. Returns the keys that were refused."""
    given = parameter_dict_from_yaml_file(str(path), target_nodes=[f"{probe.namespace}/{node}"])
    request = SetParameters.Request(parameters=list(given.values()))
    results = probe.call(f"{node}/set_parameters", SetParameters, request).results
    return {key for key, result in zip(given, results, strict=True) if not result.successful}


@pytest.mark.parametrize("experiment", ["quanser_mpc", "truck_mpc", "multitank_mpc"])
@pytest.mark.parametrize("node", ["simulator", "estimator", "controller", "reference"])
def test_a_node_takes_back_its_own_dump_and_nothing_changes(probe, tmp_path, node, experiment):
    hosted = probe.host(node, experiment=experiment, speed="max")
    values = values_of(probe, node)
    document = hosted.experiment.document
    assert load(probe, node, dump(probe, node, tmp_path / "dump.yaml")) == set()
    assert values_of(probe, node) == values and hosted.experiment.document == document


@pytest.mark.parametrize("name", ["mpc", "lqi", "static_decoupler"])
def test_a_dump_that_is_loaded_into_another_controller_gives_the_same_controller(probe, tmp_path, name):
    changes = {"controller.type": name, "controller.takeover_time": 9, "rig.pumps.pump1.max": 15}
    first = probe.host("controller", experiment="quanser_mpc", **changes)
    wanted = first.stage.resolved()
    path = dump(probe, "controller", tmp_path / "dump.yaml")
    probe.drop(first)
    second = probe.host("controller", experiment="quanser_pi")
    assert load(probe, "controller", path) <= {"experiment", "period", "duration"}
    assert second.stage.resolved() == wanted and second.stage.revision == 1
    assert second.experiment.rig.as_dict() == first.experiment.rig.as_dict()


def test_in_a_list_with_a_bad_value_the_others_are_taken_and_the_type_first(probe):
    node = probe.host("controller", experiment="quanser_pi")
    given = {"controller.horizon": 17, "controller.takeover_time": -1, "controller.type": "mpc"}
    request = SetParameters.Request(parameters=[Parameter(k, value=v).to_parameter_msg() for k, v in given.items()])
    results = probe.call("controller/set_parameters", SetParameters, request).results
    assert [result.successful for result in results] == [True, False, True]
    assert node.stage.part.settings.horizon == 17


def test_every_key_that_is_taken_can_be_read_back(probe):
    probe.host("reference", experiment="quanser_mpc")
    given = {"rig.pumps.pump1.max": 15.0, "reference.steps[1].at": 7.0, "rig.tanks.tank1.max": 0.2}
    assert probe.set("reference", given).successful
    request = GetParameters.Request(names=[*given, "rig", "reference", "rig.nothing"])
    values = probe.call("reference/get_parameters", GetParameters, request).values
    *numbers, rig, section, nothing = map(parameter_value_to_python, values)
    assert numbers == list(given.values()) and nothing is None
    assert json.loads(rig)["pumps"]["pump1"]["max"] == 15 and json.loads(section)["type"] == "steps"


def test_a_number_may_be_an_integer_or_have_a_unit_and_reads_back_in_si_and_in_its_type(probe):
    probe.host("controller", experiment="quanser_pi")
    derived = values_of(probe, "controller")
    for key, given, read in (
        ("controller.lambda", 20, [20.0, 20.0]),
        ("controller.lambda", "0.5 min", [30.0, 30.0]),
        ("controller.lambda", [10.0, 12.0], [10.0, 12.0]),
        ("controller.lambda", "", derived["controller.lambda"]),
        ("safety.timeout", 7, 7.0),
        ("rig.pumps.pump1.max", "20 V", 20.0),
    ):
        assert probe.set("controller", {key: given}).successful
        value = values_of(probe, "controller")[key]
        assert value == read and type(value) is type(derived[key])


def test_numbers_are_described_with_their_ranges_and_fixed_types(probe):
    probe.host("simulator", experiment="quanser_mpc", speed=2)
    request = DescribeParameters.Request(names=["simulation.seed", "period", "speed"])
    seed, period, speed = probe.call("simulator/describe_parameters", DescribeParameters, request).descriptors
    assert [each.type for each in (seed, period, speed)] == [2, 3, 3]  # an integer, and doubles
    assert not any(each.dynamic_typing for each in (seed, period, speed))
    ranges = (seed.integer_range[0], period.floating_point_range[0], speed.floating_point_range[0])
    assert [(each.from_value, each.to_value) for each in ranges] == [(0, 2**53), (1e-4, 1e6), (1e-3, 1e6)]


def test_a_switch_replaces_the_parameters_of_the_old_type(probe):
    probe.host("controller", experiment="quanser_pi")
    assert probe.set("controller", {"controller.horizon": 17, "controller.type": "mpc"}).successful
    values = values_of(probe, "controller")
    assert (values["controller.type"], values["controller.horizon"]) == ("mpc", 17)
    assert "controller.lambda" not in values


def test_a_bad_value_is_refused_with_its_reason_and_the_old_one_stays(probe, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("open(__file__ + '.ran', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    node = probe.host("controller", experiment="quanser_pi")
    before = values_of(probe, "controller")
    for changes, reason in [
        ({"controller.lambda": -1}, "controller.lambda: is -1 s, but must be at least"),
        ({"controller.lambda": float("nan")}, "controller.lambda"),
        ({"controller.lambda": "3 cm"}, "controller.lambda"),
        ({"controller.lambda": "[1,"}, "not valid YAML"),
        ({"controller.lambda": [b"1"]}, "controller.lambda"),
        ({"controller.lamda": 3}, 'Did you mean "lambda"'),
        ({"controler.lambda": 3}, 'Did you mean "controller.lambda"'),
        ({"controller.type": "mcp"}, "is not a known type"),
        ({"controller.type": "emc_b", "controller.feedforward": True}, "is not a known key"),
        ({"controller.type": "planted:Controller"}, "never from a bag or the network"),
        ({"controller": "{type: 'planted:Controller'}"}, "never from a bag or the network"),
        ({"period": 2.0}, "cannot change while the node runs"),
        ({"experiment": "quanser_mpc"}, "cannot change while the node runs"),
        ({"reference.value": 0.1}, "belongs to the reference node"),
        ({"rig": "quanser_single"}, "must keep its tanks"),
        ({"safety.timeout": 0.01}, "shorter than the period"),
    ]:
        result = probe.set("controller", changes)
        assert not result.successful and reason in result.reason, changes
    assert values_of(probe, "controller") == before
    assert node.stage.revision == 0 and not (tmp_path / "planted.py.ran").exists()


def test_a_misspelt_parameter_at_the_start_is_refused(probe):
    with pytest.raises(InputError, match='controler.horizon: .*Did you mean "controller"'):
        probe.host("controller", experiment="quanser_mpc", **{"controler.horizon": 3})


def test_the_settings_of_every_message_have_been_announced_with_the_step_from_which_they_hold(probe):
    probe.host_loop("quanser_pi")
    probe.set("controller", {"controller.type": "mpc"})
    probe.next("command", lambda command: command.revision == 1)
    probe.set("controller", {"controller.horizon": 7})
    probe.next("command", lambda command: command.revision == 2)
    messages = [message for topic in ("estimate", "reference", "command") for message in probe.seen[topic]]
    starts = {(each.sender, each.run, each.revision): each.since for each in messages}
    assert all(starts[each.sender, each.run, each.revision] == each.since for each in messages)

    def announced():
        return {(each.sender, each.run, each.revision): each for each in probe.seen["settings"]}

    probe.until(lambda: starts.items() <= {key: each.step for key, each in announced().items()}.items())
    newest = announced()[messages[-1].sender, messages[-1].run, 2]
    assert json.loads(newest.resolved)["controller.horizon"] == 7
    assert json.loads(newest.experiment)["controller"] == {"type": "mpc", "horizon": 7}
