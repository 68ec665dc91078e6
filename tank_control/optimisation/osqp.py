"""OSQP, an operator-splitting method."""

import ctypes
import signal
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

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
# OSQP replaces the process's SIGINT handler while it solves, and keeps the old one in a global variable.
# Two solves at once would lose that handler for good.
_SOLVING = threading.Lock()


class Osqp(Solver):
    """Each soft bound gets a row of its own and a slack s >= 0, which follows z among the unknowns."""

    def __init__(self, program: Program, max_iterations: int) -> None:
        super().__init__(program, max_iterations)
        has_low = np.isfinite(program.low)
        has_high = np.isfinite(program.high)
        self._hard = np.flatnonzero(~program.soft & (has_low | has_high))
        self._soft_low = np.flatnonzero(program.soft & has_low)
        self._soft_high = np.flatnonzero(program.soft & has_high)
        soft = np.concatenate([self._soft_low, self._soft_high])

        # A slack is scaled like the other unknowns, to a unit diagonal.
        unit = 1 / np.sqrt(program.square_price[soft])
        signs = np.where(np.arange(len(soft)) < len(self._soft_low), 1.0, -1.0)
        slacks = sparse.diags(signs * unit, shape=(len(soft), len(soft)))
        identity = sparse.identity(len(soft))
        rows = sparse.csr_matrix(np.vstack([np.eye(len(program.H)), program.A]))
        self._A = sparse.bmat([[rows[self._hard], None], [rows[soft], slacks], [None, identity]], format="csc")
        self._H = sparse.triu(sparse.block_diag([sparse.csc_matrix(program.H), identity]), format="csc")
        self._prices = program.price[soft] * unit

    def _begin(self) -> None:
        rows, unknowns = self._A.shape
        bounds = np.full(rows, np.inf)
        bounds[: len(self._hard)][self.program.equal[self._hard]] = 0.0
        self._model = osqp.OSQP()
        self._model.setup(
            self._H,
            np.zeros(unknowns),
            self._A,
            -bounds,
            bounds,
            verbose=False,
            max_iter=self.max_iterations,
            eps_abs=_TOLERANCE,
            eps_rel=_TOLERANCE,
            scaling=0,
            adaptive_rho_interval=50,  # in iterations: by the clock, no run would replay
        )
        self._primal = np.zeros(unknowns)
        self._dual = np.zeros(rows)

    def _solve(self, f: Array, low: Array, high: Array) -> tuple[Status, Array]:
        slacks = len(self._prices)
        lower = [low[self._hard], low[self._soft_low], np.full(len(self._soft_high), -np.inf), np.zeros(slacks)]
        upper = [high[self._hard], np.full(len(self._soft_low), np.inf), high[self._soft_high], np.full(slacks, np.inf)]
        self._model.update(q=np.concatenate([f, self._prices]), l=np.concatenate(lower), u=np.concatenate(upper))
        result = self._run()
        self.iterations = result.info.iter
        self._primal = result.x.copy()
        self._dual = result.y.copy()
        return _OUTCOMES.get(result.info.status, Status.FAILED), self._primal[: len(f)]

    def _run(self) -> Any:
        """Solve, and pass on a Ctrl-C that OSQP has caught.

        An interrupted solve is repeated from the same start, so its answer is the one that a replay gets.
        """
        model = self._model
        rho = model._solver.get_settings().rho  # the adapted value, which `model.settings` does not follow
        while True:
            model.warm_start(self._primal, self._dual)
            with _SOLVING:
                result = model.solve(raise_error=False)
                interrupted = result.info.status == "interrupted"
                if interrupted or _interrupt_flag(model.ext.__file__)():
                    signal.raise_signal(signal.SIGINT)
            if not interrupted:
                return result
            model.update_settings(rho=rho)


@cache
def _interrupt_flag(library: str) -> Callable[[], int]:
    """Reads OSQP's own flag. That also shows a Ctrl-C after the last iteration, which the status does not."""
    return getattr(ctypes.CDLL(library), "osqp_is_interrupted", lambda: 0)
