"""Minimises the simulation error under Huber's loss: many starts side by side, then `least_squares` on the best."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from tank_control.arrays import Array, Mask
from tank_control.identification.problem import PRIOR, Problem

OUTLIER = 2.5  # standard deviations, beyond which a residual counts linearly
_LONGEST_MOVE = 1.0
_SAME = 0.05  # starts that come this close in every unknown are heading for one minimum
_MOST_ENTRIES = 1e7  # of the arrays of one batch

Tick = Callable[[], None]


def cost(residuals: Array, x: Array) -> Array:
    """Twice Huber's loss, with the prior: chi-squared where no residual is an outlier."""
    size = np.abs(residuals)
    inner = np.minimum(size, OUTLIER)
    total: Array = (inner * (2 * size - inner)).sum(axis=-1) + ((x / PRIOR) ** 2).sum(axis=-1)
    return total


def best_of(problem: Problem, guesses: Array, count: int) -> Array:
    """The `count` guesses with the least cost."""
    parts = np.array_split(guesses, 1 + int(len(guesses) * len(problem.state_of) / _MOST_ENTRIES))
    costs = np.concatenate([cost(problem.residuals(part), part) for part in parts if len(part)])
    return guesses[np.argsort(costs)[:count]]


class _Descent:
    """Levenberg-Marquardt steps from one start, within the bounds."""

    def __init__(self, problem: Problem, free: Mask, start: Array) -> None:
        self._problem, self._free = problem, free
        self.x = self.trial = start
        self.cost = self._promise = np.inf
        self._damping = 1e-3
        self._costs: list[float] = []

    def judge(self, residuals: Array, levels: list[Array]) -> None:
        """Take in what `trial` gave, and propose the next."""
        problem, free, new = self._problem, self._free, float(cost(residuals, self.trial))
        if new < self.cost:
            self.x, self.cost, self._damping = self.trial, new, max(self._damping / 10, 1e-12)
            jacobian = problem.jacobian(self.x, levels, free)
            weighted = jacobian.T * (OUTLIER / np.maximum(np.abs(residuals), OUTLIER))
            self._gradient = weighted @ residuals + self.x[free] / PRIOR**2
            self._hessian = weighted @ jacobian + np.eye(len(weighted)) / PRIOR**2
            self._promise = -float(self._gradient @ self._move(1e-12))
            self._costs.append(new)
        else:
            self._damping *= 10 if self._damping > 1e-6 else 30
        move = self._move(self._damping)
        move /= max(np.abs(move).max() / _LONGEST_MOVE, 1.0)
        self.trial = self.x.copy()
        self.trial[free] += move
        self.trial = np.clip(self.trial, problem.lowest, problem.highest)

    def _move(self, damping: float) -> Array:
        """The damped Gauss-Newton step, with each unknown held that is at a bound and would leave it."""
        here, curvature = self.x[self._free], np.diag(self._hessian)
        low, high = here < self._problem.lowest[self._free] + 1e-7, here > self._problem.highest[self._free] - 1e-7
        damped = self._hessian + np.diag(damping * (curvature + 0.01 * curvature.mean()))
        movable = ~np.where(self._gradient > 0, low, high)
        while True:
            move = np.zeros(len(here))
            move[movable] = -np.linalg.solve(damped[np.ix_(movable, movable)], self._gradient[movable])
            if not (leaving := (low & (move < 0)) | (high & (move > 0))).any():
                return move
            movable &= ~leaving

    def worth_following(self, rivals: list["_Descent"]) -> bool:
        """Whether it is still moving, and could yet become the best."""
        better = [rival for rival in rivals if rival.cost < self.cost]
        if self._damping > 1e2 or any(np.abs(rival.x - self.x).max() < _SAME for rival in better):
            return False
        behind = self.cost - min(rival.cost for rival in rivals)
        lately = self._costs[-4] - self.cost if len(self._costs) > 3 else np.inf
        return self._promise > max(1e-4 * self.cost, behind / 3) and lately > max(2e-4 * self.cost, behind / 5)


def descend(problem: Problem, starts: Array, free: Mask, tick: Tick, iterations: int = 40) -> Array:
    """The best of the minima that are reached from `starts`. They are simulated together, and the laggards dropped."""
    descents = moving = [_Descent(problem, free, start) for start in np.clip(starts, problem.lowest, problem.highest)]
    for iteration in range(iterations):
        tick()
        trials = np.array([descent.trial for descent in moving])
        levels = problem.simulate(trials)
        for at, (descent, residuals) in enumerate(zip(moving, problem.residuals(trials, levels), strict=True)):
            descent.judge(residuals, [part[:, at] for part in levels])
        moving = sorted((each for each in moving if each.worth_following(descents)), key=lambda each: each.cost)
        moving = moving[: max(2, len(descents) >> iteration // 4)]
        if not moving:
            break
    return min(descents, key=lambda descent: descent.cost).x


def polish(problem: Problem, start: Array, free: Mask, tick: Tick) -> Array:
    """The minimum near `start`, by `scipy.optimize.least_squares` within the bounds."""
    x, prior = start.copy(), np.eye(free.sum()) / PRIOR
    latest: dict[bytes, list[Array]] = {}

    def levels(unknowns: Array) -> list[Array]:
        x[free] = unknowns
        if (key := unknowns.tobytes()) not in latest:
            latest.clear()
            latest[key] = problem.simulate(x[None])
        return latest[key]

    def residuals(unknowns: Array) -> Array:
        tick()
        simulated = levels(unknowns)
        return np.concatenate([problem.residuals(x[None], simulated)[0], unknowns / PRIOR])

    def jacobian(unknowns: Array) -> Array:
        simulated = [part[:, 0] for part in levels(unknowns)]
        return np.vstack([problem.jacobian(x, simulated, free), prior])

    bounds = problem.lowest[free], problem.highest[free]
    result = least_squares(
        residuals,
        np.clip(start[free], *bounds),
        jacobian,
        bounds,
        loss="huber",
        f_scale=OUTLIER,
        ftol=1e-5,
        max_nfev=12,
    )
    x[free] = result.x
    return x
