"""From values of the parameters to all that a simulation needs of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tank_control.arrays import Array
from tank_control.identification.parameters import DELAY, of_sensor
from tank_control.identification.sensors import Sensors
from tank_control.plants.fittable import Parameter
from tank_control.plants.rig import Rig


@dataclass(frozen=True)
class Candidate:
    """The rig and its sensors, for one set of values."""

    numbers: Array  # one for each of `Candidates.keys`
    ceiling: Array
    dead_zones: Array
    delay: float
    sensors: Sensors


class Candidates:
    """Makes a `Candidate` from one value for each of `parameters`.

    Attributes:
        keys: The numbers of the rig's laws that can change: the parameters, and every share beside one of them.
        entries: Their places in `rig.parameters`.
    """

    def __init__(self, rig: Rig, parameters: Sequence[Parameter], sensors: Sensors) -> None:
        self._rig = rig
        self._parameters = parameters
        self._sensors = sensors
        places = rig.parameter_keys()
        paths = {each.path for each in parameters}
        splits = {each.path[:-1] for each in parameters if each.is_share}
        self.keys = [key for key in places if key in paths or key[:-1] in splits]
        self.entries = [places[key] for key in self.keys]
        self._place = {key: at for at, key in enumerate(self.keys)}
        self._old = np.array([getattr(rig.parameters, field)[index] for field, index in self.entries])
        self._splits = [[at for at, key in enumerate(self.keys) if key[:-1] == split] for split in splits]

    def of(self, values: Array) -> Candidate:
        """The candidate for these values."""
        numbers = self._old.copy()
        ceiling = self._rig.ceiling.copy()
        dead_zones = self._rig.effective_min.copy()
        delay = self._rig.delay
        sensors = self._sensors
        for parameter, value in zip(self._parameters, values.tolist(), strict=False):
            if parameter.path == DELAY:
                delay = value
            elif of_sensor(parameter):
                sensors = self._with_term(sensors, parameter, value)
            else:
                numbers[self._place[parameter.path]] = value
            if parameter.remainder:
                numbers[self._place[(*parameter.path[:-1], parameter.remainder)]] -= value - parameter.value
            if parameter.rim_of is not None:
                ceiling[parameter.rim_of] = value
            if parameter.dead_zone_of is not None:
                dead_zones[parameter.dead_zone_of] = value
        for split in self._splits:
            shares = np.maximum(numbers[split], 0.0)
            numbers[split] = shares / max(shares.sum(), 1.0)
        return Candidate(numbers, ceiling, dead_zones, delay, sensors)

    def _with_term(self, sensors: Sensors, parameter: Parameter, value: float) -> Sensors:
        _, state, field = map(str, parameter.path)
        terms = getattr(sensors, field).copy()
        terms[self._rig.states.index(state)] = value
        return replace(sensors, **{field: terms})
