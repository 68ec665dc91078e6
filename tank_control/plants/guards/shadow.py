"""Where the levels would be if a sensor had stopped following them upward."""

import math
from collections import deque

import numpy as np

from tank_control.arrays import Array, Indices, all_finite, as_index, clip
from tank_control.plants.guards.options import COARSE
from tank_control.plants.rig import Rig

# An unexplained rise is averaged over this share of the slowest time constant, and over at least so many steps.
_BIAS_TIME = 0.5
_BIAS_STEPS = 8


class DelayedInputs:
    """The inputs as the sensors come to see them."""

    def __init__(self, first: Array) -> None:
        """`first` held until the first sample."""
        self._sent = deque([first])

    def acting(self, applied: Array, delay: float) -> Array:
        """The mean input that acted in the period in which `applied` was sent. `delay` is in periods."""
        if not delay:
            return applied
        whole, part = divmod(delay, 1)
        self._sent.appendleft(applied)
        while len(self._sent) > whole + 2:
            self._sent.pop()
        newer = self._sent[min(int(whole), len(self._sent) - 1)]
        return newer + part * (self._sent[-1] - newer)

    def pending(self, delay: float, parts: int) -> list[Array]:
        """The mean input in each of so many equal parts of the `delay` periods to come."""
        ages = np.linspace(delay, 0, parts * math.ceil(delay / parts), endpoint=False)
        sent = [self._sent[min(math.ceil(age) - 1, len(self._sent) - 1)] for age in ages.tolist()]
        return list(np.mean(np.split(np.array(np.broadcast_arrays(*sent)), parts), axis=1))


class Shadow:
    """Two copies of the model. One takes every reading, and the other only those that are higher than it expects.

    Attributes:
        trusting: The levels of the first copy.
        levels: The levels of the second, the shadow.
        bias: For each sensor, the rise a second that the shadow gets beyond the model's. It grows with any rise that
            the model fails to explain. Only `believe` lowers it.
    """

    def __init__(self, rig: Rig, readings: Array) -> None:
        self._rig = rig
        self._measured = as_index(rig.sensor_index)
        self.trusting = first_levels(rig, readings)
        self.levels = self.trusting.copy()
        self._inputs = rig.safe_input
        self.bias: Array = np.zeros(readings.shape)
        self._recent_bias: Array = np.zeros(readings.shape)

    def advance(self, readings: Array, inputs: Array, duration: float) -> Array:
        """Go on to new readings, of which some may be NaN. Returns the rise that the model expected of each."""
        rig = self._rig
        measured = self._measured
        self._inputs = inputs
        trusting = rig.advance(self.trusting, inputs, duration, coarse=COARSE)
        expected = trusting[..., measured].copy()
        rise: Array = expected - self.trusting[..., measured]
        if not all_finite(readings):
            readings = np.where(np.isfinite(readings), readings, expected)
        trusting[..., measured] = readings
        self.trusting = clip(trusting, rig.floor, rig.ceiling)

        levels = rig.advance(self.levels, inputs, duration, coarse=COARSE)
        biased = levels[..., measured] + duration * self.bias
        is_safe = inputs == rig.safe_input
        if np.count_nonzero(is_safe):
            # With every input cut, the bias can keep a level from falling, but no strong pump can raise it.
            highest = np.maximum(levels, self.levels)[..., measured]
            biased = np.where(is_safe.all(axis=-1, keepdims=True), np.minimum(biased, highest), biased)
        levels[..., measured] = np.maximum(biased, readings)
        self.levels = clip(levels, rig.floor, rig.ceiling)

        averaged_over = max(_BIAS_TIME * rig.time_scale, _BIAS_STEPS * duration)
        self._recent_bias += (readings - expected - duration * self._recent_bias) / averaged_over
        np.maximum(self.bias, self._recent_bias, out=self.bias)
        return rise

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
