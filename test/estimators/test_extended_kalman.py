import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_are

from tank_control import load_experiment, simulate
from tank_control.estimators.drift import forecast, sampled_drift
from tank_control.simulation.offline import OfflineLoop

FILTERED = {"estimator": "extended_kalman"}


def samples(name, changes):
    return list(OfflineLoop(load_experiment(name, changes)))


def test_at_the_operating_point_its_gain_is_the_linear_kalman_filters():
    experiment = load_experiment({"rig": "johansson_nmp", **FILTERED})
    estimator, model = experiment.build("estimator"), experiment.rig.linearise().sampled(1.0)
    settings, scale = estimator.settings, 1e-3
    A = np.block([[model.A, model.E[:, :2] * scale], [np.zeros((2, 4)), np.eye(2)]])
    Q = block_diag(settings.w_std**2 * np.eye(4), np.diag(np.square(settings.inflow_std)) / scale**2)
    C, R = np.eye(6)[:2], 5e-4**2 * np.eye(2)
    P = solve_discrete_are(A.T, C.T, Q, R)
    gain = estimator.report()["gain"] / np.array([1, 1, 1, 1, scale, scale])[:, None]
    np.testing.assert_allclose(gain, P @ C.T @ np.linalg.inv(C @ P @ C.T + R), rtol=2e-3, atol=1e-12)


def test_it_finds_the_hidden_levels_and_a_leak_far_from_the_operating_point():
    simulation = {"initial": [0.02, 0.25, 0.2, 0], "disturbances": [{"at": 0, "into": "tank2", "flow": -3e-6}]}
    last = samples("quanser_manual", FILTERED | {"controller.input": [12, 5], "simulation": simulation})[-1]
    np.testing.assert_allclose(last.estimate.state, last.true.state, atol=2e-5)
    np.testing.assert_allclose(last.estimate.disturbance, [0, -3e-6, 0, 0], atol=1e-8)


def test_it_rides_out_failed_sensors_and_empty_tanks():
    failures = [{"at": 0, "until": 10, "sensor": "tank1"}, {"at": 30, "until": 90, "sensor": "tank2"}]
    result = simulate("quanser_manual", FILTERED | {"controller.input": 0, "simulation.sensor_failures": failures})
    assert np.abs(result.estimate - result.true).max() < 1e-4 and result.true[-1].max() < 1e-6


def test_it_predicts_across_a_known_delay():
    def gap(delay):
        changes = {"simulation.delay": {"sensor": 3, "input": 0}, "estimator.delay": delay, "controller.input": [14, 4]}
        result = simulate("quanser_manual", FILTERED | changes | {"duration": 20})
        return np.abs(result.estimate - result.true)[4:].max()

    assert gap(3) < 5e-5 < 5e-3 < gap(0)


def test_learning_the_parameters_gives_the_new_inflow_at_once_after_a_change():
    def lag(spread):
        steps = [{"at": 50 * at, "value": [0.1 + 0.04 * (at % 2), 0.14 - 0.02 * (at % 3)]} for at in range(7)]
        settings = {"type": "extended_kalman", "parameter_std": spread, "inflow_std": 1e-9, "w_std": 1e-5}
        simulation = {"uncertainty": {"areas": 0.1, "outlets": 0.1, "valves": 0.05}}
        changes = {"estimator": settings, "simulation": simulation, "reference.steps": steps, "duration": 350}
        result = simulate("quanser_nonlinear_mpc", changes)
        return np.abs(result.estimate - result.true)[300:, :2].max()

    assert lag(0.05) < 0.1 * lag(0)


def test_the_drift_model_has_the_given_spread_and_the_forecast_is_its_free_response():
    F, steps, _ = sampled_drift(np.array([2.0]), 50.0, 2.0)
    P, state = np.zeros((2, 2)), np.array([1.0, 0.03])
    for _ in range(500):
        P = F @ P @ F.T + np.diag(steps)
    assert P[0, 0] == pytest.approx(4.0)
    expected = [(np.linalg.matrix_power(F, count) @ state)[0] - 1.0 for count in (0, 5, 40)]
    np.testing.assert_allclose(forecast(np.append(state, 50.0), 1, np.array([0.0, 10, 80]))[:, 0], expected, atol=1e-12)
