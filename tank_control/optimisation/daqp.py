"""DAQP, a dual active-set method. Its answers are exact."""

from functools import cached_property

import daqp
import numpy as np

from tank_control.arrays import Array, empty
from tank_control.optimisation.program import Solver
from tank_control.signals import Status

# DAQP's marks for a constraint
_EQUATION = 5
_SOFT = 8
_FAILURES = {  # by exit flag
    -1: Status.INFEASIBLE,
    -4: Status.NOT_CONVERGED,
    -6: Status.INFEASIBLE,  # the equations contradict each other
}


class Daqp(Solver):
    """Soft bounds are DAQP's own, so they add no unknowns."""

    multipliers: Array = empty()  # of the last answer: one a bound, positive where the upper one acts

    @property
    def at_bound(self) -> bool:
        return bool(np.count_nonzero(self.multipliers) > self._equations)

    @cached_property
    def _equations(self) -> int:
        return int(self.program.equal.sum())

    def _begin(self) -> None:
        self._model = None

    def _set_up(self, f: Array, low: Array, high: Array) -> int:
        program = self.program
        model = daqp.Model()
        sense = (_EQUATION * program.equal + _SOFT * program.soft).astype(np.intc)
        flag: int = model.setup(program.H.copy(), f, program.A.copy(), high, low, sense)[0]
        if flag >= 0:
            model.settings = {"primal_tol": 1e-9, "iter_limit": self.max_iterations + 1}
            if program.soft.any():
                rho = 1 / program.square_price
                price = np.where(program.soft, program.price, 0.0)
                model.soft_weights(rho_l=rho, rho_u=rho, w_l=price, w_u=price)
        self._model = model
        return flag

    def _solve(self, f: Array, low: Array, high: Array) -> tuple[Status, Array]:
        flag = self._set_up(f, low, high) if self._model is None else self._model.update(f=f, bupper=high, blower=low)
        z = f
        if flag >= 0 and self._model is not None:
            z, _, flag, details = self._model.solve()
            self.iterations = details["iterations"]
            self.multipliers = details["lam"]
        return Status.OK if flag > 0 else _FAILURES.get(flag, Status.FAILED), z
