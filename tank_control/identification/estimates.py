"""Each parameter's fitted value, with how far to trust it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.identification.parameters import of_sensor
from tank_control.identification.problem import Problem
from tank_control.identification.solution import UNDETERMINED, Solution
from tank_control.plants.fittable import Parameter, Use
from tank_control.plants.rig import Rig

Status = Literal["fitted", "at bound", "undetermined", "not needed"]
_INTERVAL = 1.96  # standard deviations on each side of a 95 % interval


@dataclass(frozen=True)
class FittedValue:
    """One parameter before and after the fit, in SI units."""

    key: str
    unit: str
    old: float
    value: float
    uncertainty: float | None
    """Half the width of the 95 % interval. None unless the status is `fitted`."""
    status: Status
    """`at bound`: the search stopped at its limit. `undetermined`: the log cannot tell. `not needed`: a further term
    that would not improve the fit."""
    relies_on: tuple[str, ...] = ()
    """Undetermined parameters whose old values this one is only as good as."""
    optional: bool = False
    """Whether it is a further term, which is fitted only if the log shows it."""


def _status(problem: Problem, solution: Solution, at: int) -> Status:
    free = solution.free.copy()
    free[at] = True
    deviation = solution.information.deviations(free)[at]
    room = min(solution.x[at] - problem.unknowns.lowest[at], problem.unknowns.highest[at] - solution.x[at])
    is_at_bound = room < min(1e-3, 0.1 * deviation)
    if solution.free[at]:
        return "at bound" if is_at_bound else "fitted"
    if deviation > UNDETERMINED:
        return "undetermined"
    if problem.parameters[at].use is Use.ALWAYS:
        return "at bound" if is_at_bound else "undetermined"
    return "not needed"


def estimates_of(problem: Problem, solution: Solution) -> dict[str, FittedValue]:
    """Every parameter of `problem`, by its key."""
    parameters = problem.parameters
    information = solution.information
    values = problem.unknowns.values(solution.x)
    slopes = problem.unknowns.slopes(solution.x)
    half_widths = _INTERVAL * information.deviations(solution.free)
    # How far each fitted parameter would move if a kept one were wrong by a believable amount.
    shifts = UNDETERMINED * np.abs(information.inverse(solution.free) @ information.hessian)
    statuses = [_status(problem, solution, at) for at in range(len(parameters))]
    kept = [at for at, status in enumerate(statuses) if status == "undetermined"]

    estimates = {}
    for at, (parameter, status) in enumerate(zip(parameters, statuses, strict=True)):
        relied_on = [other for other in kept if shifts[at, other] > max(half_widths[at], 0.01)]
        # A usual parameter that was kept is surely a little off; a further term is most likely absent.
        usual = [other for other in relied_on if parameters[other].use is Use.ALWAYS]
        half_width = float(np.linalg.norm([half_widths[at], *shifts[at, usual]]) * slopes[at])
        estimates[parameter.key] = FittedValue(
            key=parameter.key,
            unit=parameter.unit,
            old=parameter.value,
            value=float(values[at]),
            uncertainty=half_width if status == "fitted" else None,
            status=status,
            relies_on=tuple(parameters[other].key for other in usual or relied_on),
            optional=parameter.use is Use.IF_NEEDED,
        )
    return estimates


def _is_cut_off(split: Parameter, value: float) -> bool:
    return value < split.value / 10 or split.highest - value < (split.highest - split.value) / 10


def _vague(solution: Solution) -> Mask:
    return solution.information.deviations(solution.free) > 2 * UNDETERMINED


def _tenfold(problem: Problem, solution: Solution) -> Mask:
    changed: Mask = problem.unknowns.is_size & (np.abs(solution.x) > np.log(10))
    return changed


def _strengths(rig: Rig, state: Array) -> Array:
    """For each input, the largest change of any rate at `state` from one end of its range to the other."""
    alone_at_max = rig.input_min + np.diag(rig.input_max - rig.input_min)
    changes = [rig.rates(state, inputs) - rig.rates(state, rig.input_min) for inputs in alone_at_max]
    return np.asarray(np.abs(changes).max(axis=1))


def silenced_inputs(problem: Problem, solution: Solution, fitted: Rig) -> tuple[str, ...]:
    """The inputs that have lost nine tenths of their effect to a value that ran away, with nothing to stop it."""
    if not (_vague(solution) & _tenfold(problem, solution)).any():
        return ()
    state = problem.rig.nearest_point.state
    return tuple(compress(fitted.inputs, _strengths(fitted, state) < _strengths(problem.rig, state) / 10))


def doubts_of(problem: Problem, solution: Solution) -> Iterator[str]:
    """Warnings about values that a user should not take on trust."""
    parameters = problem.parameters
    if vague := [each.key for each in compress(parameters, _vague(solution))]:
        yield f"The old values would spoil the fit, but the log hardly determines: {', '.join(vague)}."
    if far := [each.key for each in compress(parameters, _tenfold(problem, solution))]:
        yield f"Changed more than tenfold: {', '.join(far)}. Check the units, the columns and the sizes in the file."
    values = zip(parameters, problem.unknowns.values(solution.x), strict=False)
    if cut_off := [each.key for each, value in values if each.remainder and _is_cut_off(each, value)]:
        yield f"One side gets almost nothing: {', '.join(cut_off)}. Check the sensors and the plumbing."
    if any(of_sensor(each) for each in compress(parameters, solution.free)):
        yield "The sensor terms are no part of a rig file: it describes true levels. Calibrate the sensors."
