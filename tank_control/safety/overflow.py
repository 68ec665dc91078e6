"""The overflow guard of a tank rig.

It asks of each request: if the pumps ran so until the next chance to stop them, and were then cut,
how high would each measured tank get once all the water above it has come down? A copy of the model
supplies the levels that no sensor gives, and the inflow that the model does not explain.
"""

import math

import numpy as np

from tank_control.arrays import Array, Mask, as_index, clip, matvec
from tank_control.linear.graphs import reaches
from tank_control.plants.tanks import TankRig
from tank_control.safety.guard import Guard
from tank_control.safety.peaks import PeakBound

_TRIP, _HIGHEST_TRIP, _RELEASE = 0.97, 0.99, 0.92  # shares of the height
_DISTRUST = 0.25  # the real rig may rise by this share more than its model
_UNLEARNT = 2.0  # the unexplained inflow is learnt with a lag, and that of a blocked outlet grows with the level
_MOST_SURPRISE = 0.25
_SUDDEN = 0.5  # a tank that can gain this share of its height in one step is throttled before it is cut
_BISECTIONS = 5
_COARSE = 4.0
_COAST_STEPS = 60


class OverflowGuard(Guard):
    """Cuts every pump whose water can reach a measured tank that is about to overflow."""

    danger = "overflow"

    def __init__(self, rig: TankRig, period: float, resolution: Array | float = 0.0) -> None:
        """`resolution` is the step of each sensor's converter, by which a full tank reads low."""
        p, measured = rig.parameters, rig.sensor_index
        upstream = reaches((rig.routing * p.outlet > 0) | (p.spills > 0) | (rig.coupling < 0))
        self._reaches = upstream @ (rig.supply > 0)
        super().__init__(rig, period, self._reaches)
        self._rig = rig
        self._gathers = upstream / p.area[:, None]  # the rise of each tank, were a volume anywhere above to end in it
        self._stacked = self._gathers * p.area
        self._peak_bound = PeakBound(rig, self._stacked)
        height = p.height[measured]
        self._trip = clip((rig.state_max[measured] + height) / 2, _TRIP * height, _HIGHEST_TRIP * height)
        self._trip = np.minimum(self._trip, height - 1.5 * resolution)
        self._release = self._trip - (_TRIP - _RELEASE) * height
        self._fastest_rise = (self._gathers @ rig.supply @ rig.input_range)[measured]
        self._measured, self._picks = as_index(measured), np.eye(len(rig.states))[measured]
        # From the levels to what each measured tank would hold with all the water above it, that rise distrusted.
        self._with_distrust = (1 + _DISTRUST) * self._stacked[measured] - _DISTRUST * self._picks
        self._levels = rig.nearest_point.state
        self._applied: Array = np.zeros(len(rig.inputs))
        self._unexplained: Array = np.zeros(len(measured))  # the usual rise beyond the model's, in m/s
        self._smoothing = period / max(3 * period, 0.1 * rig.time_scale)
        self._surprise: Array = np.zeros(len(measured))  # the largest recent one, in one step
        self._fading, self._most_surprise = math.exp(-period / rig.time_scale), _MOST_SURPRISE * self._trip
        self._by_unexplained = _UNLEARNT * self._stacked[np.ix_(measured, measured)]
        self._judged: Array | None = None  # the request that `tripped` answers, for this sample
        self._reduced: Array | None = None  # and what may be sent in its place

    def observe(self, values: Array, applied: Array, elapsed: float) -> None:
        super().observe(values, applied, elapsed)
        rig, levels = self._rig, self._levels
        if levels.ndim != values.ndim:
            levels = np.broadcast_to(levels, (*values.shape[:-1], len(rig.states)))
        span = min(elapsed, 100 * self.period)
        levels = rig.advance(levels, applied, span, coarse=_COARSE) if elapsed else levels.copy(order="F")
        gap = values - levels[..., self._measured]
        if self._failed_for is not None:
            gap = np.where(np.isfinite(values), gap, 0.0)
        if elapsed:
            self._unexplained = (1 - self._smoothing) * self._unexplained + self._smoothing / elapsed * gap
            self._surprise = clip(gap, self._fading * self._surprise, self._most_surprise)
        levels[..., self._measured] += gap
        self._levels, self._applied, self._judged = clip(levels, 0.0, rig.ceiling), applied, None

    def _outlook(self) -> tuple[Array, Array, Array]:
        """The measured tanks' levels, the extra inflow to expect, and the levels that the model must stay under."""
        now = self._levels[..., self._measured]
        limit = now + (self._trip - self._surprise - now) / (1 + _DISTRUST)
        return now, _UNLEARNT * self._rig.capacity * matvec(self._picks.T, np.maximum(self._unexplained, 0.0)), limit

    def _doubtful(self) -> Mask:
        """The tanks that could pass their limit with every pump at full power, and no water draining away."""
        rise = self._fastest_rise + matvec(self._by_unexplained, np.maximum(self._unexplained, 0.0))
        worst = matvec(self._with_distrust, self._levels) + (1 + _DISTRUST) * (self.period + self.delay) * rise
        return worst + self._surprise >= self._trip

    def _in_danger(self, inputs: Array) -> Mask:
        if self._judged is not None and np.array_equal(inputs, self._judged):
            return self.tripped
        self._judged, self._reduced, doubtful = inputs, None, self._doubtful()
        if self._failed_for is None and not np.count_nonzero(doubtful | self.tripped):
            return doubtful
        now, extra, limit = self._outlook()
        danger = self._blind | (now > np.where(self.tripped, self._release, self._trip))
        return danger | self._would_overflow(inputs, extra, limit, doubtful & ~danger)

    def reduced(self, inputs: Array, cut: Mask) -> Array:
        """Zero, except where the tanks at risk fill suddenly and still have room: there, the safe part of the request.

        One long period at full power can overflow a small tank from empty. Were such a request always cut,
        the level would never rise, and so the request would never fall.
        """
        if self._reduced is None:
            (now, extra, limit), floor = self._outlook(), self._rig.effective_min
            sudden = (self.period + self.delay) * self._fastest_rise > _SUDDEN * self._trip
            high = self.tripped & (self._blind | ~sudden | (now > self._release))
            allowed, throttled = super().reduced(inputs, cut), cut & ~(high @ self._reach)
            too_much = inputs
            for _ in range(_BISECTIONS if throttled.any() else 0):
                trial = np.where(throttled, np.minimum(inputs, (np.maximum(allowed, floor) + too_much) / 2), allowed)
                unsafe = self._would_overflow(trial, extra, limit, self.tripped & ~high) @ self._reach
                allowed, too_much = np.where(unsafe, allowed, trial), np.where(unsafe, trial, too_much)
            self._reduced = allowed
        return self._reduced

    def _would_overflow(self, inputs: Array, extra: Array, limit: Array, doubtful: Mask) -> Mask:
        """Settle the `doubtful` tanks by running the model ahead, and then on with the pumps off."""
        rig, measured = self._rig, self._measured
        overflows = np.zeros(doubtful.shape, dtype=bool)
        if not np.count_nonzero(doubtful):
            return overflows
        levels = self._levels
        if self.delay:  # what was sent before is still acting, or not yet seen
            levels = rig.advance(levels, np.maximum(inputs, self._applied), self.delay, extra, coarse=_COARSE)
        levels = rig.advance(levels, inputs, self.period, extra, coarse=_COARSE)
        extra = extra * (rig.drain > 0)  # it stands for a blocked drain; with no drain, noise alone would fill the tank
        for step in range(_COAST_STEPS):
            overflows |= doubtful & (levels[..., measured] >= limit)
            doubtful = doubtful & ~overflows & (self._peak_bound(levels, extra)[..., measured] >= limit)
            if not doubtful.any():
                break
            # Later steps are longer, for the slow tanks of a rig that also has fast ones.
            levels = rig.advance(levels, rig.input_min, rig.substep * _COARSE * (1 + step // 3), extra, coarse=_COARSE)
        return overflows | doubtful

    def unguarded(self) -> list[str]:
        rig = self._rig
        fullest = rig.steady_state(rig.input_max)
        exposed = self._reaches.sum(axis=1) > 0 if fullest is None else fullest > rig.ceiling
        return [name for name, risk in zip(rig.states, exposed, strict=True) if risk and name not in rig.sensors]
