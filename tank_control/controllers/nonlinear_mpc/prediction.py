"""The equations that tie a plan's states to its inputs, linearised about a guess of the path.

Over an interval dt, the states change by what flows at their mean m:

    x+ - x = dt f(m, u),      m = x + theta (x+ - x),      theta = 1 / (1 - exp(z)) + 1 / z

where z is dt times the state's own entry of A. That mean is exact for a linear tank. It tends to the midpoint rule for
short intervals and to the backward Euler rule for long ones, so no interval is too long for a tank that is nearly
empty. With f linearised, each interval gives

    ahead x+  +  behind x  +  driving u  =  constant

for states in shares of their spans, and inputs in shares of their ranges above `rig.effective_min`.
"""

from dataclasses import dataclass

import casadi
import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.plants.model import formulas
from tank_control.plants.model.laws import Laws
from tank_control.plants.model.symbols import ParameterSymbols, Vector, column, scalars, where, within
from tank_control.plants.rig import Rig

_INSIDE = 1e-3  # of a span: the model has corners at a tank's bottom and top, so it is linearised this far inside
_LEAST_Z = 1e-4  # theta's formula is 0 / 0 at z = 0


def _pattern(laws: Laws, p: ParameterSymbols, state: Vector, inputs: Vector, inflow: Vector) -> Vector:
    """1 for each entry of [A, B] that can be other than zero."""
    _, A, B, _, _ = formulas.tangent(laws, p, state, inputs, inflow)
    return [float(not entry.is_zero()) for entry in scalars(casadi.horzcat(A, B))]


@dataclass(frozen=True, eq=False)
class _Interval:
    """The formula of one interval: the used entries of `ahead`, `behind` and `driving`, then `constant` and theta."""

    rig: Rig
    used_A: Mask
    used_B: Mask

    def __call__(self, laws: Laws, p: ParameterSymbols, point: Vector, inflow: Vector, duration: Vector) -> Vector:
        rig = self.rig
        (dt,) = duration
        size = len(rig.inputs)
        span = casadi.DM(rig.span)
        input_range = casadi.DM(rig.input_range)
        least_input = casadi.DM(rig.effective_min)
        lowest = (rig.floor + _INSIDE * rig.span).tolist()
        highest = (rig.ceiling - _INSIDE * rig.span).tolist()
        inputs = scalars(least_input + input_range * column(point[:size]))
        means = [within(*each) for each in zip(scalars(span * column(point[size:])), lowest, highest, strict=True)]

        # A cone that runs dry speeds up as it narrows, and an A that knew this would make the equations explode.
        rates, A, B, means, inputs = formulas.tangent(laws, p, means, inputs, inflow, fixed_capacity=True)
        constant = dt * (rates - A @ column(means) - B @ (column(inputs) - least_input)) / span
        A = dt * casadi.diag(1 / span) @ A @ casadi.diag(span)
        B = dt * casadi.diag(1 / span) @ B @ casadi.diag(input_range)
        z = column([where(casadi.fabs(each) < _LEAST_Z, -_LEAST_Z, each) for each in scalars(casadi.diag(A))])
        theta = 1 / z - 1 / casadi.expm1(z)
        ahead = casadi.SX.eye(len(means)) - A @ casadi.diag(theta)
        return [
            *_entries(ahead, self.used_A),
            *_entries(-A - ahead, self.used_A),
            *_entries(-B, self.used_B),
            *scalars(constant),
            *scalars(theta),
        ]


def _entries(matrix: casadi.SX, used: Mask) -> Vector:
    return [matrix[row, col] for row, col in np.argwhere(used).tolist()]


class Prediction:
    """`used_A` and `used_B` are the entries that the matrices can have."""

    def __init__(self, rig: Rig, intervals: Array) -> None:
        states = len(rig.states)
        point = rig.nearest_point
        used = rig.model.evaluate(_pattern, point.state, point.input, np.zeros(states)).reshape(states, -1) > 0
        self.used_A = used[:, :states] | np.eye(states, dtype=bool)
        self.used_B = used[:, states:]
        self._model = rig.model
        self._formula = _Interval(rig, self.used_A, self.used_B)
        self._intervals = intervals[:, None]

    def about(self, points: Array, inflow: Array) -> Array:
        """One row of `_Interval` for each row of `points`, which holds an interval's scaled inputs and mean states."""
        return self._model.evaluate(self._formula, points, inflow, self._intervals)
