"""Steady states of any rig: the one that holds a set point, or else the nearest within the limits."""

from typing import TYPE_CHECKING

import numpy as np

from tank_control.arrays import Array, Mask, clip
from tank_control.errors import InputError
from tank_control.plants.scaled_balance import ScaledBalance

if TYPE_CHECKING:
    from tank_control.plants.rig import Rig

_TOLERANCE = 1e-9  # of a scaled variable
_BALANCE_WEIGHT = 1e3
_FARTHEST = 1e4  # a scaled set point beyond this would drown the balance in rounding
_DAMPING = 1e-4
_SPARE_MARGINS = (0.1, 0.02)  # spare pumps are kept off their limits where that is possible


class Balance(ScaledBalance):
    """Net inflow = 0, with each tank's row scaled to about one."""

    def __init__(self, rig: "Rig", inflow: Array | None) -> None:
        super().__init__(rig)
        self._inflow = np.zeros(self._n) if inflow is None else inflow
        rows = np.abs(self._net_inflow(self._middle)[1]).sum(axis=1)
        self._rows = np.where(rows > 0, rows, rig.capacity * rig.span)

    def _residual(self, z: Array) -> tuple[Array, Array]:
        net, jacobian = self._net_inflow(z)
        return (net + self._inflow) / self._rows, jacobian / self._rows[:, None]

    def _newton(self, z: Array, free: Mask) -> Array | None:
        """The balance solved for the `free` entries by shortest steps, ignoring limits."""
        z = z.copy()
        for _ in range(60):
            residual, jacobian = self._residual(z)
            size = np.abs(z).max()
            if not size < 1e6:
                return None
            if np.abs(residual).max() < 1e-14 * max(1.0, size**2):
                return z
            step = np.linalg.lstsq(jacobian[:, free], -residual, rcond=1e-12)[0]
            z[free] += step
            if np.abs(step).max(initial=0.0) < 1e-13:
                return z if np.abs(residual).max() < _TOLERANCE else None
        return None

    def settle(self, inputs: Array) -> Array | None:
        """The levels at which `inputs` balance."""
        start = np.concatenate([self._middle[: self._n], inputs / self._scale[self._n :]])
        z = self._newton(start, np.arange(len(start)) < self._n)
        return None if z is None else self._unpack(z)[0]

    def nearest(self, outputs: Array, lowest: Array, highest: Array, margin: float) -> tuple[Array, Array, str]:
        """The steady state and input nearest to `outputs`, and why they miss them, if they do."""
        rig, index = self._rig, self._rig.output_index
        start = self._middle.copy()
        target = rig.coordinates(outputs, index) / self._scale[index]
        start[index] = target = clip(target, start[index] - _FARTHEST, start[index] + _FARTHEST)
        free = np.ones(len(start), dtype=bool)
        free[index] = False
        unlimited = self._newton(start, free)
        spare = len(rig.inputs) > len(index)
        for extra in (*_SPARE_MARGINS, 0.0) if spare else (0.0,):
            reserve = max(margin, extra) * rig.input_range
            input_low, input_high = rig.effective_min + reserve, rig.input_max - reserve
            low, high = self._pack(lowest, input_low), self._pack(highest, input_high)
            if extra:  # and hidden tanks neither empty nor at their limit
                room = np.where(free & np.isfinite(high - low), extra * (high - low), 0.0)[: self._n]
                low[: self._n] += room
                high[: self._n] -= room
            if unlimited is not None and np.abs(unlimited - clip(unlimited, low, high)).max() < _TOLERANCE:
                z: Array | None = unlimited
            else:
                z = self._least_squares(start, target, low, high)
            held = z is not None and bool(np.abs(z[index] - target).max() < 100 * _TOLERANCE)
            if held:
                break
        reason = "" if held else self._reason(unlimited, lowest, highest, input_low, input_high)
        if z is None:
            raise InputError(f"no steady state lies within the rig's limits: {reason}. Widen them.")
        state, inputs = self._unpack(z)
        if held:
            state[index] = outputs
        return clip(state, lowest, highest), clip(inputs, input_low, input_high), reason

    def _least_squares(self, start: Array, target: Array, low: Array, high: Array) -> Array | None:
        """The balanced point in the box whose outputs are nearest, by Gauss-Newton on an augmented Lagrangian."""
        from scipy.optimize import lsq_linear  # slow to import, and most set points never get here

        if (low > high).any():
            return None
        high = np.maximum(high, low + 1e-14)
        z, multiplier = clip(start, low, high), np.zeros(self._n)
        identity = np.eye(len(z))
        outputs = identity[self._rig.output_index]
        residual, jacobian = self._residual(z)
        for iteration in range(80):
            # Damping grows where curved balances (pipes) keep the full step from converging.
            damping = _DAMPING * 1.25 ** max(0, iteration - 15)
            matrix = np.vstack([_BALANCE_WEIGHT * jacobian, outputs, damping * identity])
            wanted = np.concatenate([-_BALANCE_WEIGHT * (residual + multiplier), target - outputs @ z, 0 * z])
            step = lsq_linear(matrix, wanted, (low - z, high - z), method="bvls", tol=1e-15).x
            multiplier += residual + jacobian @ step
            z = clip(z + step, low, high)
            residual, jacobian = self._residual(z)
            if np.abs(outputs @ step).max() < 1e-11 and np.abs(residual).max() < 1e-12:
                break
        if np.abs(residual).max() < 100 * _TOLERANCE:
            return z
        # A pipe's flow is flat in the roots of nearly empty tanks, which stalls the search close to its end.
        settled = self._newton(np.concatenate([self._middle[: self._n], z[self._n :]]), np.arange(len(z)) < self._n)
        return settled if settled is not None and np.abs(settled - clip(settled, low, high)).max() < 1e-5 else None

    def _reason(self, z: Array | None, lowest: Array, highest: Array, input_low: Array, input_high: Array) -> str:
        """The limits that the unlimited solution breaks."""
        rig = self._rig
        if z is None:
            # Nothing depends on the level of a tank with no drain and no pipe, so what flows in stays there.
            by_state = self._residual(self._middle)[1][:, : self._n]
            if filled := [name for at, name in enumerate(rig.states) if by_state[at].any() and not by_state[at, at]]:
                return f"{', '.join(filled)} would fill for ever, having no drain"
            why = "there are too few" if len(rig.inputs) < len(rig.outputs) else "the steady-state gain is singular"
            return f"the inputs cannot set these levels independently of each other, as {why}"
        state, inputs = self._unpack(z)
        units = [rig.unit("level")] * self._n + list(rig.input_units)
        values = np.concatenate([state, inputs])
        limits = clip(values, np.concatenate([lowest, input_low]), np.concatenate([highest, input_high]))
        slack = _TOLERANCE * np.concatenate([rig.span, self._scale[self._n :]])
        broken = [
            f"{name} would need {values[at]:.4g} {units[at]}, "
            f"{'above' if values[at] > limits[at] else 'below'} its limit of {limits[at]:.4g} {units[at]}"
            for at, name in enumerate(rig.states + rig.inputs)
            if abs(values[at] - limits[at]) > slack[at]
        ]
        return "; ".join(broken) or "it lies on the edge of the rig's limits"
