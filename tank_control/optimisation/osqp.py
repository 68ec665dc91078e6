"""OSQP, an operator-splitting method."""

import numpy as np
import osqp
from scipy import sparse

from tank_control.arrays import Array
from tank_control.optimisation.program import Program, Solver
from tank_control.signals import Status

_TOLERANCE = 1e-7
_OUTCOMES = {
    "solved": Status.OK,
    "solved inaccurate": Status.NOT_CONVERGED,
    "maximum iterations reached": Status.NOT_CONVERGED,
    "primal infeasible": Status.INFEASIBLE,
    "primal infeasible inaccurate": Status.INFEASIBLE,
}


class Osqp(Solver):
    """Each soft bound gets a row of its own and a slack s >= 0, which follows z among the unknowns."""

    def __init__(self, program: Program, max_iterations: int) -> None:
        super().__init__(program, max_iterations)
        below, above = np.isfinite(program.low), np.isfinite(program.high)
        self._hard = np.flatnonzero(~program.soft & (below | above))
        self._below, self._above = np.flatnonzero(program.soft & below), np.flatnonzero(program.soft & above)
        soft = np.concatenate([self._below, self._above])
        rows = sparse.csr_matrix(np.vstack([np.eye(len(program.H)), program.A]))
        # A slack is scaled like the other unknowns, to a unit diagonal.
        unit = 1 / np.sqrt(program.square_price[soft])
        slack = sparse.diags(np.where(np.arange(len(soft)) < len(self._below), unit, -unit), shape=(len(soft),) * 2)
        identity = sparse.identity(len(soft))
        self._A = sparse.bmat([[rows[self._hard], None], [rows[soft], slack], [None, identity]], format="csc")
        self._H = sparse.triu(sparse.block_diag([sparse.csc_matrix(program.H), identity]), format="csc")
        self._prices = program.price[soft] * unit

    def _begin(self) -> None:
        self._model = osqp.OSQP()
        free = np.full(self._A.shape[0], np.inf)
        free[: len(self._hard)][self.program.equal[self._hard]] = 0.0
        self._model.setup(
            self._H, np.zeros(self._H.shape[0]), self._A, -free, free, verbose=False, max_iter=self.max_iterations,
            eps_abs=_TOLERANCE, eps_rel=_TOLERANCE, scaling=0,
            adaptive_rho_interval=50,  # in iterations: by the clock, no run would replay
        )  # fmt: skip

    def _solve(self, f: Array, low: Array, high: Array) -> tuple[Status, Array]:
        below, above, none = self._below, self._above, np.full(len(self._prices), np.inf)
        self._model.update(
            q=np.concatenate([f, self._prices]),
            l=np.concatenate([low[self._hard], low[below], -none[: len(above)], np.zeros(len(none))]),
            u=np.concatenate([high[self._hard], none[: len(below)], high[above], none]),
        )
        result = self._model.solve(raise_error=False)
        self.iterations = result.info.iter
        return _OUTCOMES.get(result.info.status, Status.FAILED), result.x[: len(f)].copy()
