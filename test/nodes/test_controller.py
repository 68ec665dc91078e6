import itertools
import json
import sys

import numpy as np
import pytest

from support.manual import ROOT, write_files
from tank_control import load_rig
from tank_control.msg import Command, Estimate, Measurement, Reference

RIG = load_rig("quanser_quadruple")


@pytest.mark.parametrize(
    ("start", "change"),
    [
        ("pi", {"controller.lambda": 3}),
        ("pi", {"controller.type": "mpc"}),
        ("mpc", {"controller.type": "pi"}),
        ("mpc", {"controller.horizon": 25}),
        ("mpc", {"controller.type": "lqi"}),
        ("pi", {"controller.type": "manual"}),
    ],
    ids=str,
)
def test_a_change_in_mid_transient_does_not_move_the_pumps_at_once(probe, start, change):
    sine = {"reference": {"type": "sine", "amplitude": "1 cm", "period": 60}, "simulation": None}
    probe.host_loop("quanser_mpc", **{"controller.type": start}, **sine)
    probe.next("command", lambda command: command.step >= 20)
    assert probe.set("controller", change).successful
    first = probe.until(lambda: next((each for each in probe.seen["command"] if each.revision == 1), None))
    probe.next("command", lambda command: command.step >= first.step + 10)
    commands = {command.step: command for command in probe.seen["command"]}
    assert commands[first.step - 2].input != commands[first.step - 1].input == first.input
    assert {command.status for command in commands.values()} == {Command.OK}
    assert {measurement.safety for measurement in probe.seen["measurement"]} == {Measurement.RUNNING}


def test_the_diagnostics_carry_the_gains_and_warn_for_as_long_as_a_tuning_is_unstable(probe):
    probe.host_loop("quanser_pi", speed=1.0, **{"controller.kp": -50})
    probe.until(lambda: "unstable" in probe.figures["controller"].get("warning", ""))
    assert probe.set("controller", {"controller.kp": 80}).successful
    probe.until(lambda: "warning" not in probe.figures["controller"])
    assert json.loads(probe.figures["controller"]["gains"])["Kp"] == [[80, 0], [0, 80]]


def test_a_pump_limit_can_be_lowered_while_it_runs(probe):
    probe.host_loop("quanser_pi", reference={"value": [0.11, 0.17]})
    assert probe.set("controller", {"rig.pumps.pump2.max": 11}).successful
    first = probe.next("command", lambda command: command.revision == 1)
    assert probe.seen["command"][0].input[1] > 12
    assert probe.next("command", lambda command: command.step > first.step + 20).input[1] == 11


def test_a_controller_that_the_chosen_estimator_cannot_serve_is_refused_until_that_is_automatic(probe):
    probe.host_loop("quanser_pi", **{"estimator.type": "passthrough"})
    result = probe.set("controller", {"controller.type": "emc_a"})
    assert not result.successful and "First set estimator.type to auto" in result.reason
    assert probe.set("estimator", {"estimator.type": "auto"}).successful
    # The controller hears of that over `settings`, which may reach it later than the answer reaches the probe.
    probe.until(lambda: probe.set("controller", {"controller.type": "emc_a"}).successful)
    assert probe.next("command", lambda command: command.revision == 1).status == Command.OK


def test_it_holds_another_programs_plant_that_fills_only_the_required_fields(probe):
    for node in ("estimator", "reference", "controller"):
        probe.host(node, experiment="quanser_mpc")
    state, applied = np.array([0.08, 0.1, 0.02, 0.01]), np.zeros(2)
    for step in range(150):
        sample = Measurement(step=step, time=float(step), values=state[:2].tolist(), applied=applied.tolist())
        probe.publish("measurement", sample, listeners=2)
        applied = np.array(probe.next("command").input)
        state = RIG.advance(state, 0.94 * applied, 1.0)
    assert state[:2] == pytest.approx([0.12, 0.14], abs=1e-4)


def test_a_repeated_step_gets_the_same_answer_and_a_new_run_a_new_start(probe):
    for node in ("estimator", "reference", "controller"):
        probe.host(node, experiment="quanser_pi")

    def answer(run, step):
        sample = Measurement(run=run, step=step, time=step / 10, values=[0.09 + step / 100, 0.13], applied=[6.0, 10.0])
        sample.header.stamp.sec = 1000 + step
        probe.publish("measurement", sample, listeners=2)
        return probe.next("command")

    first, second = answer(1, 0), answer(1, 1)
    assert second.input != first.input and second.header.stamp.sec == 1001
    assert answer(1, 1) == second
    probe.publish("measurement", Measurement(run=1, step=0, values=[0.09, 0.13], applied=[6.0, 10.0]), listeners=2)
    probe.says("estimator", "must take a new value of run")
    assert answer(2, 0).input == first.input


def test_nonsense_from_another_program_is_reported_and_does_no_harm(probe):
    for node in ("estimator", "reference", "controller"):
        probe.host(node, experiment="quanser_pi", **{"safety.timeout": 600})  # after which it would only be waiting
    probe.publish("measurement", Measurement(values=[0.1]), listeners=2)
    probe.says("estimator", "has 1 values, but the rig has 2 sensors")
    probe.publish("estimate", Estimate(step=1, state=[np.nan] * 4, applied=[5.0, 9.0]))
    probe.publish("reference", Reference(step=1, value=[0.1, 0.14]))
    failed = probe.next("command")
    assert (failed.status, list(failed.input)) == (Command.FAILED, [5, 9])
    probe.says("controller", "state is not finite")
    probe.publish("measurement", Measurement(step=2, values=[0.1, 0.14], applied=[5.0, 9.0]), listeners=2)
    assert probe.next("command").status == Command.OK


def test_a_solver_slower_than_the_plant_skips_to_the_newest_step(probe, tmp_path):
    (tmp_path / "slow_law.py").write_text(
        "import time\nfrom tank_control import Controller\n"
        "class Slow(Controller):\n    def step(self, estimate, reference):\n"
        "        time.sleep(0.11)\n        return estimate.applied\n"
    )
    (tmp_path / "slow.yaml").write_text("{rig: quanser_quadruple, period: 0.1, controller: {type: 'slow_law:Slow'}}")
    for node in ("estimator", "reference", "controller"):
        probe.host(node, experiment=str(tmp_path / "slow.yaml"))
    for step in range(30):
        probe.publish("measurement", Measurement(step=step, values=[0.1, 0.14], applied=[6.0, 10.0]), listeners=2)
    probe.next("command", lambda command: command.step == 29)
    steps = [command.step for command in probe.seen["command"]]
    assert len(steps) < 15 and all(a < b for a, b in itertools.pairwise(steps))


def test_the_manuals_own_node_holds_the_levels(processes, probe, tmp_path):
    write_files(ROOT / "docs/ros.md", tmp_path)
    processes.start(sys.executable, tmp_path / "my_controller_node.py", "--ros-args", "-r", f"__ns:={probe.namespace}")
    probe.host("simulator", experiment="quanser_pi", speed="max", duration=1e6, wait_for="controller")
    assert probe.next("measurement", lambda sample: sample.time >= 120).values == pytest.approx([0.12, 0.14], abs=2e-3)
