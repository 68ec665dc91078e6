"""Getting out of a cycle with the guard.

The guard is a limit that no design knows. A cut lowers the levels, so the law asks for still more, and is cut again. A
stable rig gets to its set points on their steady input alone, so that is what a law falls back on.
"""

import numpy as np

from tank_control.arrays import Array, Mask, clip
from tank_control.controllers.base import estimated_levels
from tank_control.controllers.parts.spare_relief import SpareRelief
from tank_control.linear.model import LinearModel
from tank_control.linear.structure import growth_rate, integrates
from tank_control.plants.rig import Rig
from tank_control.signals import Estimate

# Times, in the rig's slowest time constant plus its delay
_SPACING = 0.5  # a retreat takes this long to show
_QUIET = 4.0  # with no cut for this long, the share grows again
_DOUBLING = 2.0
_MEMORY = 20.0  # a cut after a longer time counts as the first

_LEAST_SHARE = 1 / 16
_NEW_SET_POINT = 0.05  # of a span


class BackOff:
    """Retreats at each cut that follows another. One cut alone changes nothing, however long it lasts.

    It engages only if it is `wanted`, some level has a top, and a constant input brings the continuous `model` to rest.
    The plant does not say why it overrode an input, so a stop counts as a cut.

    Attributes:
        engaged: Whether there has been a cut. Until then the other attributes are not set.
        retreats: (..., 1), whether this step has a retreat.
        side: (..., inputs), 1 for an input that the guard has lowered of late, -1 for one that it has opened, else 0.
        throttled: (..., inputs), those of which the guard let a part through in the last period.
        share: (..., 1), how much of its distance from the steady input a law may use. Each retreat halves it.
        shift: (..., inputs + states), a move of the steady inputs and levels that leaves the controlled ones alone.
    """

    def __init__(self, rig: Rig, model: LinearModel, period: float, wanted: bool) -> None:
        self._rig = rig
        self._step = period / (rig.time_scale + rig.delay)
        has_top = bool(np.isfinite(rig.ceiling).any())
        self._usable = wanted and has_top and not integrates(model) and not growth_rate(model)
        if self._usable:
            self._relief = SpareRelief(rig, model)
        self.reset()

    def reset(self, first_release: bool = False) -> None:
        """Forget every cut. Release 1.0 never backed off."""
        self._active = self._usable and not first_release
        self.engaged = False

    def _engage(self, estimate: Estimate, set_points: Array) -> None:
        self.engaged = True
        one = (*estimate.applied.shape[:-1], 1)
        self.share: Array = np.ones(one)
        self.shift: Array = np.zeros((*one[:-1], len(self._rig.inputs) + len(self._rig.states)))
        self._since: Array = np.full(one, np.inf)  # the last cut that counted
        self._was_cut: Mask = np.zeros(estimate.applied.shape, dtype=bool)
        self.side: Array = np.zeros(estimate.applied.shape)
        self._set_points = set_points
        self._last = estimate

    def observe(self, estimate: Estimate, set_points: Array) -> None:
        """Take in a step."""
        cut = estimate.limited
        if not self.engaged:
            if not (self._active and np.count_nonzero(cut)):
                return
            self._engage(estimate, set_points)
        rig = self._rig
        before = self._last
        self._last = estimate
        has_moved = _any(np.abs(set_points - self._set_points) > _NEW_SET_POINT * rig.span[rig.output_index])
        since = np.where(has_moved, np.inf, self._since + self._step)
        self.throttled: Mask = cut & (estimate.applied != rig.safe_input) & (estimate.applied < rig.input_max)
        counts = _any((cut & ~self._was_cut) | self.throttled) & (since >= _SPACING)
        self.retreats: Mask = counts & (since < _MEMORY)
        self._since = np.where(counts, 0.0, since)
        self._set_points = np.where(counts, set_points, self._set_points)
        self._was_cut = cut
        side = np.where(estimate.applied < rig.input_max, 1.0, -1.0)
        self.side = np.where(cut, side, self.side * (since < _MEMORY))

        share = self.share * np.where(self._since > _QUIET, 2 ** (self._step / _DOUBLING), 1.0)
        share = np.where(self.retreats, share / 2, share)
        self.share = np.where(has_moved, 1.0, clip(share, _LEAST_SHARE, 1.0))
        if self.retreats.any():
            self._relieve(estimate, before)

    def _relieve(self, estimate: Estimate, before: Estimate) -> None:
        # A quick tank may have emptied since the guard judged it.
        levels = np.maximum(estimated_levels(self._rig, estimate), estimated_levels(self._rig, before))
        self.shift = self.shift.copy()
        for draw in np.ndindex(levels.shape[:-1]):
            if self.retreats[draw]:
                cut = estimate.limited[draw]
                self.shift[draw] = self._relief.further(self.shift[draw], cut, estimate.applied[draw], levels[draw])

    @property
    def is_least(self) -> Mask:
        """Whether the share can fall no further."""
        return self.share <= _LEAST_SHARE

    def restrained(self, inputs: Array, steady: Array) -> Array:
        """`inputs`, with only their `share` of any distance from `steady` on the side that the guard overrode."""
        is_excess = (self.side * (inputs - steady) > 0) & (self.share < 1)
        return np.where(is_excess, steady + self.share * (inputs - steady), inputs)


def _any(flags: Mask) -> Mask:
    return np.asarray(flags.any(axis=-1, keepdims=True))
