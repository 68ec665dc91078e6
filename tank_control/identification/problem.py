"""The simulation error as a function of the unknowns, for whole batches of guesses at once.

The unknowns are the parameters, then the starting levels of each window. All are scaled so that 0 is the rig file's
value and 1 a large change: a size by its logarithm, anything else by its `step`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tank_control.arrays import Array, Indices, Mask
from tank_control.identification.parameters import Parameter
from tank_control.identification.sensors import Sensors
from tank_control.identification.windows import Window, trajectory
from tank_control.plants.rig import Rig

COARSE = 5.0  # times the simulator's step: the error stays far below any sensor's noise
PRIOR = 3.0  # a faint pull towards 0, of this standard deviation, settles what the log leaves open
_NUDGE = 1e-6
_FEW = 5  # up to this many guesses are faster one at a time than as a batch
_CHUNK = 2000  # steps that are differentiated together


def _first_guess(rig: Rig, window: Window) -> Array:
    """The first readings, and for hidden levels those that the first inputs would hold."""
    steady = rig.steady_state(window.stretch.inputs[: max(3, len(window.stretch) // 50)].mean(axis=0))
    guess = np.array(rig.nearest_point.state if steady is None else steady)
    for at, column in enumerate(window.stretch.levels.T):
        if len(readings := column[np.isfinite(column)][:3]):
            guess[at] = np.median(readings)
    return np.clip(guess, rig.floor, rig.ceiling)


class Problem:
    """The residuals of `rig` on `windows`, in units of each sensor's `noise`."""

    def __init__(
        self, rig: Rig, sensors: Sensors, parameters: Sequence[Parameter], windows: Sequence[Window], pinned: Array
    ) -> None:
        self.rig, self.parameters, self.windows = rig, list(parameters), list(windows)
        self._sensors, self._pinned = sensors, pinned
        self.coarse = COARSE
        self.noise: Array = 0.02 * rig.span
        self._known = [np.isfinite(window.levels.T) for window in windows]
        # Residuals run window by window, and within a window state by state.
        self.state_of: Indices = np.concatenate([np.nonzero(known)[0] for known in self._known])
        self.window_of: Indices = np.repeat(np.arange(len(windows)), [known.sum() for known in self._known])

        count, starts = len(windows), [_first_guess(rig, window) for window in windows]
        self._origin = np.concatenate([[each.value for each in parameters], *starts])
        self._step = np.concatenate([[each.step or 1.0 for each in parameters], np.tile(rig.span, count)])
        self._is_size = np.zeros(len(self._origin), dtype=bool)
        self._is_size[: len(parameters)] = [each.step is None for each in parameters]
        self.lowest = self.scaled(np.concatenate([[each.lowest for each in parameters], np.tile(rig.floor, count)]))
        self.highest = self.scaled(
            np.concatenate([[each.highest for each in parameters], np.full(np.size(starts), np.inf)])
        )

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self._origin)

    def scaled(self, values: Array) -> Array:
        """The unknowns for these values."""
        ratio = np.where(self._is_size, values, 1.0) / np.where(self._is_size, self._origin, 1.0)
        return np.asarray(np.where(self._is_size, np.log(ratio), (values - self._origin) / self._step))

    def values(self, x: Array) -> Array:
        """The values that the unknowns stand for."""
        return np.asarray(
            np.where(self._is_size, self._origin * np.exp(x * self._is_size), self._origin + self._step * x)
        )

    def slopes(self, x: Array) -> Array:
        """The derivative of each value by its unknown."""
        return np.where(self._is_size, self.values(x), self._step)

    def model(self, x: Array) -> tuple[dict[str, Array], Sensors]:
        """The rig's changed arrays and the sensors, with the batch axes of `x`."""
        values, arrays = self.values(x), dict[str, Array]()
        for at, each in enumerate(self.parameters):
            if each.field not in arrays:
                base = getattr(self._sensors if each.of_sensor else self.rig.parameters, each.field)
                arrays[each.field] = np.broadcast_to(base, (*x.shape[:-1], *base.shape)).copy()
            index: tuple[Any, ...] = (..., *each.index)
            arrays[each.field][index] = values[..., at]
            if each.remainder:
                arrays[each.field][..., each.remainder[1], each.index[1]] -= values[..., at] - each.value
        for field in {each.field for each in self.parameters if len(each.index) == 2}:
            shares = np.maximum(arrays[field], 0.0)
            arrays[field] = shares / np.maximum(shares.sum(axis=-2, keepdims=True), 1.0)
        of_sensors = {each.field for each in self.parameters if each.of_sensor}
        sensors = replace(self._sensors, **{field: arrays.pop(field) for field in of_sensors})
        return arrays, sensors

    def starts(self, x: Array) -> Array:
        """The starting levels, as (..., windows, states)."""
        return self.values(x)[..., len(self.parameters) :].reshape(*x.shape[:-1], len(self.windows), -1)

    def simulate(self, x: Array) -> list[Array]:
        """The levels of each window for a batch of unknowns, as (nodes, batch, states)."""
        if 1 < len(x) <= _FEW:
            return [np.concatenate(parts, axis=1) for parts in zip(*map(self.simulate, x[:, None]), strict=True)]
        pick = 0 if len(x) == 1 else slice(None)
        arrays, _ = self.model(x[pick])
        rig, lowest = self.rig.with_parameters(**arrays), self._dead_zones(arrays, len(x))
        starts = np.minimum(self.starts(x).swapaxes(0, 1), arrays.get("height", self.rig.ceiling))
        with np.errstate(over="ignore", invalid="ignore"):  # a wild guess may be too fast for the step
            return [
                trajectory(rig, start[pick], window.time, window.inputs(lowest)[:, pick], self.coarse).reshape(
                    len(window.nodes), len(x), -1
                )
                for window, start in zip(self.windows, starts, strict=True)
            ]

    def _dead_zones(self, arrays: dict[str, Array], count: int) -> Array:
        return np.broadcast_to(arrays.get("dead_zone", self.rig.effective_min), (count, len(self.rig.inputs)))

    def _errors(self, at: int, levels: Array, sensors: Sensors) -> Array:
        window = self.windows[at]
        with np.errstate(over="ignore", invalid="ignore"):
            readings = np.minimum(sensors.read(window.time, levels), self._pinned)
            errors = ((readings - window.levels[:, None]) / self.noise).transpose(1, 2, 0)[:, self._known[at]]
        return np.asarray(np.clip(np.nan_to_num(errors, nan=1e9), -1e9, 1e9))

    def residuals(self, x: Array, levels: list[Array] | None = None) -> Array:
        """Model minus log for a batch of unknowns, as (batch, residuals). `levels` saves simulating them again."""
        _, sensors = self.model(x)
        return np.hstack([self._errors(at, part, sensors) for at, part in enumerate(levels or self.simulate(x))])

    def _changes(self, window: Window, levels: Array, arrays: dict[str, Array], first: Array) -> Array:
        """How the levels change for each of a batch of nudged rigs, from their changes `first` at the start.

        Every step of the trajectory is taken again at once, from nudged levels and with nudged parameters. The
        changes then follow from S[k+1] = A[k] S[k] + B[k], at a small part of the cost of simulating each rig.
        """
        count, states = first.shape
        # The first `count` members have their own parameters; the rest have the first one's, and a nudged level.
        members = np.concatenate([np.arange(count), np.zeros(states, dtype=np.intp)])
        nudges = np.vstack([np.zeros((count, states)), np.diag(_NUDGE * self.rig.span)])
        inputs = window.inputs(self._dead_zones(arrays, count)[members]).swapaxes(0, 1)
        arrays = {field: array[members, None] for field, array in arrays.items()}
        capacity = "area" if hasattr(self.rig.parameters, "area") else "capacity"
        sizes = arrays.get(capacity, self.rig.capacity)
        changes = np.empty((len(levels), count, states))
        changes[0] = first
        for begin in range(0, len(levels) - 1, _CHUNK):
            rows = slice(begin, begin + _CHUNK)
            steps = np.diff(window.time[begin : begin + _CHUNK + 1])
            # A shorter step is the same as the longest one in a larger tank.
            rig = self.rig.with_parameters(**{**arrays, capacity: sizes * (steps.max() / steps)[:, None]})
            after = rig.advance(levels[:-1][rows] + nudges[:, None], inputs[:, rows], steps.max(), coarse=self.coarse)
            moved = np.ascontiguousarray((after - after[0]).swapaxes(0, 1))
            A, B = moved[:, count:] / (_NUDGE * self.rig.span[:, None]), moved[:, :count]
            for row in range(len(steps)):
                changes[begin + row + 1] = changes[begin + row] @ A[row] + B[row]
        return changes

    def jacobian(self, x: Array, levels: list[Array], free: Mask) -> Array:
        """The derivatives of the residuals by the `free` unknowns at `x`, whose levels are (nodes, states) a window."""
        count, states = len(self.parameters), len(self.rig.states)
        # A full tank must stay full when nudged, or the difference would straddle the overflow.
        heights = np.zeros(self.size, dtype=bool)
        heights[:count] = [each.field == "height" for each in self.parameters]
        nudges = np.where(heights | (x + _NUDGE > self.highest), -_NUDGE, _NUDGE)
        jacobian = np.zeros((len(self.state_of), int(free.sum())))
        for at, (window, path) in enumerate(zip(self.windows, levels, strict=True)):
            own = count + at * states + np.arange(states)
            columns = np.concatenate([np.flatnonzero(free[:count]), own[free[own]]])
            batch = np.tile(x, (1 + len(columns), 1))
            batch[1 + np.arange(len(columns)), columns] += nudges[columns]
            arrays, sensors = self.model(batch)
            starts = np.minimum(self.starts(batch)[:, at], arrays.get("height", self.rig.ceiling))
            with np.errstate(over="ignore", invalid="ignore"):
                nudged = path[:, None] + self._changes(window, path, arrays, starts - starts[0])
            errors = self._errors(at, nudged, sensors)
            block = np.ix_(self.window_of == at, np.cumsum(free)[columns] - 1)
            jacobian[block] = (errors[1:] - errors[0]).T / nudges[columns]
        return jacobian

    def linearise(self, x: Array, free: Mask) -> tuple[Array, Array]:
        """The residuals at `x`, and their Jacobian by the `free` unknowns."""
        levels = self.simulate(x[None])
        return self.residuals(x[None], levels)[0], self.jacobian(x, [part[:, 0] for part in levels], free)
