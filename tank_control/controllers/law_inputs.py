"""The parts of w, the input of a `LinearLaw`."""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.rig import Rig


@dataclass(frozen=True)
class LawInputs:
    """Matrices that pick signals out of w."""

    wanted: Array  # the set points
    state: Array  # the estimated state
    levels: Array  # each level as it is read or, with no sensor, as it is estimated
    error: Array  # the set points less the controlled ones of these


def law_inputs(rig: Rig, disturbances: int) -> LawInputs:
    """The pickers for an estimator with so many disturbances."""
    sizes = np.cumsum([len(rig.outputs), len(rig.states), disturbances, len(rig.sensors)])
    wanted, state, _, readings = np.split(np.eye(sizes[-1]), sizes[:-1])
    levels = state.copy()
    levels[rig.sensor_index] = readings
    return LawInputs(wanted, state, levels, wanted - levels[rig.output_index])
