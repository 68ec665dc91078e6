"""Where a rig is if it rests at its readings, which is what an estimator that starts in mid-run assumes.

Such a start is stationary also on an imperfect model, so it does not jolt a loop that was at rest.
"""

import numpy as np

from tank_control.arrays import Array, clip
from tank_control.plants.rig import Rig
from tank_control.plants.steady.search import Balance


def at_rest(rig: Rig, guess: Array, applied: Array) -> tuple[Array, Array]:
    """The state, and the inflow that keeps it still under the input `applied`.

    The measured states stay as in `guess`, and only they get an inflow. The others are where the model settles.
    """
    state = guess
    if len(rig.sensors) < len(rig.states):
        is_hidden = ~np.isin(rig.states, rig.sensors)
        settled = Balance(rig, None, rig.anchor).settle_some(is_hidden, guess, rig.effective_input(applied))
        state = np.where(is_hidden, clip(settled, rig.floor, rig.ceiling), guess)
    inflow = np.zeros(len(state))
    inflow[rig.sensor_index] = -(rig.rates(state, applied) * rig.capacity)[rig.sensor_index]
    return state, inflow
