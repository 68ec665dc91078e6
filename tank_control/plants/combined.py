"""Combined levels r = F h of a quadruple tank, in whose first derivative the pumps cancel."""

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.errors import InputError
from tank_control.plants.rig import Rig

_LOWEST = 0.01 / 1.36  # of a tank's span: 1 cm on the HD-MPC rig. Below it, a drain's slope is taken as there.


class CombinedLevels:
    """One level a pump: r = b h_own - a (S_other / S_own) h_other.

    The pump gives the share a to a controlled tank and b to another. So d2r/dt2 = Br (input - rest) + fr,
    where `rest` is the input at which nothing flows.
    """

    def __init__(self, rig: Rig) -> None:
        """Raises `InputError` for a rig that has no such levels."""
        self._rig = rig
        self.rest = rig.effective_min
        self._B = rig.jacobians(rig.nearest_point.state)[1]
        self._lowest = rig.floor + _LOWEST * rig.span
        fed = self._B != 0
        own = fed & np.isin(np.arange(len(rig.states)), rig.output_index)[:, None]
        each_tank_has_one_pump = (fed.sum(axis=1) == 1).all()
        each_pump_splits = (fed.sum(axis=0) == 2).all() and (own.sum(axis=0) == 1).all()
        if not (each_tank_has_one_pump and each_pump_splits):
            raise InputError(
                "needs the plumbing of a quadruple tank: each pump splits its flow between one controlled tank and "
                "one other, and each tank has one pump. For this rig choose the controller nonlinear_mpc."
            )
        self.F = np.zeros(self._B.T.shape)
        for pump, flows in enumerate(self._B.T * rig.capacity):
            controlled = own[:, pump].argmax()
            other = (fed & ~own)[:, pump].argmax()
            shares = flows / flows.sum()
            self.F[pump, controlled] = shares[other]
            self.F[pump, other] = -shares[controlled] * rig.capacity[other] / rig.capacity[controlled]

    def of(self, levels: Array) -> Array:
        """r at `levels`."""
        return matvec(self.F, levels)

    def speed(self, levels: Array) -> Array:
        """dr/dt at `levels`."""
        return matvec(self.F, self._rig.rates(levels, self.rest))

    def acceleration(self, levels: Array) -> tuple[Array, Array]:
        """Br = F A B and fr = F A f(h, 0) at `levels`."""
        FA = self.F @ self._rig.jacobians(np.maximum(levels, self._lowest))[0]
        return FA @ self._B, matvec(FA, self._rig.rates(levels, self.rest))
