import numpy as np
import pytest

from support.synthetic_logs import columns_of, log_of, random_steps
from tank_control import InputError, load_rig, simulate
from tank_control.identification import step_models

SINGLE = load_rig("quanser_single")


def first_order_log(size, seconds=150):
    """Gain 0.03 m/V, time constant 18 s, delay 2.5 s, stepped at 20 s."""
    time = np.arange(0, seconds, 0.5)
    levels = 0.15 + 0.03 * size * (1 - np.exp(-np.maximum(time - 22.5, 0) / 18))
    noise = np.random.default_rng(0).normal(0, 3e-4, len(time))
    return log_of(SINGLE, {"time": time, "tank1": levels + noise, "pump1": 9 + size * (time >= 20)})


@pytest.mark.parametrize("size", [1.5, -2])
def test_a_step_gives_gain_time_constant_delay_and_the_lambda_pi(size):
    (model,) = step_models(SINGLE, first_order_log(size), lambda_=5)
    assert (model.at, model.size, model.warnings) == (20, size, ())
    assert [model.gain, model.time_constant, model.delay] == pytest.approx([0.03, 18, 2.5], rel=0.04)
    assert [model.kp, model.ki] == pytest.approx([18 / (0.03 * 7.5), 1 / (0.03 * 7.5)], rel=0.03)


def test_a_small_step_on_each_pump_gives_the_linear_models_gains():
    rig = load_rig("quanser_quadruple")
    inputs = rig.operating_point.input + 0.2 * (np.arange(400)[:, None] >= [20, 210])
    linear = rig.linearise()
    gains = [model.gain for model in step_models(rig, log_of(rig, columns_of(rig, inputs)))]
    assert gains == pytest.approx((linear.C @ np.linalg.solve(-linear.A, linear.B)).T.ravel(), rel=0.04)


def test_an_input_that_takes_two_rows_to_arrive_is_still_a_step():
    inputs = np.array([9.26] * 20 + [9.4] + [9.46] * 100)[:, None]
    (model,) = step_models(SINGLE, log_of(SINGLE, columns_of(SINGLE, inputs)))
    assert (model.at, model.size, model.gain) == pytest.approx((20, 0.2, 0.032395), rel=0.02)


@pytest.mark.parametrize("noise", [0, 3e-4])
def test_a_run_that_begins_with_its_step_takes_the_input_before_from_the_rig(noise):
    result = simulate("quanser_manual", {"simulation.noise": noise})
    rig = result.experiment.rig
    model = step_models(rig, log_of(rig, dict(zip(result.columns.names, result.rows.T, strict=True))))[0]
    assert (model.input, model.at) == ("pump1", 0) and "begins with the step" in model.warnings[0]
    assert model.size == pytest.approx(7.0 - 5.7801, rel=1e-3)
    assert model.gain == pytest.approx((result.true[-1, 0] - 0.1) / model.size, rel=0.03)


def test_an_opening_step_that_the_level_contradicts_gives_no_gain_of_the_wrong_sign():
    time = np.arange(100.0)
    rising = 0.18 - 0.03 * np.exp(-time / 15)  # the rig file needs 9.3 V for the first reading
    with pytest.raises(InputError, match="moves the wrong way"):
        step_models(SINGLE, log_of(SINGLE, {"time": time, "level": rising, "pump": np.full(100, 7.0)}))


def test_a_step_that_was_cut_short_is_flagged():
    assert "had not settled" in step_models(SINGLE, first_order_log(2, seconds=45))[0].warnings[0]


@pytest.mark.parametrize("size", [0.25, 0])
def test_a_log_with_no_step_says_what_one_is(size):
    with pytest.raises(InputError, match="has no step: one input must jump"):
        step_models(SINGLE, log_of(SINGLE, columns_of(SINGLE, random_steps(SINGLE, 100, 1, 0, size))))
