from dataclasses import replace

import casadi
import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_are
from scipy.optimize import minimize

from support.four_tank import hdmpc
from support.random_rigs import off_model, random_rig
from tank_control import (
    Estimate,
    InputError,
    Reference,
    Status,
    casadi_rates,
    design,
    load_experiment,
    load_rig,
    simulate,
)
from tank_control.files.locations import shipped
from tank_control.optimisation.banded_qp import NOTHING, BandedQp, Limits
from tank_control.simulation.offline import OfflineLoop


def controller(rig="hdmpc", **settings):
    return load_experiment({"rig": rig, "controller": {"type": "nonlinear_mpc", **settings}}).build("controller")


def first_step(mpc, state, set_points):
    estimate = Estimate(state=np.array(state), measured=np.zeros(0), applied=mpc.rig.nearest_point.input)
    reference = Reference(value=np.array(set_points))
    mpc.start(estimate, reference)
    return mpc.step(estimate, reference), estimate, reference


def test_the_defaults_on_the_benchmark_rig_are_the_benchmarks():
    mpc = controller()
    assert mpc.settings.intervals == [5, 5, 10, 10, 20, 20, 30, 40, 50, 60, 75, 75, 100, 100, 100, 100]
    assert mpc.settings.input_weight == pytest.approx([0.01 * 3600**2] * 2)
    assert mpc.settings.headroom == [0.02] * 4
    model = mpc.rig.linearise().sampled(5.0)
    P = solve_discrete_are(model.A, model.B / 3600, np.diag([1.0, 1, 0, 0]), 0.01 * np.eye(2))
    np.testing.assert_allclose(mpc.report()["P"], P, rtol=0.1, atol=0.01 * P.max())  # it is kept on a grid of levels


def test_the_plan_is_the_optimum_that_a_general_solver_finds_on_the_simulators_model():
    intervals, start = np.array([10.0, 20, 30, 40]), np.array([0.5, 0.7, 0.5, 0.8])
    mpc = controller(intervals=intervals)
    rig, goal, P = mpc.rig, mpc.rig.operating_point, mpc.report()["P"]

    def path(flows):
        levels = [start]
        for dt, q in zip(intervals, flows.reshape(-1, 2), strict=True):
            levels.append(rig.advance(levels[-1], q / 3600, dt, coarse=10))
        return np.array(levels)

    def cost(flows):
        errors, spare = path(flows)[1:] - goal.state, flows.reshape(-1, 2) - 3600 * goal.input
        stages = [1.5, 2.5, 3.5, 2] @ (errors[:, :2] ** 2).sum(1) + 0.01 * intervals / 10 @ (spare**2).sum(1)
        return stages + errors[-1] @ P @ errors[-1]

    best = minimize(cost, np.full(8, 2.0), bounds=[(0, 3.26), (0, 4)] * 4, tol=1e-12).x
    decision = first_step(mpc, start, rig.set_point)[0]
    np.testing.assert_allclose(3600 * decision.input, best[:2], atol=0.02)
    np.testing.assert_allclose(decision.prediction, path(best), atol=1e-3)
    assert decision.prediction_times.tolist() == [0, 10, 30, 60, 100]


@pytest.mark.parametrize("seed", range(5))
def test_adding_only_the_broken_limits_gives_the_answer_of_the_whole_problem(seed):
    rng = np.random.default_rng(seed)
    root, g, E, e = (rng.standard_normal(shape) for shape in ((8, 8), 8, (2, 8), 2))
    H, g, e = root @ root.T + np.eye(8), 20 * g, 0.1 * e
    # Four hard bounds on either side, four soft ones, and hard limits on differences that depend on the first.
    plus = np.array([*range(8), *[NOTHING] * 8, 1, 2, 3])
    minus = np.array([*[NOTHING] * 8, *range(8), 0, 1, 2])
    compliance = np.array([0, 0, 0, 0, *[1 / 30] * 4] * 2 + [0] * 3)
    bounds = np.array([0.5] * 16 + [1.0, 0.2, 0.2])

    def excess(z):
        return np.append(z, 0)[plus] - np.append(z, 0)[minus] - bounds

    def cost(z):
        return z @ H @ z / 2 + g @ z + 15 * (np.maximum(excess(z), 0)[compliance > 0] ** 2).sum()

    limits = [
        {"type": "eq", "fun": lambda z: E @ z - e},
        {"type": "ineq", "fun": lambda z: -excess(z)[compliance == 0]},
    ]
    expected = minimize(cost, np.zeros(8), constraints=limits, tol=1e-13).x
    rows, columns = np.indices((10, 10)).reshape(2, -1)
    qp = BandedQp(10, rows, columns, Limits(plus, minus, compliance))
    matrix = qp.new_matrix()
    matrix.flat[qp.places(rows, columns)] = np.block([[H, E.T], [E, np.zeros((2, 2))]]).ravel()
    status, z, binding = qp.solve(matrix, np.concatenate([-g, e, [0]]), bounds, rng.random(19) < 0.2)
    assert status == Status.OK and binding[compliance > 0].any() and binding[compliance == 0].any()
    np.testing.assert_allclose(z[:8], expected, atol=1e-5)


Q = np.array([[1, 0.4], [0.4, 2]])
R = 1e-5 * np.array([[1, -0.3], [-0.3, 2]])
S = 1e-4 * np.array([[2, 0.5], [0.5, 1]])
OPTIONS = {
    "full weights": {},
    "rate": {"max_rate": [0.3, 0.5]},
    "moves": {"move_weight": S},
    "zone": {"zone": [0.002, 0.0]},
    "all": {"max_rate": [0.3, 0.5], "move_weight": S, "zone": [0.002, 0.001]},
}


@pytest.mark.parametrize("option", OPTIONS)
def test_rates_moves_and_zones_give_the_plan_that_ipopt_finds_on_the_simulators_model(option):
    options, steps = OPTIONS[option], 25
    mpc = controller("quanser_quadruple", intervals=[1] * steps, output_weight=Q, input_weight=R, **options)
    rig, goal = mpc.rig, mpc.rig.operating_point
    start = goal.state + np.array([0.008, -0.006, 0, 0])
    rates, moves = casadi_rates(rig), options.get("move_weight", 0 * S)
    model = rig.linearise().sampled(1.0)
    steady = np.linalg.inv(np.block([[model.B, model.A - np.eye(4)], [np.zeros((2, 2)), model.C]]))[:, 4:]
    state_weight = model.C.T @ Q @ model.C
    A = np.block([[np.zeros((2, 6))], [np.zeros((4, 2)), model.A]])
    B, cross = np.vstack([np.eye(2), model.B]), np.vstack([-moves, np.zeros((4, 2))])
    P = solve_discrete_are(A, B, block_diag(moves, state_weight), R + moves, s=cross)

    problem = casadi.Opti()
    u, slide = problem.variable(2, steps), problem.variable(2, steps)
    x, before, cost = start, goal.input, 0
    for k in range(steps):
        for _ in range(4):
            x = x + rates(x + rates(x, u[:, k]) / 8, u[:, k]) / 4
        aim = np.append(goal.input, goal.state) + steady @ (slide[:, k] * np.array(options.get("zone", [0, 0])))
        error = casadi.vertcat(u[:, k], x) - aim
        cost += casadi.bilin(R, error[:2]) + casadi.bilin(moves, u[:, k] - before)
        cost += casadi.bilin(state_weight, error[2:]) * (1 if k < steps - 1 else 0.5)
        most = np.array(options.get("max_rate", [99, 99]))
        problem.subject_to([problem.bounded(-most, u[:, k] - before, most), problem.bounded(-1, slide[:, k], 1)])
        before = u[:, k]
    problem.set_initial(u, np.tile(goal.input, (steps, 1)).T)
    problem.minimize(1e5 * (cost + casadi.bilin(P, error)))
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    expected = problem.solve().value(u)[:, 0] - goal.input
    assert first_step(mpc, start, rig.set_point)[0].input - goal.input == pytest.approx(expected, rel=0.02)


def test_it_predicts_across_the_rigs_delay_so_that_the_run_is_only_later():
    changes = {"duration": 60, "estimator": "passthrough", "controller.input_weight": 2e-5, "rig.sensors": ["tank1"]}
    document = {"rig": "quanser_single", "controller": "nonlinear_mpc", "reference": {"value": 0.18}}
    changes["controller.intervals"] = [1] * 10
    prompt, late = (simulate(document, changes | {"rig.delay": delay}).true[:, 0] for delay in (0, 6))
    np.testing.assert_allclose(late[6:], prompt[:-6], atol=2e-4)


def test_its_linear_form_foretells_a_small_step():
    changes = {"duration": 40, "reference": {"value": [0.1 + 1e-6, 0.14]}, "simulation": {"delay": {"input": 1}}}
    changes["estimator"] = "kalman"  # the extended filter's gain is not yet steady at the start
    expected = design("quanser_nonlinear_mpc", changes).loop.step_response(40)[1][:, :, 0]
    run = simulate("quanser_nonlinear_mpc", changes)
    np.testing.assert_allclose((run.true[:, :2] - [0.1, 0.14]) / 1e-6, expected, atol=1e-3)


def offset(document, true_rig):
    """The last error of the measured outputs, as a share of the span, after a step and under model error."""
    rig = load_rig(document)
    period, held = rig.time_scale / 15, rig.operating_point.input
    steady = rig.steady_state(held + 0.03 * (held - rig.safe_input))
    result = simulate({
        "rig": document, "period": period, "duration": 250 * period, "controller": "nonlinear_mpc",
        "reference": {"value": steady[rig.output_index]}, "simulation": true_rig,
    })  # fmt: skip
    steps = result.summary["solver_steps"]
    assert steps["ok"] + steps["softened"] == len(result.time)
    return np.abs(result.error[-10:] / rig.span[rig.output_index])[:, np.isin(rig.outputs, rig.sensors)].max()


@pytest.mark.parametrize("name", shipped("rigs"))
def test_the_defaults_leave_no_offset_on_a_shipped_rig(name):
    assert offset(name, {"uncertainty": {"areas": 0.1, "outlets": 0.03, "valves": 0.02}}) < 5e-4


@pytest.mark.parametrize("seed", range(8))
def test_the_defaults_leave_no_offset_on_a_random_rig(seed):
    document = random_rig(seed)
    assert offset(document, {"true_rig": off_model(document, seed, 0.03)}) < 1e-3


def test_a_hidden_tanks_limit_holds_on_the_way_and_a_weight_of_zero_ignores_it():
    document = {"rig": "quanser_coupled", "duration": 60, "controller": "nonlinear_mpc", "reference": {"value": 0.24}}
    document |= {"simulation": {"initial": [0.02, 0.02]}, "safety": {"overflow_guard": False}}
    assert 0.249 < simulate(document).true[:, 0].max() < 0.251
    assert simulate(document, {"controller.limit_weight": 0}).true[:, 0].max() > 0.27


def test_it_recovers_from_beyond_its_limits_and_aims_at_the_nearest_that_it_can_hold():
    changes = {"reference.steps": [{"at": 0, "value": [1.2, 0.3]}], "simulation.initial": [1.36, 0, 1.3, 0]}
    result = simulate("hdmpc_nonlinear_mpc_bench", changes | {"period": 5, "duration": 2500})
    rig = result.experiment.rig
    nearest = rig.project(np.array([1.2, 0.3]), highest=rig.ceiling - 0.02)
    steps = result.summary["solver_steps"]
    assert 0 < steps["softened"] < 20 and steps["ok"] + steps["softened"] == 501
    np.testing.assert_allclose(result.true[-1], nearest.state, atol=2e-3)


def test_with_preview_it_moves_before_the_step_and_errs_less():
    results = [
        simulate("quanser_nonlinear_mpc", {"controller.preview": preview, "simulation": None, "duration": 130})
        for preview in (False, True)
    ]
    plain, ahead = (np.abs(result.error[:100]).max() for result in results)
    assert plain < 1e-6 and ahead > 0.01
    assert (results[1].error ** 2).sum() < 0.5 * (results[0].error ** 2).sum()


def test_it_solves_once_an_interval_and_ages_its_prediction_in_between():
    loop = OfflineLoop(load_experiment("hdmpc_nonlinear_mpc_bench"))
    commands = [loop.step().command for _ in range(11)]
    assert [at for at in range(1, 11) if (commands[at].input != commands[at - 1].input).any()] == [5, 10]
    assert commands[2].prediction_times[:2].tolist() == [3, 8]
    assert np.array_equal(commands[2].prediction, commands[0].prediction[4:])


def test_a_failed_solve_is_reported_and_does_not_poison_the_next():
    mpc = controller()
    good, estimate, reference = first_step(mpc, [0.5, 0.5, 0.5, 0.5], [0.6, 0.6])
    assert mpc.step(replace(estimate, step=5, state=np.full(4, np.nan)), reference).status >= Status.NOT_CONVERGED
    np.testing.assert_array_equal(mpc.step(replace(estimate, step=6), reference).input, good.input)


def test_it_runs_where_the_pumps_cannot_set_the_levels_independently():
    document = {"rig": hdmpc(0.5, 0.5), "period": 5, "duration": 500, "controller": "nonlinear_mpc"}
    result = simulate(document | {"simulation": {"initial": 0.5}})
    assert result.summary["solver_steps"]["ok"] == 101
    assert np.abs(result.error[-1]).max() < 0.1 * np.abs(result.true[0, 0] - result.reference[0, 0])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"intervals": []}, "controller.intervals: has 0 entries"),
        ({"intervals": [5, -1]}, "controller.intervals"),
        ({"headroom": 2}, "controller.headroom: leaves tank1 no room"),
        ({"input_weight": 0}, "controller.input_weight"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        controller(**settings)
