"""How well a rig reproduces a log, from the log's inputs alone."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.ndimage import median_filter

from tank_control.arrays import Array, Mask
from tank_control.errors import InputError
from tank_control.identification.log import Log, Stretch
from tank_control.identification.problem import Problem
from tank_control.identification.sensors import Sensors
from tank_control.identification.solving import descend
from tank_control.identification.windows import trajectory, windows_of
from tank_control.plants.rig import Rig

Verdict = Literal["good", "fair", "poor"]
START_SAMPLES = 50


@dataclass(frozen=True)
class Score:
    """The model's error on one level, in the rig's units."""

    name: str
    rmse: float
    noise: float
    """The part of `rmse` that changes from sample to sample, which no model could remove."""
    variation: float
    """The standard deviation of the readings."""
    verdict: Verdict


@dataclass(frozen=True)
class Agreement:
    """A log beside the readings that a rig would have given."""

    log: Log
    readings: tuple[Array, ...]  # one (rows, states) a stretch
    scored: Mask  # the rows that count, of all stretches end to end
    scores: tuple[Score, ...]

    @property
    def verdict(self) -> Verdict:
        """The worst of the levels' verdicts."""
        return worst([score.verdict for score in self.scores])


def worst(verdicts: list[Verdict]) -> Verdict:
    """The least favourable verdict."""
    return max(verdicts, key=("good", "fair", "poor").index)


def score(name: str, logged: Array, modelled: Array, span: float, variation: float) -> Score:
    """Judges the slow part of the error against how much the level moved, and against its whole range."""
    error = modelled - logged
    steps = np.abs(np.diff(error))
    noise = float(np.percentile(steps, 80)) / 1.812 if len(steps) else 0.0
    # A median of five removes spikes, and leaves 29 % of the variance of white noise.
    miss = np.sqrt(max(np.mean(median_filter(error, 5, mode="mirror") ** 2) - 0.29 * noise**2, 0.0))
    verdict: Verdict = "poor"
    if miss <= min(max(0.25 * variation, 0.01 * span, noise), max(0.05 * span, 0.1 * variation)):
        verdict = "good" if miss <= max(0.1 * variation, 0.002 * span, noise / 2) else "fair"
    return Score(name, float(np.sqrt(np.mean(error**2))), noise, variation, verdict)


def _poor_if_drowned(rig: Rig, scores: list[Score]) -> tuple[Score, ...]:
    """Any model is within the noise of readings that are little else, so that is no match.

    Where other levels do move, a still one with a rough sensor is given more room.
    """
    share = 0.02 if all(each.noise > each.variation for each in scores) else 0.05
    limits = dict(zip(rig.states, share * rig.span, strict=True))
    return tuple(
        replace(each, verdict="poor") if each.noise > max(each.variation, limits[each.name]) else each
        for each in scores
    )


def _start(rig: Rig, sensors: Sensors, log: Log, stretch: Stretch) -> Array:
    """The starting levels, hidden ones too, that explain `stretch` best."""
    windows = windows_of(replace(log, stretches=(stretch,)), rig)
    problem = Problem(rig, sensors, [], windows, log.pinned)
    problem.noise, problem.coarse = 0.002 * rig.span, 2.0
    guesses = np.unique(np.outer([0.0, -0.2], np.isnan(stretch.levels).all(axis=0)), axis=0)
    start: Array = problem.starts(descend(problem, guesses, np.ones(problem.size, dtype=bool), lambda: None))[0]
    return start


def compare(rig: Rig, sensors: Sensors, log: Log, start_rows: list[int], scored: Mask) -> Agreement:
    """Simulate each stretch from the levels that its first `start_rows` suggest, and judge the `scored` rows."""
    readings = []
    for stretch, rows in zip(log.stretches, start_rows, strict=True):
        first = int(np.isfinite(stretch.levels).any(axis=1).argmax())
        rows = min(rows, int(np.searchsorted(stretch.time, stretch.time[0] + 5 * rig.time_scale)) + START_SAMPLES)
        start = np.clip(_start(rig, sensors, log, stretch[: first + max(rows, 2)]), rig.floor, rig.ceiling)
        levels = trajectory(rig, start, stretch.time, stretch.inputs, coarse=1.0)
        readings.append(np.minimum(sensors.read(stretch.time, levels), log.pinned))
    logged, modelled, scores = log.levels, np.concatenate(readings), []
    for at in log.measured:
        known = np.isfinite(logged[:, at])
        variation = float(np.std(median_filter(logged[known, at], 5, mode="mirror")))
        if (rows_of := known & scored).any():
            scores.append(score(rig.states[at], logged[rows_of, at], modelled[rows_of, at], rig.span[at], variation))
    if not scores:
        raise InputError("has no readings left to judge by. Lower --start-samples or --hold-out.", source=log.source)
    return Agreement(log, tuple(readings), scored, _poor_if_drowned(rig, scores))


def check_rig(rig: Rig, log: Log, *, start_samples: int | None = None, sensors: Sensors | None = None) -> Agreement:
    """Compare `rig` with `log`, and fit nothing but the starting levels.

    Those come from the first `start_samples` of each stretch, which are then not scored. The default is 50, or 4 % of
    a longer stretch, and never more than a quarter of it.
    """
    if start_samples is not None and start_samples < 2:
        raise InputError(f"is {start_samples}, but must be at least 2.", key="--start-samples")
    counts = [
        start_samples or min(max(START_SAMPLES, len(stretch) // 25), max(len(stretch) // 4, 2))
        for stretch in log.stretches
    ]
    scored = np.concatenate([np.arange(len(part)) >= count for part, count in zip(log.stretches, counts, strict=True)])
    return compare(rig, sensors or Sensors.ideal(rig), log, counts, scored)
