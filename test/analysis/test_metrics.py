import math

import control
import numpy as np
import pytest

from tank_control import metrics, simulate

# The dynamic decoupler answers a small step as 1 - exp(-t / 5 s), which is within 2 % after 5 ln(50) = 19.6 s.
FIRST_ORDER = {"rig": "quanser_quadruple", "duration": 100, "controller": "dynamic_decoupler"}
SMALL = [0.1001, 0.14]


def figures(reference, **sections):
    return metrics(simulate({**FIRST_ORDER, "reference": reference, **sections}))


def steps(*pairs, **settings):
    return {"type": "steps", "steps": [{"at": at, "value": value} for at, value in pairs], **settings}


@pytest.mark.parametrize("at", [0, 1, 30])
def test_settling_counts_from_the_step_whenever_it_comes(at):
    found = figures(steps((at, SMALL)))
    assert found["settling_time"] == math.ceil(5 * math.log(50))
    assert found["overshoot"] < 1e-3 and found["coupling"] < 1e-7 and found["load_error"] is None


def test_settling_and_overshoot_of_a_step_down_are_python_controls():
    result = simulate("chalmers_lqi", {"duration": 100, "reference.steps": [{"at": 0, "value": 0.13}]})
    theirs = control.step_info(0.14 - result["true.tank1"], result.time, None, 0.01)
    assert metrics(result)["settling_time"] == theirs["SettlingTime"]
    assert 100 * metrics(result)["overshoot"] == pytest.approx(theirs["Overshoot"])


def test_the_worst_step_counts_and_one_cut_short_never_settles():
    found = figures(steps((10, SMALL), (90, [0.1, 0.14])))
    assert (found["settled"], found["settling_time"]) == (False, None)


def test_smoothing_counts_towards_settling():
    assert figures(steps((10, SMALL), smoothing=10))["settling_time"] > 10 * math.log(50)


def test_a_moving_set_point_has_an_error_but_no_settling_time():
    found = figures({"type": "sine", "amplitude": 0.001})
    assert found["settled"] is None and found["overshoot"] is None and found["rms_error"] > 0


def test_a_load_is_not_blamed_for_a_later_step_nor_a_step_for_a_load():
    leak = {"at": 30, "into": "tank1", "flow": -2e-7}
    alone = figures({}, simulation={"disturbances": [leak]})
    both = figures(steps((0, SMALL), (80, [0.12, 0.14])), simulation={"disturbances": [leak]})
    assert both["load_error"] == pytest.approx(alone["load_error"], rel=0.01)
    assert alone["settled"] is None


def test_effort_saturation_and_overflow_of_a_pump_at_full_power():
    full = {"rig": "quanser_single", "duration": 50, "controller": {"input": 22}, "safety": {"overflow_guard": False}}
    found = metrics(simulate(full))
    assert found["effort"] == pytest.approx((22 - 9.26064) / 22)
    assert found["saturated_time"] == 50 and found["peak_input"] == {"pump1": 22}
    [broken] = found["broken_limits"]
    assert (broken["name"], broken["limit"], broken["by"]) == ("tank1", "overflow", pytest.approx(0.05))


def test_a_zone_that_freezes_breaks_its_lower_limit():
    [broken] = metrics(simulate("truck_lqr", {"simulation.initial": np.array([-22, 0, 2.82])}))["broken_limits"]
    assert (broken["name"], broken["limit"], broken["by"]) == ("chilled", "min", pytest.approx(0.153, abs=5e-4))
