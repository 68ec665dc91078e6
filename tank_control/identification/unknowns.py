"""The vector `x` that the search moves: the parameters, and then the starting levels of each window.

All are scaled so that 0 is the rig file's value and 1 a large change: a size by its logarithm, and anything else by its
`step`.
"""

from collections.abc import Sequence

import numpy as np

from tank_control.arrays import Array, Indices, Mask
from tank_control.identification.windows import Window, held_at
from tank_control.plants.fittable import Parameter, Use
from tank_control.plants.rig import Rig

_UNSTABLE = 1e-6  # a growth rate, in units of the rig's own speed, that is more than rounding


def _first_guess(rig: Rig, window: Window) -> Array:
    """The first readings, and for hidden levels those that the first inputs would hold."""
    stretch = window.stretch
    guess = rig.nearest_point.state.copy()
    hidden: Mask = np.asarray(np.isnan(stretch.levels).all(axis=0))
    if hidden.any():
        steady = rig.steady_state(stretch.inputs[: max(3, len(stretch) // 50)].mean(axis=0))
        guess = guess if steady is None else steady.copy()
    for state, column in enumerate(stretch.levels.T):
        readings = column[np.isfinite(column)]
        if len(readings):
            guess[state] = np.median(readings[:3])
    if hidden.any() and not hidden[rig.output_index].any():
        # Left to those inputs, a rig that is held at an unstable point would settle somewhere else.
        held, growth_rate = held_at(rig, guess[rig.output_index])
        if growth_rate * rig.time_scale > _UNSTABLE:
            guess[hidden] = held[hidden]
    return np.clip(guess, rig.floor, rig.ceiling)


class Unknowns:
    """The scaling and the bounds of `x`."""

    def __init__(self, rig: Rig, parameters: Sequence[Parameter], windows: Sequence[Window]) -> None:
        self.parameters = list(parameters)
        self._states = len(rig.states)
        starts = np.concatenate([_first_guess(rig, window) for window in windows])

        def vector(of_parameters: Sequence[float], of_states: Array | float) -> Array:
            return np.concatenate([of_parameters, np.resize(of_states, len(starts))])

        self._origin = vector([each.value for each in parameters], starts)
        self._step = vector([each.step or 1.0 for each in parameters], rig.span)
        self.is_size: Mask = vector([each.step is None for each in parameters], 0.0).astype(bool)
        self.is_optional: Mask = vector([each.use is Use.IF_NEEDED for each in parameters], 0.0).astype(bool)
        ends = [
            self.scaled(vector([each.lowest for each in parameters], rig.floor)),
            self.scaled(vector([each.highest for each in parameters], np.inf)),
        ]
        self.lowest: Array = np.min(ends, axis=0)  # a negative size has its ends the other way round
        self.highest: Array = np.max(ends, axis=0)

    def __len__(self) -> int:
        return len(self._origin)

    def everything(self) -> Mask:
        """A mask in which all are free."""
        return np.ones(len(self), dtype=bool)

    def scaled(self, values: Array) -> Array:
        """The `x` for these values."""
        ratio = np.where(self.is_size, values, 1.0) / np.where(self.is_size, self._origin, 1.0)
        return np.asarray(np.where(self.is_size, np.log(ratio), (values - self._origin) / self._step))

    def values(self, x: Array) -> Array:
        """The values that `x` stands for."""
        sizes = self._origin * np.exp(x * self.is_size)
        return np.asarray(np.where(self.is_size, sizes, self._origin + self._step * x))

    def slopes(self, x: Array) -> Array:
        """How much each value changes for one unit of its `x`."""
        return np.where(self.is_size, np.abs(self.values(x)), self._step)

    def clip(self, x: Array) -> Array:
        """`x` within its bounds."""
        return np.clip(x, self.lowest, self.highest)

    def of_start(self, window: int) -> Indices:
        """Where a window's starting levels are in `x`."""
        return len(self.parameters) + window * self._states + np.arange(self._states)
