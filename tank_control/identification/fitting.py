"""From a rig and a log to a fitted rig, with how far to trust each number."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.errors import InputError
from tank_control.identification.checking import Agreement, check_rig, compare, rows_after
from tank_control.identification.diagnosis import DEAD_TIME, Cause, Diagnosis
from tank_control.identification.estimates import FittedValue, doubts_of, estimates_of, silenced_inputs
from tank_control.identification.fitted_rig import extended, with_numbers, with_room_for
from tank_control.identification.log import FEWEST_ROWS, Log
from tank_control.identification.parameters import (
    DELAY,
    all_parameters,
    chosen,
    freed_extensions,
    is_sensor_delay,
    names,
    to_fit,
)
from tank_control.identification.problem import COARSE, Problem
from tank_control.identification.scoring import Verdict, worst
from tank_control.identification.search import first_fit, refine
from tank_control.identification.sensors import Sensors
from tank_control.identification.solution import NEGLIGIBLE, Solution, has_pattern, settle
from tank_control.identification.solving import Tick, descend, polish
from tank_control.identification.windows import MAX_WINDOWS, cut_if_unstable, windows_of
from tank_control.plants.fittable import Key, Parameter
from tank_control.plants.rig import Rig
from tank_control.progress import Progress

MAX_STARTS = 100
_FINAL_FINENESS = 3  # thinning shifts a precise estimate by as much as its uncertainty, so the last fit has more nodes
_DELAY_EXPLAINS = 0.5  # the share of the squared error that a delay must remove, to be added unasked


@dataclass(frozen=True)
class Fit:
    """A fitted rig and the evidence for it."""

    rig: Rig
    sensors: Sensors
    estimates: dict[str, FittedValue]
    """By key, such as `tanks.tank1.outlet`."""
    fitted: Agreement
    """On the log that was fitted."""
    held_out: Agreement | None
    """On the end of that log, of a fit to its beginning alone."""
    validation: Agreement | None
    """On a second log."""
    notes: tuple[str, ...]
    causes: tuple[Cause, ...] = ()
    """Unless the fit is good, the missing physics that the residuals point to, likeliest first."""
    silenced: tuple[str, ...] = ()
    """The inputs that the fit follows the log by taking the effect from, as it does if one acts the other way."""

    @property
    def verdict(self) -> Verdict:
        """The worst verdict of the comparisons. A fit that silences an input is poor, however close it comes."""
        if self.silenced:
            return "poor"
        return worst(each.verdict for each in (self.fitted, self.held_out, self.validation) if each)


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
    """Fit a rig to a log, by the error of a simulation from the log's inputs.

    Args:
        rig: The plumbing, and the values to start from.
        log: From `read_log`.
        validation: A second log. It is only judged: nothing is chosen by it.
        fix: Parameters to keep, by their keys or by parts of them, such as `pump1` or `dead_zone`.
        free: Parameters to fit that are otherwise kept, such as `tank1.shape`.
        starts: How many guesses the search starts from.
        hold_out: The share of the log, at its end, on which a fit to the rest is judged.
        start_samples: As in `check_rig`, for the validation.

    >>> from tank_control import load_rig, read_log
    >>> rig = load_rig("quanser_single")
    >>> time = np.arange(30.0)
    >>> drain_test = read_log({"time": time, "level": (0.5 - 0.015 * time) ** 2}, rig)
    >>> fit = fit_rig(rig, drain_test, starts=1)
    >>> fit.verdict, round(1e4 * fit.estimates["tanks.tank1.outlet"].value, 3)
    ('good', 0.105)
    """
    if not 1 <= starts <= MAX_STARTS:
        raise InputError(f"is {starts}, but must be from 1 to {MAX_STARTS}.", key="--starts")
    if not 0 <= hold_out <= 0.9:
        raise InputError(f"is {hold_out:g}, but must be a share from 0 to 0.9.", key="--hold-out")
    rig, notes = _starting_rig(rig, log.with_states(rig.states), fix, free)
    log, cuts = cut_if_unstable(log.with_states(rig.states), rig)
    offered = all_parameters(rig, log.measured)
    choices = chosen(offered, fix, free)

    with Progress("fitting", None, "iterations") as progress:
        counter = itertools.count(1)

        def tick() -> None:
            progress.update(next(counter))

        search = _Search(rig, to_fit(offered, choices), log, starts, tick)
        if DELAY not in choices and search.lacks_a_delay():
            delayed = _Search(rig, to_fit(offered, choices | {DELAY: True}), log, starts, tick)
            # Less than that is a matter of when the logger reads its inputs.
            search = delayed if delayed.result().rig.delay > 0.6 * log.period else search
        held_out = search.held_out(hold_out) if hold_out else None
        fit = search.finished()
        fit = replace(fit, held_out=held_out, notes=(*notes, *cuts, *fit.notes))
        if validation:
            fit = replace(
                fit, validation=check_rig(fit.rig, validation, start_samples=start_samples, sensors=fit.sensors)
            )
        if fit.verdict != "good" and not fit.silenced:
            fit = replace(fit, causes=tuple(search.diagnosis().causes()))
    return fit


def _starting_rig(rig: Rig, log: Log, fix: Sequence[str], free: Sequence[str]) -> tuple[Rig, list[str]]:
    """`rig` with room for the log's levels, and with what `free` names but its file lacks."""
    offered = all_parameters(rig, log.measured)

    def known(patterns: Sequence[str]) -> list[str]:
        return [pattern for pattern in patterns if any(names(pattern, each.path) for each in offered)]

    rig, notes = with_room_for(rig, log, to_fit(offered, chosen(offered, known(fix), known(free))))
    return extended(rig, freed_extensions(rig, offered, free)), notes


@dataclass(frozen=True)
class _Result:
    rig: Rig
    sensors: Sensors
    notes: list[str]


class _Search:
    """The fit of `parameters` to `log`. Making it runs the search, on a thinned log."""

    def __init__(self, rig: Rig, parameters: list[Parameter], log: Log, starts: int, tick: Tick) -> None:
        if not parameters:
            raise InputError("leaves nothing to fit. Fix fewer parameters, or use --check.", key="--fix")
        self._rig = rig
        self._log = log
        self._tick = tick
        self._diagnosis: Diagnosis | None = None
        # A delay that every sensor has is the rig's, so the two cannot both be unknowns.
        self._sensors_give_delay = any(map(is_sensor_delay, parameters)) and any(p.path == DELAY for p in parameters)
        self._parameters = [each for each in parameters if not (self._sensors_give_delay and each.path == DELAY)]

        self._pace = rig  # the rig whose speed decides the nodes and the steps
        self._problem = Problem(rig, self._parameters, windows_of(log, rig), log.pinned)
        x = first_fit(self._problem, starts, tick)
        with suppress(InputError):
            rough = self._result(self._problem, x, self._problem.unknowns.everything()).rig
            if not 0.6 < rough.substep / rig.substep < 2 and rough.time_scale:
                self._pace = rough
        if self._pace is not rig:
            self._problem.longest_step = COARSE * float(np.clip(self._pace.substep, rig.substep / 20, 20 * rig.substep))
            self._problem, x = self._on(log, x)
        self._solution = refine(self._problem, x, starts, tick)

    def _on(self, log: Log, x: Array, fineness: int = 1) -> tuple[Problem, Array]:
        """The problem on another log or on other nodes, and `x` carried over to it."""
        old = self._problem
        problem = Problem(self._rig, self._parameters, windows_of(log, self._pace, fineness), log.pinned)
        problem.noise = old.noise
        problem.use_steps_of(old.longest_step)
        values = problem.unknowns.values(np.zeros(len(problem.unknowns)))
        shared = len(self._parameters)
        for new_window, old_window in zip(problem.windows, old.windows, strict=False):
            if new_window.stretch.time[0] != old_window.stretch.time[0]:
                break
            shared += len(self._rig.states)
        values[:shared] = old.unknowns.values(x)[:shared]
        moved = problem.unknowns.scaled(values)
        moved[: len(self._parameters)] = x[: len(self._parameters)]
        return problem, moved

    def _result(self, problem: Problem, x: Array, free: Mask) -> _Result:
        candidate = problem.candidate(x)
        fitted = list(itertools.compress(self._parameters, free))
        paths = {each.path for each in fitted}
        splits = {each.path[:-1] for each in fitted if each.is_share}
        numbers: dict[Key, float] = {
            key: value
            for key, value in zip(problem.candidates.keys, candidate.numbers.tolist(), strict=True)
            if key in paths or key[:-1] in splits
        }
        sensors = candidate.sensors
        own_delays = [self._rig.states.index(str(each.path[1])) for each in fitted if is_sensor_delay(each)]
        if DELAY in paths:
            numbers[DELAY] = candidate.delay
        elif self._sensors_give_delay and own_delays:
            numbers[DELAY] = float(sensors.delay[own_delays].min())
        rig, notes = with_numbers(self._rig, numbers, splits)
        delays = np.full(len(rig.states), rig.delay)
        delays[own_delays] = sensors.delay[own_delays]
        return _Result(rig, replace(sensors, delay=delays, rig_delay=rig.delay), notes)

    def result(self) -> _Result:
        """The fitted rig and sensors."""
        return self._result(self._problem, self._solution.x, self._solution.free)

    def diagnosis(self) -> Diagnosis:
        """Trial fits that start from this one."""
        if self._diagnosis is None:
            result = self.result()
            is_free = zip(self._parameters, self._solution.free, strict=False)
            paths = {each.path for each, free in is_free if free or each.rim_of is None}
            if self._sensors_give_delay:
                paths.add(DELAY)
            self._diagnosis = Diagnosis(self._problem, result.rig, result.sensors, paths, self._log, self._tick)
        return self._diagnosis

    def lacks_a_delay(self) -> bool:
        """Whether the rig has no delay, and one would explain the residuals better than anything else."""
        has_delay = any(each.path == DELAY or is_sensor_delay(each) for each in self._parameters)
        if has_delay or not has_pattern(self._problem, self._solution):
            return False
        if self.diagnosis().removed_by(DEAD_TIME) < _DELAY_EXPLAINS:
            return False
        return self.diagnosis().causes()[0].physics == DEAD_TIME.physics

    def held_out(self, share: float) -> Agreement | None:
        """Fit the same parameters to the beginning alone, and judge that fit on the last `share` of the log."""
        log = self._log
        rows = round((1 - share) * len(log))
        if min(rows, int(np.isfinite(log.levels[rows:]).any(axis=1).sum())) < FEWEST_ROWS:
            return None
        early, x = self._on(log.first(rows), self._solution.x)
        free = early.unknowns.everything()
        free[: len(self._parameters)] = self._solution.free[: len(self._parameters)]
        x = polish(early, descend(early, x[None], free, self._tick), free, self._tick)
        result = self._result(early, x, free)
        start_rows = [max(rows - begin, FEWEST_ROWS) for begin in log.first_rows]
        scored = rows_after(log, start_rows)
        if not np.isfinite(log.levels[scored]).any():
            return None
        return compare(result.rig, result.sensors, log, start_rows, scored)

    def _sharpened(self) -> tuple[Problem, Solution]:
        finer, x = self._on(self._log, self._solution.x, _FINAL_FINENESS)
        if len(finer.state_of) <= len(self._problem.state_of):
            return self._problem, self._solution
        solution = settle(finer, x, self._solution.free, self._tick)
        # A further term that only made up for the thinning has now come back to its old value.
        vanished = solution.free & finer.unknowns.is_optional & (np.abs(solution.x) < NEGLIGIBLE / 10)
        if vanished.any():
            solution = settle(finer, solution.x * ~vanished, solution.free & ~vanished, self._tick)
        return finer, solution

    def finished(self) -> Fit:
        """The fit, on more nodes, and judged on the whole log."""
        log = self._log
        problem, solution = self._sharpened()
        result = self._result(problem, solution.x, solution.free)
        estimates = estimates_of(problem, solution)
        if self._sensors_give_delay:
            of_sensors = [estimates[each.key] for each in self._parameters if is_sensor_delay(each)]
            nearest = min(of_sensors, key=lambda each: abs(each.value - result.rig.delay))
            estimates["delay"] = replace(nearest, key="delay")

        notes = [*result.notes, *doubts_of(problem, solution)]
        if len(log.stretches) > MAX_WINDOWS:
            notes.append(f"Only the {MAX_WINDOWS} longest of the log's {len(log.stretches)} stretches were fitted.")
        try:
            result.rig.equilibrium(result.rig.set_point)
        except InputError as error:
            notes.append(f"In the fitted rig, {error}")
        every_row = np.ones(len(log), dtype=bool)
        agreement = compare(result.rig, result.sensors, log, [len(stretch) for stretch in log.stretches], every_row)
        silenced = silenced_inputs(problem, solution, result.rig)
        return Fit(result.rig, result.sensors, estimates, agreement, None, None, tuple(notes), silenced=silenced)
