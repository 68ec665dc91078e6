"""When a step has settled. One run and a batch of draws are both judged by this.

A step has settled at the first sample from which its errors stay within the band, if they then stay there for at
least the last tenth of the step. The band is `simulation.metrics.band`, or else 2 % of each stepped level's step.

Sensor noise keeps the levels moving for ever, and now and then out of a 2 % band. So once inside that default band, a
level may stray from it by four times its own jitter, as measured over the last third of the step. No more jitter is
put down to noise than the sensors have, so an oscillation is not excused.
"""

import math

import numpy as np

from tank_control.arrays import Array, as_index
from tank_control.experiments.experiment import Experiment
from tank_control.plants.rig import Rig
from tank_control.results.shown_units import to_common_unit
from tank_control.simulation.steps import Step

_BAND = 0.02  # of the step
_HOLD = 0.1  # of the step's length
_SHORTEST_HOLD = 3  # samples
_JITTERS = 4.0  # how far a settled level may stray from the band
# The jitter is known only at the end, and no history is kept. So each of these margins, in standard deviations of
# the sensor noise, is tracked, and the smallest that covers the jitter is chosen afterwards.
_MARGINS = 2.0 ** np.arange(-3.0, 3.0, 0.5)


def add_in_order(total: Array, rows: Array) -> Array:
    """Add `rows` to `total` in place, one after another. `sum` would round one draw differently from many."""
    if total.size < len(rows):
        stacked = np.concatenate([total[None], np.broadcast_to(rows, (len(rows), *total.shape))])
        total[:] = np.add.accumulate(stacked)[-1]
    else:
        for row in rows:
            total += row
    return total


class Settling:
    """The settling of each of `draws` runs. Give it their errors in order, in blocks of any size."""

    def __init__(self, rig: Rig, length: int, bands: Array, noise: Array | float, draws: int) -> None:
        """Judge `length` rows.

        `bands` has one entry a controlled level, and is infinite for one that is not judged. `noise` is the standard
        deviation of the readings that is allowed for: one number, or one a sensor.
        """
        self._judged = as_index(np.flatnonzero(np.isfinite(bands)))
        self._band = bands[self._judged, None]
        self._span = rig.span[rig.output_index][self._judged, None]
        self._noise = float(np.max(noise / rig.span[rig.sensor_index], initial=0.0))  # in spans
        self._margins = self._noise * _MARGINS if self._noise else np.zeros(1)
        self._length = length
        self._hold = min(max(math.ceil(_HOLD * self._length), _SHORTEST_HOLD), self._length)
        self._tail = max(self._length // 3, self._hold)
        self._seen = 0
        self._entered = np.full((len(self._margins), draws), np.inf)  # the first row in the band since the last exit
        self._hold_sum = np.zeros((len(self._band), draws))
        self._tail_sum = np.zeros_like(self._hold_sum)
        self._tail_squares = np.zeros_like(self._hold_sum)

    @classmethod
    def of_step(cls, experiment: Experiment, step: Step, noise: Array | float, draws: int = 1) -> "Settling":
        """With the experiment's band. One that is given holds for every controlled level, whatever the noise."""
        length = step.stop - step.start
        if (given := experiment.simulation.metrics.band) is not None:
            return cls(experiment.rig, length, given / to_common_unit(experiment.rig), 0.0, draws)
        return cls(experiment.rig, length, np.where(step.moved, _BAND * np.abs(step.sizes), np.inf), noise, draws)

    def add(self, errors: Array) -> None:
        """Take in errors of shape (rows, outputs, draws). Rows beyond the length are ignored."""
        errors = errors[: self._length - self._seen, self._judged]
        if not len(errors):
            return
        rows = np.arange(self._seen, self._seen + len(errors))
        self._seen += len(errors)
        excess = ((np.abs(errors) - self._band) / self._span).max(axis=1)
        for entered, margin in zip(self._entered, self._margins, strict=True):
            exits = (excess > margin) * (rows[:, None] + 1.0)
            after_exit = exits.max(axis=0)  # the row after the last exit in this block; 0 if there is none
            entry = np.where((excess <= 0) & (rows[:, None] >= after_exit), rows[:, None], np.inf).min(axis=0)
            entered[:] = np.where(after_exit > 0, entry, np.minimum(entered, entry))
        if self._noise:
            tail = errors[rows >= self._length - self._tail]
            add_in_order(self._tail_sum, tail)
            add_in_order(self._tail_squares, tail * tail)
            add_in_order(self._hold_sum, errors[rows >= self._length - self._hold])

    def rows(self) -> Array:
        """For each draw, how many rows after the step it settled; infinite if it never did."""
        entered = self._entered[0]
        if self._noise:
            variance = self._tail_squares / self._tail - (self._tail_sum / self._tail) ** 2
            jitter = np.minimum(np.sqrt(np.maximum(variance, 0.0)), self._noise * self._span)
            covering = np.searchsorted(self._margins, _JITTERS * (jitter / self._span).max(axis=0))
            has_offset = (np.abs(self._hold_sum / self._hold) > self._band + jitter).any(axis=0)
            entered = np.where(has_offset, np.inf, self._entered[covering, np.arange(len(covering))])
        return np.where(entered <= self._length - self._hold, entered, np.inf)
