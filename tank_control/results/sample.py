"""One step of a run, and its row in `run.csv`."""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.base import estimated_levels
from tank_control.plants.rig import Rig
from tank_control.signals import Command, DisturbanceKind, Estimate, Measurement, Reference, TrueState


@dataclass(slots=True)
class Sample:
    """The messages of one step; None for one that never came."""

    measurement: Measurement
    estimate: Estimate | None = None
    reference: Reference | None = None
    command: Command | None = None
    true: TrueState | None = None
    acted: Array | None = None  # where there is no true state: the next measurement's `applied`


class Columns:
    """The columns of `run.csv`: the time, and then GROUP.NAME. What is not known is NaN.

    `disturbance` is the estimate: an inflow or an offset at a sensor, according to the estimator, and 0 where that
    allows for none. `inflow` is the true extra inflow. Without `disturbances`, these two groups are left out.
    """

    def __init__(self, rig: Rig, simulated: bool, *, disturbances: bool = True) -> None:
        self.rig = rig
        self.simulated = simulated
        self.groups = {
            "true": rig.states if simulated else (),
            "measured": rig.sensors,
            "estimate": rig.states,
            "reference": rig.outputs,
            "input": rig.inputs,
        }
        if disturbances:
            self.groups |= {"disturbance": rig.states, "inflow": rig.states if simulated else ()}
        self.names = ["time"]
        self.slices = {}
        for group, names in self.groups.items():
            self.slices[group] = slice(len(self.names), len(self.names) + len(names))
            self.names += [f"{group}.{name}" for name in names]
        self._unknown = [[np.nan] * len(names) for names in self.groups.values()]

    def row(self, sample: Sample) -> list[float]:
        """A sample's values, in the order of `names`."""
        true = sample.true
        estimate = sample.estimate if self._fits(sample.estimate) else None
        acted = sample.command.input if sample.acted is None and sample.command else sample.acted
        groups = (
            true.state if true else None,
            sample.measurement.values,
            estimated_levels(self.rig, estimate) if estimate else None,
            sample.reference.value if sample.reference else None,
            true.input if true else acted,
            self._disturbance(estimate) if estimate else None,
            true.inflow if true else None,
        )
        row = [sample.measurement.time]
        for values, unknown in zip(groups, self._unknown, strict=False):
            row += values.tolist() if values is not None and len(values) == len(unknown) else unknown
        return row

    def _fits(self, estimate: Estimate | None) -> bool:
        if estimate is None or len(estimate.state) != len(self.rig.states):
            return False
        return estimate.disturbance_kind != DisturbanceKind.OUTPUT or len(estimate.disturbance) == len(self.rig.sensors)

    def _disturbance(self, estimate: Estimate) -> Array:
        if estimate.disturbance_kind == DisturbanceKind.INFLOW:
            return estimate.disturbance
        by_state = np.zeros(len(self.rig.states))
        if estimate.disturbance_kind == DisturbanceKind.OUTPUT:
            by_state[self.rig.sensor_index] = estimate.disturbance
        return by_state

    def levels(self, rows: Array) -> Array:
        """The best knowledge of each level, of shape (steps, states): true, or else measured, or else estimated."""
        levels = rows[:, self.slices["estimate"]].copy()
        sensed = self.rig.sensor_index
        measured = rows[:, self.slices["measured"]]
        levels[:, sensed] = np.where(np.isfinite(measured), measured, levels[:, sensed])
        true = rows[:, self.slices["true"]]
        return np.where(np.isfinite(true), true, levels) if self.simulated else levels
