"""An inflow that drifts: white noise through two equal lags, as `simulation.uncertainty.drift_time` makes it.

dx/dt = v - x / tau;      dv/dt = noise - v / tau
"""

import numpy as np

from tank_control.arrays import Array

DRIFT = "drift"  # `extra` is x, then v, each with one entry a state, then tau. x is part of the disturbance.


def forecast(extra: Array, states: int, times: Array) -> Array:
    """How much the inflow is expected to have changed at each of `times` from now, one row a time."""
    if len(extra) != 2 * states + 1 or not extra[-1] > 0:
        return np.zeros((1, states))
    x, v, t = extra[:states], extra[states:-1], times[:, None]
    change: Array = (x + v * t) * np.exp(t / -extra[-1]) - x
    return change
