"""Round figures for a rig's speed and strength, from which nonlinear designs take their defaults.

They are rounded so that the defaults are numbers that a person would choose, and stay put when a set point
or a valve moves a little.
"""

import math

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.rig import Rig

BENCHMARK_TIME = 150.0  # s: `design_time` of the HD-MPC rig, for which the published tunings were made
_DELAYS = 3.0  # a design that is much quicker than the delay amplifies the model's errors
_SERIES = (1.0, 1.5, 2.0, 3.0, 5.0, 7.0, 10.0)


def fastest_output_time(rig: Rig) -> float:
    """The shortest time constant of a controlled level on its own or, where none drains, the rig's, in s."""
    state = rig.nearest_point.state.copy()
    # An empty tank's time constant is zero, and says nothing of how it is used.
    state[rig.output_index] = np.maximum(rig.set_point, (rig.floor + 0.1 * rig.span)[rig.output_index])
    speed = float(-np.diag(rig.jacobians(state)[0])[rig.output_index].min())
    return 1 / speed if speed > 1e-9 / rig.time_scale else rig.time_scale


def design_time(rig: Rig) -> float:
    """`fastest_output_time` or a few delays, to the nearest of 1, 1.5, 2, 3, 5 and 7 times a power of ten."""
    time = max(fastest_output_time(rig), _DELAYS * rig.delay)
    decade = 10.0 ** math.floor(math.log10(time))
    return decade * min(_SERIES, key=lambda step: abs(math.log(step * decade / time)))


def pace(rig: Rig, period: float) -> float:
    """How many times further than the HD-MPC rig in 1 s this rig moves in a period."""
    return BENCHMARK_TIME * period / design_time(rig)


def input_weights(rig: Rig) -> Array:
    """What a squared input costs beside a squared level error: 0.01 for each (m^3/h)^2 on the HD-MPC rig.

    An input counts as 0.144 of the rise that it would give in `design_time`.
    """
    A, B = rig.jacobians(rig.nearest_point.state)
    levels = len(rig.states) - len(rig.lag_states)
    # A pump with a lag counts by what it gives once that has passed.
    B = B[:levels] - A[:levels, levels:] / A.diagonal()[levels:] @ B[levels:]
    rise = np.abs(B).sum(axis=0) * design_time(rig)
    least = 1e-3 * rig.span[:levels].min() / rig.input_range  # for a pump that feeds nothing
    weights: Array = (0.144 * np.maximum(rise, least)) ** 2
    return weights
