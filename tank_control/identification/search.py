"""Finds the best fit, with no more free parameters than the log supports.

1. Fit the parameters that every rig has, from many starts.
2. If the residuals are more than noise, fit again with the further terms: dead zones, heads, overflows.
3. Put back to the file's value each further term that earns no place, and each parameter that the log leaves open.
"""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.identification.guesses import scattered, with_further_terms
from tank_control.identification.parameters import Use
from tank_control.identification.problem import Problem
from tank_control.identification.solving import Tick, best_of, cost, descend, polish
from tank_control.identification.uncertainty import Information, reweigh

OPEN = 0.25  # a standard deviation above this, in scaled units, leaves a parameter undetermined
_SIGNIFICANT = 3.5  # standard deviations
_BEYOND_DOUBT = 12.0
_CLEAR = 25.0  # in chi-squared: a height can be tried in many places, so it needs more
_WORTHWHILE = 0.1  # of the squared error: a term that removes this much stays, however slow the residuals
_NEGLIGIBLE = 0.005  # in scaled units
_GUESSES_A_START = 24
# Where two terms can stand in for each other, the one earlier here goes first.
_LEAST_LIKELY = ("head", "cools", "ambient", "dead_zone", "spills", "height")


@dataclass(frozen=True)
class Solution:
    """The unknowns, which of them were fitted, and what the log says of them."""

    x: Array
    free: Mask
    information: Information


def _uses(problem: Problem, use: Use) -> Mask:
    mask = np.zeros(problem.size, dtype=bool)
    mask[: len(problem.parameters)] = [each.use is use for each in problem.parameters]
    return mask


def _holds(problem: Problem, solution: Solution, proven: Mask) -> list[tuple[int, Array]]:
    """What has no claim to be fitted, weakest first, with where the linearised model puts the rest as each is held."""
    x, free, information = solution.x.copy(), solution.free.copy(), solution.information
    optional, holds = _uses(problem, Use.IF_NEEDED), list[tuple[int, Array]]()
    while True:
        inverse, deviations = information.inverse(free), information.deviations(free)
        ranks = {}
        for at, each in enumerate(problem.parameters):
            if not free[at] or proven[at]:
                continue
            undetermined, rise = deviations[at] > OPEN, x[at] ** 2 / inverse[at, at]
            needed = abs(x[at]) > _SIGNIFICANT * deviations[at]
            needed |= rise > max(_WORTHWHILE * information.chi_squared, _SIGNIFICANT**2)
            if each.field == "height" and not undetermined:
                continue  # the tank overflows in the model; `_doubtful` asks whether it does in the log
            if optional[at] and (not needed or abs(x[at]) < _NEGLIGIBLE):
                # The linearisation says little of a parameter that can be traded for another at no cost.
                traded = inverse[at, at] > 1
                ranks[at] = (0, _LEAST_LIKELY.index(each.field), rise) if traded else (1, 0, rise)
            elif undetermined and not needed:
                ranks[at] = (2, 0 if each.step else 1, -float(deviations[at]))
        if not ranks:
            return holds
        held = min(ranks, key=lambda at: ranks[at])
        x -= inverse[:, held] * x[held] / inverse[held, held]
        x[held], free[held] = 0.0, False
        holds.append((held, x * free))


def _shorten_steps(problem: Problem, x: Array) -> bool:
    """Halve the integration step, twice at most, while its error shows beside the noise, as where a tank runs dry."""
    before = problem.residuals(x[None])
    for halvings in range(2):
        problem.coarse /= 2
        after = problem.residuals(x[None])
        if np.sum((after - before) ** 2) < max(1.0, 0.003 * after.size):
            problem.coarse *= 2
            return halvings > 0
        before = after
    return True


def settle(problem: Problem, x: Array, free: Mask, tick: Tick) -> Solution:
    """The minimum near `x`, with each sensor weighted by its residuals."""
    reweigh(problem, x)
    x = polish(problem, descend(problem, x[None], free, tick), free, tick)
    reweigh(problem, x)
    return Solution(x, free, Information.at(problem, x))


def _asks_for_more(problem: Problem, solution: Solution) -> bool:
    """Whether the residuals have a pattern, or a further term alone would explain a significant part of them."""
    information = solution.information
    for at in np.flatnonzero(~solution.free):
        free = solution.free.copy()
        free[at] = True
        move = -(information.inverse(free) @ (information.gradient * free))[at]
        move = np.clip(move, problem.lowest[at], problem.highest[at])
        if abs(move) > max(3 * information.deviations(free)[at], _NEGLIGIBLE):
            return True
    return not information.white and bool(
        np.any(problem.noise[problem.state_of] > 1e-4 * problem.rig.span[problem.state_of])
    )


def _refit(
    problem: Problem, solution: Solution, held: list[int], guesses: list[Array], tick: Tick
) -> tuple[Array, Mask, float]:
    """The best fit with `held` put back too, what is free in it, and how much it adds to the cost."""
    free = solution.free.copy()
    free[held] = False
    both = np.vstack(
        [
            solution.x,
            descend(problem, best_of(problem, np.vstack([solution.x, *guesses]) * free, 2), free, tick, iterations=20),
        ]
    )
    before, after = cost(problem.residuals(both), both)
    return both[1], free, float(after - before)


def _pruned(problem: Problem, solution: Solution, proven: Mask, plain: Array, tick: Tick) -> Solution | None:
    """The fit with the weakest parameters put back, or None. One that is missed more than foreseen is `proven`."""
    while holds := _holds(problem, solution, proven):
        while holds:
            x, free, rise = _refit(problem, solution, [at for at, _ in holds], [holds[-1][1], plain], tick)
            if rise < max(_CLEAR + 3 * len(holds), 1.5 * _WORTHWHILE * solution.information.chi_squared):
                return settle(problem, x, free, tick)
            proven[holds[0][0]] = len(holds) == 1
            holds = holds[: len(holds) // 2]
    return None


def _doubtful(problem: Problem, solution: Solution, proven: Mask, plain: Array, tick: Tick) -> Solution | None:
    """The fit without a further term that only looked significant, or None. Each that passes is marked `proven`.

    Near a kink the linearisation misleads: any height just below a peak trims it, and so has a tiny uncertainty.
    The fits with and without the term are therefore compared.
    """
    information, values = solution.information, problem.values(solution.x)
    inverse, deviations = information.inverse(solution.free), information.deviations(solution.free)
    for at in np.flatnonzero(_uses(problem, Use.IF_NEEDED) & solution.free & ~proven).tolist():
        each, proven[at] = problem.parameters[at], True
        lowered = each.field == "height" and solution.x[at] < 0
        if not lowered and (each.field == "height" or abs(solution.x[at]) > _BEYOND_DOUBT * deviations[at]):
            continue
        foreseen = solution.x - inverse[:, at] * solution.x[at] / inverse[at, at]
        x, free, rise = _refit(problem, solution, [at], [plain if lowered else foreseen], tick)
        least, tank = _CLEAR if lowered else _SIGNIFICANT**2, each.index[0]
        if lowered:
            levels = np.concatenate(problem.simulate(np.vstack([solution.x, x])))[..., tank]
            if levels[:, 1].max() >= each.value:
                continue  # it overflows at either height
            readings = np.concatenate([window.levels[:, tank] for window in problem.windows])
            rise *= _is_flat(readings, levels[:, 0] >= values[at], problem.rig.span[tank])
        if rise < max(least, min(least * deviations[at] ** 2 / inverse[at, at], _WORTHWHILE * information.chi_squared)):
            return settle(problem, x, free, tick)
    return None


def _is_flat(readings: Array, full: Mask, span: float) -> bool:
    """Whether a tank's readings, if it has any, stay at their top while the model has it full."""
    known = np.isfinite(readings)
    if not known.any():
        return True
    top, noise = np.percentile(readings[known], 99), np.median(np.abs(np.diff(readings[known])))
    return bool(np.sum(full & known) >= 3 and top - np.median(readings[full & known]) < 3 * noise + 0.002 * span)


def first_fit(problem: Problem, starts: int, tick: Tick) -> Array:
    """The best fit of the usual parameters, from the file's values and from `starts - 1` scattered ones."""
    free, origin = ~_uses(problem, Use.IF_NEEDED), np.zeros(problem.size)
    guesses = origin[None]
    if starts > 1:
        others = scattered(problem, origin, free, _GUESSES_A_START * starts, np.random.default_rng(0))
        guesses = np.vstack([origin, best_of(problem, others, starts - 1)])
    return descend(problem, guesses, free, tick)


def refine(problem: Problem, x: Array, starts: int, tick: Tick) -> Solution:
    """From the first fit to the final one."""
    solution = settle(problem, x, ~_uses(problem, Use.IF_NEEDED), tick)
    plain = solution.x
    if not solution.free.all() and _asks_for_more(problem, solution):
        random, origin = np.random.default_rng(1), np.zeros(problem.size)
        near = with_further_terms(problem, plain, _GUESSES_A_START * starts, random)
        # Without a term that it needed, the first fit may have run far away, so the file's values get another turn.
        anew = with_further_terms(problem, origin, starts // 4 + 1, random)[1:]
        guesses = np.vstack([plain, origin, best_of(problem, near, starts // 2 + 1), near[: starts // 4], anew])
        everything = np.ones(problem.size, dtype=bool)
        solution = settle(problem, descend(problem, guesses, everything, tick, iterations=40), everything, tick)
    if _shorten_steps(problem, solution.x):
        solution = settle(problem, solution.x, solution.free, tick)
    needed, tested = np.zeros((2, problem.size), dtype=bool)
    while simpler := _pruned(problem, solution, needed, plain, tick) or _doubtful(
        problem, solution, tested, plain, tick
    ):
        solution = simpler
    return solution
