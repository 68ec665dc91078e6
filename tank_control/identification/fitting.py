"""From a rig and a log to a fitted rig, with how far to trust each number."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.errors import InputError
from tank_control.identification.checking import Agreement, Verdict, check_rig, compare, worst
from tank_control.identification.fitted_rig import fitted_rig, with_room_for
from tank_control.identification.log import FEWEST_ROWS, Log
from tank_control.identification.parameters import Parameter, Use, parameters_of
from tank_control.identification.problem import COARSE, Problem
from tank_control.identification.search import OPEN, Solution, first_fit, refine, settle
from tank_control.identification.sensors import Sensors
from tank_control.identification.solving import Tick, descend, polish
from tank_control.identification.windows import MAX_WINDOWS, windows_of
from tank_control.plants.rig import Rig
from tank_control.progress import Progress

Status = Literal["fitted", "undetermined", "not needed"]
MAX_STARTS = 100
_INTERVAL = 1.96  # standard deviations on each side of a 95 % interval


@dataclass(frozen=True)
class FittedValue:
    """One parameter before and after the fit, in SI units."""

    key: str
    unit: str
    old: float
    value: float
    uncertainty: float | None
    """Half the width of the 95 % interval. None unless it was fitted."""
    status: Status
    """`undetermined`: the log cannot tell. `not needed`: a further term that would not improve the fit."""
    relies_on: tuple[str, ...] = ()
    """Undetermined parameters whose old values this one is only as good as."""


@dataclass(frozen=True)
class Fit:
    """A fitted rig and the evidence for it."""

    rig: Rig
    sensors: Sensors
    estimates: dict[str, FittedValue]
    fitted: Agreement
    """On the log that was fitted."""
    held_out: Agreement | None
    """On the end of that log, of a fit to its beginning alone."""
    validation: Agreement | None
    """On a second log."""
    notes: tuple[str, ...]

    @property
    def verdict(self) -> Verdict:
        """The worst verdict of the comparisons."""
        return worst([each.verdict for each in (self.fitted, self.held_out, self.validation) if each])


def _estimates(problem: Problem, solution: Solution) -> dict[str, FittedValue]:
    information, free = solution.information, solution.free
    values, slopes = problem.values(solution.x), problem.slopes(solution.x)
    deviations, inverse = information.deviations(free), information.inverse(free)
    # How far each fitted parameter would move if a held one were wrong by a believable amount.
    shifts = OPEN * np.abs(inverse @ information.hessian)
    statuses: list[Status] = []
    for at, each in enumerate(problem.parameters):
        also = free.copy()
        also[at] = True
        open_ = each.use is Use.ALWAYS or information.deviations(also)[at] > OPEN
        statuses.append("fitted" if free[at] else "undetermined" if open_ else "not needed")
    estimates = {}
    for at, (each, status) in enumerate(zip(problem.parameters, statuses, strict=True)):
        held = [
            other
            for other, its_status in enumerate(statuses)
            if its_status == "undetermined" and shifts[at, other] > max(_INTERVAL * deviations[at], 0.01)
        ]
        # A usual parameter that was kept is surely a little off; a further term is most likely absent.
        usual = [other for other in held if problem.parameters[other].use is Use.ALWAYS]
        relies_on = tuple(problem.parameters[other].key for other in usual or held)
        half_width = np.linalg.norm([_INTERVAL * deviations[at], *shifts[at, usual]])
        uncertainty = float(half_width * slopes[at]) if free[at] else None
        estimates[each.key] = FittedValue(
            each.key, each.unit, each.value, float(values[at]), uncertainty, status, relies_on
        )
    return estimates


def _rig_at(problem: Problem, x: Array, free: Mask) -> tuple[Rig, Sensors, list[str]]:
    arrays, sensors = problem.model(x)
    rig, notes = fitted_rig(problem.rig, list(itertools.compress(problem.parameters, free)), arrays)
    return rig, sensors, notes


def _moved(old: Problem, x: Array, log: Log, pace: Rig) -> tuple[Problem, Array]:
    """The problem on `log`, with the steps that a rig as fast as `pace` needs, and `x` carried over to it."""
    problem = Problem(old.rig, Sensors.ideal(old.rig), old.parameters, windows_of(log, pace), log.pinned)
    problem.coarse = COARSE * float(np.clip(pace.substep / old.rig.substep, 0.05, 20))
    start, count = np.zeros(problem.size), len(old.parameters)
    shared = count + len(old.rig.states)  # both begin with the same window
    start[:shared] = x[:shared]
    return problem, start


def _sharpened(problem: Problem, solution: Solution, log: Log, pace: Rig, tick: Tick) -> tuple[Problem, Solution]:
    """The same fit on three times the nodes. Thinning shifts a precise estimate by as much as its uncertainty."""
    finer = Problem(problem.rig, Sensors.ideal(problem.rig), problem.parameters, windows_of(log, pace, 3), log.pinned)
    if len(finer.state_of) <= len(problem.state_of):
        return problem, solution
    finer.coarse = problem.coarse
    return finer, settle(finer, solution.x, solution.free, tick)


def _hold_out(problem: Problem, solution: Solution, log: Log, share: float, pace: Rig, tick: Tick) -> Agreement | None:
    """Fit the same parameters to the beginning alone, and judge that fit on the end."""
    rows = round((1 - share) * len(log))
    if min(rows, int(np.isfinite(log.levels[rows:]).any(axis=1).sum())) < FEWEST_ROWS:
        return None
    early, x = _moved(problem, solution.x, log.first(rows), pace)
    early.noise, early.coarse = problem.noise, problem.coarse
    free = np.ones(early.size, dtype=bool)
    free[: len(early.parameters)] = solution.free[: len(early.parameters)]
    rig, sensors, _ = _rig_at(early, polish(early, descend(early, x[None], free, tick), free, tick), free)
    begins = np.cumsum([0, *map(len, log.stretches)])[:-1]
    start_rows = [int(max(rows - begin, FEWEST_ROWS)) for begin in begins]
    scored = np.concatenate(
        [np.arange(len(part)) >= count for part, count in zip(log.stretches, start_rows, strict=True)]
    )
    return compare(rig, sensors, log, start_rows, scored) if np.isfinite(log.levels[scored]).any() else None


def _is_cut_off(split: Parameter, value: float) -> bool:
    return value < split.value / 10 or split.highest - value < (split.highest - split.value) / 10


def _warnings(rig: Rig, log: Log, problem: Problem, solution: Solution) -> list[str]:
    notes, deviations = [], solution.information.deviations(solution.free)
    if vague := [each.key for each in itertools.compress(problem.parameters, deviations > 2 * OPEN)]:
        notes.append(f"The old values would spoil the fit, but the log hardly determines: {', '.join(vague)}.")
    moves = zip(problem.parameters, solution.x, strict=False)
    if far := [each.key for each, move in moves if each.step is None and abs(move) > np.log(10)]:
        notes.append(f"Changed more than tenfold: {', '.join(far)}. Check the units, the columns and the areas.")
    shares = zip(problem.parameters, problem.values(solution.x), strict=False)
    if cut := [each.key for each, new in shares if each.remainder and _is_cut_off(each, new)]:
        notes.append(f"One side gets almost nothing: {', '.join(cut)}. Check the sensors and the plumbing.")
    if len(log.stretches) > MAX_WINDOWS:
        notes.append(f"Only the {MAX_WINDOWS} longest of the log's {len(log.stretches)} stretches were fitted.")
    if any(each.of_sensor for each in itertools.compress(problem.parameters, solution.free)):
        notes.append("The sensor terms are no part of a rig file: it describes true levels. Calibrate the sensors.")
    try:
        rig.equilibrium(rig.set_point)
    except InputError as error:
        notes.append(f"In the fitted rig, {error}")
    return notes


def _check_arguments(parameters: Sequence[Parameter], starts: int, hold_out: float) -> None:
    if not 1 <= starts <= MAX_STARTS:
        raise InputError(f"is {starts}, but must be from 1 to {MAX_STARTS}.", key="--starts")
    if not 0 <= hold_out <= 0.9:
        raise InputError(f"is {hold_out:g}, but must be a share from 0 to 0.9.", key="--hold-out")
    if not parameters:
        raise InputError("leaves nothing to fit. Fix fewer parameters, or use --check.", key="--fix")


def fit_rig(
    rig: Rig,
    log: Log,
    *,
    validation: Log | None = None,
    fix: Sequence[str] = (),
    free: Sequence[str] = (),
    starts: int = 8,
    hold_out: float = 0.25,
    start_samples: int | None = None,
) -> Fit:
    """Fit `rig` to `log` by simulation error. `validation` is only judged: nothing is chosen by it.

    `fix` and `free` name parameters by their keys, or by parts of them, such as `pump1` or `dead_zone`.
    """
    rig, notes = with_room_for(rig, log, parameters_of(rig, log.measured, fix, free))
    parameters = parameters_of(rig, log.measured, fix, free)
    _check_arguments(parameters, starts, hold_out)
    with Progress("fitting", None, "iterations") as progress:
        counter = itertools.count(1)

        def tick() -> None:
            progress.update(next(counter))

        problem = Problem(rig, Sensors.ideal(rig), parameters, windows_of(log, rig), log.pinned)
        x = first_fit(problem, starts, tick)
        pace = _rig_at(problem, x, np.ones(problem.size, dtype=bool))[0]
        if not 0.6 < pace.substep / rig.substep < 2:  # the real rig is much faster or slower than its file says
            problem, x = _moved(problem, x, log, pace)
        else:
            pace = rig
        solution = refine(problem, x, starts, tick)
        held_out = _hold_out(problem, solution, log, hold_out, pace, tick) if hold_out else None
        problem, solution = _sharpened(problem, solution, log, pace, tick)
    result, sensors, changes = _rig_at(problem, solution.x, solution.free)
    return Fit(
        rig=result,
        sensors=sensors,
        estimates=_estimates(problem, solution),
        fitted=compare(result, sensors, log, [len(part) for part in log.stretches], np.ones(len(log), dtype=bool)),
        held_out=held_out,
        validation=check_rig(result, validation, start_samples=start_samples, sensors=sensors) if validation else None,
        notes=(*notes, *changes, *_warnings(result, log, problem, solution)),
    )
