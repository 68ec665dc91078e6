"""Which inputs move one sensor and hardly any other. Cutting only those tells it from a neighbour."""

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.plants.guards.options import COARSE
from tank_control.plants.rig import Rig

_OWN_SHARE = 2 / 3  # of an input's effect on all the sensors
_LEAST_EFFECT = 0.2  # of the largest that any input has on the sensor


def own_inputs(rig: Rig, duration: float) -> Mask:
    """Of shape (sensors, inputs), judged by the model's answer to a cut that lasts `duration` seconds."""
    middle = (rig.input_min + rig.input_max) / 2

    def readings_after(inputs: Array) -> Array:
        levels = rig.advance(rig.nearest_point.state, inputs, duration, coarse=COARSE)
        return (levels / rig.span)[rig.sensor_index]

    one_cut = np.where(np.eye(len(middle), dtype=bool), rig.safe_input, middle)  # a row for each input
    effects = np.abs(np.array([readings_after(inputs) for inputs in one_cut]) - readings_after(middle)).T
    is_own: Mask = effects > _OWN_SHARE * effects.sum(axis=0)
    is_strong: Mask = effects > _LEAST_EFFECT * effects.max(axis=1, keepdims=True)
    return is_own & is_strong
