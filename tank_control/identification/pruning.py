"""Puts parameters back to the file's values: those that the log leaves open, and further terms that earn no place.

The linearised problem proposes which to put back, and a fit without them decides.
"""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.identification.overflows import overflow_is_seen
from tank_control.identification.problem import Problem
from tank_control.identification.solution import NEGLIGIBLE, UNDETERMINED, Solution, settle
from tank_control.identification.solving import Tick, best_of, cost, descend

_SIGNIFICANT = 3.5  # standard deviations
_BEYOND_DOUBT = 12.0  # standard deviations
_CLEAR = 25.0  # in chi-squared
_WORTHWHILE = 0.1  # of the squared error: a term that removes this much stays, however slow the residuals
_DECISIVE = 0.75  # of the squared error: what the loss of a rim that no sensor sees must add
_TELLING = 1 / 3  # likewise for a rim above a saturated sensor, which can trim no peak that the log shows


@dataclass(frozen=True)
class _Removal:
    """One unknown to put back, and where the linearised problem puts the others once it and those before it are."""

    unknown: int
    expected: Array


@dataclass(frozen=True)
class _Refit:
    x: Array
    free: Mask
    added_cost: float


def _without(x: Array, inverse: Array, unknown: int) -> Array:
    """The minimum of the linearised problem with one unknown held at 0."""
    moved = x - inverse[:, unknown] * x[unknown] / inverse[unknown, unknown]
    moved[unknown] = 0.0
    return np.asarray(moved)


class Pruning:
    """Simplifies solutions of `problem`. `plain` is its minimum with no further term."""

    def __init__(self, problem: Problem, plain: Array, tick: Tick) -> None:
        self._problem = problem
        self._plain = plain
        self._tick = tick
        self._needed: set[int] = set()  # a fit without one of these was clearly worse
        self._challenged: set[int] = set()

    def simplest(self, solution: Solution) -> Solution:
        """The solution from which nothing more can be put back."""
        while simpler := self._without_weakest(solution) or self._without_doubtful(solution):
            solution = settle(self._problem, simpler.x, simpler.free, self._tick)
        return solution

    def _refit(self, solution: Solution, held: list[int], guesses: list[Array]) -> _Refit:
        """The best fit with `held` put back too."""
        problem = self._problem
        free = solution.free.copy()
        free[held] = False
        starts = best_of(problem, problem.unknowns.clip(np.vstack([solution.x, *guesses]) * free), 2)
        x = descend(problem, starts, free, self._tick, iterations=20)
        return _Refit(x, free, cost(problem, x) - cost(problem, solution.x))

    def _without_weakest(self, solution: Solution) -> _Refit | None:
        """Put back all that look weak or, if that costs more than expected, the weaker half, and so on."""
        while removals := self._removals(solution):
            while removals:
                held = [removal.unknown for removal in removals]
                refit = self._refit(solution, held, [removals[-1].expected, self._plain])
                allowed = max(_CLEAR + 3 * len(held), 1.5 * _WORTHWHILE * solution.information.chi_squared)
                if refit.added_cost < allowed:
                    return refit
                if len(held) == 1:
                    self._needed.update(held)
                removals = removals[: len(removals) // 2]
        return None

    def _removals(self, solution: Solution) -> list[_Removal]:
        """What has no claim to be fitted, weakest first."""
        x = solution.x
        free = solution.free.copy()
        removals = []
        while (weakest := self._weakest(solution, x, free)) is not None:
            x = _without(x, solution.information.inverse(free), weakest)
            free[weakest] = False
            removals.append(_Removal(weakest, x))
        return removals

    def _weakest(self, solution: Solution, x: Array, free: Mask) -> int | None:
        information = solution.information
        inverse = information.inverse(free)
        deviations = information.deviations(free)
        ranks: dict[int, tuple[float, ...]] = {}
        for at, parameter in enumerate(self._problem.parameters):
            if not free[at] or at in self._needed:
                continue
            is_undetermined = deviations[at] > UNDETERMINED
            if parameter.rim_of is not None and not is_undetermined:
                continue  # the tank overflows in the model; `_without_doubtful` asks whether it does in the log
            added_cost = x[at] ** 2 / inverse[at, at]
            is_significant = abs(x[at]) > _SIGNIFICANT * deviations[at]
            is_worthwhile = added_cost > max(_WORTHWHILE * information.chi_squared, _SIGNIFICANT**2)
            has_claim = is_significant or is_worthwhile
            if self._problem.unknowns.is_optional[at] and (not has_claim or abs(x[at]) < NEGLIGIBLE):
                # The linearisation says little of a parameter that can be traded for another at no cost.
                is_traded = inverse[at, at] > 1
                ranks[at] = (0, parameter.likelihood, added_cost) if is_traded else (1, 0, added_cost)
            elif is_undetermined and not has_claim:
                ranks[at] = (2, parameter.step is None, -deviations[at])
        if not ranks:
            return None
        weakest = min(ranks, key=lambda at: ranks[at])
        if ranks[weakest][0] < 2:
            return weakest
        # Of those that are about equally open, keep the one that leaves the others nearest to the file's values.
        rivals = [
            at for at in ranks if ranks[at][:2] == ranks[weakest][:2] and deviations[at] > 0.7 * deviations[weakest]
        ]
        count = len(self._problem.parameters)
        return min(rivals, key=lambda at: float(np.abs(_without(x, inverse, at)[:count]).sum()))

    def _without_doubtful(self, solution: Solution) -> _Refit | None:
        """Put back a further term that only looked significant. Near a kink, the linearisation misleads."""
        for at in np.flatnonzero(self._problem.unknowns.is_optional & solution.free).tolist():
            if at in self._challenged:
                continue
            self._challenged.add(at)
            is_rim = self._problem.parameters[at].rim_of is not None
            if refit := self._without_rim(solution, at) if is_rim else self._without_term(solution, at):
                return refit
        return None

    def _without_term(self, solution: Solution, at: int) -> _Refit | None:
        information = solution.information
        inverse = information.inverse(solution.free)
        deviation = information.deviations(solution.free)[at]
        if abs(solution.x[at]) > _BEYOND_DOUBT * deviation:
            return None
        refit = self._refit(solution, [at], [_without(solution.x, inverse, at)])
        # Slow residuals make a rise in chi-squared less significant than it looks.
        inflation = deviation**2 / inverse[at, at]
        allowed = max(_SIGNIFICANT**2, min(_SIGNIFICANT**2 * inflation, _WORTHWHILE * information.chi_squared))
        return refit if refit.added_cost < allowed else None

    def _without_rim(self, solution: Solution, at: int) -> _Refit | None:
        """A rim stays if the tank's readings show it.

        Where no sensor could, it must leave nothing but noise, or else remove much of the squared error.
        """
        seen = overflow_is_seen(self._problem, solution.x, at)
        if seen or (seen is None and solution.x[at] > 0):
            return None
        refit = self._refit(solution, [at], [self._plain])
        information = solution.information
        share = _TELLING if self._problem.parameters[at].rim_of in self._problem.state_of else _DECISIVE
        is_decisive = refit.added_cost > max(_CLEAR, 0.0 if information.white else share * information.chi_squared)
        return None if seen is None and is_decisive else refit
