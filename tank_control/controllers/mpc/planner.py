"""From the parameters to a path: the unlimited optimum if it keeps the limits, else a solver's, softened if need be."""

from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array, all_within, empty
from tank_control.controllers.mpc.formulation import Formulation, Rows
from tank_control.controllers.mpc.problem import Problem
from tank_control.controllers.mpc.tuning import MpcSettings
from tank_control.controllers.predictive.state_limits import StateLimits
from tank_control.optimisation.daqp import Daqp
from tank_control.optimisation.primal_dual import ContinuousPrimalDual, PrimalDual
from tank_control.optimisation.program import Program, Solver
from tank_control.plants.rig import Rig
from tank_control.signals import Status

_BROKEN = 1e-5  # of a level's span: less is a solver's tolerance


@dataclass(slots=True)
class Plan:
    """How a solve went, and the path: one row a step, with its absolute inputs and the levels at its end."""

    status: Status
    detail: str
    path: Array


class Planner:
    """Solves a `Problem` with the solver that its settings choose."""

    def __init__(self, rig: Rig, problem: Problem, period: float) -> None:
        self._rig = rig
        self._problem = problem
        self._shape = (problem.horizon, problem.inputs + problem.states)
        self._path_size = problem.horizon * self._shape[1]
        settings = problem.settings
        sparse = settings.form == "sparse"
        soft = settings.limits == "soft"
        program, self._outcome = Formulation(problem, sparse, soft).scaled_program()
        self.solver = _solver(program, settings, period)

        # Only an exact solver can tell a problem that is infeasible from one that is slow to converge.
        self._softened: Solver | None = None
        if not soft or settings.solver != "daqp":
            program, self._softened_outcome = Formulation(problem, sparse, soft=True).scaled_program()
            self._softened = Daqp(program)

        # The iterative solvers are there to be watched, so they are never skipped.
        self._unlimited = _unlimited_rows(problem) if settings.solver == "daqp" else None
        self._at_limit = False  # in the last plan; the next is then unlikely to be the unlimited one

        low = problem.limits.low[problem.inputs :]
        high = problem.limits.high[problem.inputs :]
        reserve = "margin" if np.any(settings.margin) else ""
        shape = (problem.horizon, len(rig.inputs) + len(rig.states))
        self._limits = StateLimits(rig, low, high, shape, _BROKEN, reserve)

    def reset(self) -> None:
        """Forget the warm starts."""
        self.solver.reset()
        self._at_limit = False
        if self._softened:
            self._softened.reset()

    def plan(self, parameters: Array) -> Plan:
        """The best plan. From `Status.NOT_CONVERGED` on, its path is empty."""
        if (rows := self._unlimited) and not self._at_limit:
            values = rows.matrix.dot(parameters)
            if all_within(values, rows.low, rows.high):
                return Plan(Status.OK, "", values[: self._path_size].reshape(self._shape))
        status, unknowns = self.solver.solve(parameters)
        self._at_limit = status == Status.OK and self.solver.at_bound
        if status == Status.OK:
            return self._judged(self._outcome.dot(np.concatenate((unknowns, parameters))))
        if self._softened and (plan := self._soften(self._softened, parameters, status)):
            return plan
        return Plan(status, self._failure(status), empty())

    def _soften(self, solver: Solver, parameters: Array, failure: Status) -> Plan | None:
        """The plan with soft limits, if the cause of the `failure` is that a limit has to be broken."""
        status, unknowns = solver.solve(parameters)
        if status != Status.OK:
            return None
        plan = self._judged(self._softened_outcome.dot(np.concatenate((unknowns, parameters))))
        if not plan.detail and failure != Status.INFEASIBLE:
            return None
        detail = f"infeasible, so daqp softened the limits: {plan.detail or 'by a hair'}"
        return Plan(Status.SOFTENED, detail, plan.path)

    def _judged(self, outcome: Array) -> Plan:
        """The plan, with the limits that it breaks. `outcome` is the path, and then the terminal rows."""
        path = outcome[: self._path_size].reshape(self._shape)
        faults = self._limits.broken(path)
        if len(outcome) > self._path_size and (missed := self._terminal_fault(outcome[self._path_size :])):
            faults = f"{faults}; {missed}" if faults else missed
        return Plan(Status.SOFTENED if faults else Status.OK, faults, path)

    def _terminal_fault(self, rows: Array) -> str:
        rig = self._rig
        terminal = self._problem.terminal
        kind = self._problem.settings.terminal
        misses = np.maximum(rows - terminal.high, terminal.low - rows)
        worst = int(misses.argmax())
        if misses[worst] <= _BROKEN * rig.span.max():
            return ""
        names = (*rig.inputs, *rig.states, *(f"{name}'s rate" for name in rig.inputs))
        name = names[terminal.limit[worst]]
        fault = f"the terminal {kind} is missed by {misses[worst]:.3g}"
        if kind == "equality":
            return f"{fault} {rig.unit('difference', worst)} in {name}"
        return f"{fault} {rig.unit('difference')}, at the limit of {name}"

    def _failure(self, status: Status) -> str:
        name = self._problem.settings.solver
        solver = self.solver
        if status == Status.INFEASIBLE:
            return f"{name} found no feasible plan"
        if status != Status.NOT_CONVERGED:
            return f"{name} failed"
        if solver.iterations < solver.max_iterations and name == "primal_dual_continuous":
            return f"{name} did not settle within a period; lower tau"
        return f"{name} did not converge in {solver.max_iterations} iterations; raise max_iterations"


def _solver(program: Program, settings: MpcSettings, period: float) -> Solver:
    most = settings.max_iterations or 0
    if settings.solver == "osqp":
        from tank_control.optimisation.osqp import Osqp  # slow to import

        return Osqp(program, most)
    if settings.solver == "primal_dual_continuous":
        return ContinuousPrimalDual(program, most, period / (settings.tau or 0.0))
    if settings.solver == "primal_dual":
        return PrimalDual(program, most)
    return Daqp(program, most)


def _unlimited_rows(problem: Problem) -> Rows | None:
    """The path and all other limited values of the unlimited optimum, from the parameters.

    None under a terminal equality, which may be out of reach even with no limits.
    """
    if problem.settings.terminal == "equality":
        return None
    form = Formulation(problem, sparse=False, soft=False)
    rows = Rows.stack(form.path_limits(), form.zone_limits(), form.move_limits(), form.terminal_limits())
    return Rows(rows.matrix @ form.unlimited(), rows.low, rows.high, rows.soft)
