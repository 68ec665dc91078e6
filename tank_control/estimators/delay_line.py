"""Inputs that have been sent, and have yet to act."""

from collections import deque

from tank_control.arrays import Array
from tank_control.plants.rig import Rig


def delay_steps(rig: Rig, period: float) -> int:
    """The rig's dead time in whole periods."""
    return int(rig.delay / period + 0.5)


class DelayLine:
    """Delays inputs by `steps` periods. It starts as if `first` had always been sent."""

    def __init__(self, steps: int, first: Array) -> None:
        self.pending = deque([first] * steps)  # the oldest first

    def push(self, sent: Array) -> Array:
        """Take the input that was sent in a period, and give the one that acted in it."""
        self.pending.append(sent)
        return self.pending.popleft()
