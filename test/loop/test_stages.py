from dataclasses import replace

import numpy as np
import pytest

from tank_control import Controller, Decision, DisturbanceKind, Status, load_experiment
from tank_control.loop.controller_stage import ControllerStage
from tank_control.loop.estimator_stage import EstimatorStage
from tank_control.loop.join import Join
from tank_control.loop.reference_stage import ReferenceStage
from tank_control.signals import Estimate, Measurement, Reference

EXPERIMENT = load_experiment({"rig": "quanser_coupled"})


class Scripted(Controller):
    """Answers with whatever the test has put in `result`."""

    result = np.array([4.0])
    starts = 0

    def start(self, estimate, reference):
        self.starts += 1

    def step(self, estimate, reference):
        return self.result


def scripted():
    stage = ControllerStage(EXPERIMENT)
    stage.part = Scripted(EXPERIMENT.rig, stage.part.settings, 1.0)
    return stage


def measurement(step, values=(0.15, 0.15), run=0):
    return Measurement(run=run, step=step, time=float(step), values=np.array(values), applied=np.array([9.0]))


def pair(step, **fields):
    levels = np.array([0.15, 0.15])
    estimate = Estimate(**{"step": step, "state": levels, "measured": levels, "applied": np.array([9.0]), **fields})
    return estimate, Reference(step=step, value=np.array([0.15]))


def inputs(stage, steps, **fields):
    return [stage.answer(*pair(step, **fields)).input[0] for step in steps]


@pytest.mark.parametrize("kind", [EstimatorStage, ReferenceStage])
def test_a_repeated_step_gets_the_same_answer_an_old_one_none_and_a_new_run_a_fresh_start(kind):
    stage = kind(EXPERIMENT)
    answer = [stage.answer(measurement(step)) for step in (3, 4, 6)][-1]
    assert (answer.since, answer.answered) == (3, 3)
    assert stage.answer(measurement(6, [0.2, 0.2])) is answer
    assert stage.answer(measurement(5)) is None
    fresh = stage.answer(measurement(0, run=1))
    assert (fresh.run, fresh.since, fresh.answered) == (1, 0, 1)


@pytest.mark.parametrize("kind", [EstimatorStage, ReferenceStage])
def test_a_measurement_of_another_rig_is_reported_and_harms_nothing(kind):
    stage = kind(EXPERIMENT)
    assert stage.answer(measurement(0, [0.1])) is None and "sensors" in stage.problem
    assert stage.answer(measurement(1)) and not stage.problem


def test_a_failed_sensor_is_bridged_by_the_model():
    stage = EstimatorStage(EXPERIMENT)
    stage.answer(measurement(0, [0.1, 0.15]))
    bridged = stage.answer(measurement(2, [np.nan, 0.14])).state
    expected = EXPERIMENT.rig.advance(np.array([0.1, 0.15]), np.array([9.0]), 2.0)[0]
    assert bridged == pytest.approx([expected, 0.14])


def test_at_step_0_a_controller_starts_as_it_is_and_later_it_eases_in_from_the_applied_input():
    assert inputs(scripted(), [0, 1]) == [4, 4]
    assert inputs(scripted(), range(5, 30)) == pytest.approx(4 + 5 * np.exp(-np.arange(25) / 10))


def test_a_restarted_estimator_makes_no_jump():
    stage = scripted()
    inputs(stage, [0, 1])
    assert inputs(stage, [2], sender="new", since=2) == [9]


@pytest.mark.parametrize(
    "failure", [np.array([np.nan]), np.array([1.0, 2.0]), Decision(np.array([2e9]), Status.INFEASIBLE)]
)
def test_a_failed_solve_holds_the_last_good_input_and_then_stops_the_pumps(failure):
    stage = scripted()
    inputs(stage, [0])
    stage.part.result = failure
    assert inputs(stage, range(1, 5)) == [4, 4, 0, 0]
    assert stage.last.status >= Status.NOT_CONVERGED
    stage.part.result = np.array([4.0])
    assert inputs(stage, [5], applied=np.array([4.0])) == [4] and stage.last.status == Status.OK


@pytest.mark.parametrize(
    "fields", [{"state": np.array([np.nan, 0])}, {"state": np.zeros(3)}, {"disturbance_kind": DisturbanceKind.INFLOW}]
)
def test_a_controller_never_sees_a_malformed_estimate(fields):
    stage = scripted()
    assert stage.answer(*pair(0, **fields)).status == Status.FAILED
    assert stage.part.starts == 0


def test_a_new_controller_waits_for_an_estimate_that_it_can_use_while_the_old_one_runs():
    stage = scripted()
    inputs(stage, [0])
    stage.retune(load_experiment(EXPERIMENT, {"controller.input": 7}))
    stage.part.accepts = {DisturbanceKind.OUTPUT}
    assert inputs(stage, [1]) == [4] and stage.last.revision == 0 and "refuses" in stage.problem
    assert inputs(stage, [2], disturbance_kind=DisturbanceKind.OUTPUT, disturbance=np.zeros(2)) == [7]
    assert (stage.last.revision, stage.last.since) == (1, 2)


def test_messages_are_joined_on_run_and_step_in_any_order():
    join, (estimate, reference) = Join(), pair(4)
    assert join.add_reference(replace(reference, run=1)) is None
    assert join.add_estimate(estimate) is None
    assert join.add_reference(replace(reference, step=5)) is None
    assert join.add_reference(reference)[0] is estimate
    assert join.add_estimate(replace(estimate, step=5))[1].step == 5
