import math

import control
import numpy as np
import pytest

from tank_control import metrics, simulate, simulate_draws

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


def test_an_unstable_loop_is_not_settled_though_it_stays_within_the_band():
    found = metrics(simulate("chalmers_pi", {"duration": 100, "controller.lambda": 0.1}))
    assert (found["settled"], found["settling_time"]) == (False, None)


def test_noise_hardly_moves_the_settling_time():
    times = simulate_draws("chalmers_pi", 40, {"duration": 300, "simulation.noise": "1 mm"}).scores.settling_time[:, -1]
    assert np.median(times) == pytest.approx(16.5, abs=1)  # as with none
    assert times.max() < 2 * 16.5


def test_noise_does_not_excuse_an_offset():
    changes = {"duration": 100, "simulation.noise": "1 mm", "simulation.true_rig.pumps.pump1.gain": 0.6e-5}
    assert metrics(simulate("chalmers_lqr", changes))["settled"] is False


def test_a_given_band_is_obeyed():
    found = figures(steps((10, SMALL)), simulation={"metrics": {"band": "0.01 mm"}})
    assert found["settling_time"] == math.ceil(5 * math.log(10))


@pytest.mark.parametrize("band", [None, 1e-3])
def test_a_draw_settles_when_its_single_run_does(band):
    changes = {
        "duration": 100,
        "simulation": {"noise": 3e-4, "uncertainty": {"outlets": 0.1}, "metrics": {"band": band}},
    }
    draws = simulate_draws("chalmers_lqi", 4, changes).scores.settling_time[:, -1]
    alone = [metrics(simulate("chalmers_lqi", changes | {"simulation.seed": seed})) for seed in range(4)]
    assert draws.tolist() == [each["settling_time"] for each in alone]
