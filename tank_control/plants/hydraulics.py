"""What must be known of a rig's water and pumps in order to calibrate them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tank_control.arrays import Array, Mask


@dataclass(frozen=True)
class PumpCurve:
    """A pump's flow in m^3/s, linear between these inputs: from the edge of its dead zone to its max."""

    inputs: Array
    flows: Array

    @property
    def dead_zone(self) -> float:
        """The input at which it starts to deliver."""
        return float(self.inputs[0])

    @property
    def gain(self) -> float:
        """Its mean slope above the dead zone."""
        return float(self.flows[-1] / (self.inputs[-1] - self.inputs[0]))

    def flow(self, command: float) -> float:
        """The flow at this input."""
        return float(np.interp(command, self.inputs, self.flows))

    def stretched(self, gain: float, dead_zone: float) -> "PumpCurve":
        """A curve of the same shape and max, with another mean slope and dead zone."""
        most = self.inputs[-1]
        inputs = np.interp(self.inputs, [self.dead_zone, most], [dead_zone, most])
        return PumpCurve(inputs, self.flows / self.flows[-1] * gain * (most - dead_zone))


@dataclass(frozen=True)
class Hydraulics:
    """The pumps are the rig's first inputs, and `parameters.gain` has a factor of each one's flow."""

    curves: list[PumpCurve]  # one a pump
    sources: list[int | None]  # the tank that each pump draws from; None for the reservoir
    feeds: Array  # (states, pumps): the share of each pump's flow that goes to each tank
    valve_targets: dict[int, int | None]  # by each valve's input: a tank that it fills; None for the reservoir
    is_tank: Mask  # (states,)
    upstream: Mask  # (states, states): entry (i, j) says that water in j can get to i with every pump stopped
    piped: Mask  # (states, states): the tanks whose levels pipes draw together
    supplied: Mask  # (states,): a constant inflow can get there
    volumes: Callable[[Array], Array]  # the water that a state stands for, in m^3
