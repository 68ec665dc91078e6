"""Minimises the simulation error under Huber's loss: many starts side by side, then `least_squares` on the best."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from tank_control.arrays import Array, Mask
from tank_control.identification.problem import Problem
from tank_control.plants.model.trajectories import Run

OUTLIER = 2.5  # standard deviations, beyond which a residual counts linearly
PRIOR = 3.0  # a faint pull towards x = 0, of this standard deviation, settles what the log leaves open
_LONGEST_MOVE = 1.0
_SAME = 0.05  # starts that come this close in every unknown are heading for one minimum
_LEAST_DAMPING = 1e-12
_MOST_DAMPING = 1e2

Tick = Callable[[], None]
"""Called once an iteration, to show progress."""


def _huber(residuals: Array, x: Array) -> float:
    size = np.abs(residuals)
    inner = np.minimum(size, OUTLIER)
    return float(inner @ (2 * size - inner) + x @ x / PRIOR**2)


def cost(problem: Problem, x: Array) -> float:
    """Twice Huber's loss, with the prior: chi-squared where no residual is an outlier."""
    return _huber(problem.residuals(x), x)


def best_of(problem: Problem, guesses: Array, count: int) -> Array:
    """The `count` rows of `guesses` with the least cost."""
    return guesses[np.argsort([cost(problem, guess) for guess in guesses])[:count]]


class _Descent:
    """Levenberg-Marquardt steps from one start, within the bounds."""

    def __init__(self, problem: Problem, free: Mask, start: Array) -> None:
        self._problem = problem
        self._free = free
        self.x = start
        self.cost = np.inf
        self._trial = start
        self._expected_gain = np.inf  # of an undamped step
        self._damping = 1e-3
        self._costs: list[float] = []

    def step(self) -> None:
        """Try the proposed point, keep it if it is better, and propose the next."""
        runs = self._problem.simulate(self._trial)
        residuals = self._problem.residuals(self._trial, runs)
        trial_cost = _huber(residuals, self._trial)
        if trial_cost < self.cost:
            self.x = self._trial
            self.cost = trial_cost
            self._costs.append(trial_cost)
            self._damping = max(self._damping / 10, _LEAST_DAMPING)
            self._linearise(residuals, runs)
        else:
            self._damping *= 10 if self._damping > 1e-6 else 30
        move = np.zeros(len(self.x))
        move[self._free] = self._move(self._damping)
        self._trial = self._problem.unknowns.clip(self.x + move / max(np.abs(move).max() / _LONGEST_MOVE, 1.0))

    def _linearise(self, residuals: Array, runs: list[Run]) -> None:
        jacobian = self._problem.jacobian(self.x, runs, self._free)
        weighted = jacobian.T * (OUTLIER / np.maximum(np.abs(residuals), OUTLIER))
        self._gradient = weighted @ residuals + self.x[self._free] / PRIOR**2
        self._hessian = weighted @ jacobian + np.eye(len(weighted)) / PRIOR**2
        self._expected_gain = -float(self._gradient @ self._move(_LEAST_DAMPING))

    def _move(self, damping: float) -> Array:
        """The damped Gauss-Newton step, with each unknown held that is at a bound and would leave it."""
        unknowns = self._problem.unknowns
        at_lowest = (self.x < unknowns.lowest + 1e-7)[self._free]
        at_highest = (self.x > unknowns.highest - 1e-7)[self._free]
        curvature = np.diag(self._hessian)
        damped = self._hessian + np.diag(damping * (curvature + 0.01 * curvature.mean()))
        movable = ~np.where(self._gradient > 0, at_lowest, at_highest)
        while True:
            move = np.zeros(len(curvature))
            move[movable] = -np.linalg.solve(damped[np.ix_(movable, movable)], self._gradient[movable])
            leaving = (at_lowest & (move < 0)) | (at_highest & (move > 0))
            if not leaving.any():
                return move
            movable &= ~leaving

    def worth_following(self, rivals: list["_Descent"]) -> bool:
        """Whether it is still moving, and could yet become the best."""
        follows_a_better = any(rival.cost < self.cost and np.abs(rival.x - self.x).max() < _SAME for rival in rivals)
        if self._damping > _MOST_DAMPING or follows_a_better:
            return False
        behind = self.cost - min(rival.cost for rival in rivals)
        recent_gain = self._costs[-4] - self.cost if len(self._costs) > 3 else np.inf
        is_promising = self._expected_gain > max(1e-4 * self.cost, behind / 3)
        return is_promising and recent_gain > max(2e-4 * self.cost, behind / 5)


def descend(problem: Problem, starts: Array, free: Mask, tick: Tick, iterations: int = 40) -> Array:
    """The best of the minima that are reached from the rows of `starts`. Half are dropped every four iterations."""
    descents = [_Descent(problem, free, start) for start in problem.unknowns.clip(starts)]
    moving = descents
    for iteration in range(iterations):
        tick()
        for descent in moving:
            descent.step()
        moving = sorted((each for each in moving if each.worth_following(descents)), key=lambda each: each.cost)
        moving = moving[: max(2, len(descents) // 2 ** (iteration // 4))]
        if not moving:
            break
    return min(descents, key=lambda descent: descent.cost).x


def polish(problem: Problem, start: Array, free: Mask, tick: Tick) -> Array:
    """The minimum near `start`, by `scipy.optimize.least_squares` within the bounds."""
    x = problem.unknowns.clip(start)
    latest: dict[bytes, list[Run]] = {}  # the Jacobian is asked for where the residuals just were

    def runs_at(moved: Array) -> list[Run]:
        x[free] = moved
        if moved.tobytes() not in latest:
            latest.clear()
            latest[moved.tobytes()] = problem.simulate(x)
        return latest[moved.tobytes()]

    def residuals(moved: Array) -> Array:
        tick()
        runs = runs_at(moved)
        return np.concatenate([problem.residuals(x, runs), moved / PRIOR])

    def jacobian(moved: Array) -> Array:
        runs = runs_at(moved)
        return np.vstack([problem.jacobian(x, runs, free), np.eye(len(moved)) / PRIOR])

    bounds = (problem.unknowns.lowest[free], problem.unknowns.highest[free])
    result = least_squares(residuals, x[free], jacobian, bounds, loss="huber", f_scale=OUTLIER, ftol=1e-5, max_nfev=12)
    x[free] = result.x
    return x
