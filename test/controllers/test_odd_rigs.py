"""Rigs on which water has no way out, or whose pumps cannot set every level."""

import re
from itertools import pairwise

import numpy as np
import pytest

from tank_control import InputError, design, load_rig, simulate

DRAINED = {"area": 1.5e-3, "outlet": 1e-5, "height": 0.3}
SEALED = {**DRAINED, "outlet": 0}
ALONE, BELOW = {"a": SEALED}, {"a": {**DRAINED, "drains_to": "b"}, "b": SEALED}


def rig(tanks, controlled, gain=3.3e-6):
    return {"tanks": tanks, "pumps": {"p": {"gain": gain, "max": 22, "feeds": "a"}}, "controlled": controlled}


@pytest.mark.parametrize("controller", ["pi", "lqi", "mpc"])
@pytest.mark.parametrize("tanks", [ALONE, BELOW], ids=["alone", "below another"])
def test_a_tank_with_no_way_out_is_filled_without_overshoot(tanks, controller):
    controlled = {list(tanks)[-1]: 0.1}
    simulation = {"initial": 0, "true_rig": rig(tanks, controlled, gain=1.05 * 3.3e-6)}
    experiment = {"rig": rig(tanks, controlled), "controller": controller, "simulation": simulation}
    assert abs(simulate(experiment, {"period": 4, "duration": 800}).true[-1, -1] - 0.1) < 5e-4


@pytest.mark.parametrize("controller", ["lqi", "mpc", "nonlinear_mpc"])
def test_two_piped_tanks_with_no_way_out_and_one_sensor_are_filled_without_overshoot(controller):
    pair = {"pipes": [{"between": ["a", "b"], "conductance": 3e-5}], "sensors": ["b"]}
    model, true = (rig({"a": SEALED, "b": SEALED}, {"b": 0.1}, share * 3.3e-6) | pair for share in (1, 0.95))
    experiment = {"rig": model, "controller": controller, "simulation": {"initial": 0, "true_rig": true}}
    assert abs(simulate(experiment, {"period": 5, "duration": 900}).error[-1, 0]) < 5e-4


def test_mpc_settles_behind_a_chain_of_six_tanks_far_from_the_operating_point():
    tanks = {name: {**DRAINED, "drains_to": below} for name, below in pairwise("abcdef")} | {"f": DRAINED}
    model, true = (rig(tanks, {"f": 0.1}, share * 3.3e-6) | {"sensors": ["f"]} for share in (1, 1.05))
    experiment = {"rig": model, "controller": "mpc", "reference": {"value": 0.235}, "simulation": {"true_rig": true}}
    assert np.abs(simulate(experiment, {"period": 4, "duration": 1000}).error[-30:]).max() < 5e-4


@pytest.mark.parametrize(
    ("controller", "estimator"),
    [
        ("mpc", "emc"),
        ("mpc", "extended_kalman"),
        ("nonlinear_mpc", {"type": "disturbance_observer", "disturbance": "inflow"}),
    ],
)
def test_an_inflow_from_either_model_leaves_no_offset_on_the_other(controller, estimator):
    experiment = {"rig": "quanser_quadruple", "controller": controller, "estimator": estimator, "duration": 250}
    leak = [{"into": "tank3", "flow": -1e-6}]
    result = simulate(experiment, {"reference.value": [0.17, 0.2], "simulation.disturbances": leak})
    assert np.abs(result.error[-1]).max() < 1e-5


def test_singular_splits_are_named_by_the_rig_file_s_own_key():
    splits = {"rig.pumps.pump1.feeds": {"tank1": 0.36, "tank4": 0.64}}
    with pytest.raises(InputError, match="gain is singular") as refusal:
        design("quanser_quadruple", splits)
    assert refusal.value.key == "controlled"


def test_a_tank_that_would_fill_for_ever_is_named():
    with pytest.raises(InputError, match=r"b would fill for ever.*\{a: 0\}"):
        load_rig(rig(BELOW, {"a": 0.1})).linearise()


@pytest.mark.parametrize("controller", ["pi", "lqi", "mpc"])
def test_the_design_that_is_named_for_too_few_pumps_runs(controller):
    experiment = {"rig": rig({**BELOW, "b": DRAINED}, {"a": 0.1, "b": 0.1}), "duration": 2}
    with pytest.raises(InputError, match="too few") as refusal:
        simulate(experiment, {"controller": controller})
    named = re.search(r"use (\w+)", str(refusal.value))[1]
    assert np.abs(simulate(experiment, {"controller": named}).error).max() < 5e-4


@pytest.mark.parametrize(("estimator", "warns"), [("kalman", True), ("disturbance_observer", False)])
def test_mpc_says_when_its_estimator_will_leave_an_offset(estimator, warns, caplog):
    simulate({"rig": "quanser_single", "duration": 1, "controller": "mpc", "estimator": estimator})
    assert ("cannot remove an offset" in caplog.text) == warns
