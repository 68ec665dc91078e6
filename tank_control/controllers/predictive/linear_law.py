"""An MPC as a linear controller, which it is while no limit is reached."""

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.base import LinearLaw
from tank_control.linear.delays import MAX_DELAY_STATES
from tank_control.linear.model import LinearModel
from tank_control.linear.systems import selectors


def linear_law(model: LinearModel, target: Array, gain: Array, delay_steps: int) -> LinearLaw | None:
    """u = ut - `gain` (previous - ut, x - xt), with x predicted across the delay; None if that is very long.

    `model` is sampled at the period, and `target` is a `target_map`. The law's state is its past inputs, newest first.
    """
    states, inputs = model.B.shape
    remembered = max(delay_steps, int(gain[:, :inputs].any()))
    memory = remembered * inputs
    if memory > MAX_DELAY_STATES:
        return None
    past, known, _readings = selectors(memory, target.shape[1], len(model.Cs))
    error = target[:states] @ known
    steady_input = target[states : states + inputs] @ known
    by_age = [past[age * inputs : (age + 1) * inputs] - steady_input for age in range(remembered)]
    for pending in reversed(by_age[:delay_steps]):
        error = model.A @ error + model.B @ pending
    command = steady_input - gain[:, inputs:] @ error
    if remembered:
        command -= gain[:, :inputs] @ by_age[0]
    following = np.vstack([command, past])[:memory]
    return LinearLaw(following[:, :memory], following[:, memory:], command[:, :memory], command[:, memory:])
