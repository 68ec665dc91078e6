"""The steps and loads of a finished run."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from tank_control.analysis.run_levels import without_gaps
from tank_control.arrays import Array, Mask
from tank_control.errors import InputError
from tank_control.experiments.fault_settings import Spell
from tank_control.results.limits import SLACK
from tank_control.results.result import Result
from tank_control.simulation.steps import Step, find_steps, load_rows, planned_steps, profile_changes


def steps_of(result: Result, first_levels: Array) -> list[Step]:
    """From the profile or, where a recorded run did not follow that, from the set points that were recorded."""
    experiment = result.experiment
    if not result.recorded:
        return planned_steps(experiment, result.time, profile_changes(experiment, result.time), first_levels)
    targets = _unsmoothed_set_points(result)
    slack = SLACK * experiment.rig.span[experiment.rig.output_index]
    changed = (np.abs(np.diff(targets, axis=0)) > slack).any(axis=1)
    changes = [0, *(np.flatnonzero(changed) + 1).tolist(), len(targets)]
    # Only the profile tells a level that was asked to move from one that projection moved along with it.
    with suppress(InputError):  # the profile may be somebody's own class, which a recording may not import
        if changes == profile_changes(experiment, result.time):
            planned = planned_steps(experiment, result.time, changes, first_levels)
            if planned and all((np.abs(step.target - targets[step.start]) <= slack).all() for step in planned):
                return planned
    loads = load_rows(experiment, result.time)
    return find_steps(experiment, changes, loads, first_levels, lambda row: (targets[row], targets[row]))


def _unsmoothed_set_points(result: Result) -> Array:
    """The recorded reference, held across lost samples, with the filter of `reference.smoothing` undone."""
    rig = result.experiment.rig
    known: Mask = np.asarray(np.isfinite(result.reference).all(axis=1))
    targets = result.reference[known]
    smoothing = result.summary["settings"].get("reference.smoothing")
    if isinstance(smoothing, float) and smoothing > 0 and len(targets) > 1:
        smooth = rig.coordinates(without_gaps(result.time, result.reference), rig.output_index)
        share = min(result.experiment.period / smoothing, 1.0)
        goals = rig.levels(smooth[:-1] + np.diff(smooth, axis=0) / share, rig.output_index)
        known = np.append(known[:-1] & known[1:], False)
        targets = goals[known[:-1]]
    held: Array = targets[np.maximum(np.cumsum(known) - 1, 0)]
    return held


def loads_of(result: Result, steps: list[Step]) -> list[slice]:
    """The rows from each change of a listed disturbance up to the next step."""
    ends = [*(step.start for step in steps), len(result.time)]
    return [slice(row, min(end for end in ends if end > row)) for row in load_rows(result.experiment, result.time)]


def marks_of(result: Result) -> list[tuple[str, float]]:
    """The events that a figure marks, each as its name and its time."""
    marks = []
    if result.columns.simulated:
        simulation = result.experiment.simulation
        spells: dict[str, Sequence[Spell]] = {
            "load": simulation.disturbances,
            "sensor failure": simulation.sensor_failures,
            "fault": simulation.faults,
        }
        for name, listed in spells.items():
            marks += [(f"{name} starts", spell.at) for spell in listed]
            marks += [(f"{name} ends", spell.until) for spell in listed if spell.until is not None]
    for change in result.summary["safety_changes"]:
        if change["state"] != "running":
            marks.append((f"plant {change['state'].replace('_', ' ')}", change["time"]))
    marks += [(f"{revision['section']} changed", revision["time"]) for revision in result.summary["revisions"]]
    return marks
