import control
import numpy as np
import pytest

from support.synthetic_logs import columns_of, log_of, random_steps
from tank_control import InputError, load_rig
from tank_control.identification import relay_tunings

RIG = load_rig("quanser_single")
PERIOD = 0.1


def sampled(denominator, delay, gain=0.03):
    plant = control.c2d(control.ss(control.tf(gain, denominator)), PERIOD)
    return plant * control.ss(control.tf(1, [1] + [0] * round(delay / PERIOD), PERIOD))


def relay_columns(plant, *, hysteresis=0.0, noise=0.0, sign=1, bias=0.0):
    random, state, drive, rows = np.random.default_rng(0), np.zeros(plant.nstates), 1.0, []
    for time in PERIOD * np.arange(2500):
        level = float(plant.C[0] @ state) + noise * random.normal()
        drive = -np.sign(level) if abs(level) > hysteresis else drive
        rows.append((time, 0.15 + level, 9 + 2 * sign * drive))
        state = plant.A @ state + plant.B[:, 0] * (2 * sign * drive + bias)
    return dict(zip(("time", "tank1", "pump1"), np.transpose(rows), strict=True))


def ultimate_point(plant):
    """The gain and the period where the phase first reaches -180 degrees."""
    frequency = np.geomspace(0.01, 10, 600)
    response = plant(np.exp(1j * frequency * PERIOD))
    crossing = np.interp(np.pi, -np.unwrap(np.angle(response)), frequency)
    return 1 / abs(plant(np.exp(1j * crossing * PERIOD))), 2 * np.pi / crossing


@pytest.mark.parametrize(
    ("denominator", "delay", "options"),
    [
        ([15, 1], 2.0, {}),
        ([15, 1], 2.0, {"hysteresis": 0.003, "noise": 3e-4}),
        ([15, 1], 2.0, {"hysteresis": 0.001, "bias": 0.5}),
        ([75, 20, 1], 1.0, {"hysteresis": 0.0005, "noise": 2e-5}),
        ([2, 1], 5.0, {}),
    ],
)
def test_a_relay_run_gives_the_plants_ultimate_point_whatever_the_hysteresis(denominator, delay, options):
    plant = sampled(denominator, delay)
    (tuning,) = relay_tunings(RIG, log_of(RIG, relay_columns(plant, **options)))
    gain, period = ultimate_point(plant)
    assert [tuning.ultimate_gain, tuning.ultimate_period] == pytest.approx([gain, period], rel=0.08)
    assert [tuning.kp, tuning.ki, tuning.kd] == pytest.approx(
        [0.6 * gain, 1.2 * gain / period, 0.075 * gain * period], rel=0.12
    )
    assert not tuning.warnings


def test_the_textbooks_estimate_is_given_too_and_a_drain_valve_gets_a_negative_gain():
    (tuning,) = relay_tunings(RIG, log_of(RIG, relay_columns(sampled([15, 1], 2.0, gain=-0.03), sign=-1)))
    amplitude = 0.03 * 2 * (1 - np.exp(-2.05 / 15))  # of a lag with a dead time, to which sampling adds half a period
    assert tuning.describing_function_gain == pytest.approx(-4 * 2 / (np.pi * amplitude), rel=0.03)
    assert tuning.ultimate_gain == pytest.approx(-ultimate_point(sampled([15, 1], 2.0))[0], rel=0.05)


def test_an_oscillation_that_only_the_hysteresis_makes_is_flagged():
    (tuning,) = relay_tunings(RIG, log_of(RIG, relay_columns(sampled([15, 1], 0.1), hysteresis=0.01)))
    assert "not 180" in tuning.warnings[0]


@pytest.mark.parametrize("inputs", [random_steps(RIG, 300, 10, 0), 9 + np.sin(np.arange(300) / 3)[:, None]])
def test_a_log_with_no_relay_says_what_one_is(inputs):
    with pytest.raises(InputError, match="no relay oscillation"):
        relay_tunings(RIG, log_of(RIG, columns_of(RIG, inputs)))
