"""The overflow guard of a tank rig.

It asks of each request: if the inputs ran so until the next chance to stop them, and were then overridden, how high
would each tank get once all the water above it has come down?
"""

from dataclasses import dataclass

import casadi
import numpy as np

from tank_control.arrays import Array, Mask, clip
from tank_control.plants.guards.checked import CheckedGuard
from tank_control.plants.guards.delayed_inputs import DelayedInputs
from tank_control.plants.guards.options import COARSE, GuardOptions
from tank_control.plants.guards.shadow import first_levels
from tank_control.plants.model.symbols import ParameterSymbols, Vector, column, constants, scalars, split
from tank_control.plants.rig import Rig
from tank_control.plants.tanks.coasting import Coasting
from tank_control.plants.tanks.laws import TankLaws
from tank_control.plants.tanks.margins import Margins, exposed_without_sensor
from tank_control.plants.tanks.plumbing import Plumbing
from tank_control.plants.tanks.tracking import Tracker

# Shares of a tank's height
_TRIP = 0.97
_HIGHEST_TRIP = 0.99
_HYSTERESIS = 0.05

_MODEL_ERROR = 0.25  # the real rig may rise by this share more than its model
_UNEXPLAINED_FACTOR = 2.0  # the unexplained inflow is learnt with a lag, and a blocked outlet's grows with the level
_MOST_SURPRISE = 0.25  # of the trip level
_SUDDEN = 0.5  # a tank that can gain this share of its height in one step is throttled before it is cut
_DELAY_PARTS = 3
_BISECTIONS = 5


@dataclass(frozen=True)
class _IsDoubtful:
    """The formula for whether each tank could pass its trip level within a time, if no water drained away."""

    upstream: tuple[tuple[bool, ...], ...]
    most_inflow: tuple[float, ...]
    widest: tuple[float, ...]  # each tank's largest cross-section
    trip_volume: tuple[float, ...]

    def __call__(self, laws: TankLaws, p: ParameterSymbols, levels: Vector, errors: Vector, time: Vector) -> Vector:
        unexplained, surprise = map(column, split(errors, len(levels), len(levels)))
        volumes = column(laws.volumes(p, levels))
        widest = casadi.DM(self.widest)
        upstream = casadi.sparsify(casadi.DM(np.array(self.upstream, dtype=float)))
        extra = _UNEXPLAINED_FACTOR * widest * casadi.fmax(unexplained, 0.0)
        from_above = upstream @ (volumes + time[0] * extra) - volumes
        gain = (1 + _MODEL_ERROR) * (from_above + time[0] * casadi.DM(self.most_inflow))
        return scalars(volumes + gain + surprise * widest >= casadi.DM(self.trip_volume))


class OverflowGuard(CheckedGuard):
    """Cuts every pump, and shuts every valve, whose water can reach a tank that is about to overflow.

    It also opens that tank's drain valves. A pump that empties the tank is left as it was asked.
    """

    def __init__(self, rig: Rig, plumbing: Plumbing, options: GuardOptions) -> None:
        super().__init__(rig, options, plumbing.fills & ~plumbing.draws, rig.input_min)
        self._plumbing = plumbing
        self._most_inflow = plumbing.upstream @ plumbing.most_inflow

        self._unseen = exposed_without_sensor(rig, plumbing, _TRIP) & options.unmeasured
        self._trip = self._trip_levels()
        self._release = self._trip - _HYSTERESIS * rig.span * ~self._unseen  # a model has no noise
        top = np.minimum(self._trip, rig.span)
        self._mean_area = self._volumes(top) / top
        self._area_at_top = rig.capacity_at(top)
        widest = rig.capacity_at(np.linspace(0, 1, 11)[:, None] * rig.span).max(axis=0)
        trip_volume = np.where(np.isfinite(self._trip), self._volumes(top), np.inf)
        self._is_doubtful = _IsDoubtful(*map(constants, (plumbing.upstream, self._most_inflow, widest, trip_volume)))
        self._coasting = Coasting(rig, plumbing, self._trip)

        self._tracker = Tracker(rig, options.period, _MOST_SURPRISE * top)
        usual_levels = rig.nearest_point.state
        self._delayed: DelayedInputs | None = None  # by the rig's own delay, which is known and so needs no margin
        self._margin: Array | float = 0.0  # by which a tank with no sensor may be higher than its model
        self._cautious_levels = usual_levels  # the tracker's, with that margin
        # The margin never takes the operating point away.
        most_margin = np.where(self._unseen, np.maximum(self._trip - _HYSTERESIS * rig.span - usual_levels, 0.0), 0.0)
        self._margins = Margins(rig, plumbing, most_margin) if self._unseen.any() else None
        self._judged: Array | None = None  # the request that `tripped` answers, for this sample
        self._answer: tuple[Array, Mask] | None = None  # and what is sent in its place
        # Tracing is done now, before the plant has deadlines.
        rig.advance(usual_levels, self._applied, options.period)
        self._doubtful(usual_levels)

    def _trip_levels(self) -> Array:
        """Infinite for a state that is not guarded."""
        rig = self._rig
        index = rig.sensor_index
        height = rig.ceiling
        usual = clip((rig.state_max + height) / 2, _TRIP * height, _HIGHEST_TRIP * height)
        trip = np.where(self._unseen, usual, np.inf)
        readable = height[index] - 1.5 * self.options.resolution  # a converter reads a full tank low
        trip[index] = np.minimum(usual[index], readable)
        return trip

    def _volumes(self, levels: Array) -> Array:
        return self._rig.model.evaluate(TankLaws.volumes, levels)

    def observe(self, values: Array, applied: Array, elapsed: float) -> None:
        super().observe(values, applied, elapsed)
        tracker = self._tracker
        if self._delayed is None:
            self._delayed = DelayedInputs(applied)
        if elapsed:
            spells = self._delayed.acting(applied, self._rig.delay / self.options.period)
            expected = tracker.expected(spells, elapsed)
        else:
            spells = []
            expected = first_levels(self._rig, values) if self._margins else tracker.levels
        tracker.correct(expected, values, elapsed)
        self._judged = None
        self._cautious_levels = tracker.levels
        if self._margins:
            duration = tracker.duration_of(elapsed)
            self._margin = self._margins.after(duration, spells, expected, tracker.levels, tracker.unexplained)
            self._cautious_levels = tracker.levels + self._margin

    def _doubtful(self, levels: Array) -> Mask:
        """The tanks that could pass their trip level with every pump at full power, and no water draining away."""
        time = np.array([self.options.period + self.options.reaction_time])
        return self._rig.model.evaluate(self._is_doubtful, levels, self._tracker.errors, time).astype(bool)

    def _in_danger(self, inputs: Array) -> Mask:
        if self._judged is not None and np.array_equal(inputs, self._judged):
            return self.tripped
        self._judged = inputs
        self._answer = None
        levels = self._cautious_levels
        doubtful = self._doubtful(levels)
        if self._silent_for is None and not (np.count_nonzero(doubtful) or np.count_nonzero(self.tripped)):
            return doubtful
        danger = self._blind | (levels > np.where(self.tripped, self._release, self._trip))
        return danger | self._would_overflow(self._tracker.levels, inputs, doubtful & ~danger)

    @property
    def _filling_time(self) -> float:
        tanks = np.isfinite(self._rig.ceiling)
        area = np.minimum(self._mean_area, self._area_at_top)
        fastest = (self._most_inflow / (area * self._rig.span))[tanks].max(initial=0.0)
        return float(1 / max(fastest, 1 / self._rig.time_scale))

    def _is_far_from_danger(self, levels: Array) -> bool:
        return not np.count_nonzero(self._doubtful(levels + self._margin))

    def _endangered(self, levels: Array, inputs: Array) -> Mask:
        danger = levels + self._margin > self._trip
        levels = np.minimum(levels, self._rig.ceiling)
        danger |= self._would_overflow(levels, inputs, self._doubtful(levels + self._margin) & ~danger)
        # Where no input can be overridden there is no test either, and doubt would only blame a sound sensor.
        can_act = self._reach.any(axis=1) | self._plumbing.is_valve.any()
        return (danger @ self._plumbing.upstream) & can_act

    def _relieved(self, inputs: Array, states: Mask, levels: Array) -> tuple[Array, Mask]:
        cut = states @ self._reach
        allowed = np.where(cut, self._safe_input, inputs)
        return self._with_valves_opened(inputs, allowed, cut, states, levels)

    def _overridden(self, inputs: Array) -> tuple[Array, Mask]:
        if self._answer is None:
            allowed, cut = super()._overridden(inputs)
            allowed = self._throttled(inputs, allowed, cut)
            self._answer = self._with_valves_opened(inputs, allowed, cut, self.tripped, self._tracker.levels)
        return self._answer

    def _with_valves_opened(
        self, inputs: Array, allowed: Array, cut: Mask, tanks: Mask, levels: Array
    ) -> tuple[Array, Mask]:
        """`allowed` and `cut`, once the valves that relieve `tanks` are open."""
        if not self._plumbing.is_valve.any():
            return allowed, cut
        opened = self._valves_to_open(inputs, tanks, levels)
        return np.where(opened, self._rig.input_max, allowed), cut | opened

    def _valves_to_open(self, inputs: Array, tanks: Mask, levels: Array) -> Mask:
        """Those that relieve `tanks`, into the reservoir or, if a constant inflow leaves no choice, into a tank."""
        plumbing = self._plumbing
        effect = self._rig.derivatives(levels, inputs).B
        above_danger = tanks @ plumbing.upstream
        relieves = ((effect < 0) & above_danger[..., None]).any(axis=-2)
        harms = ((effect > 0) & above_danger[..., None]).any(axis=-2)
        return relieves & (plumbing.to_reservoir | (plumbing.passes_supply & ~harms))

    def _throttled(self, inputs: Array, allowed: Array, cut: Mask) -> Array:
        """`allowed`, but with the safe part of the request where the tanks at risk fill suddenly and still have room.

        One long period at full power can overflow a small tank from empty. Were such a request always cut,
        the level would never rise, and so the request would never fall. A tank with no sensor is throttled too, since
        its margin would make cuts common at levels that are safe.
        """
        fastest_rise = (self.options.period + self.options.reaction_time) * self._most_inflow / self._mean_area
        gradual = (fastest_rise > _SUDDEN * self._trip) | self._unseen
        high = self.tripped & (self._blind | ~gradual | (self._cautious_levels > self._release))
        throttled = cut & ~(high @ self._reach)
        too_much = inputs
        for _ in range(_BISECTIONS if throttled.any() else 0):
            halfway = (np.maximum(allowed, self._rig.effective_min) + too_much) / 2
            trial = np.where(throttled, np.minimum(inputs, halfway), allowed)
            unsafe = self._would_overflow(self._tracker.levels, trial, self.tripped & ~high) @ self._reach
            allowed = np.where(unsafe, allowed, trial)
            too_much = np.where(unsafe, trial, too_much)
        return allowed

    def _would_overflow(self, levels: Array, inputs: Array, doubtful: Mask) -> Mask:
        """Settle the `doubtful` tanks by running the model from `levels`, and then on as the guard would leave it."""
        rig = self._rig
        overflows = np.zeros(doubtful.shape, dtype=bool)
        if not np.count_nonzero(doubtful):
            return overflows
        limit = levels + (self._trip - self._tracker.surprise - self._margin - levels) / (1 + _MODEL_ERROR)
        extra = _UNEXPLAINED_FACTOR * rig.capacity_at(levels) * np.maximum(self._tracker.unexplained, 0.0)  # m^3/s
        if rig.delay and self._delayed:
            for pending in self._delayed.pending(rig.delay / self.options.period, _DELAY_PARTS):
                levels = rig.advance(levels, pending, rig.delay / _DELAY_PARTS, extra, coarse=COARSE)
                overflows |= doubtful & (levels >= limit)
        unknown_delay = self.options.reaction_time - rig.delay
        if unknown_delay > 0:  # what was sent before is still acting, or not yet seen
            worst = np.where(
                self._plumbing.to_reservoir, np.minimum(inputs, self._applied), np.maximum(inputs, self._applied)
            )
            levels = rig.advance(levels, worst, unknown_delay, extra, coarse=COARSE)
        levels = rig.advance(levels, inputs, self.options.period, extra, coarse=COARSE)
        # It stands for a blocked drain. With no drain, noise alone would fill the tank.
        extra = extra * self._plumbing.drains
        return overflows | self._coasting.passes(limit, levels, inputs, extra, doubtful & ~overflows)

    def warnings(self) -> list[str]:
        rig = self._rig
        warnings = []
        fullest = rig.steady_state(np.where(self._plumbing.to_reservoir, rig.input_min, rig.input_max))
        if names := self._names(self._unseen & (fullest is None or fullest > rig.ceiling)):
            warnings.append(
                f"No sensor on {names}: the guard goes by the model alone, so a plugged outlet could overflow it."
            )
        if names := self._names(self._coasting.floods_under(rig.safe_input)):
            warnings.append(f"With every input at its safe value, the constant inflow overflows {names}.")
        return warnings

    def _names(self, chosen: Mask) -> str:
        return ", ".join(name for name, is_chosen in zip(self._rig.states, chosen, strict=True) if is_chosen)
