import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from support.designs import undrained_pair, varied
from support.mpc import estimator
from support.reference_values import assert_lab
from tank_control import DisturbanceKind, InputError, simulate
from tank_control.estimators.curvature import Curvature

ONE_SENSOR = varied("chalmers_double", {"sensors": ["tank1"]})
EVERY_KIND = [
    ("kalman", {}),
    ("kalman", {"form": "continuous"}),
    ("disturbance_observer", {}),
    ("disturbance_observer", {"form": "continuous"}),
    ("disturbance_observer", {"disturbance": "inflow"}),
]


def record(rig, steps, seed=0):
    """Readings and inputs that scatter about the operating point."""
    rng, point = np.random.default_rng(seed), rig.operating_point
    readings = point.state[rig.sensor_index] + rng.normal(0, 2e-3, (steps, len(rig.sensors)))
    readings[0] = point.state[rig.sensor_index]
    return readings, point.input + rng.normal(0, 0.5, (steps, len(rig.inputs)))


def run(part, readings, inputs):
    """The state's deviation and the disturbance at each step; `inputs[k]` acts after reading k."""
    part.start(readings[0], inputs[0], False)
    rows = []
    for reading, applied in zip(readings, inputs, strict=True):
        belief = part.correct(reading)
        disturbance = belief.disturbance.reshape(*reading.shape[:-1], -1)
        rows.append(np.concatenate([belief.state - part.rig.operating_point.state, disturbance], axis=-1))
        part.predict(applied)
    return np.array(rows)


def test_the_default_gains_from_one_sensor_are_the_courses():
    report = estimator("kalman", ONE_SENSOR, 0.5).report()
    assert_lab("double_tank", "kalman_filter_M", report["M"])
    assert_lab("double_tank", "kalman_predictor_K", report["predictor_gain"])


def test_failed_sensors_are_bridged_as_by_the_textbook_filter_that_leaves_them_out():
    part = estimator("kalman")
    model = part.rig.linearise().sampled(1.0)
    readings, inputs = record(part.rig, 200)
    readings[5:30, 0], readings[20:40, 1], readings[60, 0] = np.nan, np.nan, np.inf
    A, W, V = model.A, 1e-8 * np.eye(4), 25e-8 * np.eye(2)
    x, S, expected = np.zeros(4), control.dlqe(A, np.eye(4), model.Cs, W, V)[1], []
    for y, u in zip(readings, inputs, strict=True):
        good = np.isfinite(y)
        C = model.Cs[good]
        M = S @ C.T @ np.linalg.inv(C @ S @ C.T + V[good][:, good])
        expected.append(x + M @ (y[good] - C @ (model.state + x)))
        x, S = A @ expected[-1] + model.B @ (u - model.input), A @ (S - M @ C @ S) @ A.T + W
    np.testing.assert_allclose(run(part, readings, inputs), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("working", [[0, 1], [1]])
def test_the_continuous_filter_follows_its_differential_equation_for_the_sensors_that_work(working):
    part = estimator("kalman", "chalmers_double", 0.5, form="continuous")
    model = part.rig.linearise()
    readings, inputs = record(part.rig, 6)
    C, y = model.Cs[working], (readings - model.state)[:, working]
    Lc = control.lqe(model.A, np.eye(2), C, 1e-8 / 0.5 * np.eye(2), 25e-8 * 0.5 * np.eye(len(C)))[0]
    x = np.zeros(2)
    for k in range(5):

        def rates(t, x, k=k):
            between = y[k] + (y[k + 1] - y[k]) * t / 0.5
            return model.A @ x + model.B @ (inputs[k] - model.input) + Lc @ (between - C @ x)

        x = solve_ivp(rates, (0, 0.5), x, rtol=1e-10, atol=1e-14).y[:, -1]
    readings[:, : 2 - len(working)] = np.nan
    np.testing.assert_allclose(run(part, readings, inputs)[-1], x, rtol=1e-6)


@pytest.mark.parametrize(("kind", "settings"), EVERY_KIND)
def test_the_linear_form_gives_the_estimates(kind, settings):
    part = estimator(kind, **settings)
    (readings, inputs), point, linear = record(part.rig, 30), part.rig.operating_point, part.linear()
    given = np.hstack([readings - point.state[:2], inputs - point.input])
    response = control.forced_response(control.ss(linear.A, linear.B, linear.C, linear.D, 1.0), None, given.T)
    rows = run(part, readings, inputs)
    if part.kind == DisturbanceKind.INFLOW:  # which is given in terms of the nonlinear model
        state, inflow = Curvature(part.rig, part.rig.linearise()).to_linear(point.state + rows[:, :4], rows[:, 4:])
        rows = np.hstack([state - point.state, inflow])
    np.testing.assert_allclose(rows, response.outputs.T, rtol=1e-8, atol=1e-15)
    assert not linear.D[:, 2:].any()


@pytest.mark.parametrize(("kind", "settings"), EVERY_KIND)
def test_a_member_of_a_batch_gets_the_bits_that_it_gets_alone(kind, settings):
    part = estimator(kind, **settings)
    records = [record(part.rig, 150, seed) for seed in range(3)]
    records[0][0][3:9, 0] = records[1][0][7:12] = records[0][0][140, 1] = np.nan
    together = run(part, *(np.stack(arrays, axis=1) for arrays in zip(*records, strict=True)))
    for at, alone in enumerate(records):
        np.testing.assert_array_equal(together[:, at], run(part, *alone))


@pytest.mark.parametrize("form", ["sampled", "continuous"])
def test_a_lost_step_is_a_step_with_no_readings(form):
    part = estimator("kalman", form=form)
    readings, inputs = record(part.rig, 4)
    readings[2] = np.nan
    expected = run(part, readings, inputs)[3]
    run(part, readings[:2], inputs[:2])
    part.predict(inputs[2])
    np.testing.assert_array_equal(part.correct(readings[3]).state - part.rig.operating_point.state, expected)


@pytest.mark.parametrize("form", ["sampled", "continuous"])
@pytest.mark.parametrize("rig", [ONE_SENSOR, {**undrained_pair(), "sensors": ["tank2"]}])
def test_a_hidden_tank_is_found_from_a_wrong_start(rig, form):
    experiment = {"rig": rig, "period": 0.5, "duration": 60, "simulation": {"initial": [0.15, 0.13]}}
    result = simulate({**experiment, "estimator": {"type": "kalman", "form": form}})
    error = np.abs(result.estimate - result.true).max(axis=1)
    assert error[0] > 5e-3
    assert error[-1] < 2e-5


@pytest.mark.parametrize(("kind", "settings"), EVERY_KIND[:4])
def test_a_tank_that_no_sensor_can_see_and_that_never_drains_is_left_to_the_model(kind, settings):
    rig = varied("quanser_single", {"tanks.spare": {"area": 1e-3, "outlet": 0, "height": 0.3}, "sensors": ["tank1"]})
    part = estimator(kind, rig, **settings)
    rows = run(part, *record(part.rig, 20))
    assert np.abs(rows[:, 1]).max() < 1e-12 < np.abs(rows[:, 0]).max()


def test_an_input_inside_the_dead_zone_acts_as_its_edge():
    part = estimator("kalman", varied("quanser_single", {"pumps.pump1.dead_zone": 2}))
    readings = record(part.rig, 5)[0]
    np.testing.assert_array_equal(run(part, readings, np.zeros((5, 1))), run(part, readings, np.full((5, 1), 2.0)))


W = 1e-8 * np.array([[2, 1, 0, 0], [1, 2, 0, 0.5], [0, 0, 1, 0], [0, 0.5, 0, 1]])
V = 1e-7 * np.array([[2.0, 1.5], [1.5, 3.0]])


def test_full_covariances_give_python_controls_gains():
    sampled, continuous = (estimator("kalman", W=W, V=V, form=form) for form in ("sampled", "continuous"))
    model = sampled.rig.linearise()
    expected = control.dlqe(model.sampled(1.0).A, np.eye(4), model.Cs, W, V)[0]
    np.testing.assert_allclose(sampled.report()["predictor_gain"], expected, rtol=1e-6)
    np.testing.assert_allclose(continuous.report()["Lc"], control.lqe(model.A, np.eye(4), model.Cs, W, V)[0], rtol=1e-6)


@pytest.mark.parametrize("kind", ["kalman", "disturbance_observer"])
def test_a_failed_sensors_correlation_with_the_others_is_not_used(kind):
    estimates = []
    for covariance in (V, np.diag(V.diagonal())):
        part = estimator(kind, V=covariance)
        point = part.rig.operating_point
        part.start(point.state[:2], point.input, False)
        for _ in range(400):
            part.correct(np.array([point.state[0], np.nan]))
            part.predict(point.input)
        estimates.append(part.correct(np.array([point.state[0] + 0.01, np.nan])).state)
    np.testing.assert_allclose(*estimates, rtol=1e-5)


def test_a_noise_that_is_given_twice_is_refused():
    with pytest.raises(InputError, match=r"estimator\.V: gives the same noise as v_std"):
        estimator("kalman", V=V, v_std=1e-3)
