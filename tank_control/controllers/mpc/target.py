"""The steady state that holds the set points against the estimated disturbance."""

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.mpc.limits import Limits
from tank_control.controllers.predictive.target import moving_target, target_map
from tank_control.errors import InputError
from tank_control.estimators.curvature import Curvature
from tank_control.linear.model import LinearModel
from tank_control.linear.steady import steady_states
from tank_control.optimisation.daqp import Daqp
from tank_control.optimisation.program import Program
from tank_control.plants.rig import Rig
from tank_control.signals import DisturbanceKind, Status

_ONE = np.ones(1)
# The prices of a target beyond a limit, where a squared distance from the operating point costs one.
_INPUT_PRICE = 1e5
_LEVEL_PRICE = 1e3


class Target:
    """Finds the target (ut, xt) of the linear model.

    Spare inputs leave a choice. The target is then the one nearest to the operating point within the limits.
    """

    def __init__(self, rig: Rig, model: LinearModel, limits: Limits, offset_free: bool) -> None:
        states, inputs = model.B.shape
        steady = steady_states(model, limits.size)
        if not steady.independent:
            raise InputError(_why_not(rig), key="type")
        self.by_set_point = steady.by_set_point
        self.maps = {kind: target_map(model, steady, kind, offset_free) for kind in DisturbanceKind}

        # The same maps for absolute values, with one more column for a constant.
        at_origin = np.concatenate([-model.state, model.input, model.state])
        constant = at_origin - moving_target(steady.by_set_point, inputs) @ rig.set_point
        self._absolute = {kind: np.column_stack([matrix, constant]) for kind, matrix in self.maps.items()}

        self._states = states
        self._limits = limits
        self._curvature = Curvature(rig, model) if offset_free else None
        self._by_spare_move = moving_target(limits.size[:, None] * steady.free, inputs)
        self._spare = Daqp(_spare_program(steady.free, limits, inputs)) if steady.free.size else None

    def reset(self) -> None:
        """Forget the warm start."""
        if self._spare:
            self._spare.reset()

    def parameters(
        self,
        set_points: Array,
        state: Array,
        kind: DisturbanceKind,
        disturbance: Array,
        acted: Array | None = None,
        shift: Array | None = None,
    ) -> Array:
        """The first parameters of the plan: x - xt, the target's inputs, and its levels.

        `acted` is the input of the last period. `shift` is a spare move of the target's inputs and levels.
        """
        if self._curvature and kind == DisturbanceKind.INFLOW:
            state, disturbance = self._curvature.to_linear(state, disturbance, acted)
        known = (set_points, state, disturbance, _ONE) if kind else (set_points, state, _ONE)
        parameters: Array = self._absolute[kind].dot(np.concatenate(known))
        if shift is not None:
            parameters += np.concatenate([-shift[-self._states :], shift])
        if self._spare:
            target = parameters[self._states :]
            if ((target < self._limits.low) | (target > self._limits.high)).any():
                status, move = self._spare.solve(target)
                if status == Status.OK:
                    return parameters + self._by_spare_move @ move
        return parameters


def _spare_program(free: Array, limits: Limits, inputs: int) -> Program:
    """The least move along the orthonormal columns of `free` that brings a target within its limits."""
    count = free.shape[1]
    size = limits.size
    movable = np.linalg.norm(free, axis=1) > 1e-6
    price = np.where(np.arange(len(size)) < inputs, _INPUT_PRICE, _LEVEL_PRICE)[movable]
    unbounded = np.full(count, np.inf)
    no_effect = np.zeros((count, len(size)))
    return Program(
        H=np.eye(count),
        F=no_effect,
        A=free[movable],
        low=np.concatenate([-unbounded, (limits.low / size)[movable]]),
        high=np.concatenate([unbounded, (limits.high / size)[movable]]),
        shift=np.vstack([no_effect, -np.diag(1 / size)[movable]]),
        price=np.concatenate([unbounded, price]),
        square_price=np.concatenate([np.ones(count), price]),
    )


def _why_not(rig: Rig) -> str:
    cause = "there are too few inputs" if len(rig.inputs) < len(rig.outputs) else "the steady-state gain is singular"
    return (
        f"mpc cannot hold {', '.join(rig.outputs)} independently with {', '.join(rig.inputs)}: {cause}. "
        'Name fewer under the rig\'s "controlled", use nonlinear_mpc, which gets as near as it can, '
        'or set the inputs yourself with "manual".'
    )
