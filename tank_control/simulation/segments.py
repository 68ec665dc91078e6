"""A run's segments: the stretches in which draws are judged."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.simulation.offline import require_duration
from tank_control.simulation.schedule import in_steps
from tank_control.simulation.steps import Step, planned_steps, profile_changes
from tank_control.simulation.true_plant import TruePlant

_SHORTEST = 10  # steps; set points that hold for less are a ramp or a wave, and count as one segment
_MOST = 10_000


@dataclass(frozen=True)
class Segment:
    """The steps from `start` up to `stop`. Its settled window opens at `settled`.

    `step` is the change of set point that it begins with, if there is one.
    """

    start: int
    settled: int
    stop: int
    step: Step | None = None


def segments_of(experiment: Experiment) -> list[Segment]:
    """One for each set point of the profile."""
    rows = require_duration(experiment) + 1
    time = np.arange(rows, dtype=float) * experiment.period
    changes = profile_changes(experiment, time)
    starts = [0]
    for before, start, after in zip(changes, changes[1:], changes[2:], strict=False):
        if max(start - before, after - start) >= _SHORTEST:
            starts.append(start)
    if len(starts) > _MOST:
        cause = f"gives {len(starts)} segments, but draws are judged on at most {_MOST}. Shorten it."
        raise InputError(cause, key="duration", source=experiment.source)
    first_levels = TruePlant(experiment).state[experiment.rig.output_index]
    steps = {step.start: step for step in planned_steps(experiment, time, changes, first_levels)}
    return [
        Segment(start, start + _wait(experiment, stop - start), stop, steps.get(start))
        for start, stop in pairwise([*starts, rows])
    ]


def _wait(experiment: Experiment, length: int) -> int:
    """The steps from the start of a segment until its settled window opens."""
    after = experiment.simulation.metrics.settled_after
    if length < _SHORTEST:  # as after a step at the very end, which nothing can follow
        return length
    if after is None:
        return 2 * length // 3
    return min(int(np.ceil(in_steps(after, experiment.period))), length)
