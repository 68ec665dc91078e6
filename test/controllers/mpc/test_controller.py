"""The closed loop on the shipped rigs, and what is refused."""

import numpy as np
import pytest

from support.designs import assert_quanser_row, varied
from support.mpc import QUANSER, TRUCK, decide, mpc
from support.random_rigs import off_model
from tank_control import InputError, load_experiment, load_rig, metrics, simulate
from tank_control.signals import DisturbanceKind

COURSE = {"simulation": {"disturbances": [{"at": 170, "into": "tank1", "flow": -2e-6}]}, "duration": 320}


@pytest.mark.parametrize("name", ["quanser_mpc", "quanser_mpc_sparse", "quanser_mpc_primal_dual"])
def test_the_step_and_the_leak_give_the_courses_row(name):
    experiment = load_experiment({**load_experiment(name).document, **COURSE})
    assert_quanser_row(experiment, settling=8, overshoot=0.3, other=0.03, load=0.30, peak=11.3)


def test_the_continuous_observer_and_solver_leave_no_offset():
    result = simulate("quanser_mpc_continuous")
    assert metrics(result)["settling_time"] == pytest.approx(8, abs=1)
    assert result.summary["solver_steps"]["ok"] == 321
    assert np.abs(result.error[-1]).max() < 1e-5


def test_the_non_minimum_phase_rig_settles_in_the_courses_time():
    assert metrics(simulate("quanser_nmp_mpc"))["settling_time"] == pytest.approx(42, abs=1)


def test_a_set_point_above_the_limit_ends_on_the_limit():
    level = simulate("quanser_mpc_level_limit")["true.tank1"]
    assert (level[-1], level.max()) == pytest.approx((0.250, 0.2533), abs=1e-4)


def test_a_margin_keeps_the_level_under_its_limit():
    level = simulate("quanser_mpc_level_limit", {"controller.margin": "5 mm"})["true.tank1"]
    assert level[-1] == pytest.approx(0.245, abs=1e-4)
    assert level.max() < 0.25


def test_the_demo_rejects_its_leak_through_noise_and_a_failed_sensor():
    result = simulate("quanser_mpc", {"simulation.sensor_failures": [{"at": 22, "until": 24, "sensor": "tank1"}]})
    assert np.abs(result.error[-50:]).max() < 5e-4


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("settings", [{}, {"terminal": "set"}, {"terminal": "equality", "limits": "hard"}])
def test_a_plant_six_percent_off_its_model_ends_within_a_tenth_of_a_millimetre(settings, seed):
    changes = {f"controller.{key}": value for key, value in settings.items()}
    true_rig = off_model(load_rig(QUANSER).as_dict(), seed, 0.06)
    result = simulate("quanser_mpc", {**changes, "simulation.noise": 0, "simulation.true_rig": true_rig})
    assert np.abs(result.error[-1]).max() < 1e-4


@pytest.mark.parametrize("name", ["truck_mpc_terminal_cost", "truck_mpc_terminal_set"])
def test_the_chilled_zone_does_not_freeze_from_the_cold_start(name):
    result = simulate(name)
    assert result["true.chilled"].min() == pytest.approx(0, abs=1e-6)
    assert result.summary["solver_steps"]["ok"] == 101


def test_from_the_near_start_the_terminal_set_changes_nothing_of_the_lqr():
    result = simulate("truck_mpc_terminal_set", {"simulation.initial": [-18, 1.3, 7.32], "duration": 3600})
    np.testing.assert_allclose(result.input, simulate("truck_lqr").input, atol=1e-6)
    assert result.input[:, 0].min() == pytest.approx(-2466, abs=0.5)


def test_the_terminal_equality_stays_feasible_from_the_near_start():
    result = simulate("truck_mpc_terminal_equality")
    assert result.summary["solver_steps"]["ok"] == 101
    assert np.abs(result.error[-1]).max() < 0.01


def test_a_warm_truck_meets_all_limits_from_the_courses_step_on():
    T = simulate("truck_mpc_soft").true
    broken = (T[:, 0] > -15 + 1e-6) | (T[:, 1] > 4 + 1e-6) | (T[:, 1] < -1e-6)
    assert np.flatnonzero(broken).max() + 1 == 56


def test_only_the_offset_free_form_removes_the_trucks_error():
    assert np.abs(simulate("truck_mpc").error[100]).max() < 0.003
    assert simulate("truck_mpc", {"controller.offset_free": False}).error[100] == pytest.approx([0.32, 0.62], abs=0.006)


def test_the_prediction_is_the_models_path_as_the_sensors_would_read_it():
    controller, x, d = mpc(), np.array([0.01, 0, 0, 0]), np.array([0.004, -0.003])
    decision, model = decide(controller, x, [0.2, 0.14], d), controller.rig.linearise().sampled(1.0)
    np.testing.assert_array_equal(decision.prediction_times, np.arange(1, 11))
    following = model.state + model.A @ x + model.B @ (decision.input - model.input) + model.Cs.T @ d
    assert decision.prediction.shape == (10, 4)
    assert decision.prediction[0] == pytest.approx(following)


@pytest.mark.parametrize("terminal", ["cost", "equality"])
@pytest.mark.parametrize("kind", DisturbanceKind)
def test_the_linear_law_is_what_small_deviations_get(kind, terminal):
    controller, rng = mpc("chalmers_double", terminal=terminal), np.random.default_rng(0)
    r, x = rng.normal(0, 1e-7, (2, 2))
    d = rng.normal(0, 1e-7 if kind == DisturbanceKind.OUTPUT else 1e-10, 2 if kind else 0)
    move = decide(controller, x, controller.rig.set_point + r, d, kind).input - controller.rig.operating_point.input
    assert controller.linear(kind).D @ np.concatenate([r, x, d, np.zeros(2)]) == pytest.approx(move, rel=1e-6)


@pytest.mark.parametrize(
    ("rig", "settings", "message"),
    [
        (QUANSER, {"horizon": 10**9}, "controller.horizon: .*at most 1000"),
        (QUANSER, {"horizon": 500, "form": "sparse"}, "controller.horizon: .*limit of 333.*condensed"),
        (QUANSER, {"Q": 0}, "controller.Q: is zero for every level"),
        (QUANSER, {"R": [0.1]}, "controller.R: has 1 values but needs 2"),
        (QUANSER, {"solver": "qosp"}, 'controller.solver: .*Did you mean "osqp"'),
        (TRUCK, {"margin": 2}, "controller.margin: leaves chilled no room"),
        (varied("quanser_coupled", {"controlled": {"tank1": 0.15, "tank2": 0.15}}), {}, "too few inputs.*manual"),
    ],
)
def test_what_cannot_work_is_refused_with_its_key_and_a_mend(rig, settings, message):
    with pytest.raises(InputError, match=message):
        mpc(rig, **settings)


def test_a_controlled_tank_with_no_sensor_is_warned_of(caplog):
    mpc(varied("chalmers_double", {"sensors": ["tank1"]}))
    assert "cannot remove an offset in tank2" in caplog.text
