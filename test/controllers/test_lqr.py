import control
import numpy as np
import pytest

from support.designs import assert_chalmers_row, designed, sampled_by_python_control, varied
from support.reference_values import assert_lab
from tank_control import InputError, compare, design, load_experiment, simulate

TRUCK = np.array([-21, 0.3, 7.32])
Q, R = np.diag([0.05, 0.5, 0.01]), 1e-6 * np.eye(2)


@pytest.mark.parametrize("rho", [1, 2, 5, 10, 40])
@pytest.mark.parametrize(("form", "tag"), [("sampled", "disc"), ("continuous", "cont")])
def test_the_gains_are_the_course_gains(form, tag, rho):
    report = designed("chalmers_double", 0.5, type="lqr", rho=rho, form=form).report()
    assert_lab("double_tank", f"lqr_{tag}_rho{rho}_L", report["L"])
    assert_lab("double_tank", f"lqr_{tag}_rho{rho}_Kr", report["Kr"])
    assert_lab("double_tank", "Kur", report["Kur"])


@pytest.mark.parametrize(("rig", "period"), [("hdmpc", 5), ("quanser_quadruple", 1), ("refrigerated_truck", 60)])
def test_the_gain_is_python_controls_and_the_prefilter_gives_unit_gain(rig, period):
    report, plant = designed(rig, period, type="lqr").report(), sampled_by_python_control(rig, period)
    scale = np.diag(report["R"]) ** -0.5  # its solver wants inputs of about one
    gain, cost, _ = control.dlqr(plant.A, plant.B * scale, report["Q"], np.eye(2))
    np.testing.assert_allclose(report["L"], scale[:, None] * gain, rtol=1e-6)
    np.testing.assert_allclose(report["P"], cost, rtol=1e-6)
    closed = control.ss(plant.A - plant.B @ report["L"], plant.B @ report["Kr"], plant.C, 0, period)
    np.testing.assert_allclose(closed.dcgain(), np.eye(2), atol=1e-9)


def test_a_larger_rho_settles_sooner_as_in_the_course():
    runs = compare("chalmers_lqr", {"duration": 100}, {"controller.rho": [1, 2, 5, 10, 40]}).metrics.values()
    assert [run["settling_time"] for run in runs] == [23.5, 17, 11, 8, 4.5]
    assert max(round(100 * run["overshoot"], 1) for run in runs) <= 0.5


def test_a_load_leaves_the_course_offset():
    assert_chalmers_row("chalmers_lqr", 11, 0.2, (0.05, 0.45))


def test_one_sensor_brings_in_the_course_kalman_filter():
    estimator = design("chalmers_lqg")["estimator"]
    assert_lab("double_tank", "kalman_filter_M", estimator["M"])
    assert_lab("double_tank", "kalman_predictor_K", estimator["predictor_gain"])
    assert_chalmers_row("chalmers_lqg", 11, 0.5, (0.50, 1.36))


def test_the_truck_has_the_course_gain_and_cost_and_meets_its_requirement():
    report, result = (
        load_experiment("truck_lqr").build("controller").report(),
        simulate("truck_lqr", {"duration": 12000}),
    )
    assert_lab("truck", "lqr_L", report["L"])
    assert_lab("truck", "lqr_P", report["P"])
    x, du = result.true - TRUCK, result.input - [-1927.5, -976.5]
    assert_lab("truck", "lqr_cost_x1", x[0] @ report["P"] @ x[0])
    assert_lab("truck", "lqr_cost_x1", np.sum(x @ Q * x) + np.sum(du @ R * du))
    assert_lab("truck", "lqr_norm_x30_from_x1", np.linalg.norm(x[30]))
    assert result.input[:, 0].min() == pytest.approx(-2466, abs=0.5)
    assert result.true[:, 0].max() < -15 and 0 < result.true[:, 1].min() < result.true[:, 1].max() < 4


def test_the_truck_freezes_its_chilled_zone_from_the_cold_start():
    result = simulate("truck_lqr", {"simulation.initial": TRUCK + np.array([-1, -0.3, -4.5])})
    assert result["true.chilled"].min() == pytest.approx(-0.153, abs=5e-4)


def test_a_heavier_weight_on_the_frozen_zone_runs_into_the_freezers_limit():
    assert simulate("truck_lqr", {"controller.Q": [0.5, 0.5, 0.01]}).input[0, 0] == -2500


def test_a_level_that_no_sensor_feels_is_refused():
    with pytest.raises(InputError, match="too few sensors: none is affected by tank2"):
        designed(varied("chalmers_one_sensor", {"pipes": []}), type="lqr")


def test_full_weight_matrices_give_python_controls_gain():
    Q, R = [[5e4, -2e4], [-2e4, 3e4]], [[1, 0.3], [0.3, 2]]
    gain = control.dlqr(sampled_by_python_control("chalmers_double", 0.5), Q, R)[0]
    np.testing.assert_allclose(designed("chalmers_double", 0.5, type="lqr", Q=Q, R=R).L, gain, rtol=1e-8)


def test_weights_take_units():
    settings = designed("hdmpc", type="lqr", Q="5 cm^-2", R="1 h^2/m^6").settings
    assert (settings.Q, settings.R) == (5e4, 3600**2)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"Q": [[1, 2], [0, 1]]}, "must be symmetric, but has 2 in row 1, column 2"),
        ({"Q": [[1, 2], [2, 1]]}, "positive semidefinite"),
        ({"Q": [[0, 1], [1, 1]]}, "positive semidefinite"),
        ({"R": [[1, 1], [1, 1]]}, "positive definite"),
        ({"Q": [[1, 0], [0]]}, "2 rows of 2 numbers"),
    ],
)
def test_a_matrix_that_is_no_weight_is_refused(weights, message):
    with pytest.raises(InputError, match=message):
        designed("chalmers_double", type="lqi", **weights)
