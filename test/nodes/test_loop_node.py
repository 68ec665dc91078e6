"""Parameters and announcements, through the services that `ros2 param` uses."""

import json

import pytest
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python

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
    request = DescribeParameters.Request(names=[f"controller.{row.key}" for row in rows])
    descriptors = probe.call("controller/describe_parameters", DescribeParameters, request).descriptors
    assert [(each.description, each.additional_constraints) for each in descriptors] == [
        (row.description, row.terms) for row in rows
    ]
    assert all(each.description for each in descriptors)


@pytest.mark.parametrize("node", ["simulator", "estimator", "controller", "reference"])
def test_a_node_takes_back_its_own_parameters_as_after_a_dump_and_a_load(probe, node):
    probe.host(node, experiment="quanser_mpc", speed="max")
    values = values_of(probe, node)
    values.pop("start_type_description_service")
    request = SetParameters.Request(parameters=[Parameter(k, value=v).to_parameter_msg() for k, v in values.items()])
    results = probe.call(f"{node}/set_parameters", SetParameters, request).results
    assert [result.reason for result in results if not result.successful] == []
    assert values.items() <= values_of(probe, node).items()


def test_a_number_may_be_an_integer_or_have_a_unit_and_reads_back_in_si(probe):
    probe.host("controller", experiment="quanser_pi")
    derived = values_of(probe, "controller")
    for given, read in (
        (20, 20.0),
        ("0.5 min", 30.0),
        ([10.0, 12.0], [10.0, 12.0]),
        ("", derived["controller.lambda"]),
    ):
        assert probe.set("controller", {"controller.lambda": given}).successful
        assert values_of(probe, "controller")["controller.lambda"] == read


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
