"""How gently to fill a tank whose water has no way out, where nothing undoes an overshoot."""

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.parts.lags import draining_rates, time_on_the_way
from tank_control.linear.model import LinearModel
from tank_control.linear.structure import integrates
from tank_control.plants.rig import Rig

_CAUTIOUS = 15  # periods in the loop's time constant, so that it is slower than an observer learns
_PATIENT = 2  # and arrival times


def arrival_time(rig: Rig, model: LinearModel) -> float:
    """How long water takes to come to rest: through empty tanks, and through the pipes between undrained ones."""
    undrained = draining_rates(rig, model.A) == 0
    speeds = np.abs(np.linalg.eigvals(model.A[np.ix_(undrained, undrained)]))
    speeds = speeds[speeds > 1e-9 * speeds.max(initial=0.0)]
    return time_on_the_way(rig, model) + (1 / float(speeds.min()) if len(speeds) else 0.0)


def least_input_weights(rig: Rig, model: LinearModel, level_weights: Array, period: float) -> Array:
    """The weights on the inputs that make a quadratic design that gentle; zero where all water can leave."""
    if not integrates(model):
        return np.zeros(len(rig.inputs))
    long = 1e3 * rig.time_scale
    rise = model.sampled(long).B / long  # once the water has got to where it stays
    quickest = _CAUTIOUS * period
    patient = max(quickest, _PATIENT * arrival_time(rig, model))
    return np.maximum(level_weights @ model.B**2 * quickest**2, level_weights @ rise**2 * patient**2)
