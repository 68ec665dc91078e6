"""A switch of controller at rest, on a plant that differs from its model."""

import itertools

import numpy as np
import pytest

from tank_control import load_experiment, load_rig
from tank_control.simulation.offline import OfflineLoop

FOR_ANY_RIG = ["mpc", "lqi", "pi", "nonlinear_mpc"]


def at_rest(rig, controller, steps):
    true_rig = load_rig(rig).as_dict()
    true_rig["tanks"]["tank1"]["outlet"] *= 1.15
    document = {"rig": rig, "controller": controller, "simulation": {"true_rig": true_rig}}
    loop = OfflineLoop(load_experiment(document))
    for _ in range(steps):
        loop.step()
    return document, loop


def largest_move_after_switch(document, loop, changes):
    """Of any level, in m. The estimator is the new controller's own, unless `changes` name one."""
    before = loop.step().true.state
    experiment = load_experiment(document | changes)
    loop.controller.retune(experiment)
    loop.estimator.retune(experiment)
    return max(np.abs(loop.step().true.state - before).max() for _ in range(40))


@pytest.mark.parametrize(
    ("rig", "controllers"),
    [
        ("quanser_quadruple", [*FOR_ANY_RIG, "emc_a", "static_decoupler", "dynamic_decoupler"]),
        ("quanser_coupled", [*FOR_ANY_RIG, "cascade_pi"]),
    ],
)
def test_no_switch_among_the_offset_free_controllers_moves_a_level(rig, controllers):
    document, loop = at_rest(rig, "mpc", 500)
    moves = {
        (old, new): largest_move_after_switch(document, loop, {"controller": new})
        for old, new in itertools.pairwise(["mpc", *itertools.chain(*itertools.combinations(controllers, 2))])
    }
    assert {switch: move for switch, move in moves.items() if move > 1e-4} == {}


@pytest.mark.parametrize("controller", ["lqi", "mpc"])
def test_no_switch_of_estimator_moves_a_level(controller):
    document, loop = at_rest("quanser_quadruple", controller, 400)
    estimators = [
        {"type": "disturbance_observer", "disturbance": "inflow"},
        {"type": "extended_kalman"},
        {"type": "disturbance_observer", "form": "continuous"},
        {"type": "emc"},
    ]
    if controller == "lqi":
        estimators += [{"type": "kalman"}, {"type": "kalman", "form": "continuous"}, {"type": "passthrough"}]
    for estimator in estimators:
        assert largest_move_after_switch(document, loop, {"estimator": estimator}) < 1e-4, estimator
