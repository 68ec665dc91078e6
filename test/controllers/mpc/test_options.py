"""Rate limits, move weights, zones, preview and full weights, against the same problem stated for IPOPT."""

import casadi
import control
import numpy as np
import pytest

from support.mpc import QUANSER, decide, mpc
from tank_control import Estimate, Reference, Status, load_experiment

Q = 1e4 * np.array([[1, 0.4, 0.05, 0], [0.4, 1, 0, 0], [0.05, 0, 0.01, 0], [0, 0, 0, 0.01]])
R = np.array([[0.1, -0.03], [-0.03, 0.2]])
S = np.array([[2.0, 0.5], [0.5, 1.0]])
HORIZON = 8
START = np.array([0.004, -0.006, 0.002, 0.001])
PREVIOUS = np.array([0.7, -0.4])
STEP_AT, STEP = 4, np.array([0.015, -0.01])
OPTIONS = {
    "full weights": {},
    "max_rate": {"max_rate": [0.3, 0.5]},
    "move_weight": {"move_weight": S},
    "zone": {"zone": [0.002, 0.0]},
    "preview": {"preview": True},
    "all": {"max_rate": [0.3, 0.5], "move_weight": S, "zone": [0.002, 0.001], "preview": True},
}


def regulator(model, S):
    """python-control's LQR in the state (previous input, x), with the cross term of the move weight."""
    A = np.block([[np.zeros((2, 6))], [np.zeros((4, 2)), model.A]])
    cost = np.block([[S, np.zeros((2, 4))], [np.zeros((4, 2)), Q]])
    return control.dlqr(A, np.vstack([np.eye(2), model.B]), cost, R + S, np.vstack([-S, np.zeros((4, 2))]))[:2]


def second_solver(model, max_rate=(99, 99), move_weight=0 * S, zone=(0, 0), preview=False):
    """The planned inputs and levels, as deviations."""
    steady = np.linalg.inv(np.block([[model.B, model.A - np.eye(4)], [np.zeros((2, 2)), model.C]]))[:, 4:]
    problem = casadi.Opti()
    u, shift = problem.variable(2, HORIZON), problem.variable(2, HORIZON)
    x, before, cost, levels = START, PREVIOUS, 0, []
    for k in range(HORIZON):
        x = model.A @ x + model.B @ u[:, k]
        within_zone = shift[:, k] * np.array(zone)
        v = u[:, k] - steady[:2] @ (within_zone + STEP * (preview and k >= STEP_AT))
        e = x - steady[2:] @ (within_zone + STEP * (preview and k + 1 >= STEP_AT))
        cost += casadi.bilin(R, v) + casadi.bilin(move_weight, u[:, k] - before)
        last = k == HORIZON - 1
        cost += casadi.bilin(regulator(model, move_weight)[1], casadi.vertcat(v, e)) if last else casadi.bilin(Q, e)
        problem.subject_to(problem.bounded(-np.array(max_rate), u[:, k] - before, np.array(max_rate)))
        problem.subject_to(problem.bounded(-model.input, u[:, k], 22 - model.input))
        before = u[:, k]
        levels.append(x)
    problem.subject_to(problem.bounded(-1, casadi.vec(shift), 1))
    problem.minimize(cost)
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-11})
    solution = problem.solve()
    return solution.value(u).T, solution.value(casadi.horzcat(*levels)).T


def first_decision(controller):
    point = controller.rig.operating_point
    estimate = Estimate(state=point.state + START, measured=np.zeros(0), applied=point.input + PREVIOUS)
    now = controller.rig.set_point
    return controller.step(estimate, Reference(value=now, preview_times=np.array([4.0]), preview=now + STEP))


@pytest.mark.parametrize("option", OPTIONS)
def test_the_plan_is_that_of_a_second_solver_in_every_form(option):
    model = mpc().rig.linearise().sampled(1.0)
    inputs, levels = second_solver(model, **OPTIONS[option])
    for solver, form in [("daqp", "condensed"), ("daqp", "sparse"), ("osqp", "sparse"), ("primal_dual", "condensed")]:
        decision = first_decision(mpc(Q=Q, R=R, horizon=HORIZON, solver=solver, form=form, **OPTIONS[option]))
        assert decision.status == Status.OK
        assert decision.input == pytest.approx(model.input + inputs[0], abs=2e-4)
        assert decision.prediction == pytest.approx(model.state + levels, abs=1e-6)


@pytest.mark.parametrize("horizon", [1, 20])
def test_with_a_move_weight_the_law_is_python_controls_lqr_at_every_horizon(horizon):
    controller = mpc(Q=Q, R=R, move_weight=S, horizon=horizon)
    model = controller.rig.linearise().sampled(1.0)
    expected = model.input - regulator(model, S)[0] @ np.concatenate([PREVIOUS, START])
    assert first_decision(controller).input == pytest.approx(expected, abs=1e-9)


def test_the_terminal_set_also_keeps_the_lqr_within_the_rate_limit():
    controller = mpc(max_rate=0.4, move_weight=1, terminal="set", limits="hard", horizon=1, offset_free=False)
    model, report, kept = controller.problem.model, controller.report(), []
    for size in np.linspace(0.004, 0.04, 10):
        controller.start(Estimate(state=model.state, measured=np.zeros(0), applied=model.input), None)
        decision = decide(controller, np.array([size, 0, 0, 0]))
        v, x, moves = decision.input - model.input, decision.prediction[0] - model.state, []
        for _ in range(100):
            before, v = v, -report["L_previous"] @ v - report["L"] @ x
            x = model.A @ x + model.B @ v
            moves.append(np.abs(v - before).max())
        kept.append(decision.status == Status.OK)
        assert kept[-1] == (max(moves) <= 0.4 + 1e-6)
    assert any(kept) and not all(kept)


@pytest.mark.parametrize("form", ["condensed", "sparse"])
def test_the_reported_qp_gives_the_controllers_own_move(form):
    experiment = load_experiment({"rig": QUANSER, "controller": {"type": "mpc", "form": form, "limits": "hard"}})
    controller = experiment.build("controller")
    qp = controller.report_with(experiment.build("estimator"), 0.0)
    point = controller.rig.operating_point
    error = np.array([-0.08, 0.01, 0, 0])
    p = np.concatenate([error, point.input, point.state])
    problem = casadi.Opti()
    z = problem.variable(len(qp["qp_H"]))
    problem.minimize(casadi.bilin(qp["qp_H"], z) / 2 + casadi.dot(qp["qp_F"] @ p, z))
    problem.subject_to(qp["qp_G"] @ z <= qp["qp_h"] + qp["qp_E"] @ p)
    if form == "sparse":
        problem.subject_to(qp["qp_Aeq"] @ z == qp["qp_beq"] + qp["qp_Eeq"] @ p)
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    move = decide(controller, error).input
    assert move[0] == pytest.approx(22)
    assert point.input + problem.solve().value(z)[:2] == pytest.approx(move, abs=1e-5)
