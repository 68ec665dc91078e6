"""The float switches of the `hardware` section, worked by a simulated rig's true levels."""

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.errors import InputError
from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.plants.rig import Rig

_USUAL_LEVEL = 0.98  # of the height: above where the overflow guard cuts, so that only its failure trips the switch


class FloatSwitches:
    """The switches that name their `tank`. Each is open while the true level is at or above its own."""

    def __init__(self, settings: HardwareSettings, rig: Rig) -> None:
        self.names: list[str] = []
        self._states: list[int] = []
        self._levels: list[float] = []
        for name, switch in settings.switches.items():
            if switch.tank is None:
                continue
            state = rig.states.index(switch.tank)
            top = float(rig.ceiling[state])
            level = _USUAL_LEVEL * top if switch.level is None else switch.level
            key = f"hardware.switches.{name}.level"
            if not np.isfinite(level):
                raise InputError(f"is missing, and {switch.tank} has no height to go by. Add it.", key=key)
            if level > top:
                raise InputError(f"is {level:g}, above the top of {switch.tank} at {top:g}. Check its unit.", key=key)
            self.names.append(name)
            self._states.append(state)
            self._levels.append(level)

    def are_open(self, state: Array) -> Mask:
        """One flag for each of `names`, along the last axis. Any axes before it are a batch."""
        return state[..., self._states] >= np.array(self._levels)

    def opened(self, state: Array) -> list[str]:
        """The names of those that are open, for one state."""
        return [name for name, is_open in zip(self.names, self.are_open(state), strict=True) if is_open]
