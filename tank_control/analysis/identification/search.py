"""Finds the best fit, with no more free parameters than the log supports.

1. Fit the parameters that every rig has, from many starts.
2. If the residuals are more than noise, fit again with the further terms: dead zones, heads, overflows.
3. Put back to the file's value each further term that earns no place, and each parameter that the log leaves open.
"""

from dataclasses import dataclass

import numpy as np

from tank_control.analysis.identification.parameters import Use
from tank_control.analysis.identification.problem import Problem
from tank_control.analysis.identification.solving import Tick, best_of, descend, polish
from tank_control.analysis.identification.uncertainty import Information, reweigh
from tank_control.arrays import Array, Mask

OPEN = 0.25  # a standard deviation above this, in scaled units, leaves a parameter undetermined
_SIGNIFICANT = 3.5  # standard deviations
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


def _scattered(problem: Problem, centre: Array, free: Mask, count: int, random: np.random.Generator) -> Array:
    """Guesses around `centre`, from near to far. Levels that are measured start where they are."""
    width = np.ones(problem.size)
    width[: len(problem.parameters)] = [1.0 if each.step is None else 0.3 for each in problem.parameters]
    width[len(problem.parameters) :] = np.concatenate([0.2 * np.isnan(w.levels).all(axis=0) for w in problem.windows])
    moves = random.normal(size=(count, problem.size))
    sizes = np.flatnonzero([each.step is None for each in problem.parameters])
    moves[:, sizes] = 0.6 * moves[:, sizes] + random.normal(size=(count, 1))  # a rig that is faster as a whole
    return np.clip(
        centre + np.linspace(0.1, 1.5, count)[:, None] * width * free * moves, problem.lowest, problem.highest
    )


def _with_further_terms(problem: Problem, x: Array, count: int, random: np.random.Generator) -> Array:
    """Guesses near `x` in which tanks overflow: the error has no slope towards a height that is never reached."""
    guesses = np.tile(problem.values(x), (count, 1))
    peaks = np.concatenate(problem.simulate(x[None]))[:, 0].max(axis=0)
    readings = np.concatenate([window.levels for window in problem.windows])
    for at, each in enumerate(problem.parameters):
        chosen = random.random(count) < 0.6
        if each.field == "height":
            seen = readings[np.isfinite(readings[:, each.index[0]]), each.index[0]]
            top = np.percentile(seen, 99) if len(seen) else peaks[each.index[0]] * random.uniform(0.5, 1.3, count)
            guesses[:, at] = np.where(chosen, np.clip(top, each.lowest, each.highest), guesses[:, at])
        elif each.field == "spills":
            guesses[:, at] = random.random(count)
        elif each.field in ("dead_zone", "head") and each.step:
            guesses[:, at] += chosen * random.uniform(0, 0.3 * each.step, count)
    return np.clip(problem.scaled(guesses), problem.lowest, problem.highest)


def _prune(problem: Problem, solution: Solution) -> tuple[Array, Mask]:
    """Hold, one at a time, what has no claim to be fitted. The others follow along the linearised model."""
    x, free, information = solution.x.copy(), solution.free.copy(), solution.information
    optional = _uses(problem, Use.IF_NEEDED)
    while True:
        inverse, deviations = information.inverse(free), information.deviations(free)
        ranks = {}
        for at, each in enumerate(problem.parameters):
            if not free[at]:
                continue
            undetermined, rise = deviations[at] > OPEN, x[at] ** 2 / inverse[at, at]
            needed = abs(x[at]) > _SIGNIFICANT * deviations[at]
            needed |= rise > max(_WORTHWHILE * information.chi_squared, _SIGNIFICANT**2)
            if optional[at] and (not needed or abs(x[at]) < _NEGLIGIBLE):
                # The linearisation says little of a parameter that can be traded for another at no cost.
                traded = inverse[at, at] > 1
                ranks[at] = (0, _LEAST_LIKELY.index(each.field), rise) if traded else (1, 0, rise)
            elif undetermined and not needed:
                ranks[at] = (2, 0 if each.step else 1, -float(deviations[at]))
        if not ranks:
            return x, free
        held = min(ranks, key=lambda at: ranks[at])
        x -= inverse[:, held] * x[held] / inverse[held, held]
        x[held], free[held] = 0.0, False


def _settle(problem: Problem, x: Array, free: Mask, tick: Tick) -> Solution:
    reweigh(problem, x)
    x = polish(problem, x, free, tick)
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


def first_fit(problem: Problem, starts: int, tick: Tick) -> Array:
    """The best fit of the usual parameters, from the file's values and from `starts - 1` scattered ones."""
    free, origin = ~_uses(problem, Use.IF_NEEDED), np.zeros(problem.size)
    guesses = origin[None]
    if starts > 1:
        scattered = _scattered(problem, origin, free, _GUESSES_A_START * starts, np.random.default_rng(0))
        guesses = np.vstack([origin, best_of(problem, scattered, starts - 1)])
    return descend(problem, guesses, free, tick)


def refine(problem: Problem, x: Array, starts: int, tick: Tick) -> Solution:
    """From the first fit to the final one."""
    solution = _settle(problem, x, ~_uses(problem, Use.IF_NEEDED), tick)
    if not solution.free.all() and _asks_for_more(problem, solution):
        guesses = _with_further_terms(problem, solution.x, _GUESSES_A_START * starts, np.random.default_rng(1))
        guesses = np.vstack([solution.x, best_of(problem, guesses, starts // 2 + 1), guesses[: starts // 2]])
        everything = np.ones(problem.size, dtype=bool)
        solution = _settle(problem, descend(problem, guesses, everything, tick, iterations=40), everything, tick)
    while True:
        x, free = _prune(problem, solution)
        if np.array_equal(free, solution.free):
            return solution
        x = descend(problem, np.vstack([x, solution.x * free, np.zeros_like(x)]), free, tick)
        solution = _settle(problem, x, free, tick)
