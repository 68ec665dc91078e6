"""Starting points for the search, as rows of `x`."""

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.identification.problem import Problem

_TRIED_SHARE = 0.6  # of the guesses: those in which each further term is set


def scattered(problem: Problem, free: Mask, count: int, random: np.random.Generator) -> Array:
    """Guesses around the file's values, from near to far. Levels that are measured start where they are."""
    unknowns = problem.unknowns
    width = np.where(unknowns.is_size, 1.0, 0.3)
    for at, window in enumerate(problem.windows):
        width[unknowns.of_start(at)] = 0.2 * np.isnan(window.levels).all(axis=0)
    moves = random.normal(size=(count, len(unknowns)))
    common_factor = random.normal(size=(count, 1))  # a rig that is faster or slower as a whole
    moves[:, unknowns.is_size] = 0.6 * moves[:, unknowns.is_size] + common_factor
    distances = np.linspace(0.1, 1.5, count)[:, None]
    return unknowns.clip(distances * width * free * moves)


def with_further_terms(problem: Problem, x: Array, count: int, random: np.random.Generator) -> Array:
    """Guesses near `x` with overflows and dead zones. The error has no slope towards a rim above the water."""
    guesses = np.tile(problem.unknowns.values(x), (count, 1))
    peaks = np.max([run.states.max(axis=0) for run in problem.simulate(x)], axis=0)
    readings = np.concatenate([window.levels for window in problem.windows])
    for at, each in enumerate(problem.parameters):
        tried = random.random(count) < _TRIED_SHARE
        if each.rim_of is not None:
            seen = readings[np.isfinite(readings[:, each.rim_of]), each.rim_of]
            rim = np.percentile(seen, 99) if len(seen) else peaks[each.rim_of] * random.uniform(0.5, 1.3, count)
            guesses[tried, at] = np.resize(np.clip(np.nan_to_num(rim), each.lowest, each.highest), count)[tried]
        elif each.is_share and not each.remainder:
            guesses[:, at] = random.random(count)
        elif each.step and each.value == each.lowest:
            guesses[:, at] += tried * random.uniform(0, 0.3 * each.step, count)
    return problem.unknowns.clip(problem.unknowns.scaled(guesses))
