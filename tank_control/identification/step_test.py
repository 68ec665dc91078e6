"""Step-test tuning: K exp(-L s) / (T s + 1) from a step in a log, and the lambda PI that follows.

Kp = T / (K (lambda + L)),   Ki = Kp / T
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import least_squares

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.identification.checking import Score, score
from tank_control.identification.log import FEWEST_ROWS, Log, Stretch
from tank_control.plants.rig import Rig

_STILL = 0.005  # of an input's range: a smaller change is noise on its reading
_LONGEST_RISE = 3  # rows that a measured input may take to arrive
_CLEAR = 10  # standard errors by which a level must move to count as a response


@dataclass(frozen=True)
class StepModel:
    """How one level answered a step of one input, and the PI for that loop. All in SI units."""

    input: str
    output: str
    at: float
    """The log's time of the step."""
    size: float
    gain: float
    time_constant: float
    delay: float
    lambda_: float
    """The closed loop's time constant that the PI aims at."""
    score: Score
    warnings: tuple[str, ...]
    stretch: Stretch
    """The samples that were fitted."""
    readings: Array
    """The model's value for each of them."""

    @property
    def kp(self) -> float:
        """The proportional gain."""
        return self.time_constant / (self.gain * (self.lambda_ + self.delay))

    @property
    def ki(self) -> float:
        """The integral gain, in 1/s."""
        return self.kp / self.time_constant


@dataclass(frozen=True)
class _Step:
    input: int
    size: float
    stretch: Stretch  # from a little before the step until an input next moves
    row: int


def _steps(rig: Rig, stretch: Stretch) -> Iterator[_Step]:
    """Each move of one input alone, between two spells in which all are still."""
    jumps = np.abs(np.diff(stretch.inputs, axis=0))
    ranges = rig.input_max - rig.input_min
    still = np.clip(8 * np.median(jumps, axis=0), _STILL * ranges, 0.05 * ranges)
    edges = [0, *(np.flatnonzero((jumps > still).any(axis=1)) + 1), len(stretch)]
    spells = [(begin, end) for begin, end in pairwise(edges) if end - begin > 1 or begin == 0]
    for (begin, row), (arrived, end) in pairwise(spells):
        if end - arrived < FEWEST_ROWS or arrived - row > _LONGEST_RISE:
            continue
        begin = max(begin, row - max((end - row) // 5, 3))
        before, after = stretch.inputs[begin:row], stretch.inputs[arrived:end]
        change = np.median(after, axis=0) - np.median(before, axis=0)
        moved = np.flatnonzero(np.abs(change) > still)
        if len(moved) == 1 and np.all(after.std(axis=0) < 0.1 * abs(change[moved[0]]) * ranges / ranges[moved[0]]):
            yield _Step(int(moved[0]), float(change[moved[0]]), stretch[begin:end], row - begin)


def _shape(time: Array, time_constant: float, delay: float) -> Array:
    return -np.expm1(-np.maximum(time - delay, 0.0) / time_constant)


def _first_order(time: Array, levels: Array) -> tuple[float, float, float, float]:
    """The level before, its whole change, the time constant and the delay. `time` is 0 at the step."""
    length, size = float(time[-1]), float(np.ptp(levels)) or 1.0
    every = max(1, len(time) // 300)

    def linear_part(time_constant: float, delay: float) -> tuple[float, list[float]]:
        basis = np.column_stack([np.ones_like(time[::every]), _shape(time[::every], time_constant, delay)])
        weights = np.linalg.lstsq(basis, levels[::every], rcond=None)[0]
        return float(np.sum((basis @ weights - levels[::every]) ** 2)), [*weights, time_constant, delay]

    grid = [(T, L) for T in length * np.geomspace(0.003, 3, 16) for L in length * np.array([0, 0.01, 0.03, 0.1, 0.3])]
    start = min(linear_part(*point) for point in grid)[1]
    result = least_squares(
        lambda p: (p[0] + p[1] * _shape(time, p[2], p[3]) - levels) / size,
        start,
        bounds=([-np.inf, -np.inf, 1e-4 * length, 0], [np.inf, np.inf, 100 * length, 0.9 * length]),
        x_scale=[size, size, start[2], start[2]],
        loss="huber",
        f_scale=max(0.05, 3 * float(np.median(np.abs(np.diff(levels)))) / size),
    )
    before, change, time_constant, delay = map(float, result.x)
    return before, change, time_constant, delay if delay > 1e-4 * time_constant else 0.0


def _model(rig: Rig, log: Log, step: _Step, state: int, lambda_: float | None) -> StepModel | None:
    at, known = float(step.stretch.time[step.row]), np.isfinite(step.stretch.levels[:, state])
    time, levels = step.stretch.time[known] - at, step.stretch.levels[known, state]
    if np.sum(time > 0) < FEWEST_ROWS - 1:
        return None
    before, change, time_constant, delay = _first_order(time, levels)
    curve = before + change * _shape(time, time_constant, delay)
    judged = score(rig.states[state], levels, curve, float(rig.span[state]), float(levels.std()))
    if (
        np.ptp(curve) < max(1e-3 * rig.span[state], judged.rmse)
        or curve.std() * np.sqrt(len(time)) < _CLEAR * judged.rmse
    ):
        return None
    warnings = []
    if time[-1] < delay + 2 * time_constant:
        warnings.append("the level had not settled, so the gain and the time constant are extrapolated")
    if np.sum(time < 0) >= 3:
        slope, _ = np.polyfit(time[time < 0], levels[time < 0], 1)
        if abs(slope) * time_constant > 0.1 * abs(change) and abs(slope * time[0]) > 3 * judged.noise:
            warnings.append("the level was still moving before the step")
    if np.sum(levels >= min(log.pinned[state], 0.995 * rig.ceiling[state])) > 3:
        warnings.append("the tank was full for part of the time")
    chosen = max(time_constant / 3, 2 * delay) if lambda_ is None else lambda_
    readings = before + change * _shape(step.stretch.time - at, time_constant, delay)
    names, numbers = (rig.inputs[step.input], rig.states[state]), (change / step.size, time_constant, delay, chosen)
    return StepModel(*names, at, step.size, *numbers, judged, tuple(warnings), step.stretch, readings)


def step_models(rig: Rig, log: Log, lambda_: float | None = None) -> list[StepModel]:
    """For each input's best step, a model of each controlled level that answered it.

    Where the log holds no controlled level, the levels that it does hold stand in. `lambda_` defaults to a third of
    the time constant, and at least twice the delay.
    """
    if lambda_ is not None and not 0 < lambda_ < np.inf:
        raise InputError(f"is {lambda_:g}, but must be above 0.", key="--lambda")
    steps = [step for stretch in log.stretches for step in _steps(rig, stretch)]
    if not steps:
        raise InputError(
            f"has no step: one input must jump while the others stay still, and then hold for {FEWEST_ROWS} rows or "
            "more. Record one under the manual controller, or fit the whole rig with --out.",
            source=log.source,
        )

    def merit(step: _Step) -> float:
        """Large, and held until the level has settled, from a level that had settled."""
        time = step.stretch.time - step.stretch.time[step.row]
        return float(abs(step.size) * min(time[-1] / rig.time_scale, 4) * min(0.5 - time[0] / rig.time_scale, 1))

    states = [state for state in log.measured if state in rig.output_index] or log.measured
    best = [max(own, key=merit) for at in range(len(rig.inputs)) if (own := [s for s in steps if s.input == at])]
    models = [model for step in best for state in states if (model := _model(rig, log, step, state, lambda_))]
    if not models:
        names = ", ".join(rig.states[state] for state in states)
        raise InputError(f"has a step, but {names} did not clearly answer it. Make a larger one.", source=log.source)
    return models
