"""Where the levels would be if a sensor had stopped following them upward."""

import math
from dataclasses import dataclass

import casadi
import numpy as np

from tank_control.arrays import Array, Indices, as_index, clip
from tank_control.plants.guards.delayed_inputs import Spells, advance_through, mean_input
from tank_control.plants.model.laws import Laws
from tank_control.plants.model.symbols import (
    ParameterSymbols,
    Vector,
    at_least,
    at_most,
    column,
    constants,
    split,
    where,
    within,
)
from tank_control.plants.rig import Rig

# An unexplained rise is averaged over this share of the slowest time constant, and over at least so many steps.
_BIAS_TIME = 0.5
_BIAS_STEPS = 8


@dataclass(frozen=True)
class _TakeReadings:
    """The formula by which both copies take the readings, once the model has advanced them.

    `memory` is the trusting copy, the shadow, the bias and the recent bias, end to end. It gives the next memory, and
    then the rise that the model expected of each reading.
    """

    measured: tuple[int, ...]
    floor: tuple[float, ...]
    ceiling: tuple[float, ...]
    safe_input: tuple[float, ...]
    time_scale: float

    def __call__(
        self,
        laws: Laws,
        p: ParameterSymbols,
        memory: Vector,
        advanced: Vector,
        readings: Vector,
        inputs: Vector,
        duration: Vector,
    ) -> Vector:
        states = len(self.floor)
        sensors = len(self.measured)
        old_trusting, old_shadow, bias, recent_bias = split(memory, states, states, sensors, sensors)
        trusting, shadow = split(advanced, states, states)
        (dt,) = duration
        all_cut = casadi.logic_all(column(inputs) == casadi.DM(self.safe_input))
        averaged_over = at_least(_BIAS_STEPS * dt, _BIAS_TIME * self.time_scale)
        rises = []
        for sensor, state in enumerate(self.measured):
            expected = trusting[state]
            reading = where(casadi.fabs(readings[sensor]) < math.inf, readings[sensor], expected)
            rises.append(expected - old_trusting[state])
            trusting[state] = reading

            biased = shadow[state] + dt * bias[sensor]
            # With every input cut, the bias can keep a level from falling, but no strong pump can raise it.
            highest = at_least(shadow[state], old_shadow[state])
            shadow[state] = at_least(where(all_cut, at_most(biased, highest), biased), reading)

            recent_bias[sensor] += (reading - expected - dt * recent_bias[sensor]) / averaged_over
            bias[sensor] = at_least(bias[sensor], recent_bias[sensor])
        return [*self._clipped(trusting), *self._clipped(shadow), *bias, *recent_bias, *rises]

    def _clipped(self, levels: Vector) -> Vector:
        return [within(*each) for each in zip(levels, self.floor, self.ceiling, strict=True)]


class Shadow:
    """Two copies of the model. One takes every reading, and the other only those that are higher than it expects."""

    def __init__(self, rig: Rig, readings: Array) -> None:
        self._rig = rig
        self._measured = as_index(rig.sensor_index)
        self._states = len(rig.states)
        self._sensors = len(rig.sensors)
        measured, floor, ceiling, safe_input = map(
            constants, (rig.sensor_index, rig.floor, rig.ceiling, rig.safe_input)
        )
        self._take_readings = _TakeReadings(measured, floor, ceiling, safe_input, rig.time_scale)
        self._inputs = rig.safe_input
        first = first_levels(rig, readings)
        no_bias = np.zeros(readings.shape)
        self._memory: Array = np.concatenate([first, first, no_bias, no_bias], axis=-1)
        # Tracing is done now, before the plant has deadlines.
        inputs = np.broadcast_to(self._inputs, (*readings.shape[:-1], len(rig.inputs)))
        self._next(readings, [(inputs, 1.0)], rig.substep)

    @property
    def trusting(self) -> Array:
        """The levels of the first copy."""
        return self._memory[..., : self._states]

    @property
    def levels(self) -> Array:
        """The levels of the second, the shadow."""
        return self._memory[..., self._states : 2 * self._states]

    @property
    def bias(self) -> Array:
        """For each sensor, the rise a second that the shadow gets beyond the model's.

        It grows with any rise that the model fails to explain. Only `believe` lowers it.
        """
        return self._memory[..., 2 * self._states : -self._sensors]

    @property
    def _recent_bias(self) -> Array:
        return self._memory[..., -self._sensors :]

    def advance(self, readings: Array, spells: Spells, duration: float) -> Array:
        """Go on to new readings, of which some may be NaN. Returns the rise that the model expected of each."""
        self._inputs = mean_input(spells)
        results = self._next(readings, spells, duration)
        self._memory = results[..., : -self._sensors]
        return results[..., -self._sensors :]

    def _next(self, readings: Array, spells: Spells, duration: float) -> Array:
        rig = self._rig
        batch = readings.shape[:-1]
        copies = self._memory[..., : 2 * self._states].reshape(*batch, 2, -1)  # so that one call advances both
        for_both = [(inputs[..., None, :], share) for inputs, share in spells]
        copies = advance_through(rig, copies, for_both, duration)
        arguments = (self._memory, copies.reshape(*batch, -1), readings, self._inputs, np.array([duration]))
        return rig.model.evaluate(self._take_readings, *arguments)

    @property
    def gap(self) -> Array:
        """How far the shadow stands above each sensor's reading."""
        return self.levels[..., self._measured] - self.trusting[..., self._measured]

    def draining(self) -> Array:
        """About how fast each measured level would fall with no inflow. It is exact for an orifice."""
        rig = self._rig
        slopes = np.diagonal(rig.derivatives(self.trusting, self._inputs).A, axis1=-2, axis2=-1)
        return np.abs(2 * slopes * (self.trusting - rig.span_start))[..., self._measured]

    def believe(self, channels: Indices, bias: Array | float, gap: Array | float) -> None:
        """Bring the shadow down to `gap` above the readings of `channels`, which index the flattened readings."""
        states = self._states_of(channels)
        self.levels.flat[states] = np.minimum(self.levels.flat[states], self.trusting.flat[states] + gap)
        # A bias above zero is better known from the long average.
        bias = np.where(np.less(bias, 0.0), bias, np.minimum(bias, self._recent_bias.flat[channels]))
        self.bias.flat[channels] = bias
        self._recent_bias.flat[channels] = bias

    def doubt(self, channels: Indices) -> None:
        """Let the trusting copy go on from the shadow, for sensors that will give it no more readings."""
        states = self._states_of(channels)
        self.trusting.flat[states] = self.levels.flat[states]

    def _states_of(self, channels: Indices) -> Indices:
        members, sensors = np.divmod(channels, len(self._rig.sensors))
        states: Indices = members * len(self._rig.states) + self._rig.sensor_index[sensors]
        return states


def first_levels(rig: Rig, readings: Array) -> Array:
    """The unmeasured levels are taken to be as far from empty, toward the operating point, as the measured ones."""
    index = rig.sensor_index
    point = rig.nearest_point.state
    height = np.maximum(point - rig.span_start, 1e-9 * rig.span)
    readings = np.where(np.isfinite(readings), readings, point[index])
    share = clip((readings - rig.span_start[index]) / height[index], 0.0, 1.0).mean(axis=-1, keepdims=True)
    levels = point - (1 - share) * height
    levels[..., index] = readings
    return clip(levels, rig.floor, rig.ceiling)
