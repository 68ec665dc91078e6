from types import SimpleNamespace

import numpy as np
import pytest

from support.mpc import SOLVERS, decide, mpc
from support.reference_values import LAB
from tank_control import DisturbanceKind, load_experiment, simulate
from tank_control.controllers.mpc.formulation import Formulation
from tank_control.optimisation.primal_dual import ContinuousPrimalDual
from tank_control.signals import Status
from tank_control.simulation.offline import OfflineLoop

CASES = LAB["quadruple"]["inputs"]["mpc_cases"]
BOUND = CASES["level_bound"]


@pytest.mark.parametrize(("horizon", "alpha"), [(1, 0.426), (10, 0.440)])
def test_the_primal_dual_steps_and_iterations_are_the_courses(horizon, alpha):
    for case in CASES.values():
        controller = mpc(solver="primal_dual", limits="hard", horizon=horizon)
        solver, move = controller.planner.solver, decide(controller, **case).input
        assert (solver.alpha, solver.omega) == pytest.approx((alpha, 1), abs=5e-4)
        assert solver.iterations <= 1.1 * 220
        assert move == pytest.approx(decide(mpc(solver="osqp", limits="hard", horizon=horizon), **case).input, abs=1e-5)


def test_a_warm_start_saves_most_of_the_primal_dual_iterations():
    loop = OfflineLoop(load_experiment("quanser_mpc_primal_dual"))
    assert np.mean([loop.controller.part.planner.solver.iterations for _ in loop]) < 55


@pytest.mark.parametrize(("horizon", "time"), [(1, 50), (10, 124)])
def test_the_continuous_form_is_within_a_millivolt_by_the_courses_time(horizon, time):
    controller = mpc(form="sparse", limits="hard", horizon=horizon)
    program, to_path = Formulation(controller.problem, sparse=True, soft=False).scaled_program()
    point = controller.rig.operating_point
    for case in CASES.values():
        parameters = controller.target.parameters(np.array(case["r"]), point.state + case["x_hat"], 1, case["d_hat"])
        z = ContinuousPrimalDual(program, 2000, 1.1 * time).solve(parameters)[1]
        assert (to_path @ np.append(z, parameters))[:2] == pytest.approx(decide(controller, **case).input, abs=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_running_out_of_iterations_is_reported_and_gives_no_plan(solver):
    decision = decide(mpc(solver=solver, max_iterations=2), **BOUND)
    assert decision.status == Status.NOT_CONVERGED
    assert f"{solver} did not converge in 2 iterations" in decision.detail
    assert decision.prediction.size == 0


def test_a_flow_that_is_too_slow_for_the_period_asks_for_a_smaller_tau():
    decision = decide(mpc(solver="primal_dual_continuous", tau=0.2), **BOUND)
    assert decision.status == Status.NOT_CONVERGED
    assert "lower tau" in decision.detail


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e200, 1e12])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_failed_solve_leaves_the_next_one_as_good_as_a_first(solver, poison):
    controller = mpc(solver=solver, limits="hard")
    first = decide(controller, **BOUND)
    assert decide(controller, np.array([poison, 0, 0, 0])).status == Status.FAILED
    np.testing.assert_array_equal(decide(controller, **BOUND).input, first.input)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_infeasible_solve_names_the_limit_and_does_not_harm_the_next(solver):
    controller = mpc(solver=solver, limits="hard")
    first = decide(controller, **BOUND)
    softened = decide(controller, np.array([0.195, 0, 0, 0]))
    assert softened.status == Status.SOFTENED
    assert "tank1 is above its max of 0.25 m" in softened.detail
    assert softened.input[0] == pytest.approx(0, abs=1e-4)
    np.testing.assert_array_equal(decide(controller, **BOUND).input, first.input)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_brings_down_a_level_that_starts_above_its_soft_limit(solver):
    changes = {"controller.solver": solver, "simulation.initial": [0.28, 0.14, 0.03, 0.01], "duration": 5}
    result = simulate("quanser_mpc", changes)
    assert result.summary["solver_steps"]["softened"] > 0
    assert result.summary["first_failure"] is None
    assert result["true.tank1"][-1] < 0.25


def test_the_pumps_hold_and_then_stop_while_solves_fail():
    result = simulate("quanser_mpc_primal_dual", {"controller.max_iterations": 5, "duration": 30})
    np.testing.assert_array_equal(result.input[21], result.input[19])
    assert not result.input[23:].any()
    assert result.summary["solver_steps"]["not_converged"] == 11


@pytest.mark.parametrize("solver", SOLVERS)
def test_start_forgets_the_warm_start(solver):
    controller = mpc(solver=solver)
    first = decide(controller, **BOUND).input
    decide(controller, **CASES["pump_bound"])
    controller.start(SimpleNamespace(disturbance_kind=DisturbanceKind.OUTPUT), None)
    np.testing.assert_array_equal(decide(controller, **BOUND).input, first)


@pytest.mark.parametrize("limits", ["soft", "hard"])
def test_daqp_warm_agrees_with_osqp_on_states_that_jump_about(limits):
    rng, exact, other = np.random.default_rng(1), mpc(limits=limits), mpc(limits=limits, solver="osqp")
    statuses = set()
    for _ in range(40):
        case = rng.uniform(0, 0.29, 4) * [1, 1, 0.3, 0.3] - exact.rig.operating_point.state, rng.uniform(0, 0.3, 2)
        ours, theirs = decide(exact, *case), decide(other, *case)
        statuses.add(ours.status)
        assert ours.status == theirs.status
        assert ours.input == pytest.approx(theirs.input, abs=5e-3)
    assert statuses == {Status.OK, Status.SOFTENED}
