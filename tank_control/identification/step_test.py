"""Step-test tuning: K exp(-L s) / (T s + 1) from a step in a log, and the lambda PI that follows.

Kp = T / (K (lambda + L)),   Ki = Kp / T
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from scipy.linalg import expm
from scipy.optimize import least_squares

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.identification.log import FEWEST_ROWS, Log, Stretch
from tank_control.identification.scoring import Score, noise_of, score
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
        """The integral gain: `kp` a second."""
        return self.kp / self.time_constant


def step_models(rig: Rig, log: Log, lambda_: float | None = None) -> list[StepModel]:
    """For each input's best step, a first-order model of each controlled level that answered it.

    Args:
        rig: Gives the names, and the ranges of the inputs.
        log: From `read_log`. Where it holds no controlled level, the levels that it does hold stand in.
        lambda_: The closed loop's time constant, in s. Default: a third of the plant's, and at least twice its delay.

    Raises:
        InputError: The log has no step, or no level answered it.

    >>> from tank_control import load_rig, read_log
    >>> rig = load_rig("quanser_single")
    >>> time = np.arange(100.0)
    >>> level = 0.18 - 0.03 * np.exp(-np.maximum(time - 10, 0) / 15)
    >>> (model,) = step_models(rig, read_log({"time": time, "level": level, "pump": 9 + (time >= 10)}, rig))
    >>> round(model.gain, 3), round(model.time_constant, 1)
    (0.03, 15.0)
    """
    if lambda_ is not None and not 0 < lambda_ < np.inf:
        raise InputError(f"is {lambda_:g}, but must be above 0.", key="--lambda")
    steps = [step for stretch in log.stretches for step in _logged_steps(rig, stretch)]
    is_inferred = not steps
    steps = steps or list(_opening_step(rig, log.stretches[0]))
    if not steps:
        raise InputError(
            f"has no step: one input must jump while the others stay still, and then hold for {FEWEST_ROWS} rows or "
            "more. Record one under the open_loop controller, or fit the whole rig with --out.",
            source=log.source,
        )

    states = log.answering(rig)
    models = []
    for index in sorted({step.input for step in steps}):
        best = max((step for step in steps if step.input == index), key=lambda step: _merit(rig, step))
        models += [model for state in states if (model := _model(rig, log, best, state, lambda_))]
    if not models:
        names = ", ".join(rig.states[state] for state in states)
        raise InputError(f"has a step, but {names} did not clearly answer it. Make a larger one.", source=log.source)
    models = [model for model in models if not (is_inferred and _contradicts_the_rig(rig, model))]
    if not models:
        raise InputError(
            "begins with its step, so the input before it comes from the rig file. But the level then moves the wrong "
            "way for that step. Check --rig, or record some time at rest before the step.",
            source=log.source,
        )
    return models


# Finding steps


@dataclass(frozen=True)
class _Step:
    input: int
    size: float
    stretch: Stretch  # from a little before the step until an input next moves
    row: int  # of the step, in `stretch`
    warnings: tuple[str, ...] = ()

    @property
    def time(self) -> Array:
        """From the step."""
        return np.asarray(self.stretch.time - self.stretch.time[self.row])


def _still_spells(rig: Rig, stretch: Stretch) -> tuple[list[tuple[int, int]], Array]:
    """The ranges of rows in which no input moves, and the largest change of each input that counts as still."""
    jumps = np.abs(np.diff(stretch.inputs, axis=0))
    ranges = rig.input_max - rig.input_min
    still = np.clip(8 * np.median(jumps, axis=0), _STILL * ranges, 0.05 * ranges)
    edges = [0, *(np.flatnonzero((jumps > still).any(axis=1)) + 1), len(stretch)]
    return [(begin, end) for begin, end in pairwise(edges) if end - begin > 1 or begin == 0], still


def _stepped_input(rig: Rig, change: Array, after: Array, still: Array) -> int | None:
    """The one input that has changed, provided that all then hold steady over the rows `after`."""
    moved = np.flatnonzero(np.abs(change) > still)
    if len(moved) != 1:
        return None
    ranges = rig.input_max - rig.input_min
    share = abs(change[moved[0]]) / ranges[moved[0]]
    return int(moved[0]) if np.all(after.std(axis=0) < 0.1 * share * ranges) else None


def _logged_steps(rig: Rig, stretch: Stretch) -> Iterator[_Step]:
    """Each move of one input alone, between two spells in which all are still."""
    spells, still = _still_spells(rig, stretch)
    for (begin, row), (arrived, end) in pairwise(spells):
        if end - arrived < FEWEST_ROWS or arrived - row > _LONGEST_RISE:
            continue
        begin = max(begin, row - max((end - row) // 5, 3))
        after = stretch.inputs[arrived:end]
        change = np.median(after, axis=0) - np.median(stretch.inputs[begin:row], axis=0)
        index = _stepped_input(rig, change, after, still)
        if index is not None:
            yield _Step(index, float(change[index]), stretch[begin:end], row - begin)


def _input_at_rest(rig: Rig, stretch: Stretch) -> Array | None:
    """The inputs that hold the first readings, by the rig file."""
    first = stretch.levels[np.isfinite(stretch.levels).any(axis=1).argmax()]
    point = rig.nearest_point
    measured = np.flatnonzero(np.isfinite(first))
    noise = np.array([noise_of(np.diff(stretch.levels[:, state])) for state in measured])
    if np.all(np.abs(first - point.state)[measured] <= 3 * noise + 1e-3 * rig.span[measured]):
        return point.input
    outputs = first[rig.output_index]
    return rig.project(outputs, lowest=rig.floor, highest=rig.ceiling).input if np.isfinite(outputs).all() else None


def _opening_step(rig: Rig, stretch: Stretch) -> Iterator[_Step]:
    """The step of a log that begins with it, so that the input before it is not logged."""
    spells, still = _still_spells(rig, stretch)
    _, end = spells[0]
    before = _input_at_rest(rig, stretch) if end >= FEWEST_ROWS else None
    if before is None:
        return
    after = stretch.inputs[:end]
    change = np.median(after, axis=0) - before
    # The inputs before are only as good as the rig file, so a small change beside a large one is no change.
    shares = np.abs(change) / (rig.input_max - rig.input_min)
    index = _stepped_input(rig, np.where(shares > 0.1 * shares.max(), change, 0.0), after, still)
    if index is not None:
        warning = (
            f"the log begins with the step, so the input before it is taken from the rig file: {before[index]:.4g} "
            f"{rig.input_units[index]} holds the first readings. The gain is only as good as that"
        )
        yield _Step(index, float(change[index]), stretch[:end], 0, (warning,))


def _merit(rig: Rig, step: _Step) -> float:
    """A good step is large, starts from a level that had settled, and is held until the level has settled again."""
    rested = min(0.5 - step.time[0] / rig.time_scale, 1)
    held = min(step.time[-1] / rig.time_scale, 4)
    return float(abs(step.size) * rested * held)


# Fitting one


@dataclass(frozen=True)
class _Response:
    """A first-order step response with dead time."""

    before: float
    change: float
    time_constant: float
    delay: float

    def at(self, time: Array) -> Array:
        return self.before - self.change * np.expm1(-np.maximum(time - self.delay, 0.0) / self.time_constant)


def _first_guess(time: Array, levels: Array) -> list[float]:
    """The best of a grid of time constants and delays. The other two numbers enter linearly."""
    length = float(time[-1])
    guesses = []
    for time_constant, delay in product(np.geomspace(0.003, 3, 16), (0, 0.01, 0.03, 0.1, 0.3)):
        unit_step = _Response(0.0, 1.0, length * time_constant, length * delay)
        basis = np.column_stack([np.ones_like(time), unit_step.at(time)])
        weights = np.linalg.lstsq(basis, levels, rcond=None)[0]
        error = float(np.sum((basis @ weights - levels) ** 2))
        guesses.append((error, [*weights, unit_step.time_constant, unit_step.delay]))
    return min(guesses)[1]


def _fit_response(time: Array, levels: Array) -> _Response:
    """`time` is 0 at the step."""
    length = float(time[-1])
    size = float(np.ptp(levels)) or 1.0
    every = max(1, len(time) // 300)
    guess = _first_guess(time[::every], levels[::every])
    result = least_squares(
        lambda numbers: (_Response(*numbers).at(time) - levels) / size,
        guess,
        bounds=([-np.inf, -np.inf, 1e-4 * length, 0], [np.inf, np.inf, 100 * length, 0.9 * length]),
        x_scale=[size, size, guess[2], guess[2]],
        loss="huber",
        f_scale=max(0.05, 3 * float(np.median(np.abs(np.diff(levels)))) / size),
    )
    before, change, time_constant, delay = map(float, result.x)
    return _Response(before, change, time_constant, delay if delay > 1e-4 * time_constant else 0.0)


def _doubts(time: Array, levels: Array, response: _Response, noise: float, top: float) -> Iterator[str]:
    if time[-1] < response.delay + 2 * response.time_constant:
        yield "the level had not settled, so the gain and the time constant are extrapolated"
    if np.sum(time < 0) >= 3:
        slope, _ = np.polyfit(time[time < 0], levels[time < 0], 1)
        matters = abs(slope) * response.time_constant > 0.1 * abs(response.change)
        if matters and abs(slope * time[0]) > 3 * noise:
            yield "the level was still moving before the step"
    if np.sum(levels >= top) > 3:
        yield "the tank was full for part of the time"


def _contradicts_the_rig(rig: Rig, model: StepModel) -> bool:
    """Whether the gain's sign is not that of the rig file's response after five time constants."""
    point = rig.nearest_point
    slopes = rig.derivatives(point.state, point.input)
    column = slopes.B[:, [rig.inputs.index(model.input)]]
    with_held_input = np.block([[slopes.A, column], [np.zeros((1, len(column) + 1))]])
    response = expm(5 * rig.time_scale * with_held_input)[rig.states.index(model.output), -1]
    return bool(response * model.gain < 0)


def _model(rig: Rig, log: Log, step: _Step, state: int, lambda_: float | None) -> StepModel | None:
    """None if the level did not clearly answer."""
    known = np.isfinite(step.stretch.levels[:, state])
    time = step.time[known]
    levels = step.stretch.levels[known, state]
    if np.sum(time > 0) < FEWEST_ROWS - 1:
        return None
    response = _fit_response(time, levels)
    curve = response.at(time)
    judged = score(rig.states[state], levels, curve, float(rig.span[state]), float(levels.std()))
    is_small = np.ptp(curve) < max(1e-3 * rig.span[state], judged.rmse)
    if is_small or curve.std() * np.sqrt(len(time)) < _CLEAR * judged.rmse:
        return None
    top = min(log.pinned[state], 0.995 * rig.ceiling[state])
    return StepModel(
        input=rig.inputs[step.input],
        output=rig.states[state],
        at=float(step.stretch.time[step.row]),
        size=step.size,
        gain=response.change / step.size,
        time_constant=response.time_constant,
        delay=response.delay,
        lambda_=max(response.time_constant / 3, 2 * response.delay) if lambda_ is None else lambda_,
        score=judged,
        warnings=(*step.warnings, *_doubts(time, levels, response, judged.noise, top)),
        stretch=step.stretch,
        readings=response.at(step.time),
    )
