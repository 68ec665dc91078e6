"""Controllers get out of a cycle with the overflow guard."""

import numpy as np
import pytest

from support.designs import designed
from support.holding_trial import time_to_hold
from tank_control import load_rig
from tank_control.controllers.parts.back_off import BackOff
from tank_control.signals import Estimate, Reference

STEPS = 10  # in the slowest time constant
SPARE_PUMP = {
    "tanks": {name: {"area": 0.01, "outlet": 2e-5, "height": 1} for name in ("held", "side")},
    "pumps": {
        "shared": {"gain": 1e-5, "max": 20, "feeds": {"held": 0.4, "side": 0.6}},
        "direct": {"gain": 1e-5, "max": 5, "feeds": "held"},
    },
    "controlled": {"held": 0.5},
}


def watching(rig, first_release=False):
    back_off = BackOff(rig, rig.linearise(), rig.time_scale / STEPS, wanted=True)
    back_off.reset(first_release)
    return back_off


def show(back_off, rig, cuts, applied=0.0, rise=0.0):
    """One step for each entry of `cuts`, which says whether the first pump was held at `applied`."""
    point = rig.operating_point
    for is_cut in cuts:
        limited = is_cut & (np.arange(len(rig.inputs)) == 0)
        estimate = Estimate(
            state=point.state, measured=point.state, applied=np.where(limited, applied, point.input), limited=limited
        )
        back_off.observe(estimate, rig.set_point + rise)


def cycles(count):
    return ([True] + [False] * (STEPS - 1)) * count


def test_one_cut_changes_nothing_however_long_it_lasts():
    rig = load_rig(SPARE_PUMP)
    back_off = watching(rig)
    show(back_off, rig, [True] * 5 * STEPS)
    assert back_off.share == 1
    assert not back_off.shift.any()


def test_each_further_cut_halves_the_excess_of_the_pump_that_was_cut():
    rig = load_rig(SPARE_PUMP)
    back_off = watching(rig)
    show(back_off, rig, cycles(3))
    steady = np.array([4.0, 2.0])
    assert back_off.restrained(steady + 1, steady).tolist() == [4.25, 3.0]
    assert back_off.restrained(steady - 1, steady).tolist() == [3.0, 1.0]


def test_a_lasting_throttle_moves_the_work_to_a_spare_pump():
    rig = load_rig(SPARE_PUMP)
    back_off = watching(rig)
    show(back_off, rig, [True] * 2 * STEPS, applied=5.0)
    shared, direct, held, side = back_off.shift
    assert shared < 0 < direct
    assert held == pytest.approx(0, abs=1e-12)
    assert side < -0.03


@pytest.mark.parametrize(("steps", "rise"), [(13 * STEPS, 0.0), (1, -0.1)], ids=["a quiet time", "a new set point"])
def test_the_whole_law_comes_back(steps, rise):
    rig = load_rig(SPARE_PUMP)
    back_off = watching(rig)
    show(back_off, rig, cycles(10))
    assert back_off.share == 1 / 16
    show(back_off, rig, [False] * steps, rise=rise)
    assert back_off.share == 1


def test_a_bag_of_the_first_release_is_recomputed_without_it():
    rig = load_rig(SPARE_PUMP)
    back_off = watching(rig, first_release=True)
    show(back_off, rig, cycles(3))
    assert not back_off.engaged


@pytest.mark.parametrize(
    ("seed", "controller"),
    [
        pytest.param(343, "mpc", id="mpc refills a quick tank too hard after each cut"),
        pytest.param(363, "lqi", id="a throttle freezes every integral"),
        pytest.param(259, "lqi", id="lqi needs its spare pump to get clear of the guard"),
        pytest.param(1142, "nonlinear_mpc", id="nonlinear_mpc does, for a tank that empties within the cut"),
        pytest.param(1004, "lqi", id="the linear model's steady input is throttled"),
        pytest.param(2115, "lqi", id="the linear model's steady input is cut"),
    ],
)
def test_a_network_on_which_the_guard_cycles_is_held(seed, controller):
    assert time_to_hold(seed, controller, all_parts=True) < 25


def inputs_under(cuts, kind):
    """A controller's inputs for a level that stays low. `cuts` has a row a step, and an entry a draw."""
    rig = load_rig(SPARE_PUMP)
    controller = designed(SPARE_PUMP, rig.time_scale / STEPS, type=kind)
    state = np.tile(0.9 * rig.operating_point.state, (cuts.shape[1], 1))
    reference = Reference(value=rig.set_point)
    inputs = []
    for step, row in enumerate(cuts):
        limited = row[:, None] & [True, False]
        applied = np.where(limited, 0.0, rig.operating_point.input)
        estimate = Estimate(step=step, state=state, measured=state, applied=applied, limited=limited)
        if not step:
            controller.start(estimate, reference)
        answer = controller.step(estimate, reference)
        inputs.append(getattr(answer, "input", answer))
    return np.array(inputs)


@pytest.mark.parametrize("kind", ["lqi", "nonlinear_mpc"])
def test_a_draw_backs_off_in_a_batch_as_it_does_alone(kind):
    cuts = np.column_stack([cycles(3), np.roll(cycles(3), 3), np.zeros(3 * STEPS, dtype=bool)])
    together = inputs_under(cuts, kind)
    for draw in range(3):
        np.testing.assert_array_equal(together[:, [draw]], inputs_under(cuts[:, [draw]], kind))
    assert together[-1, 0, 0] < together[-1, 2, 0]
