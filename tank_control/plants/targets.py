"""Steady states for a controller's every step: the same answer as `Rig.project`, in microseconds.

In the variables of `ScaledBalance`, a rig with no pipes or valves balances on a plane. So the steady state is a
linear map of the set points and the inflow or, where that breaks a limit, the answer to a tiny QP. With
them, the plane is a tangent, which Newton's method moves until it touches at the answer.
"""

import daqp
import numpy as np

from tank_control.arrays import Array, all_finite, clip, matvec
from tank_control.linear.model import Equilibrium
from tank_control.plants.rig import Rig
from tank_control.plants.steady.scaled_balance import ScaledBalance
from tank_control.plants.steady.search import shortened

_TOLERANCE = 1e-10  # of a scaled variable
_SPARE_WEIGHT = 1e-7  # draws what the set points leave open to the middle of its range
_NEWTON_STEPS = 30
_FULL_STEPS = 8  # after these the steps are halved, since full ones can circle around a corner
_UNBOUNDED = 1e20  # stands for no limit


class _Plane:
    """The balance, linearised at `z`: its solutions are `origin + by_inflow @ inflow + basis @ w`.

    `origin` is the one nearest to `start`, and `outputs` picks the controlled entries of z.
    """

    def __init__(self, net: Array, jacobian: Array, z: Array, start: Array, outputs: Array) -> None:
        rows = np.abs(jacobian).sum(axis=1)
        rows[rows == 0] = 1.0
        left, sizes, right = np.linalg.svd(jacobian / rows[:, None])
        rank = int((sizes > 1e-11 * sizes[0]).sum())
        self.by_inflow = -(right[:rank].T / sizes[:rank]) @ left[:, :rank].T / rows
        self.origin = start + self.by_inflow @ (net + jacobian @ (start - z))
        null_space = right[rank:].T

        # The basis is turned so that each entry of w moves the outputs along one direction of its own, or not at all.
        left, sizes, turn = np.linalg.svd(outputs @ null_space)
        self.rank = int((sizes > 1e-9).sum())
        self.basis = np.ascontiguousarray(null_space @ turn.T)
        self.basis[:, : self.rank] /= sizes[: self.rank]
        self.aim = np.zeros((len(turn), len(outputs)))  # the best w, from the outputs' distance to the origin's
        self.aim[: self.rank] = left[:, : self.rank].T
        self.hessian = np.diag(np.where(np.arange(len(turn)) < self.rank, 1.0, _SPARE_WEIGHT))

        # Without limits, z = offset + by_output @ the outputs + holding @ inflow.
        self.by_output = self.basis @ self.aim
        self.holding = self.by_inflow - self.by_output @ outputs @ self.by_inflow
        self.offset = self.origin - self.by_output @ outputs @ self.origin


class Targets(ScaledBalance):
    """The steady states with levels between `lowest` and `highest`. It keeps nothing from one call to the next."""

    def __init__(self, rig: Rig, lowest: Array, highest: Array) -> None:
        super().__init__(rig, rig.anchor)
        self._low = np.maximum(self._pack(np.maximum(lowest, rig.floor), rig.effective_min), -_UNBOUNDED)
        self._high = np.minimum(self._pack(np.minimum(highest, rig.ceiling), rig.input_max), _UNBOUNDED)
        self._outputs = np.eye(len(self._scale))[rig.output_index]
        self._plane = _Plane(*self._net_inflow(self._start), self._start, self._start, self._outputs)
        self._point = rig.nearest_point
        self._stiff = rig.laws.stiff
        is_flat = np.array_equal(self._net_inflow(self._start)[1], self._net_inflow(self._start + 0.25)[1])
        self._curved = self._stiff or not is_flat
        self.independent = self._plane.rank == len(rig.outputs)  # the inputs can set each output
        holding = self._plane.holding * self._scale[:, None]
        self.input_by_inflow: Array = holding[self._size :]  # what an inflow does to the inputs that hold the outputs

    def unlimited(self, set_points: Array) -> Equilibrium:
        """The steady state with no inflow and no limits. `set_points` may be a batch."""
        aim = self._aim(set_points)
        if not self._curved:
            return Equilibrium(*self._unpack(self._plane.offset + matvec(self._plane.by_output, aim)))
        distinct, which = np.unique(aim.reshape(-1, aim.shape[-1]), axis=0, return_inverse=True)
        rows = np.array([self._solve(row, np.zeros(self._size), limited=False) for row in distinct])
        return Equilibrium(*self._unpack(rows[which.reshape(aim.shape[:-1])]))

    def nearest(self, set_points: Array, inflow: Array, shift: Array | None = None) -> Array:
        """The levels, then the inputs, of the steady state within the limits that is nearest to `set_points`.

        Where `inflow` leaves none, the levels' limits give way first, and then the balance. A `shift` of the
        operating point's inputs and then its levels moves the choice that spare inputs leave.
        """
        values: Array = self._solve(self._aim(set_points), inflow, limited=True, shift=shift) * self._scale
        values[: self._size] = self._rig.levels(values[: self._size])
        return values

    def _solve(self, aim: Array, inflow: Array, limited: bool, shift: Array | None = None) -> Array:
        plane = self._plane
        preferred = self._start
        if shift is not None:
            preferred = self._start + self._scaled_shift(shift)
            plane = _Plane(*self._net_inflow(self._start), self._start, preferred, self._outputs)
        before = self._start
        step = np.full(len(before), np.inf)
        for count in range(_NEWTON_STEPS):
            z: Array = plane.offset + plane.by_output @ aim + plane.holding @ inflow
            if limited and ((z < self._low) | (z > self._high)).any():
                z = self._within_limits(plane, aim, inflow, z)
            if not self._curved or np.abs(z - before).max() < 1e3 * _TOLERANCE:
                break
            if self._stiff:
                step = shortened(z - before, step)
                before = before + step
            else:
                before = z if count < _FULL_STEPS else (z + before) / 2
            net, jacobian = self._net_inflow(before)
            if not (all_finite(net) and all_finite(jacobian)):  # the equations have no value here
                break
            plane = _Plane(net, jacobian, before, preferred, self._outputs)
        return z

    def _scaled_shift(self, shift: Array) -> Array:
        point = self._point
        of_inputs, of_levels = np.split(shift, [len(point.input)])
        return self._pack(point.state + of_levels, point.input + of_inputs) - self._pack(point.state, point.input)

    def _within_limits(self, plane: _Plane, aim: Array, inflow: Array, unlimited: Array) -> Array:
        origin = plane.origin + plane.by_inflow @ inflow
        gradient = plane.aim @ (self._outputs @ origin - aim)
        all_limits = slice(None)
        input_limits = slice(self._size, None)
        for rows in (all_limits, input_limits):
            high = (self._high - origin)[rows]
            low = (self._low - origin)[rows]
            w, _, flag, _ = daqp.solve(plane.hessian, gradient, plane.basis[rows], high, low, primal_tol=_TOLERANCE)
            if flag > 0:
                return clip(origin + plane.basis @ w, self._low, self._high)
        return clip(unlimited, self._low, self._high)
