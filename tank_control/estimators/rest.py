"""Where a rig is if it rests at its readings, which is what an estimator that starts in mid-run assumes.

Such a start is stationary also on an imperfect model, so it does not jolt a loop that was at rest.
"""

import numpy as np

from tank_control.arrays import Array, clip
from tank_control.plants.rig import Rig

_MOST_STEPS = 50
_TOLERANCE = 1e-12  # of a span
_STEP_LENGTHS = 0.5 ** np.arange(12)


def at_rest(rig: Rig, guess: Array, applied: Array) -> tuple[Array, Array]:
    """The state, and the inflow that keeps it still under the input `applied`.

    The measured states stay as in `guess`, and only they get an inflow. The others are where the model settles.
    """
    state = _settle_hidden(rig, guess, applied)
    inflow = np.zeros(len(state))
    inflow[rig.sensor_index] = -(rig.rates(state, applied) * rig.capacity)[rig.sensor_index]
    return state, inflow


def _settle_hidden(rig: Rig, state: Array, applied: Array) -> Array:
    """Newton's method on the states with no sensor. One that never settles stays where it is."""
    hidden = np.setdiff1d(np.arange(len(state)), rig.sensor_index)
    if not len(hidden):
        return state
    span = rig.span[hidden]
    for _ in range(_MOST_STEPS):
        rates = rig.rates(state, applied)[hidden] / span
        slopes = rig.jacobians(state)[0][np.ix_(hidden, hidden)] * span / span[:, None]
        step = np.zeros(len(state))
        step[hidden] = span * np.linalg.lstsq(slopes, -rates, rcond=1e-10)[0]
        # A full step can overshoot a square root, so the best of several lengths is taken.
        trials = clip(state + np.outer(_STEP_LENGTHS, step), rig.floor, rig.ceiling)
        residuals = np.array([np.linalg.norm(rig.rates(trial, applied)[hidden] / span) for trial in trials])
        if not residuals.min() < np.linalg.norm(rates):
            break
        state = trials[residuals.argmin()]
        if np.abs(step / rig.span).max() < _TOLERANCE:
            break
    return state
