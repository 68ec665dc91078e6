"""The simulator node, and through it what both plants share."""

import itertools

import numpy as np
import pytest

from tank_control.msg import Command, Measurement


def in_state(probe, state):
    return probe.next("measurement", lambda sample: sample.safety == state)


def test_a_stop_holds_until_it_is_resumed_and_winds_nothing_up(probe):
    probe.host_loop("quanser_pi", period=1, reference=None, simulation=None)
    assert probe.call("stop").success
    first = in_state(probe, Measurement.STOPPED)
    probe.next("measurement", lambda sample: sample.step > first.step + 300)
    assert not np.any([sample.applied for sample in probe.seen["measurement"] if sample.step >= first.step])
    assert probe.says("simulator", "stopped") and probe.figures["simulator"]["state"] == "stopped"
    assert probe.call("resume").success
    back = in_state(probe, Measurement.RUNNING)
    last = probe.next("measurement", lambda sample: sample.step > back.step + 200)
    # A wound-up integrator would hold the pumps at full power until the guard cut them.
    assert max(sample.values[1] for sample in probe.seen["measurement"]) < 0.17
    assert list(last.values) == pytest.approx([0.10, 0.14], abs=1e-3)


def test_alone_it_starts_at_once_and_stops_its_pumps_at_the_timeout(probe):
    probe.host("simulator", experiment="quanser_mpc", speed=100)
    probe.says("simulator", "no good command")
    probe.next("measurement", lambda sample: sample.step >= 5)
    assert [any(sample.applied) for sample in probe.seen["measurement"][:6]] == [True] * 4 + [False] * 2


def test_step_0_waits_for_the_nodes_that_were_asked_for(probe):
    probe.host("simulator", experiment="quanser_mpc", speed=100, wait_for=["estimator", "reference", "controller"])
    for node in ("reference", "estimator"):
        probe.host(node, experiment="quanser_mpc")
    probe.says("simulator", "waiting to start")
    assert not probe.seen["measurement"]
    probe.host("controller", experiment="quanser_mpc")
    assert probe.next("command").step == 0


def test_the_loop_closes_whatever_the_order_in_which_its_nodes_start(probe):
    for order in itertools.permutations(["simulator", "estimator", "reference", "controller"]):
        nodes = {}
        for name in order:
            nodes[name] = probe.host(name, experiment="quanser_pi", duration=None, speed=10)
            if "simulator" in nodes:  # so that each later node finds the run under way
                probe.next("measurement", lambda sample, plant=nodes["simulator"]: sample.run == plant.run)
        probe.until(lambda nodes=nodes: nodes["simulator"].supervisor.sender == nodes["controller"].sender)
        assert nodes["controller"].stage.last.status == Command.OK, order
        for node in nodes.values():
            probe.drop(node)


def test_a_node_that_never_comes_is_given_up_on(probe, monkeypatch):
    monkeypatch.setattr("tank_control.ros.roll_call.PATIENCE", 0.1)
    probe.host("simulator", experiment="quanser_mpc", speed=100, wait_for=["controller", "recorder"])
    assert probe.next("measurement", lambda sample: sample.step > 0).step == 1


def test_at_max_it_waits_for_a_controller_and_goes_on_with_one_that_returns(probe):
    nodes = probe.host_loop("quanser_mpc")
    probe.drop(nodes["controller"])
    samples, waiting = probe.seen["measurement"], nodes["controller"].stage.last.step + 1
    probe.until(lambda: sum(sample.step == waiting for sample in samples) > 2)
    returned = probe.host("controller", experiment="quanser_mpc")
    assert probe.next("command", lambda command: command.sender == returned.sender).step == waiting
    probe.next("measurement", lambda sample: sample.step > waiting + 50)
    assert samples[-1].safety == Measurement.RUNNING and nodes["simulator"].supervisor.sender == returned.sender


def test_a_second_controller_and_nonsense_are_refused_and_reported(probe):
    plant = probe.host("simulator", experiment="quanser_mpc", speed=0.01)
    run = probe.next("measurement").run
    probe.publish("command", Command(run=run, input=[np.nan, 1.0]))
    probe.says("simulator", "its input is not finite")
    probe.publish("command", Command(run=run, sender="first", input=[1.0, 2.0]))
    probe.publish("command", Command(run=run, sender="second", input=[22.0, 22.0]))
    probe.says("simulator", 'a second controller, "second", is ignored')
    assert probe.set("simulator", {"speed": "max"}).successful and plant.get_parameter("speed").value == "max"
    assert list(probe.next("measurement", lambda sample: sample.step == 1).applied) == [1.0, 2.0]


def test_a_leak_can_be_opened_while_it_runs_but_the_start_cannot_be_changed(probe):
    probe.host_loop("quanser_pi", simulation=None)
    assert probe.set("simulator", {"simulation.disturbances": "[{into: tank2, flow: -1 cm^3/s}]"}).successful
    assert probe.next("true_state", lambda truth: any(truth.inflow)).inflow[1] == pytest.approx(-1e-6)
    for change, reason in (({"simulation.bits": 8}, "cannot change"), ({"speed": -1}, "speed: is")):
        assert reason in probe.set("simulator", change).reason


def test_two_plants_in_one_namespace_are_reported_and_the_first_stays_under_control(probe):
    first = probe.host_loop("quanser_mpc", speed=20, **{"safety.timeout": 30})["simulator"]
    probe.next("measurement", lambda sample: sample.step > 10)
    probe.host("simulator", experiment="quanser_mpc", speed=20)
    probe.says("simulator", "two plants")
    probe.says("estimator", "two plants")
    probe.next("command", lambda command, now=first.measurement.step: command.run == first.run and command.step > now)
    assert {probe.next("command").run for _ in range(10)} == {first.run}
    assert "may not have" in probe.until(lambda: not (reply := probe.call("stop")).success and reply).message


def test_a_stop_outlasts_a_restart_where_there_is_a_marker(probe, tmp_path):
    settings = {"experiment": "quanser_mpc", "speed": 100, "stop_marker": str(tmp_path / "stopped")}
    first = probe.host("simulator", **settings)
    probe.call("stop")
    probe.drop(first)
    second = probe.host("simulator", **settings)
    sample = probe.next("measurement", lambda sample: sample.run == second.run and sample.step)
    assert (sample.safety, list(sample.applied)) == (Measurement.STOPPED, [0, 0])
    probe.call("resume")
    assert not (tmp_path / "stopped").exists()


def test_told_not_to_start_it_waits_for_resume(probe):
    probe.host_loop("quanser_pi", autostart=False)
    probe.next("measurement", lambda sample: sample.step > 3)
    assert {sample.safety for sample in probe.seen["measurement"]} == {Measurement.STOPPED}
    assert probe.call("resume").success
    assert any(in_state(probe, Measurement.RUNNING).applied)


@pytest.mark.parametrize(("duration", "state"), [(2, "finished"), (None, "ended")])
def test_its_last_report_says_why_it_left(probe, duration, state):
    node = probe.host("simulator", experiment="quanser_mpc", speed=100, duration=duration)
    probe.until(lambda: "simulator" in probe.figures and (node.finished or duration is None))
    probe.drop(node)
    assert ord(probe.says("simulator", state).level) == 0 and probe.figures["simulator"]["state"] == state


def test_with_a_long_period_a_new_subscriber_gets_the_last_sample_at_once(probe):
    probe.host("simulator", experiment="quanser_mpc", period=600, duration=None)
    probe.next("measurement")
    late = []
    probe.node.create_subscription(Measurement, "measurement", late.append, 10)
    assert probe.until(lambda: late)[0].step == 0


def test_a_float_switch_is_a_stop_that_names_it_and_cannot_be_resumed_while_it_is_open(probe):
    changes = {
        "hardware.switches.brim.tank": "tank1",
        "hardware.switches.brim.level": 0.2,
        "simulation.disturbances": [{"at": 5, "into": "tank1", "flow": "45 mL/s"}],
    }
    nodes = probe.host_loop("quanser_pi", period=1, reference=None, duration=None, **changes)
    assert probe.says("simulator", "stopped by the switch brim")
    assert probe.figures["simulator"]["tripped_switches"] == "brim"
    assert "the switch brim is open" in probe.call("resume").message
    assert probe.set("simulator", {"simulation.disturbances": []}).successful
    probe.until(lambda: not nodes["simulator"].open_switches)
    assert not any(in_state(probe, Measurement.STOPPED).applied)
    assert probe.call("resume").success
    assert any(in_state(probe, Measurement.RUNNING).applied)


def test_a_sensor_that_sticks_while_it_runs_is_named_until_resume(probe):
    probe.host_loop("quanser_pi", period=1, reference=None, duration=None, speed="max")
    unplugged = "[{sensor: tank1, type: stuck, value: 0}]"
    assert probe.set("simulator", {"simulation.faults": unplugged}).successful
    assert probe.says("simulator", "the sensor of tank1 has failed")
    assert probe.figures["simulator"]["failed_sensors"] == "tank1"
    assert probe.set("simulator", {"simulation.faults": "[]"}).successful
    assert not any(in_state(probe, Measurement.GUARDED).applied)
    assert probe.call("resume").success
    assert any(in_state(probe, Measurement.RUNNING).applied)
