"""Using spare inputs to lower a level for which the guard acts."""

import numpy as np

from tank_control.arrays import Array, Mask, matvec
from tank_control.linear.model import LinearModel
from tank_control.linear.structure import spare_moves
from tank_control.plants.rig import Rig

_RELIEF = 0.03  # of a span: how far one move lowers the level
_UNSEEN = 0.25  # of a span: about the guard's margin for a level with no sensor
# Shares of the inputs' ranges
_LONGEST_MOVE = 0.05
_LONGEST_SHIFT = 0.3


class SpareRelief:
    """Moves a stable model's steady state, and leaves its controlled levels where they are."""

    def __init__(self, rig: Rig, model: LinearModel) -> None:
        self._rig = rig
        self._gain: Array = np.linalg.solve(-model.A, model.B).astype(float)
        gain = self._gain * rig.input_range / rig.span[:, None]
        self._raises: Mask = (gain > 1e-9) & np.isfinite(rig.ceiling)[:, None]
        self._margin = np.full(len(rig.states), _UNSEEN)
        self._margin[rig.sensor_index] = 0.0

        spare = spare_moves(model, rig.input_range)
        slopes = gain @ spare @ spare.T
        steepness = np.linalg.norm(slopes, axis=1, keepdims=True)
        steepness[steepness < 1e-6] = np.inf
        self._moves = -slopes / steepness * np.minimum(_RELIEF / steepness, _LONGEST_MOVE)  # one row a state

    def further(self, shift: Array, cut: Mask, levels: Array) -> Array:
        """`shift`, of the inputs and then the levels, after one more move.

        The guard does not say for which level it acts. It is taken to be the fullest whose supplies are all `cut`.
        """
        rig = self._rig
        is_suspect = self._raises.any(axis=1) & ~(~cut @ self._raises.T)
        fullness = np.where(is_suspect, (levels - rig.span_start) / rig.span + self._margin, -np.inf)
        move = self._moves[fullness.argmax(axis=-1)] * is_suspect.any(axis=-1, keepdims=True)
        shares = shift[..., : len(rig.inputs)] / rig.input_range + move
        too_long = np.maximum(np.abs(shares).max(axis=-1, keepdims=True) / _LONGEST_SHIFT, 1.0)
        inputs = shares / too_long * rig.input_range
        return np.concatenate([inputs, matvec(self._gain, inputs)], axis=-1)
