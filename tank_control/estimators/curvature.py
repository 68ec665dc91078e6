"""Between a rig's own model and its linear one, which leaves out square roots, shapes and pump curves.

An estimate with an inflow is always in terms of the rig's own model, so that any controller can use any such
estimator. A part that works on the linear model converts.
"""

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.linear.model import LinearModel
from tank_control.plants.rig import Rig


class Curvature:
    """The difference between `rig` and its continuous `model`."""

    def __init__(self, rig: Rig, model: LinearModel) -> None:
        self._rig = rig
        self._model = model
        self._here = rig.coordinates(model.state)
        self._straight = rig.input_affine and np.array_equal(model.A, rig.jacobians(model.state + rig.span / 4)[0])
        slope, elsewhere = (rig.net_inflow(at, model.input)[1].diagonal() for at in (self._here, self._here + 1))
        self._hidden = (slope == elsewhere) & (slope != 0) & (not self._straight)  # a drain, and no pipe
        self._hidden[rig.sensor_index] = False
        self._stretch = np.ones(len(slope))
        self._stretch[self._hidden] = slope[self._hidden] / (model.A.diagonal() * rig.capacity)[self._hidden]

    def modelled_levels(self, levels: Array) -> Array:
        """For a tank with no sensor, the level at which the linear model has the outflow that it has at `levels`.

        That model gets steady flows right but not the square root, and no reading corrects it there.
        """
        rise = self._stretch * (self._rig.coordinates(levels) - self._here)
        return np.where(self._hidden, self._model.state + rise, levels)

    def to_linear(self, levels: Array, inflow: Array, acting: Array | None = None) -> tuple[Array, Array]:
        """The levels and inflow with which the linear model has the flows that the rig has with these.

        `acting` is the input of the last period, by default the operating point's. It matters where B varies.
        """
        if self._straight:
            return levels, inflow
        modelled = self.modelled_levels(levels)
        return modelled, inflow + self._left_out(levels, modelled, acting)

    def from_linear(self, modelled: Array, inflow: Array, acting: Array | None = None) -> tuple[Array, Array]:
        """The inverse of `to_linear`."""
        if self._straight:
            return modelled, inflow
        own = self._rig.levels(self._here + (modelled - self._model.state) / self._stretch)
        levels = np.where(self._hidden, own, modelled)
        return levels, inflow - self._left_out(levels, modelled, acting)

    def _left_out(self, levels: Array, modelled: Array, acting: Array | None) -> Array:
        rig = self._rig
        model = self._model
        linear = matvec(model.A, modelled - model.state)
        if rig.input_affine and rig.has_constant_capacity:
            return (rig.rates(levels, model.input) - linear) * rig.capacity
        inputs = model.input if acting is None else rig.effective_input(acting)
        linear = linear + matvec(model.B, inputs - model.input)
        return rig.rates(levels, inputs) * rig.capacity_at(levels) - linear * rig.capacity
