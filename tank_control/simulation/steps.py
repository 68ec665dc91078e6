"""The events of a run that its figures are about: steps of the set points, and changes of load."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.experiments.experiment import Experiment
from tank_control.references.generator import Generator
from tank_control.results.limits import SLACK
from tank_control.terminal import without_warnings

_SHORTEST_STEP = 5  # samples: a set point that changes sooner is a moving one, not a step
_FAR_START = 0.01  # of a span: a start so far from the set point is a step, and one nearer is a small model error


@dataclass(frozen=True)
class Step:
    """A change of the set points, from row `start` up to row `stop`. The arrays have one entry a controlled level."""

    start: int
    stop: int
    target: Array
    sizes: Array
    moved: Mask  # the levels that were asked to move


def load_rows(experiment: Experiment, time: Array) -> list[int]:
    """The rows of a run at which a listed disturbance starts or ends."""
    moments = [moment for load in experiment.simulation.disturbances for moment in (load.at, load.until)]
    rows = np.searchsorted(time + 1e-6 * experiment.period, [moment for moment in moments if moment is not None])
    return sorted(set(rows.tolist()) - {len(time)})


def find_steps(
    experiment: Experiment,
    changes: list[int],
    loads: list[int],
    first_levels: Array,
    set_points: Callable[[int], tuple[Array, Array]],
) -> list[Step]:
    """The steps of a run. Each lasts until the next step or load.

    Args:
        experiment: The one that is run.
        changes: Row 0, each row at which the set points change, and the number of rows.
        loads: As `load_rows` gives them.
        first_levels: The controlled levels at row 0.
        set_points: Gives a row's set points as they were asked for, and as they were projected; never smoothed.
    """
    rig = experiment.rig
    span = rig.span[rig.output_index]
    steps = []
    previous_start = 0
    for start, end in pairwise(changes):
        follows_a_hold = previous_start == 0 or start - previous_start >= _SHORTEST_STEP
        previous_start = start
        if end - start < _SHORTEST_STEP or not follows_a_hold:
            continue
        asked, target = set_points(start)
        asked_before, before = set_points(start - 1) if start else (rig.set_point, first_levels)
        sizes = target - before
        moved = (asked != asked_before) & (np.abs(sizes) > SLACK * span)
        if start == 0:
            moved |= np.abs(sizes) > _FAR_START * span
        if moved.any():
            stop = min([end, *(row for row in loads if row > start)])
            steps.append(Step(start, stop, target, sizes, moved))
    return steps


def profile_changes(experiment: Experiment, time: Array) -> list[int]:
    """The `changes` of `find_steps`, for a run that follows the experiment's profile."""
    profile = experiment.build("reference")
    values = (profile.value(float(moment)).tolist() for moment in time)
    return [0, *(row for row, (before, value) in enumerate(pairwise(values), start=1) if value != before), len(time)]


def planned_steps(experiment: Experiment, time: Array, changes: list[int], first_levels: Array) -> list[Step]:
    """The steps of a run that follows the experiment's profile."""
    generator = Generator(experiment.build("reference"))  # it is never started, so it does not smooth

    def set_points(row: int) -> tuple[Array, Array]:
        reference = generator.step(float(time[row]))
        return reference.requested, reference.value

    with without_warnings():
        return find_steps(experiment, changes, load_rows(experiment, time), first_levels, set_points)
