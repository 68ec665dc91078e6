import numpy as np
import pytest

from support.designs import varied
from support.synthetic_logs import columns_of, log_of, random_steps
from tank_control import InputError, load_rig
from tank_control.identification.parameters import all_parameters, chosen, to_fit
from tank_control.identification.problem import Problem
from tank_control.identification.windows import windows_of
from tank_control.plants.fittable import Use

SPILLING = {"tanks.tank1.height": 0.25, "tanks.tank1.spills_to": {"tank2": 0.5}, "pumps.pump1.dead_zone": 1.0}


def parameters_of(rig, measured, fix=(), free=()):
    offered = all_parameters(rig, measured)
    return to_fit(offered, chosen(offered, fix, free))


def problem_of(rig, columns, free=()):
    log = log_of(rig, columns)
    return Problem(rig, parameters_of(rig, log.measured, free=free), windows_of(log, rig), log.pinned)


@pytest.mark.parametrize(
    "document",
    [varied("quanser_coupled", SPILLING), "chalmers_double", "refrigerated_truck", "conical_tank", "stirred_reactor"],
)
def test_the_jacobian_agrees_with_differences_of_whole_simulations(document):
    rig = load_rig(document)
    time = np.cumsum(np.random.default_rng(0).uniform(0.5, 1, 80)) * 4 * rig.substep
    time[50:] += 10 * rig.time_scale
    inputs = random_steps(rig, 80, 9, 0, 0.01) if rig.inputs == ("Tc",) else 1.7 * random_steps(rig, 80, 9, 0)
    columns = columns_of(rig, np.clip(inputs, rig.input_min, rig.input_max), time=time)
    problem = problem_of(rig, columns, free=["offset", "delay"])
    size = len(problem.unknowns)
    x = np.minimum(np.random.default_rng(1).uniform(0.005, 0.02, size), problem.unknowns.highest - 0.01)
    expected = [(problem.residuals(x + nudge) - problem.residuals(x - nudge)) / 2e-6 for nudge in 1e-6 * np.eye(size)]
    _, jacobian = problem.linearise(x, problem.unknowns.everything())
    assert len(problem.windows) == 2
    assert jacobian == pytest.approx(np.transpose(expected), abs=0.01)


def test_thinning_a_fast_log_keeps_the_true_rig_within_a_tenth_of_a_millimetre():
    rig = load_rig(varied("quanser_coupled", {"pumps.pump1.dead_zone": 5.0}))
    inputs = np.random.default_rng(0).uniform(0, 22, (3000, 1))  # in and out of the dead zone between nodes
    problem = problem_of(rig, columns_of(rig, inputs, period=0.01))
    problem.noise = np.ones(2)
    start = problem.unknowns.scaled(np.array([*(each.value for each in problem.parameters), *rig.nearest_point.state]))
    assert len(problem.windows[0].nodes) < 300
    assert problem.residuals(start).std() < 1e-4


def fitted_keys(**patterns):
    return {
        each.key for each in parameters_of(load_rig("quanser_quadruple"), [0], **patterns) if each.use is Use.ALWAYS
    }


def test_parameters_are_fixed_and_freed_by_any_part_of_their_key():
    usual = fitted_keys()
    assert not any("area" in key for key in usual)
    assert fitted_keys(free=["tank1.area", "offset"]) - usual == {"tanks.tank1.area", "sensors.tank1.offset"}
    assert usual - fitted_keys(fix=["pump2"]) == {"pumps.pump2.gain", "pumps.pump2.feeds.tank2"}
    assert usual - fitted_keys(fix=["pumps.pump1.feeds.tank4"]) == {"pumps.pump1.feeds.tank1"}
    assert fitted_keys(fix=["*"], free=["pumps.*.gain"]) == {"pumps.pump1.gain", "pumps.pump2.gain"}
    with pytest.raises(InputError, match='--fix: "outlets" names no parameter. Did you mean "outlet"'):
        fitted_keys(fix=["outlets"])
