"""The limits of a plan, as the linear model has to see them."""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.estimators.curvature import Curvature
from tank_control.linear.model import LinearModel
from tank_control.plants.rig import Rig


@dataclass(frozen=True)
class Limits:
    """The bounds on one step's inputs and levels, stacked in that order, and the usual size of each."""

    low: Array
    high: Array
    size: Array


def limits_of(rig: Rig, model: LinearModel, margin: Array, linear_estimate: bool) -> Limits:
    """The inputs' ranges, and the working limits less a `margin`.

    A `linear_estimate` of a tank with no sensor is the linear model's level, not the tank's. Taken as they are,
    an upper limit would let such a tank overflow, and a lower one would block set points that can be held.
    """
    low = rig.state_min + margin
    high = rig.state_max - margin
    for name, bottom, top in zip(rig.states, np.maximum(low, rig.floor), high, strict=True):
        if bottom >= top:
            raise InputError(f"leaves {name} no room between its limits. Lower it.", key="margin")
    if linear_estimate:
        curvature = Curvature(rig, model)
        low = curvature.modelled_levels(low)
        high = curvature.modelled_levels(high)
    return Limits(
        np.concatenate([rig.effective_min, low]),
        np.concatenate([rig.input_max, high]),
        np.concatenate([rig.input_range, rig.span]),
    )
