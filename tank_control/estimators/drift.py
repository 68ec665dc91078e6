"""An inflow that drifts: white noise through two equal lags, as `simulation.uncertainty.drift_time` makes it.

dx/dt = v - x / tau;      dv/dt = noise - v / tau
"""

import math

import numpy as np

from tank_control.arrays import Array

DRIFT = "drift"  # `extra` is x, then v, each with one entry a state, then tau. x is part of the disturbance.


def sampled_drift(spread: Array, tau: float, period: float) -> tuple[Array, Array, Array]:
    """For (x, v), where x has this `spread`: the transition, the variances of a step, and those of the state."""
    decay = min(period / tau, 30.0)  # beyond this nothing is remembered, and the formulas would overflow
    pole = math.exp(-decay)
    variance = spread**2
    transition = pole * np.kron([[1.0, period], [0.0, 1.0]], np.eye(len(spread)))
    loss = -math.expm1(-2 * decay)
    kick = variance * loss**3 / (1 + pole**2) / (pole * period) ** 2
    return transition, np.concatenate([0 * variance, kick]), np.concatenate([variance, kick / loss])


def forecast(extra: Array, states: int, times: Array) -> Array:
    """How much the inflow is expected to have changed at each of `times` from now, one row a time."""
    if len(extra) != 2 * states + 1 or not extra[-1] > 0:
        return np.zeros((1, states))
    x = extra[:states]
    v = extra[states:-1]
    tau = extra[-1]
    t = times[:, None]
    change: Array = (x + v * t) * np.exp(-t / tau) - x
    return change
