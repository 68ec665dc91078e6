"""The integral term that the classical designs share, with its anti-windup."""

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.controllers.base import ControllerSettings
from tank_control.settings import setting


class AntiWindupSettings(ControllerSettings):
    """The settings of a law whose anti-windup can be turned off."""

    anti_windup: bool = setting(True, "Keep the law's state from growing while an input is saturated or overridden.")


class Integrator:
    """v = rest + I, and I+ = I + dI, with anti-windup by conditional integration.

    A channel stands still while v is beyond a limit and dI points further out, and while the plant overrides
    it. The plant says so only with the next sample, so each increment waits until then.
    """

    def __init__(self, lowest: Array, highest: Array, *, anti_windup: bool = True) -> None:
        self._lowest = lowest
        self._highest = highest
        self._anti_windup = anti_windup
        self.reset()

    def reset(self) -> None:
        """Start from zero."""
        self._sum = self._increment = self.output = np.zeros(len(self._lowest))

    def step(self, rest: Array, increment: Array, overridden: Mask) -> Array:
        """This step's v. `overridden` is about the last period."""
        waiting = self._increment
        if self._anti_windup:
            outwards = np.where(waiting > 0, self.output > self._highest, self.output < self._lowest)
            waiting = np.where(outwards | overridden, 0.0, waiting)
        self._sum = self._sum + waiting
        self._increment = increment
        self.output = rest + self._sum
        return self.output

    @property
    def value(self) -> Array:
        """I."""
        return self._sum

    def shift(self, offset: Array) -> None:
        """Add `offset` to the last v and to all later ones."""
        self._sum = self._sum + offset
        self.output = self.output + offset
