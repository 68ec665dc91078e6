"""The limits of a plan, as the linear model has to see them."""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.plants.linear import LinearModel
from tank_control.plants.rig import Rig


@dataclass(frozen=True)
class Limits:
    """The bounds on one step's inputs and levels, stacked in that order, and the usual size of each."""

    low: Array
    high: Array
    size: Array


def limits_of(rig: Rig, model: LinearModel, margin: Array, linear_estimate: bool) -> Limits:
    """The inputs' ranges, and the working limits less a `margin`.

    A `linear_estimate` of a tank with no sensor is the linear model's level, not the tank's.
    """
    low, high = rig.state_min + margin, rig.state_max - margin
    for name, bottom, top in zip(rig.states, np.maximum(low, rig.floor), high, strict=True):
        if bottom >= top:
            raise InputError(f"leaves {name} no room between its limits. Lower it.", key="margin")
    if linear_estimate:
        low, high = _as_modelled(rig, model, low), _as_modelled(rig, model, high)
    return Limits(
        np.concatenate([rig.effective_min, low]),
        np.concatenate([rig.input_max, high]),
        np.concatenate([rig.input_max - rig.effective_min, rig.span]),
    )


def _as_modelled(rig: Rig, model: LinearModel, levels: Array) -> Array:
    """For a tank with no sensor, the level at which the linear model has the outflow that the tank has at `levels`.

    The model gets steady flows right but not the square root, and no reading corrects it there. Taken as they are,
    an upper limit would let such a tank overflow, and a lower one would block set points that can be held.
    """
    here = rig.coordinates(model.state)
    slope, elsewhere = (rig.net_inflow(at, model.input)[1].diagonal() for at in (here, here + 1))
    drains_only = (slope == elsewhere) & (slope != 0) & np.isfinite(levels)
    drains_only[rig.sensor_index] = False
    with np.errstate(all="ignore"):
        rise = slope * (rig.coordinates(levels) - here) / (model.A.diagonal() * rig.capacity)
    return np.where(drains_only, model.state + rise, levels)
