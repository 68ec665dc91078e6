"""Steady states of any rig: the one that holds a set point, or else the nearest within the limits.

Straight tanks, linear pipes and zones have a balance that is almost linear in z, and full Newton steps solve it.
Orifices, valves, curves and equations can have corners, flat parts and several solutions. For those, which the laws
call stiff, the steps are damped and several starts are tried.
"""

from collections.abc import Iterator

import numpy as np

from tank_control.arrays import Array, Mask, all_finite, clip
from tank_control.errors import InputError
from tank_control.linear.model import Equilibrium
from tank_control.plants.steady.scaled_balance import Balanced, ScaledBalance

_TOLERANCE = 1e-9  # of a scaled variable
_BALANCE_WEIGHT = 1e3
_FARTHEST = 1e4  # a scaled set point beyond this would drown the balance in rounding
_DAMPING = 1e-4
_SPARE_MARGINS = (0.1, 0.02)  # spare pumps are kept off their limits where that is possible
_EXTRA_STARTS = 8
_HALVINGS = 30
_MAX_NEWTON_STEPS = 60
_MAX_GAUSS_NEWTON_STEPS = 80
_EASY_STEPS = 15  # a Gauss-Newton search that takes more than these is damped harder


class Balance(ScaledBalance):
    """Net inflow = 0, with each state's row scaled to about one."""

    def __init__(self, rig: Balanced, inflow: Array | None, anchor: Equilibrium | None) -> None:
        super().__init__(rig, anchor)
        self._inflow = np.zeros(self._size) if inflow is None else inflow
        self._is_state = np.arange(len(self._scale)) < self._size
        self._curved = rig.laws.stiff
        # Levels that differ, since an orifice between equal ones is far steeper than it is in use.
        scatter = 0.1 * self._is_state * np.cos(2.4 * np.arange(len(self._scale)))
        typical = self._middle + scatter if self._curved else self._middle
        rows = np.abs(self._net_inflow(typical)[1]).sum(axis=1)
        self._rows = np.where(rows > 0, rows, rig.capacity_at(rig.search_start) * rig.span)

    def _residual(self, z: Array) -> tuple[Array, Array]:
        net, jacobian = self._net_inflow(z)
        return (net + self._inflow) / self._rows, jacobian / self._rows[:, None]

    def _starts(self, z: Array, free: Mask) -> Iterator[Array]:
        """`z`, and then for a curved balance other values of its `free` entries, which are the same at every call."""
        yield z
        if self._curved:
            rig = self._rig
            generator = np.random.default_rng(0)
            for at in range(_EXTRA_STARTS):
                shares = generator.uniform(0.8 if at % 2 else 0.0, 1.0, self._size)  # high ones reach high pipes
                inputs = rig.effective_min + generator.random(len(rig.inputs)) * rig.input_range
                yield np.where(free, self._pack(rig.span_start + shares * rig.span, inputs), z)

    def _newton(self, z: Array, free: Mask) -> Array | None:
        """The balance solved for the `free` entries by shortest steps, ignoring limits."""
        z = z.copy()
        for _ in range(_MAX_NEWTON_STEPS):
            residual, jacobian = self._residual(z)
            size = np.abs(z).max()
            if not (size < 1e6 and all_finite(residual) and all_finite(jacobian)):
                return None
            if np.abs(residual).max() < 1e-14 * max(1.0, size**2):
                return z
            step = np.zeros(len(z))
            step[free] = np.linalg.lstsq(jacobian[:, free], -residual, rcond=1e-12)[0]
            if self._curved:
                step = self._damped(z, step, residual)
            z += step
            if np.abs(step).max() < 1e-13:
                return z if np.abs(residual).max() < _TOLERANCE else None
        return None

    def _damped(self, z: Array, step: Array, residual: Array) -> Array:
        """The part of a Newton step that lowers the residual well. A full one would circle around a square root."""
        before = np.linalg.norm(residual)
        share = 1.0
        for _ in range(_HALVINGS):
            if np.linalg.norm(self._residual(z + share * step)[0]) <= (1 - 0.4 * share) * before:
                return share * step
            share /= 2
        return 0 * step

    def _solve(self, z: Array, free: Mask, low: Array, high: Array) -> Array | None:
        """A solution for the `free` entries: one between `low` and `high` if any is found, or else the first."""
        first = None
        for start in self._starts(z, free):
            found = self._newton(start, free)
            if found is not None and _is_within(found, low, high, _TOLERANCE):
                return found
            first = found if first is None else first
        return first

    def settle(self, inputs: Array) -> Array | None:
        """The levels at which `inputs` balance."""
        start = np.concatenate([self._start[: self._size], inputs / self._scale[self._size :]])
        anywhere = np.full(len(start), np.inf)
        z = self._solve(start, self._is_state, -anywhere, anywhere)
        return None if z is None else self._unpack(z)[0]

    def settle_some(self, chosen: Mask, state: Array, inputs: Array) -> Array:
        """`state` with the `chosen` entries balanced and the others held. One that nothing balances stays as it is."""
        start = self._pack(state, inputs)
        by_state = self._residual(self._middle)[1][:, : self._size]
        chosen = chosen & (by_state.diagonal() != 0)
        self._rows = np.where(chosen, self._rows, np.inf)  # the other states need not balance
        free = np.concatenate([chosen, np.zeros(len(inputs), dtype=bool)])
        anywhere = np.full(len(start), np.inf)
        z = self._solve(start, free, -anywhere, anywhere) if chosen.any() else None
        return state if z is None else self._unpack(z)[0]

    def nearest(self, outputs: Array, lowest: Array, highest: Array, margin: float) -> tuple[Array, Array, str]:
        """The steady state and input nearest to `outputs`, and why they miss them, if they do."""
        rig = self._rig
        index = rig.output_index
        start = self._start.copy()
        target = clip(self._aim(outputs), start[index] - _FARTHEST, start[index] + _FARTHEST)
        start[index] = target
        free = np.ones(len(start), dtype=bool)
        free[index] = False
        low = self._pack(lowest, rig.effective_min)
        high = self._pack(highest, rig.input_max)
        unlimited = self._solve(start, free, low, high)

        has_spare_inputs = len(rig.inputs) > len(index)
        extra_margins = (*_SPARE_MARGINS, 0.0) if has_spare_inputs else (0.0,)
        for extra in extra_margins:
            reserve = max(margin, extra) * rig.input_range
            input_low = rig.effective_min + reserve
            input_high = rig.input_max - reserve
            low = self._pack(lowest, input_low)
            high = self._pack(highest, input_high)
            if extra:  # and hidden tanks neither empty nor at their limit
                room = np.where(free & self._is_state & np.isfinite(high - low), extra * (high - low), 0.0)
                low += room
                high -= room
            if unlimited is not None and _is_within(unlimited, low, high, _TOLERANCE):
                z: Array | None = unlimited
            elif (low > high).any():
                z = None
            else:
                z = self._nearest_in_box(start, target, low, np.maximum(high, low + 1e-14))
            held = z is not None and bool(np.abs(z[index] - target).max() < 100 * _TOLERANCE)
            if held:
                break

        reason = ""
        if not held:
            limits = np.concatenate([lowest, input_low]), np.concatenate([highest, input_high])
            reason = self._why_none(z, low, high) if unlimited is None else self._broken_limits(unlimited, *limits)
        if z is None:
            raise InputError(f"no steady state lies within the rig's limits: {reason}. Widen them.")
        state, inputs = self._unpack(z)
        if held:
            state[index] = outputs
        return clip(state, lowest, highest), clip(inputs, input_low, input_high), reason

    def _nearest_in_box(self, start: Array, target: Array, low: Array, high: Array) -> Array | None:
        """The balanced point between `low` and `high` whose outputs are nearest to `target`."""
        everything = np.ones(len(start), dtype=bool)
        for first in self._starts(start, everything):
            z = self._least_squares(clip(first, low, high), target, low, high)
            if z is not None:
                return z
        return None

    def _least_squares(self, z: Array, target: Array, low: Array, high: Array) -> Array | None:
        """Gauss-Newton on an augmented Lagrangian."""
        from scipy.optimize import lsq_linear  # slow to import, and most set points never get here

        multiplier = np.zeros(self._size)
        identity = np.eye(len(z))
        outputs = identity[self._rig.output_index]
        residual, jacobian = self._residual(z)
        step_before = np.zeros(len(z))
        for iteration in range(_MAX_GAUSS_NEWTON_STEPS):
            if not (all_finite(residual) and all_finite(jacobian)):
                return None
            # Damping grows where curved balances (pipes) keep the full step from converging.
            damping = _DAMPING * 1.25 ** max(0, iteration - _EASY_STEPS)
            matrix = np.vstack([_BALANCE_WEIGHT * jacobian, outputs, damping * identity])
            wanted = np.concatenate([-_BALANCE_WEIGHT * (residual + multiplier), target - outputs @ z, 0 * z])
            step = lsq_linear(matrix, wanted, (low - z, high - z), method="bvls", tol=1e-15).x
            if not self._curved or iteration > _EASY_STEPS:
                multiplier += residual + jacobian @ step
            if self._curved:
                step = shortened(step, step_before)
            step_before = step
            z = clip(z + step, low, high)
            residual, jacobian = self._residual(z)
            if np.abs(outputs @ step).max() < 1e-11 and np.abs(residual).max() < 1e-12:
                break
        if np.abs(residual).max() < 100 * _TOLERANCE:
            return z
        # A pipe's flow is flat in the roots of nearly empty tanks, which stalls the search close to its end.
        restart = z if self._curved else np.where(self._is_state, self._middle, z)
        settled = self._newton(restart, self._is_state)
        return settled if settled is not None and _is_within(settled, low, high, 1e-5) else None

    def _why_none(self, nearest: Array | None, low: Array, high: Array) -> str:
        """Why no solution was found even without limits."""
        rig = self._rig
        if self._curved and nearest is not None and len(rig.inputs) >= len(rig.outputs):
            at_limit = (nearest < low + 1e-6) | (nearest > high - 1e-6)
            if names := [name for name, limited in zip(rig.states + rig.inputs, at_limit, strict=True) if limited]:
                return f"{', '.join(names)} would reach a limit first"
        # Nothing depends on the level of a tank with no drain and no pipe, so what flows in stays there.
        by_state = self._residual(self._middle)[1][:, : self._size]
        if filled := [name for at, name in enumerate(rig.states) if by_state[at].any() and not by_state[at, at]]:
            return f"{', '.join(filled)} would fill for ever, having no drain"
        why = "there are too few" if len(rig.inputs) < len(rig.outputs) else "the steady-state gain is singular"
        return f"the inputs cannot set these levels independently of each other, as {why}"

    def _broken_limits(self, unlimited: Array, lowest: Array, highest: Array) -> str:
        """The limits, on the states and then the inputs, that the solution without limits breaks."""
        rig = self._rig
        values = np.concatenate(self._unpack(unlimited))
        limits = clip(values, lowest, highest)
        slack = _TOLERANCE * np.concatenate([rig.span, rig.input_range])
        broken = []
        for at, (name, unit) in enumerate(zip(rig.states + rig.inputs, rig.state_units + rig.input_units, strict=True)):
            if abs(values[at] - limits[at]) > slack[at]:
                side = "above" if values[at] > limits[at] else "below"
                needed = f"{values[at]:.4g} {unit}".strip()
                limit = f"{limits[at]:.4g} {unit}".strip()
                broken.append(f"{name} would need {needed}, {side} its limit of {limit}")
        return "; ".join(broken) or "it lies on the edge of the rig's limits"


def shortened(step: Array, step_before: Array) -> Array:
    """Half of `step` unless the steps are shrinking fast. Half steps converge on a square root from anywhere."""
    converging = np.abs(step).max() < 0.3 * np.abs(step_before).max()
    return step if converging else step / 2


def _is_within(z: Array, low: Array, high: Array, tolerance: float) -> bool:
    return bool(np.abs(z - clip(z, low, high)).max() < tolerance)
