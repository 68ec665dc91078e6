"""With no tuning given, MPC holds any rig, on a plant that is off its model."""

import numpy as np
import pytest

from support.designs import undrained_pair, varied, with_spare_pump
from support.holding_trial import time_to_hold
from support.mpc import QUANSER, decide, mpc
from support.random_rigs import off_model
from tank_control import load_rig, simulate
from tank_control.signals import Status


def run(rig, period, duration, set_point, seed=1, share=0.05, changes=None):
    true_rig = off_model(load_rig(rig).as_dict(), seed, share)
    experiment = {"rig": rig, "period": period, "duration": duration, "controller": {"type": "mpc"}}
    experiment |= {"reference": {"type": "constant", "value": set_point}, "simulation": {"true_rig": true_rig}}
    result = simulate(experiment, changes)
    assert result.summary["first_failure"] is None
    return result


@pytest.mark.parametrize("seed", range(24))
def test_a_random_network_comes_to_stay_within_half_a_millimetre(seed):
    assert time_to_hold(seed, "mpc") < 12


NO_DRAIN = varied("quanser_single", {"tanks.tank1.outlet": 0, "pumps.pump1.dead_zone": 2})
HARD_CASES = {
    "short period": (QUANSER, 0.05, 90, [0.18, 0.2]),
    "long period": (QUANSER, 40, 1600, [0.2, 0.2]),
    "far below the operating point": (QUANSER, 1, 200, [0.02, 0.03]),
    "non-minimum phase, far above": ("quanser_quadruple_nmp", 1, 400, [0.2, 0.2]),
    "non-minimum phase, far below": ("quanser_quadruple_nmp", 1, 400, [0.04, 0.03]),
    "non-minimum phase, long period": ("quanser_quadruple_nmp", 20, 1000, [0.15, 0.12]),
    "Johansson's non-minimum phase": ("johansson_nmp", 5, 3000, [0.09, 0.09]),
    "flow-controlled pumps": ("hdmpc", 5, 5000, [0.8, 0.8]),
    "a pipe": ("chalmers_double", 0.5, 300, [0.05, 0.052]),
    "a tank with no drain on a pipe": (undrained_pair(), 0.5, 200, [0.17, 0.166]),
    "a spare pump at its limit": (with_spare_pump(), 1, 200, [0.185]),
}


@pytest.mark.parametrize("case", HARD_CASES)
def test_a_hard_case_ends_within_a_tenth_of_a_millimetre(case):
    assert np.abs(run(*HARD_CASES[case]).error[-10:]).max() < 1e-4


@pytest.mark.parametrize(
    "changes", [{"simulation.initial": 0}, {"simulation.initial": 0.3}, {"simulation.delay.input": 2}]
)
def test_empty_tanks_full_tanks_and_a_delay_are_overcome(changes):
    assert np.abs(run(QUANSER, 1, 200, [0.12, 0.14], changes=changes).error[-10:]).max() < 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_a_tank_with_no_way_out_is_filled_with_no_overshoot(seed):
    assert np.abs(run(NO_DRAIN, 1, 200, [0.24], seed).error[-1]).max() < 1e-4


def test_a_small_spare_pump_leaves_the_rest_to_the_large_one():
    pumps = {"small": {"gain": 1e-6, "max": 4, "feeds": "tank1"}, "large": {"gain": 3e-6, "max": 12, "feeds": "tank1"}}
    result = run(varied("quanser_single", {"pumps": pumps, "controlled.tank1": 0.02}), 1, 200, [0.24], share=0)
    assert result.input[-1, 1] == pytest.approx(12)
    assert abs(result.error[-1, 0]) < 1e-4


def test_a_pump_that_is_not_needed_is_off_and_not_at_the_edge_of_its_dead_zone():
    assert run(NO_DRAIN, 1, 20, [0.1]).input.max() == 0


def test_a_hidden_tank_is_kept_from_overflowing_far_from_the_operating_point():
    rig = varied("quanser_coupled", {"controlled.tank2": 0.03, "sensors": ["tank2"]})
    result = run(rig, 1, 400, [0.23], share=0)
    assert result["true.tank1"].max() < 0.251
    assert abs(result.error[-1, 0]) < 1e-4


def test_a_hidden_level_from_the_nonlinear_model_is_held_to_the_limit_as_written():
    decision = decide(mpc(offset_free=False), np.array([0, 0, 0.15, 0.15]))
    assert decision.status == Status.OK


def test_a_hidden_tanks_min_does_not_block_a_set_point_that_keeps_it():
    rig = varied("quanser_coupled", {"tanks.tank1.min": 0.02, "sensors": ["tank2"]})
    assert abs(run(rig, 1, 200, [0.025], share=0).error[-1, 0]) < 1e-4


def test_a_short_period_lengthens_the_steps_of_the_plan_unless_the_horizon_is_given():
    derived, given = mpc(period=0.001).settings, mpc(period=0.001, horizon=30).settings
    assert derived.horizon * derived.stride * 0.001 == pytest.approx(0.3 * 14.717, rel=0.01)
    assert given.stride == 1
