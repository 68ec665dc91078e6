from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.optimize import minimize

from support.four_tank import hdmpc
from support.random_rigs import off_model, random_rig
from tank_control import Estimate, InputError, Reference, Status, load_experiment, load_rig, simulate
from tank_control.controllers.nonlinear_mpc.soft_qp import SoftQp
from tank_control.files.locations import shipped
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
    root, g, response = rng.standard_normal((6, 6)), rng.standard_normal(6), rng.standard_normal((15, 7))
    H = root @ root.T + np.eye(6)

    def cost(u):
        levels = response @ np.append(u, 1)
        return u @ H @ u / 2 + g @ u + 30 * ((levels - np.clip(levels, -1, 1)) ** 2).sum() / 2

    inputs, _, broken = SoftQp(6, -np.ones(15), np.ones(15), 30.0).solve(H, g, response, rng.random(15) < 0.2)
    assert broken.any() and cost(inputs) <= minimize(cost, np.zeros(6), bounds=[(0, 1)] * 6, tol=1e-13).fun + 1e-9


def offset(document, true_rig):
    """The last error of the measured outputs, as a share of the span, after a step and under model error."""
    rig = load_rig(document)
    period, steady = rig.time_scale / 15, rig.steady_state(rig.operating_point.input * 1.03)
    result = simulate({
        "rig": document, "period": period, "duration": 250 * period, "controller": "nonlinear_mpc",
        "reference": {"value": steady[rig.output_index]}, "simulation": true_rig,
    })  # fmt: skip
    assert result.summary["solver_steps"]["ok"] == len(result.time)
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
