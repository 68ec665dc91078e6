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
    """The columns of `run.csv`. What is not known is NaN."""

    def __init__(self, rig: Rig, simulated: bool) -> None:
        self.rig, self.simulated = rig, simulated
        self.groups = {
            "true": rig.states if simulated else (),
            "measured": rig.sensors,
            "estimate": rig.states,
            "reference": rig.outputs,
            "input": rig.inputs,
        }
        self.names = ["time", *(f"{group}.{name}" for group, names in self.groups.items() for name in names)]
        ends = np.cumsum([1, *map(len, self.groups.values())]).tolist()
        self.slices = {group: slice(*ends[at : at + 2]) for at, group in enumerate(self.groups)}

    def row(self, sample: Sample) -> list[float]:
        """A sample's values, in the order of `names`."""
        true, reference, command = sample.true, sample.reference, sample.command
        acted = sample.acted if sample.acted is not None or command is None else command.input
        parts = (
            true.state if true else None,
            sample.measurement.values,
            self._levels(sample.estimate),
            reference.value if reference else None,
            true.input if true else acted,
        )
        row = [sample.measurement.time]
        for values, names in zip(parts, self.groups.values(), strict=True):
            row += values.tolist() if values is not None and len(values) == len(names) else [np.nan] * len(names)
        return row

    def _levels(self, estimate: Estimate | None) -> Array | None:
        if estimate is None or len(estimate.state) != len(self.rig.states):
            return None
        if estimate.disturbance_kind == DisturbanceKind.OUTPUT and len(estimate.disturbance) != len(self.rig.sensors):
            return None
        return estimated_levels(self.rig, estimate)

    def levels(self, rows: Array) -> Array:
        """The best knowledge of each level: true, or else measured, or else estimated."""
        levels = rows[:, self.slices["estimate"]].copy()
        index, measured = self.rig.sensor_index, rows[:, self.slices["measured"]]
        levels[:, index] = np.where(np.isfinite(measured), measured, levels[:, index])
        true = rows[:, self.slices["true"]]
        return np.where(np.isfinite(true), true, levels) if self.simulated else levels
