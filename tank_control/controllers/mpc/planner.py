"""From a situation to a path: the LQR's own if it keeps the limits, else a solver's, softened if it must be."""

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.mpc.problem import Problem
from tank_control.controllers.predictive.state_limits import StateLimits
from tank_control.optimisation.daqp import Daqp
from tank_control.optimisation.primal_dual import ContinuousPrimalDual, PrimalDual
from tank_control.optimisation.program import Program, Solver
from tank_control.plants.rig import Rig
from tank_control.signals import Status

_BROKEN = 1e-5  # of a level's span: less is a solver's tolerance


class Planner:
    """Solves a `Problem` with the solver that its settings choose."""

    def __init__(self, rig: Rig, problem: Problem, period: float) -> None:
        self._rig, self._problem, self._period = rig, problem, period
        settings, n, m = problem.settings, problem.n, problem.m
        program, self._to_path = problem.program(soft=settings.limits == "soft")
        self.solver = self._solver(program)
        # Only an exact solver can tell a problem that is infeasible from one that is slow to converge.
        self._softened: tuple[Solver, Array] | None = None
        if settings.limits == "hard" or settings.solver != "daqp":
            program, to_path = problem.program(soft=True)
            self._softened = Daqp(program), to_path
        reserve = "margin" if np.any(settings.margin) else ""
        self._limits = StateLimits(rig, problem.limits.low[m:], problem.limits.high[m:], _BROKEN, reserve)

        # Where the LQR keeps every limit its path is the exact answer. The iterative solvers are there to be
        # watched, so they are not spared.
        self._shortcut = settings.solver == "daqp" and settings.terminal != "equality"
        path = np.pad(problem.lqr_path, ((0, 0), (0, m + n)))
        self._free = np.vstack([path + problem.to_levels, problem.end @ path[-n:] + problem.end_shift])
        self._free_low, self._free_high = (
            np.append(problem.low, problem.end_low),
            np.append(problem.high, problem.end_high),
        )

    def _solver(self, program: Program) -> Solver:
        settings = self._problem.settings
        most = settings.max_iterations or 0
        if settings.solver == "osqp":
            from tank_control.optimisation.osqp import Osqp  # slow to import

            return Osqp(program, most)
        if settings.solver == "primal_dual_continuous":
            return ContinuousPrimalDual(program, most, self._period / (settings.tau or 0.0))
        return Daqp(program, most) if settings.solver == "daqp" else PrimalDual(program, most)

    def reset(self) -> None:
        """Forget the warm starts."""
        self.solver.reset()
        if self._softened:
            self._softened[0].reset()

    def plan(self, situation: Array) -> tuple[Status, str, Array]:
        """How it went, what went wrong, and the absolute path (which is empty if there is none)."""
        if self._shortcut:
            free = self._free.dot(situation)
            if _within(free, self._free_low, self._free_high):
                return Status.OK, "", free[: len(self._problem.low)]
        status, z = self.solver.solve(situation)
        if status == Status.OK:
            path = self._to_path.dot(np.concatenate((z, situation)))
            faults = self._faults(situation, path)
            return Status.SOFTENED if faults else Status.OK, faults, path
        if self._softened:
            solver, to_path = self._softened
            outcome, z = solver.solve(situation)
            if outcome == Status.OK:
                path = to_path.dot(np.concatenate((z, situation)))
                if (faults := self._faults(situation, path)) or status == Status.INFEASIBLE:
                    return Status.SOFTENED, f"infeasible, so daqp softened the limits: {faults or 'by a hair'}", path
        return status, self._failure(status), situation[:0]

    def _failure(self, status: Status) -> str:
        settings, solver = self._problem.settings, self.solver
        if status != Status.NOT_CONVERGED:
            return f"{settings.solver} {'found no feasible plan' if status == Status.INFEASIBLE else 'failed'}"
        if solver.iterations < solver.max_iterations and settings.solver == "primal_dual_continuous":
            return f"{settings.solver} did not settle within a period; lower tau"
        return f"{settings.solver} did not converge in {solver.max_iterations} iterations; raise max_iterations"

    def _faults(self, situation: Array, path: Array) -> str:
        """The limits that `path` breaks, in words."""
        problem = self._problem
        broken = self._limits.broken(path.reshape(problem.horizon, -1)[:, problem.m :])
        faults = [broken] if broken else []
        if len(problem.end) and (fault := self._terminal_fault(situation, path)):
            faults.append(fault)
        return "; ".join(faults)

    def _terminal_fault(self, situation: Array, path: Array) -> str:
        problem, rig, n = self._problem, self._rig, self._problem.n
        rows = problem.end @ (path[-n:] - situation[-n:]) + problem.end_shift @ situation
        misses = np.maximum(rows - problem.end_high, problem.end_low - rows)
        worst = int(misses.argmax())
        if misses[worst] <= _BROKEN * rig.span.max():
            return ""
        fault = f"the terminal {problem.settings.terminal} is missed by {misses[worst]:.3g} {rig.unit('difference')}"
        if problem.settings.terminal == "equality":
            return f"{fault} in {rig.states[worst]}"
        return f"{fault}, at the limit of {(rig.inputs + rig.states)[int(problem.end_shift[worst, n:].argmax())]}"


def _within(values: Array, low: Array, high: Array) -> bool:
    """False for NaN too. Counting is quicker than `all` on short vectors."""
    return bool(np.count_nonzero((low <= values) & (values <= high)) == len(values))
