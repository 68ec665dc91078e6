"""The parts of w, the input of a `LinearLaw`."""

from dataclasses import dataclass

from tank_control.arrays import Array
from tank_control.controllers.base import LinearLaw
from tank_control.linear.systems import StateSpace, selectors, static_gain
from tank_control.plants.rig import Rig
from tank_control.signals import DisturbanceKind


@dataclass(frozen=True)
class LawInputs:
    """Matrices that pick signals out of w."""

    wanted: Array  # the set points
    estimated: Array  # what `estimated_levels` gives
    inflow: Array  # the estimated inflow into each state; zero if the estimator gives none
    levels: Array  # each level as it is read or, with no sensor, as it is estimated
    error: Array  # the set points less the controlled ones of these


def disturbance_count(rig: Rig, kind: DisturbanceKind) -> int:
    """How many entries a disturbance estimate of this kind has."""
    return {DisturbanceKind.OUTPUT: len(rig.sensors), DisturbanceKind.INFLOW: len(rig.states)}.get(kind, 0)


def law_inputs(rig: Rig, kind: DisturbanceKind) -> LawInputs:
    """The selectors for an estimator with this kind of disturbance."""
    wanted, estimated, disturbance, readings = selectors(
        len(rig.outputs), len(rig.states), disturbance_count(rig, kind), len(rig.sensors)
    )
    inflow = disturbance if kind == DisturbanceKind.INFLOW else 0 * estimated
    if kind == DisturbanceKind.OUTPUT:
        estimated[rig.sensor_index] += disturbance
    levels = estimated.copy()
    levels[rig.sensor_index] = readings
    return LawInputs(wanted, estimated, inflow, levels, wanted - levels[rig.output_index])


def as_law(system: StateSpace) -> LinearLaw:
    """A sampled system that takes w, as `Controller.linear` returns it."""
    return LinearLaw(system.A, system.B, system.C, system.D)


def static_law(D: Array) -> LinearLaw:
    """The law du = D w."""
    return as_law(static_gain(D))
