"""An untuned controller on a random network that is 5 % off its model."""

import math

import numpy as np

from support.random_rigs import off_model, random_rig
from tank_control import load_experiment, load_rig
from tank_control.plants.guards.options import GuardOptions
from tank_control.simulation.offline import OfflineLoop

TOLERANCE = 5e-4  # m
PATIENCE = 60  # of the rig's slowest time constant


def holding_experiment(seed, controller, all_parts=False):
    """The period is a fifth to a fiftieth of the slowest time constant, and half of the runs start empty."""
    document, rng = random_rig(seed, all_parts), np.random.default_rng([seed, 9])
    rig = load_rig(document)
    moves = rng.uniform(-0.05, 0.05, len(rig.inputs)) * rig.input_range
    return {
        "rig": document,
        "period": rig.time_scale / rng.choice([5, 15, 50]),
        "duration": PATIENCE * rig.time_scale,
        "controller": controller,
        "reference": {"value": rig.steady_state(rig.operating_point.input + moves)[rig.output_index]},
        "simulation": {"true_rig": off_model(document, seed), "initial": 0 if rng.random() < 0.5 else None},
    }


def can_be_held(seed, all_parts):
    """Whether the true rig has a steady state at the set points, with every input and level inside its limits.

    With no spare input there is only that one, so no controller can hold it if the guard overrides it. Nor does a
    spare input help on the plain rigs, which PI has to hold too: it leaves that input where it is.
    """
    document = holding_experiment(seed, "manual", all_parts)
    point = load_rig(document["simulation"]["true_rig"]).project(document["reference"]["value"], margin=0.02)
    if point.reason:
        return False
    rig = load_rig(document["rig"])
    has_choice = all_parts and len(rig.inputs) > len(rig.outputs)
    return has_choice or not guard_overrides(rig, point, document["period"])


def guard_overrides(rig, point, period):
    """Whether a guard that has watched the plant rest at `point` for ten time constants refuses that point's input."""
    guard = rig.guard(GuardOptions(period, math.inf, delay=rig.delay, sensor_check=False))
    for step in range(round(10 * rig.time_scale / period)):
        guard.observe(point.state[rig.sensor_index], point.input, period if step else 0.0)
    return guard.override(point.input) is not None


def time_to_hold(seed, controller, all_parts=False):
    """From when the levels stay within the tolerance, in slowest time constants; infinite if they never do.

    A run ends early once they have been within half of it for three time constants.
    """
    experiment = load_experiment(holding_experiment(seed, controller, all_parts))
    rig, outside, restless = experiment.rig, 0.0, 0.0
    for sample in OfflineLoop(experiment):
        time = sample.measurement.time / rig.time_scale
        error = np.abs(sample.true.state[rig.output_index] - sample.reference.requested).max()
        outside, restless = time if error > TOLERANCE else outside, time if error > TOLERANCE / 2 else restless
        if time > restless + 3:
            return outside
    return outside if outside < PATIENCE - 3 else math.inf
