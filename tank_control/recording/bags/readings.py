"""One run of a bag as arrays of what went into the plant and what came out."""

from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.plants.rig import Rig
from tank_control.recording.bags.bag import Bag
from tank_control.recording.bags.recorded_settings import RecordedSettings


@dataclass(frozen=True)
class Readings:
    """One row for each step that the bag has; where steps were lost, the time jumps."""

    rig: Rig | None  # the model that the plant ran with; None if the bag has no settings
    time: Array  # s of plant time, rising
    values: Array  # a column a sensor; NaN where it failed
    applied: Array  # a column a pump: the mean input over the period BEFORE the row
    notes: list[str]  # what the user should hear of: a cut, damage, other runs


def read_readings(path: str | Path, namespace: str | None = None, number: int | None = None) -> Readings:
    """The run of that `number`, or else the longest. A bag of several rigs needs a `namespace`."""
    bag = Bag(path)
    run = bag.one_run(namespace, number)
    rig = RecordedSettings(bag, run).first().rig if run.namespace in bag.announcements else None
    shape = (len(rig.sensors), len(rig.inputs)) if rig else run.shape
    numbers = array("d")
    misfits = 0
    for step in bag.steps([run]):
        if (sample := step.sample()) is None:
            continue
        if shape == (sample.values.size, sample.applied.size):
            numbers.extend([sample.time, *sample.values.tolist(), *sample.applied.tolist()])
        else:
            misfits += 1
    if not numbers:
        raise InputError("has no measurement that fits its rig's sensors and pumps.", source=str(bag.path))
    notes = [*bag.findings.cut, *bag.damage]
    if misfits:
        notes.append(f"{misfits} measurements do not fit the rig, and are left out")
    if number is None and (runs := len(bag.runs_of(run.namespace))) > 1:
        notes.append(f"the plant was started {runs} times, and run {run.number} is the longest")
    rows = np.array(numbers).reshape(-1, 1 + sum(shape))
    first_input = 1 + shape[0]
    return Readings(rig, time=rows[:, 0], values=rows[:, 1:first_input], applied=rows[:, first_input:], notes=notes)
