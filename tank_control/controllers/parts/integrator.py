"""The integral term that the PI designs and LQI share, with its anti-windup."""

import numpy as np

from tank_control.arrays import Array, Mask


class Integrator:
    """v = rest + I, and I+ = I + dI except in channels where that would wind up.

    A channel stands still while v is beyond a limit and dI points further out, and while the plant overrides
    it. The plant says so only with the next sample, so each increment waits until then.
    """

    def __init__(self, lowest: Array, highest: Array) -> None:
        self._lowest, self._highest = lowest, highest
        self.reset()

    def reset(self) -> None:
        """Start from zero."""
        self._sum = self._increment = self.output = np.zeros(len(self._lowest))

    def step(self, rest: Array, increment: Array, overridden: Mask) -> Array:
        """This step's v. `overridden` is about the last period."""
        outwards = np.where(self._increment > 0, self.output > self._highest, self.output < self._lowest)
        self._sum = self._sum + np.where(outwards | overridden, 0.0, self._increment)
        self._increment, self.output = increment, rest + self._sum
        return self.output

    def shift(self, offset: Array) -> None:
        """Add `offset` to the last v and to all later ones."""
        self._sum, self.output = self._sum + offset, self.output + offset
