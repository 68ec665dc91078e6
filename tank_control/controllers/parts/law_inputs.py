"""The parts of w, the input of a `LinearLaw`."""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.rig import Rig
from tank_control.signals import DisturbanceKind


@dataclass(frozen=True)
class LawInputs:
    """Matrices that pick signals out of w."""

    wanted: Array  # the set points
    estimated: Array  # what `estimated_levels` gives
    levels: Array  # each level as it is read or, with no sensor, as it is estimated
    error: Array  # the set points less the controlled ones of these


def disturbance_count(rig: Rig, kind: DisturbanceKind) -> int:
    """How many entries a disturbance estimate of this kind has."""
    return {DisturbanceKind.OUTPUT: len(rig.sensors), DisturbanceKind.INFLOW: len(rig.states)}.get(kind, 0)


def law_inputs(rig: Rig, kind: DisturbanceKind) -> LawInputs:
    """The pickers for an estimator with this kind of disturbance."""
    sizes = np.cumsum([len(rig.outputs), len(rig.states), disturbance_count(rig, kind), len(rig.sensors)])
    wanted, estimated, disturbance, readings = np.split(np.eye(sizes[-1]), sizes[:-1])
    if kind == DisturbanceKind.OUTPUT:
        estimated[rig.sensor_index] += disturbance
    levels = estimated.copy()
    levels[rig.sensor_index] = readings
    return LawInputs(wanted, estimated, levels, wanted - levels[rig.output_index])
