"""The courses' values, and the forms and solvers against them."""

import control
import numpy as np
import pytest
from scipy.optimize import minimize

from support.mpc import QUANSER, SOLVERS, TRUCK, decide, mpc
from support.reference_values import LAB, assert_lab
from tank_control.signals import DisturbanceKind, Status

RIGS = {"quadruple": QUANSER, "quadruple_nonminimum_phase": "quanser_quadruple_nmp"}
XA, XB, WARM = np.array([3.0, 1, 0]), np.array([-1, -0.3, -4.5]), np.array([33, 11.7, 4.68])


def cost(controller, x):
    """J, summed from the plan."""
    parameters = controller.target.parameters(controller.rig.set_point, start(controller, x), 0, 0)
    point, P = controller.rig.operating_point, controller.report()["P"]
    v, e = np.split(controller.planner.plan(parameters).path - np.concatenate([point.input, point.state]), [2], axis=1)
    return (np.vstack([x, e[:-1]]) ** 2 @ [0.05, 0.5, 0.01]).sum() + 1e-6 * (v**2).sum() + e[-1] @ P @ e[-1]


def start(controller, x):
    return controller.rig.operating_point.state + x


@pytest.mark.parametrize("group", RIGS)
def test_the_default_design_is_the_courses(group):
    controller, given = mpc(RIGS[group]), LAB[group]["inputs"]
    settings, report = controller.settings, controller.report()
    assert (settings.horizon, settings.stride, settings.Q, settings.R) == (10, 1, given["Q_diag"], given["R_diag"])
    for name, value in {"mpc_P": report["P"], "target_Mx": report["Mx"], "target_Mu": report["Mu"]}.items():
        assert_lab(group, name, value)
    assert_lab(group, "Ad", controller.problem.model.A)
    assert_lab(group, "Bd", controller.problem.model.B)


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("limits", ["hard", "soft"])
@pytest.mark.parametrize("form", ["sparse", "condensed"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_form_and_solver_gives_the_courses_first_moves(solver, form, limits, horizon):
    for group, rig in RIGS.items():
        controller = mpc(rig, solver=solver, form=form, limits=limits, horizon=horizon)
        for name, case in LAB[group]["inputs"]["mpc_cases"].items():
            decision = decide(controller, **case)
            assert decision.status == Status.OK
            assert_lab(group, f"mpc_u_{name}_N{horizon}", decision.input)


@pytest.mark.parametrize("horizon", [1, 7, 200])
@pytest.mark.parametrize("solver", ["daqp", "osqp"])
def test_within_the_limits_the_law_is_python_controls_lqr_at_every_horizon(solver, horizon):
    controller, x = mpc(horizon=horizon, solver=solver, form="condensed"), np.array([0.004, -0.003, 0.002, 0.001])
    model = controller.rig.linearise().sampled(1.0)
    L = control.dlqr(model.A, model.B, np.diag([1e4, 1e4, 100, 100]), 0.1 * np.eye(2))[0]
    assert decide(controller, x).input == pytest.approx(model.input - L @ x, abs=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_sparse_form_takes_levels_with_no_weight(solver):
    case, Q = LAB["quadruple"]["inputs"]["mpc_cases"]["pump_bound"], [1e4, 1e4, 0, 0]
    decision = decide(mpc(Q=Q, form="sparse", solver=solver), **case)
    assert decision.status == Status.OK
    assert decision.input == pytest.approx(decide(mpc(Q=Q), **case).input, abs=1e-4)


def test_the_trucks_default_design_is_the_courses():
    controller, given = mpc(TRUCK), LAB["truck"]["inputs"]
    settings, report, point = controller.settings, controller.report(), controller.rig.operating_point
    assert (settings.horizon, settings.stride, settings.Q, settings.R) == (30, 1, given["Q_diag"], given["R_diag"])
    assert (settings.slack_weight, settings.slack_square_weight) == (1000, 10)
    model, limits = controller.problem.model, controller.problem.limits
    low, high = (ends - np.concatenate([point.input, point.state]) for ends in (limits.low, limits.high))
    values = {
        "lqr_L": report["L"], "lqr_P": report["P"], "lqr_cost_x1": XA @ report["P"] @ XA, "Ad": model.A, "Ed": model.E,
        "lqr_norm_x30_from_x1": np.linalg.norm(decide(controller, XA).prediction[-1] - point.state),
        "time_constants": np.sort(-60 / np.log(np.linalg.eigvals(model.A).real)),
        "du_min": low[:2], "du_max": high[:2], "dx_max": high[2:4], "dx2_min": low[3],
    }  # fmt: skip
    for name, value in values.items():
        assert_lab("truck", name, value)


@pytest.mark.parametrize(("name", "heat"), [("", [0, 0, 0]), ("_disturbed", [106.44, 299.74, 631.5])])
def test_the_trucks_target_is_the_courses(name, heat):
    controller = mpc(TRUCK)
    parameters = controller.target.parameters(np.array([-21, 0.3]), np.zeros(3), DisturbanceKind.INFLOW, np.array(heat))
    assert_lab("truck", f"p_sp{name}", parameters[3:5])
    assert_lab("truck", f"T_sp{name}", parameters[5:])


@pytest.mark.parametrize(
    ("solver", "form"), [("daqp", "condensed"), ("daqp", "sparse"), ("osqp", "sparse"), ("primal_dual", "condensed")]
)
@pytest.mark.parametrize(
    ("terminal", "name", "x"),
    [
        ("cost", "cost_x1", XA),
        ("cost", "cost_x2", XB),
        ("set", "cost_x1", XA),
        ("set", "cost_x2", XB),
        ("equality", "equality_x1", XA),
    ],
)
def test_each_terminal_variant_gives_the_courses_move_and_cost(terminal, name, x, solver, form):
    controller = mpc(TRUCK, terminal=terminal, limits="hard", solver=solver, form=form)
    decision = decide(controller, x)
    assert decision.status == Status.OK
    assert_lab("truck", f"mpc_terminal_{name}_p", decision.input)
    assert_lab("truck", f"mpc_terminal_{name}_J", cost(controller, x))


@pytest.mark.parametrize(
    ("terminal", "x", "fault"),
    [
        ("equality", XB, "the terminal equality is missed by"),
        ("equality", WARM, "frozen is above its max of -15 degC"),
        ("cost", WARM, "chilled is above its max of 4 degC"),
        ("set", WARM, "the terminal set is missed by"),
        ("cost", np.array([0, -3.0, 0]), "chilled is below its min of 0 degC"),
    ],
)
def test_an_infeasible_problem_names_the_limit_and_is_solved_with_soft_ones(terminal, x, fault):
    hard, soft = (decide(mpc(TRUCK, terminal=terminal, limits=limits), x) for limits in ("hard", "soft"))
    assert hard.status == soft.status == Status.SOFTENED
    assert hard.detail.startswith("infeasible")
    assert fault in hard.detail
    assert fault in soft.detail
    np.testing.assert_array_equal(hard.input, soft.input)


def test_soft_limits_give_the_hard_move_where_there_is_one():
    hard, soft = (decide(mpc(TRUCK, terminal="set", limits=limits), XB) for limits in ("hard", "soft"))
    assert soft.status == Status.OK
    assert soft.input == pytest.approx(hard.input, abs=0.01)


@pytest.mark.parametrize("solver", ["daqp", "osqp", "primal_dual"])
def test_a_cheap_soft_limit_is_traded_as_a_direct_search_finds(solver):
    controller, x = mpc(TRUCK, horizon=3, slack_weight=0.05, slack_square_weight=2, solver=solver), XB
    model, P = controller.problem.model, controller.report()["P"]

    def total(kilowatts):
        state, J = x, 0.0
        for move in kilowatts.reshape(3, 2):
            J += state**2 @ [0.05, 0.5, 0.01] + move @ move
            state = model.A @ state + model.B @ (1000 * move)
            J += 0.05 * (below := max(-0.3 - state[1], 0.0)) + 2 * below**2
        return J + state @ P @ state

    best = minimize(total, np.zeros(6), method="SLSQP", bounds=[(-0.5725, 1.9275), (-1.0235, 0.9765)] * 3, tol=1e-13)
    decision = decide(controller, x)
    assert decision.status == Status.SOFTENED
    assert decision.input == pytest.approx(model.input + 1000 * best.x[:2], abs=0.05)


def test_the_terminal_set_holds_just_the_states_from_which_the_lqr_keeps_every_limit():
    controller = mpc(TRUCK, terminal="set")
    problem, model = controller.problem, controller.problem.model
    assert controller.report()["terminal_set_steps"] == 26  # k = 0 to 25
    states = np.random.default_rng(0).uniform([-12, -1, -20], [7, 4, 20], (3000, 3))
    terminal, L = problem.terminal, controller.report()["L"]
    rows = states @ terminal.by_error[:, 2:].T + terminal.by_target @ np.concatenate([model.input, model.state])
    inside, kept = ((terminal.low <= rows) & (rows <= terminal.high)).all(axis=1), True
    for _ in range(300):
        T, p = model.state + states, model.input - states @ L.T
        kept &= (T[:, 0] <= -15) & (T[:, 1] >= 0) & (T[:, 1] <= 4) & ((p <= 0) & (p >= [-2500, -2000])).all(axis=1)
        states = states @ (model.A - model.B @ L).T
    assert 100 < inside.sum() < 2900
    np.testing.assert_array_equal(inside, kept)
