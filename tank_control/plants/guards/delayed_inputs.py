"""The inputs that act on a rig with a dead time, from those that were sent."""

import math
from collections import deque

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.guards.options import COARSE
from tank_control.plants.rig import Rig

Spells = list[tuple[Array, float]]
"""The inputs that acted one after another, each with its share of the time. A quick tank does not feel their mean."""


def mean_input(spells: Spells) -> Array:
    """Of the one or two inputs that `DelayedInputs` gives."""
    older, share = spells[0]
    newer, _ = spells[-1]
    return newer if len(spells) == 1 else newer + share * (older - newer)


def advance_through(rig: Rig, levels: Array, spells: Spells, duration: float) -> Array:
    """The levels after `duration` seconds, in a guard's coarse steps."""
    for inputs, share in spells:
        levels = rig.advance(levels, inputs, share * duration, coarse=COARSE)
    return levels


class DelayedInputs:
    """The inputs as the sensors come to see them."""

    def __init__(self, first: Array) -> None:
        """`first` held until the first sample."""
        self._sent = deque([first])

    def acting(self, applied: Array, delay: float) -> Spells:
        """What acted in the period in which `applied` was sent. `delay` is in periods."""
        if not delay:
            return [(applied, 1.0)]
        whole, part = divmod(round(delay, 9), 1)
        self._sent.appendleft(applied)
        while len(self._sent) > whole + 2:
            self._sent.pop()
        newer = self._sent[min(int(whole), len(self._sent) - 1)]
        return [(self._sent[-1], part), (newer, 1 - part)] if part else [(newer, 1.0)]

    def pending(self, delay: float, parts: int) -> list[Array]:
        """The mean input in each of so many equal parts of the `delay` periods to come."""
        ages = np.linspace(delay, 0, parts * math.ceil(delay / parts), endpoint=False)
        sent = [self._sent[min(math.ceil(age) - 1, len(self._sent) - 1)] for age in ages.tolist()]
        return list(np.mean(np.split(np.array(np.broadcast_arrays(*sent)), parts), axis=1))
