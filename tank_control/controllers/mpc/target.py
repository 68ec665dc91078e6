"""The steady state that holds the set points against the estimated disturbance."""

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.mpc.limits import Limits
from tank_control.errors import InputError
from tank_control.estimators.curvature import Curvature
from tank_control.linear.model import LinearModel
from tank_control.optimisation.daqp import Daqp
from tank_control.optimisation.program import Program
from tank_control.plants.rig import Rig
from tank_control.signals import DisturbanceKind, Status

_ONE = np.ones(1)
_SINGULAR = 1e-9
_INPUT_PRICE, _LEVEL_PRICE = 1e5, 1e3  # of a target beyond a limit, against one for a squared distance


class Target:
    """Solves A xt + B ut + E d = 0 and C (xt + Cs' d) = dr, where d is an inflow or is added to the readings.

    Spare inputs leave a choice. The target is then the one nearest to the operating point within the limits.
    """

    def __init__(self, rig: Rig, model: LinearModel, limits: Limits, offset_free: bool) -> None:
        (n, m), p = model.B.shape, len(model.C)
        equations = np.block([[model.B, model.A], [np.zeros((p, m)), model.C]]) * limits.size
        rows = np.linalg.norm(equations, axis=1, keepdims=True)
        rows[rows == 0] = 1.0
        left, sizes, right = np.linalg.svd(equations / rows)
        rank = int((sizes > _SINGULAR * sizes[0]).sum())
        if np.abs(left[n:, rank:]).max(initial=0.0) > 1e-6:
            raise InputError(_why_not(rig), key="type")
        inverse = limits.size[:, None] * (right[:rank].T / sizes[:rank]) @ left[:, :rank].T / rows.T
        by_inflow, by_set_point = -inverse[:, :n] @ model.E, inverse[:, n:]
        self.Mu, self.Mx = by_set_point[:m], by_set_point[m:]

        def situation(shift: Array, seen: Array | float = 0.0) -> Array:
            """What a shift of (ut, xt) does to the situation, if the levels also seem to move by `seen`."""
            return np.vstack([-shift[m:], shift[:m], shift[m:] + seen])

        by_disturbance = {
            DisturbanceKind.NONE: np.zeros((2 * n + m, 0)),
            DisturbanceKind.OUTPUT: situation(-by_set_point @ model.C @ model.Cs.T, model.Cs.T),
            DisturbanceKind.INFLOW: situation(by_inflow),
        }
        by_state = np.eye(2 * n + m, n)
        if not offset_free:  # the levels are still the state plus what is added to the readings
            by_disturbance[DisturbanceKind.OUTPUT] = by_state @ model.Cs.T
            by_disturbance[DisturbanceKind.INFLOW] = 0 * by_state
        rest = np.concatenate([-model.state, model.input, model.state]) - situation(by_set_point) @ rig.set_point
        self.maps = {
            kind: np.column_stack([situation(by_set_point), by_state, columns, rest])
            for kind, columns in by_disturbance.items()
        }
        """The situation from (set points, state, disturbance, 1), before any spare input is moved."""
        self._n, self._limits = n, limits
        self._curvature = Curvature(rig, model) if offset_free else None
        self._freedom = situation(limits.size[:, None] * right[rank:].T)
        self._spare = Daqp(_spare_program(right[rank:].T, limits, m)) if rank < n + m else None

    def reset(self) -> None:
        """Forget the warm start."""
        if self._spare:
            self._spare.reset()

    def situation(self, set_points: Array, state: Array, kind: DisturbanceKind, disturbance: Array) -> Array:
        """All that a plan depends on: x - xt, the target's inputs, and its levels, stacked."""
        if kind == DisturbanceKind.INFLOW and self._curvature:
            state, disturbance = self._curvature.to_linear(state, disturbance)
        known = (set_points, state, disturbance, _ONE) if kind else (set_points, state, _ONE)
        situation: Array = self.maps[kind].dot(np.concatenate(known))
        if self._spare:
            target = situation[self._n :]
            if ((target < self._limits.low) | (target > self._limits.high)).any():
                status, move = self._spare.solve(target)
                if status == Status.OK:
                    return situation + self._freedom @ move
        return situation


def _spare_program(free: Array, limits: Limits, inputs: int) -> Program:
    """The least move along the orthonormal columns of `free` that brings a target within its limits."""
    count, size = free.shape[1], limits.size
    moves = np.linalg.norm(free, axis=1) > 1e-6
    price = np.where(np.arange(len(size)) < inputs, _INPUT_PRICE, _LEVEL_PRICE)[moves]
    unbounded = np.full(count, np.inf)
    return Program(
        H=np.eye(count), F=np.zeros((count, len(size))), A=free[moves],
        low=np.concatenate([-unbounded, (limits.low / size)[moves]]),
        high=np.concatenate([unbounded, (limits.high / size)[moves]]),
        shift=np.vstack([np.zeros((count, len(size))), -np.diag(1 / size)[moves]]),
        price=np.concatenate([unbounded, price]), square_price=np.concatenate([np.ones(count), price]),
    )  # fmt: skip


def _why_not(rig: Rig) -> str:
    outputs, inputs = ", ".join(rig.outputs), ", ".join(rig.inputs)
    cause = "there are too few inputs" if len(rig.inputs) < len(rig.outputs) else "the steady-state gain is singular"
    return (
        f"mpc cannot hold {outputs} independently with {inputs}: {cause}. Name fewer under the rig's "
        '"controlled", use nonlinear_mpc, which gets as near as it can, or set the inputs yourself with "manual".'
    )
