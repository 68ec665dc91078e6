"""Using spare inputs to lower a level for which the guard acts."""

import numpy as np

from tank_control.arrays import Array, Mask, clip, matvec
from tank_control.linear.graphs import reaches
from tank_control.linear.model import LinearModel
from tank_control.linear.structure import spare_moves
from tank_control.plants.guards.options import COARSE
from tank_control.plants.rig import Rig

_RELIEF = 0.03  # of a span: how far one move lowers the level
_UNSEEN = 0.25  # of a span: about the guard's margin for a level with no sensor
_LEAST_SLOPE = 0.05  # in spans for an input's range: a move that does less is not worth making
_COASTING = 0.01 * 2.0 ** np.arange(7)  # the steps, in slowest time constants
# Shares of the inputs' ranges
_TRIAL_MOVE = 0.01
_LONGEST_MOVE = 0.05
_LONGEST_SHIFT = 0.3


class SpareRelief:
    """Moves a stable model's steady state, and leaves its controlled levels where they are."""

    def __init__(self, rig: Rig, model: LinearModel) -> None:
        self._rig = rig
        self._gain: Array = np.linalg.solve(-model.A, model.B).astype(float)
        self._spare = spare_moves(model, rig.input_range)
        self._trials = (self._gain * rig.input_range @ self._spare).T * _TRIAL_MOVE  # the levels' change, a row a move
        self._supplies = _supplies(model) & np.isfinite(rig.ceiling)[:, None]
        self._margin = np.full(len(rig.states), _UNSEEN)
        self._margin[rig.sensor_index] = 0.0

    def further(self, shift: Array, cut: Mask, applied: Array, levels: Array) -> Array:
        """`shift`, of the inputs and then the levels, after one more move.

        The guard does not say for which level it acts. Of those whose supplies are all `cut`, it is taken to be the one
        that would get highest from `levels`.
        """
        rig = self._rig
        is_suspect = self._supplies.any(axis=1) & ~(self._supplies @ ~cut)
        if not (self._spare.size and is_suspect.any()):
            return shift
        was_opened = applied == rig.input_max
        peaks = self._peaks(levels, np.where(cut & ~was_opened, rig.input_min, applied))
        worst = np.where(is_suspect, peaks[0] + self._margin, -np.inf).argmax()
        slopes = (peaks[1:, worst] - peaks[0, worst]) / _TRIAL_MOVE
        steepness = float(np.linalg.norm(slopes))
        if not steepness > _LEAST_SLOPE:
            return shift
        move = -self._spare @ slopes / steepness * min(_RELIEF / steepness, _LONGEST_MOVE)
        shares = shift[: len(rig.inputs)] / rig.input_range + move
        inputs = shares / max(np.abs(shares).max() / _LONGEST_SHIFT, 1.0) * rig.input_range
        return np.concatenate([inputs, matvec(self._gain, inputs)])

    def _peaks(self, levels: Array, inputs: Array) -> Array:
        """How high each level gets under `inputs`, in spans: a row from `levels`, then one after each trial move."""
        rig = self._rig
        levels = clip(np.vstack([levels, levels + self._trials]), rig.floor, rig.ceiling)
        peaks = levels
        for duration in _COASTING * rig.time_scale:
            levels = rig.advance(levels, inputs, duration, coarse=COARSE)
            peaks = np.maximum(peaks, levels)
        return (peaks - rig.span_start) / rig.span


def _supplies(model: LinearModel) -> Mask:
    """Entry (i, j) says that input j's water can reach state i, and that it takes none from there."""
    feeds = model.B > 0
    between = model.A - np.diag(model.A.diagonal())
    draws = (model.B < 0) | ((between < 0) @ feeds)
    supplies: Mask = (reaches(between > 0) @ feeds) & ~draws
    return supplies
