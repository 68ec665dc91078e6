"""How high the tanks get once the guard has acted, and the water that is on its way comes down."""

import numpy as np

from tank_control.arrays import Array, Mask, matvec
from tank_control.plants.guards.options import COARSE
from tank_control.plants.rig import Rig
from tank_control.plants.tanks.laws import TankLaws
from tank_control.plants.tanks.plumbing import Plumbing

_STEPS = 60
_STIFF_STEP = 0.01  # of the slowest time constant
_BARRIER_PASSES = 6


class Coasting:
    """The pumps are off and the drains are open. `trip` is infinite for a tank that is not guarded."""

    def __init__(self, rig: Rig, plumbing: Plumbing, trip: Array) -> None:
        self._rig = rig
        self._plumbing = plumbing
        self._trip = trip
        self._step = COARSE * rig.substep
        if rig.laws.stiff:  # its substep may be minute, and it takes a long step as safely as a short one
            self._step = max(self._step, _STIFF_STEP * rig.time_scale)
        # A valve that passes a constant inflow on is opened for the tank above it, and shut for the tank below.
        opened = [plumbing.to_reservoir | plumbing.passes_supply]
        if (plumbing.passes_supply & ~plumbing.to_reservoir).any():
            opened.append(plumbing.to_reservoir)
        self._escapes = [np.where(each, rig.input_max, rig.input_min) for each in opened]
        self._flooded = self.floods_under(self._escapes[0])

    def floods_under(self, inputs: Array) -> Mask:
        """The tanks that the constant inflows alone would fill."""
        rig = self._rig
        supplied = self._plumbing.supplied
        if not supplied.any():
            return supplied
        levels = rig.advance(rig.nearest_point.state, inputs, 50 * rig.time_scale, coarse=COARSE)
        return supplied & (levels >= np.minimum(self._trip, rig.ceiling))

    def passes(self, limit: Array, levels: Array, request: Array, extra: Array, doubtful: Mask) -> Mask:
        """Those of the `doubtful` tanks that get from `levels` to `limit` with `extra` inflow, whatever is done."""
        escapes = self._escapes
        is_drawing = self._plumbing.draws.any(axis=0)
        if is_drawing.any():  # such a pump runs on for the tank that it empties
            escapes = [*escapes, *(np.where(is_drawing, request, inputs) for inputs in escapes)]
        for inputs in escapes:
            doubtful = self._passes_under(inputs, limit, levels, extra, doubtful)
        return doubtful

    def _passes_under(self, inputs: Array, limit: Array, levels: Array, extra: Array, doubtful: Mask) -> Mask:
        rig = self._rig
        passed = np.zeros(doubtful.shape, dtype=bool)
        for step in range(_STEPS):
            passed |= doubtful & (levels >= limit)
            # A tank that floods whatever the guard does is left to the controller, up to its trip level.
            doubtful = doubtful & ~passed & ~self._flooded
            doubtful = doubtful & ~self._stays_below(inputs, limit, levels, extra, doubtful)
            if not doubtful.any():
                break
            # Later steps are longer, for the slow tanks of a rig that also has fast ones.
            levels = rig.advance(levels, inputs, self._step * (1 + step // 3), extra, coarse=COARSE)
        return passed if rig.laws.stiff else passed | doubtful  # a stiff rig has coasted until it settled

    def _stays_below(self, inputs: Array, limit: Array, levels: Array, extra: Array, doubtful: Mask) -> Mask:
        """The tanks that are certain to coast from `levels` without reaching `limit`.

        One proof is that all the water above a tank fits in it. The other is a barrier: higher levels at which neither
        the tank nor any above it rises. More water in one tank never lowers another, so the levels cannot pass those.
        """
        rig = self._rig
        plumbing = self._plumbing
        top = np.minimum(limit, rig.span)
        most_water = matvec(plumbing.upstream.astype(float), self._volumes(levels))
        safe: Mask = (most_water < self._volumes(top)) & ~plumbing.supplied
        barrier = levels
        for _ in range(_BARRIER_PASSES):
            if not (doubtful & ~safe).any():
                break
            has_room = (self._volumes(barrier) < most_water) | plumbing.supplied
            rising = (rig.rates(barrier, inputs, extra) > 0) & has_room
            safe = safe | ~(rising @ plumbing.upstream.T)
            barrier = np.where(rising, np.maximum(barrier, (barrier + top) / 2), barrier)
        return safe

    def _volumes(self, levels: Array) -> Array:
        return self._rig.model.evaluate(TankLaws.volumes, levels)
