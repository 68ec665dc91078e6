"""The linear model's steady state that holds the set points against the estimated disturbance."""

import numpy as np

from tank_control.arrays import Array
from tank_control.linear.model import LinearModel
from tank_control.linear.steady import SteadyStates
from tank_control.signals import DisturbanceKind


def target_map(model: LinearModel, steady: SteadyStates, kind: DisturbanceKind, offset_free: bool = True) -> Array:
    """The matrix from (set points, state, disturbance) to (x - xt, ut, the target's levels), all as deviations.

    The target solves A xt + B ut + E d = 0 and C (xt + Cs' d) = r, where d is an inflow or is added to the readings.
    """
    states, inputs = model.B.shape
    by_state = np.eye(2 * states + inputs, states)
    if kind == DisturbanceKind.NONE:
        by_disturbance = by_state[:, :0]
    elif kind == DisturbanceKind.INFLOW:
        by_disturbance = moving_target(steady.by_inflow, inputs) * offset_free
    elif offset_free:
        by_disturbance = moving_target(-steady.by_set_point @ model.C @ model.Cs.T, inputs)
        by_disturbance[-states:] += model.Cs.T
    else:  # the levels are still the state plus what is added to the readings
        by_disturbance = by_state @ model.Cs.T
    return np.hstack([moving_target(steady.by_set_point, inputs), by_state, by_disturbance])


def moving_target(shift: Array, inputs: int) -> Array:
    """What a shift of (ut, xt) does to (x - xt, ut, xt)."""
    return np.vstack([-shift[inputs:], shift])
