"""Finds the best fit, with no more free parameters than the log supports.

1. Fit the parameters that every rig has, from many starts.
2. If the residuals are more than noise, fit again with the further terms: dead zones, heads, overflows.
3. Put back to the file's value each further term that earns no place, and each parameter that the log leaves open.
"""

import numpy as np

from tank_control.arrays import Array
from tank_control.identification.guesses import scattered, with_further_terms
from tank_control.identification.problem import Problem
from tank_control.identification.pruning import Pruning
from tank_control.identification.solution import NEGLIGIBLE, Solution, has_pattern, settle
from tank_control.identification.solving import Tick, best_of, descend

_GUESSES_A_START = 24
_MOST_HALVINGS = 3


def first_fit(problem: Problem, starts: int, tick: Tick) -> Array:
    """The best fit of the usual parameters, from the file's values and from `starts - 1` scattered ones."""
    free = ~problem.unknowns.is_optional
    guesses = np.zeros((1, len(free)))
    if starts > 1:
        others = scattered(problem, free, _GUESSES_A_START * starts, np.random.default_rng(0))
        guesses = np.vstack([guesses, best_of(problem, others, starts - 1)])
    return descend(problem, guesses, free, tick)


def refine(problem: Problem, x: Array, starts: int, tick: Tick) -> Solution:
    """From the first fit to the final one."""
    solution = settle(problem, x, ~problem.unknowns.is_optional, tick)
    plain = solution.x
    if not solution.free.all() and (has_pattern(problem, solution) or _one_term_would_help(problem, solution)):
        solution = _with_every_term(problem, plain, starts, tick)
    if _shorten_steps(problem, solution.x):
        solution = settle(problem, solution.x, solution.free, tick)
    return Pruning(problem, plain, tick).simplest(solution)


def _one_term_would_help(problem: Problem, solution: Solution) -> bool:
    """Whether any further term alone would explain a significant part of the residuals."""
    information = solution.information
    for at in np.flatnonzero(~solution.free):
        free = solution.free.copy()
        free[at] = True
        move = problem.unknowns.clip(-information.inverse(free) @ information.gradient)[at]
        if abs(move) > max(3 * information.deviations(free)[at], NEGLIGIBLE):
            return True
    return False


def _with_every_term(problem: Problem, plain: Array, starts: int, tick: Tick) -> Solution:
    random = np.random.default_rng(1)
    near = with_further_terms(problem, plain, _GUESSES_A_START * starts, random)
    # Without a term that it needed, the first fit may have run far away, so the file's values get another turn.
    origin = np.zeros(len(plain))
    afresh = with_further_terms(problem, origin, starts // 4, random)
    guesses = np.vstack([plain, origin, best_of(problem, near, starts // 2 + 1), near[: starts // 4], afresh])
    everything = problem.unknowns.everything()
    return settle(problem, descend(problem, guesses, everything, tick), everything, tick)


def _shorten_steps(problem: Problem, x: Array) -> bool:
    """Halve the integration step while its error shows beside the noise, as where a tank runs dry. True if it did."""
    first_step = problem.longest_step
    before = problem.residuals(x)
    for _ in range(_MOST_HALVINGS):
        longest = problem.longest_step
        problem.use_steps_of(max(float(grid.durations.max()) for grid in problem.grids) / 2)
        after = problem.residuals(x)
        if np.sum((after - before) ** 2) < max(1.0, 0.003 * len(after)):
            problem.use_steps_of(longest)
            break
        before = after
    return problem.longest_step < first_step
