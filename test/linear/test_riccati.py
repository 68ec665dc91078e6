import control
import numpy as np
import pytest

from tank_control.linear.riccati import continuous_lqr, discrete_lqr, kalman_gain


def random_problem(seed):
    """Often unstable, with states whose units differ by decades."""
    rng, n, m = np.random.default_rng(seed), 1 + seed % 6, 1 + seed % 3
    units = 10 ** rng.uniform(-2, 2, n)
    A = rng.normal(size=(n, n)) / np.sqrt(n) * units[:, None] / units
    return A, rng.normal(size=(n, m)) * units[:, None], np.diag(units**-2.0), np.diag(rng.uniform(0.1, 10, m))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("ours", "theirs"), [(discrete_lqr, control.dlqr), (continuous_lqr, control.lqr)])
def test_the_regulator_is_python_controls(ours, theirs, seed):
    problem = random_problem(seed)
    for found, expected in zip(ours(*problem), theirs(*problem), strict=False):
        np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_filter_gain_is_python_controls_predictor_gain_without_the_step_ahead(seed):
    A, B, W, V = random_problem(seed)
    M, _ = kalman_gain(A.T, B.T, W, V)
    np.testing.assert_allclose(A.T @ M, control.dlqe(A.T, np.eye(len(A)), B.T, W, V)[0], rtol=1e-6)


def test_an_integrator_that_no_sensor_sees_leaves_the_gain_of_the_rest():
    M, _ = kalman_gain(np.eye(2), np.array([[1.0, 0.0]]), np.eye(2), np.eye(1))
    np.testing.assert_allclose(M, [[(np.sqrt(5) - 1) / 2], [0]], atol=1e-10)  # from S^2 = S + 1


def test_a_gain_that_grows_without_bound_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        discrete_lqr(np.array([[0.5, 1.0], [0.0, 30.0]]), np.array([[1.0], [0.0]]), np.eye(2), np.eye(1))
