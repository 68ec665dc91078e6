"""Starting points for the search."""

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.identification.problem import Problem


def scattered(problem: Problem, centre: Array, free: Mask, count: int, random: np.random.Generator) -> Array:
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


def with_further_terms(problem: Problem, x: Array, count: int, random: np.random.Generator) -> Array:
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
