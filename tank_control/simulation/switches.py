"""The float switches of the `hardware` section, worked by a simulated rig's true levels."""

import math

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.errors import InputError
from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.plants.rig import Rig

_USUAL_LEVEL = 0.98  # of the height: above where the overflow guard cuts, so that only its failure trips the switch
_LOOK = 0.1  # s between looks at the switches, as on hardware
_MOST_LOOKS = 20  # in a period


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


class FloatStop:
    """Makes the inputs safe from the moment that a float switch opens, also between samples, until `rearm`.

    Moments are counted in steps, which need not be whole. Each member of a batch is stopped by its own switches.
    """

    def __init__(self, switches: FloatSwitches, safe_input: Array, period: float, state: Array) -> None:
        """`state` is that at step 0."""
        self.switches = switches
        self._safe_input = safe_input
        looks = min(math.ceil(period / _LOOK), _MOST_LOOKS)
        self._shares = [look / looks for look in range(1, looks)]
        self._opened_at: Array = np.where(switches.are_open(state), 0.0, np.inf)

    @property
    def tripped(self) -> list[str]:
        """The switches that have opened, in any member of a batch."""
        ever = np.isfinite(self._opened_at).reshape(-1, len(self.switches.names)).any(axis=0)
        return [self.switches.names[at] for at in np.flatnonzero(ever)]

    def looks_within(self, step: int) -> list[float]:
        """The moments between `step` and the next at which to `look`."""
        return [step + share for share in self._shares]

    def look(self, state: Array, moment: float) -> None:
        """Note the switches that are open."""
        self._opened_at = np.minimum(self._opened_at, np.where(self.switches.are_open(state), moment, np.inf))

    def rearm(self, state: Array) -> None:
        """Forget the switches that have closed again."""
        self._opened_at = np.where(self.switches.are_open(state), self._opened_at, np.inf)

    def holds(self, moment: float) -> Mask:
        """Whether the plant is stopped at `moment`, in a shape that broadcasts with its inputs."""
        holds: Mask = self._stopped_at <= moment
        return holds

    def sent(self, inputs: Array, moment: float) -> Array:
        """What is sent at `moment` in place of `inputs`."""
        return np.where(self.holds(moment), self._safe_input, inputs)

    def mean_sent(self, inputs: Array, step: int) -> Array:
        """The mean of what was sent in place of `inputs`, from `step` to the next."""
        running = np.clip(self._stopped_at - step, 0.0, 1.0)
        return np.where(running == 1, inputs, self._safe_input + running * (inputs - self._safe_input))

    @property
    def _stopped_at(self) -> Array:
        first: Array = self._opened_at.min(axis=-1, keepdims=True)
        return first
