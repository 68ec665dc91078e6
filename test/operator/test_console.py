"""An operator's requests, against nodes that are late, absent or another program's."""

import pytest
import rclpy

from tank_control.cli.status import table
from tank_control.msg import Measurement
from tank_control.operator import visit
from tank_control.operator.console import ConsoleNode

LIMIT = {"rig.pumps.pump1.max": 11}


@pytest.fixture
def console(probe):
    node = ConsoleNode(context=probe.context)
    probe.executor.add_node(node)
    yield node
    probe.executor.remove_node(node)
    node.destroy_node()


def ask(probe, console, changes, patience=50):
    answers = []
    console.change(probe.namespace, changes, answers.append, patience)
    return answers


def limits(nodes):
    return [node.experiment.rig.input_max[0] for node in nodes]


def test_a_change_of_the_rig_waits_for_a_node_that_is_found_late(probe, console):
    nodes = [probe.host(name, experiment="quanser_pi") for name in ("controller", "reference")]
    answers = ask(probe, console, LIMIT)
    probe.says("controller", "waiting")
    assert (answers, limits(nodes)) == ([], [22, 22])
    nodes.append(probe.host("estimator", experiment="quanser_pi"))
    assert probe.until(lambda: answers)[0].ok
    assert limits(nodes) == [11, 11, 11]


@pytest.mark.parametrize(("changes", "absent"), [(LIMIT, "estimator"), ({"safety.timeout": 9}, "plant")])
def test_a_node_that_is_never_found_is_named_and_nothing_changes(probe, console, changes, absent):
    nodes = [probe.host(name, experiment="quanser_pi") for name in ("controller", "reference")]
    first = ask(probe, console, {"controller.lambda": 9})
    assert probe.until(lambda: first)[0].ok
    answers = ask(probe, console, changes, patience=1)
    (answer,) = probe.until(lambda: answers)
    assert (answer.ok, answer.refused) == (False, False)
    assert answer.text == f"the {absent} was not found. Nothing was changed."
    assert [node.stage.revision for node in nodes] == [1, 0]


def test_nodes_that_disagree_about_the_rig_are_reported_until_they_agree(probe, console):
    probe.host("estimator", experiment="quanser_pi", **LIMIT)
    probe.host("controller", experiment="quanser_pi")
    probe.host("reference", experiment="quanser_pi")

    def status():
        return table({probe.namespace: console.rigs().get(probe.namespace)})

    probe.until(lambda: "one model is in the estimator; another in the controller and the reference" in status())
    ask(probe, console, {"rig.pumps.pump1.max": "11 V"})
    probe.until(lambda: "disagree" not in status())


def test_another_programs_plant_is_shown_and_is_not_waited_for(probe, console, monkeypatch):
    monkeypatch.setattr(visit, "_SETTLED", 0.0)
    controller = probe.host("controller", experiment="quanser_pi")
    bridge = rclpy.create_node("bridge", namespace=probe.namespace, context=probe.context)
    publisher = bridge.create_publisher(Measurement, "measurement", 1)
    probe.node.create_timer(0.05, lambda: publisher.publish(Measurement(time=12.0)))
    rig = visit.Visit(console, probe.executor, 50).reports([probe.namespace])[probe.namespace]
    assert (rig.state, rig.plant.number("time")) == ("running", 12)
    assert f"plant: {probe.namespace}/bridge is another program's, and must stop its own pumps" in rig.problems

    answers = ask(probe, console, {"safety.timeout": 9})
    assert probe.until(lambda: answers)[0].text.endswith(f"but not by another program's {probe.namespace}/bridge")
    assert controller.experiment.timeout == 9
    (answer,) = ask(probe, console, {"safety.overflow_guard": False})
    assert not answer.ok and "another program's" in answer.text
    bridge.destroy_node()
