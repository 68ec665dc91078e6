"""The shipped rigs with shapes, orifices, valves, heaters and equations, against values from `solve_ivp` at 1e-11."""

import numpy as np
import pytest

from tank_control import load_rig
from tank_control.linear.model import Equilibrium

MULTITANK_POINT = Equilibrium(np.full(3, 0.15), np.array([40, 55.9597933, 55.9597933, 55.9597933]))


def poles(rig, point=None):
    return np.sort_complex(np.linalg.eigvals(rig.linearise(point).A))


@pytest.mark.parametrize(
    ("name", "inputs", "expected_poles"),
    [
        ("dts200", [3.1860474e-5, 2.7566792e-5], [-0.0332401, -0.0158433, -0.0019612]),
        ("conical_tank", [45.9940142], [-0.0042027]),
        ("surge_tank", [45.1523641], [-0.0005]),
        ("tclab", [37.18, 34.32], [-0.070008, -0.0500083, -0.007142, -0.0071417]),
        ("stirred_reactor", [300.0143034], [-0.017455 - 0.008992j, -0.017455 + 0.008992j]),
    ],
)
def test_the_operating_input_and_the_poles(name, inputs, expected_poles):
    rig = load_rig(name)
    assert rig.operating_point.input == pytest.approx(inputs, rel=1e-7)
    assert poles(rig) == pytest.approx(expected_poles, abs=6e-7)


def test_the_states_that_are_not_controlled():
    assert load_rig("dts200").operating_point.state[2] == pytest.approx(0.3021975, abs=1e-7)
    assert load_rig("stirred_reactor").operating_point.state[0] == pytest.approx(0.877033, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "inputs", "duration", "expected", "tolerance"),
    [
        ("dts200", [1e-5, 9e-5], 300, [0.4310054, 0.4279271, 0.4280697], 1e-5),
        ("multitank", [60, 80, 50, 70], 100, [0.1639108, 0.2989338, 0.1353604], 1e-5),
        ("conical_tank", [75], 200, [0.4344154], 1e-5),
        ("surge_tank", [60], 1000, [0.1903342], 1e-5),
        ("tclab", [80, 0], 300, [68.9516181, 28.992023, 65.7660765, 29.7211944], 1e-5),
        ("stirred_reactor", [295], 300, [0.9264385, 317.7344479], 1e-4),
    ],
)
@pytest.mark.parametrize("steps", [1, 100])
def test_a_step_from_the_operating_point(name, inputs, duration, expected, tolerance, steps):
    rig = load_rig(name)
    state = rig.operating_point.state
    for _ in range(steps):
        state = rig.advance(state, np.array(inputs, dtype=float), duration / steps)
    assert state == pytest.approx(expected, abs=tolerance)


def test_the_multitank_with_its_pump_at_40_percent():
    rig = load_rig("multitank")
    assert rig.steady_state(MULTITANK_POINT.input) == pytest.approx(MULTITANK_POINT.state, abs=1e-8)
    assert poles(rig, MULTITANK_POINT) == pytest.approx([-0.0184438, -0.0182857, -0.0150311], abs=1e-7)


def test_the_reactor_at_its_unstable_point():
    rig = load_rig("stirred_reactor")
    point = rig.equilibrium(np.array([350.0]))
    assert (point.state[0], point.input[0]) == pytest.approx((0.500017, 300.0017011), abs=1e-6)
    assert poles(rig, point) == pytest.approx([-0.0075723, 0.0472285], abs=1e-7)
    assert rig.advance(point.state, np.array([299.0]), 60) == pytest.approx([0.5710891, 339.695765], abs=1e-3)


def test_a_stop_opens_only_the_valves_to_the_reservoir():
    assert load_rig("surge_tank").safe_input.tolist() == [100]
    assert load_rig("multitank").safe_input.tolist() == [0, 0, 0, 100]
