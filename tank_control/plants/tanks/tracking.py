"""The overflow guard's copy of the model. It gives the levels that no sensor does, and the unexplained rise."""

import math
from dataclasses import dataclass

import casadi
import numpy as np

from tank_control.arrays import Array
from tank_control.plants.guards.delayed_inputs import Spells, advance_through
from tank_control.plants.model.laws import Laws
from tank_control.plants.model.symbols import ParameterSymbols, Vector, constants, split, where, within
from tank_control.plants.rig import Rig

_LONGEST_GAP = 100  # periods that the model is run across


@dataclass(frozen=True)
class _Correct:
    """The formula for the levels, the unexplained rise and the surprise after a reading, end to end."""

    measured: tuple[int, ...]
    ceiling: tuple[float, ...]
    most_surprise: tuple[float, ...]
    smoothing: float
    fading: float

    def __call__(
        self, laws: Laws, p: ParameterSymbols, expected: Vector, readings: Vector, errors: Vector, elapsed: Vector
    ) -> Vector:
        levels = list(expected)
        unexplained, surprise = split(errors, len(levels), len(levels))
        (dt,) = elapsed
        for reading, state in zip(readings, self.measured, strict=True):
            gap = where(casadi.fabs(reading) < math.inf, reading - expected[state], 0.0)
            levels[state] += gap
            smoothed = (1 - self.smoothing) * unexplained[state] + self.smoothing / dt * gap
            largest = within(gap, self.fading * surprise[state], self.most_surprise[state])
            unexplained[state] = where(dt > 0, smoothed, unexplained[state])
            surprise[state] = where(dt > 0, largest, surprise[state])
        levels = [within(level, 0.0, top) for level, top in zip(levels, self.ceiling, strict=True)]
        return levels + unexplained + surprise


class Tracker:
    """Follows the readings, sample by sample.

    Attributes:
        levels: The model's, with each reading in its place.
        errors: `unexplained` and `surprise`, end to end.
    """

    def __init__(self, rig: Rig, period: float, most_surprise: Array) -> None:
        self._rig = rig
        self._period = period
        self._states = len(rig.states)
        self._correct = _Correct(
            constants(rig.sensor_index),
            constants(rig.ceiling),
            constants(most_surprise),
            smoothing=period / max(3 * period, 0.1 * rig.time_scale),
            fading=math.exp(-period / rig.time_scale),
        )
        self.levels = rig.nearest_point.state
        self.errors: Array = np.zeros(2 * self._states)

    @property
    def unexplained(self) -> Array:
        """The usual rise beyond the model's, in m/s."""
        return self.errors[..., : self._states]

    @property
    def surprise(self) -> Array:
        """The largest recent rise beyond the model's in one step, in m."""
        return self.errors[..., self._states :]

    def duration_of(self, elapsed: float) -> float:
        """For how long the model is run, when so long has elapsed."""
        return min(elapsed, _LONGEST_GAP * self._period)

    def expected(self, spells: Spells, elapsed: float) -> Array:
        """The levels after `elapsed` seconds."""
        return advance_through(self._rig, self.levels, spells, self.duration_of(elapsed))

    def correct(self, expected: Array, readings: Array, elapsed: float) -> None:
        """Take the readings, of which some may be NaN."""
        results = self._rig.model.evaluate(self._correct, expected, readings, self.errors, np.array([elapsed]))
        self.levels = results[..., : self._states]
        self.errors = results[..., self._states :]
