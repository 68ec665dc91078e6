"""The usual quadratic weights for a rig of cooled zones."""

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.thermal.rig import ThermalRig


def zone_weights(rig: ThermalRig) -> tuple[Array, Array]:
    """The diagonals of Q and R.

    A controlled zone counts five times, or by the width of its band. A watt costs the same in every cooler.
    """
    Q, index = 1 / rig.span**2, rig.output_index
    Q[index] = np.maximum(5 * Q, 8 / (rig.state_max - rig.state_min) ** 2)[index]
    return Q, np.full(len(rig.inputs), (2.5 / (rig.input_max - rig.input_min).max()) ** 2)
