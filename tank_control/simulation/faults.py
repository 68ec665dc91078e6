"""`simulation.faults` at work: on the readings, and on the true rig's parameters."""

import re
from collections.abc import Sequence

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import InputError, suggest
from tank_control.experiments.fault_settings import Fault
from tank_control.plants.model.formulas import Entry
from tank_control.plants.rig import Rig
from tank_control.simulation.schedule import steps_of

_MISSING = 0.6  # of a loose wire's readings
_LOOSE_SCALE = 0.5
_SIZES = ("area", "height", "shape", "capacity", "time_constant")  # parameters that the laws divide by


class SensorFaults:
    """Faults of one sensor act in the order of the list."""

    def __init__(self, model: Rig, period: float) -> None:
        self._sensors = model.sensors
        self._period = period
        self._faults: list[Fault] = []
        self._stuck_at: dict[tuple[str | None, float], Array] = {}  # by the fault's sensor and start

    def configure(self, faults: Sequence[Fault]) -> None:
        """Take another list, also while running. A sensor that is stuck in both stays where it is."""
        for at, fault in enumerate(faults):
            if fault.type == "floating" and (len(self._sensors) < 2 or fault.follows == fault.sensor):
                raise InputError("is floating, and needs another sensor to follow.", key=f"faults[{at}]")
        self._faults = [fault for fault in faults if fault.sensor]
        kept = {(fault.sensor, fault.at) for fault in self._faults}
        self._stuck_at = {key: reading for key, reading in self._stuck_at.items() if key in kept}

    def apply(self, values: Array, step: int) -> Array:
        """The readings at `step`, given what sound sensors would read."""
        for fault in self._faults:
            start, end = steps_of(fault, self._period)
            if start <= step < end:
                sensor = self._sensors.index(fault.sensor or "")
                wrong = self._reading(fault, sensor, values, step)
                values = values.copy()
                values[..., sensor] = wrong
        return values

    def _reading(self, fault: Fault, sensor: int, values: Array, step: int) -> Array | float:
        reading = values[..., sensor]
        value = fault.value
        if fault.type == "stuck":
            return self._stuck_at.setdefault((fault.sensor, fault.at), reading.copy()) if value is None else value
        if fault.type == "floating":
            neighbour = self._sensors.index(fault.follows) if fault.follows else abs(sensor - 1)
            return (1.0 if value is None else value) * values[..., neighbour]
        if fault.type == "loose":
            is_missing = np.random.default_rng([sensor, step]).random() < (_MISSING if value is None else value)
            return np.nan if is_missing else _LOOSE_SCALE * reading
        assert value is not None
        if fault.type == "scale":
            return value * reading
        if fault.type == "saturation":
            return np.minimum(reading, value)
        if fault.type == "drift":
            return reading + value * (step * self._period - fault.at)
        return reading + value


class ParameterFaults:
    """The true rig under the faults of each moment. Factors on one number multiply."""

    def __init__(self, faults: Sequence[Fault], rig: Rig, period: float) -> None:
        self._faults: list[tuple[float, float, Entry, float]] = []
        for at, fault in enumerate(faults):
            if fault.parameter is not None and fault.factor is not None:
                try:
                    entry = _entry_of(fault.parameter, fault.factor, rig)
                except InputError as error:
                    raise error.within(key=f"faults[{at}]") from None
                self._faults.append((*steps_of(fault, period), entry, fault.factor))
        self._rigs: dict[tuple[int, ...], Rig] = {(): rig}  # by the faults that act

    def rig_at(self, position: float) -> Rig:
        """The rig that acts from `position` on, which is in steps."""
        if not self._faults:
            return self._rigs[()]
        acting = tuple(at for at, (start, end, _, _) in enumerate(self._faults) if start <= position < end)
        if acting not in self._rigs:
            rig = self._rigs[()]
            for at in acting:
                _, _, (field, index), factor = self._faults[at]
                values = factor * getattr(rig.parameters, field)[(..., *index)]
                rig = rig.with_entries([(field, index)], values[..., None])
            self._rigs[acting] = rig
        return self._rigs[acting]


def _entry_of(name: str, factor: float, rig: Rig) -> Entry:
    entries = {".".join(map(str, key)): entry for key, entry in rig.parameter_keys().items()}
    dotted = re.sub(r"\[(\d+)\]", r".\1", name.removeprefix("rig."))
    if dotted not in entries:
        raise InputError(f'"{name}" is not a number of the rig. {suggest(dotted, entries)}', key="parameter")
    field, index = entries[dotted]
    if not np.any(getattr(rig.parameters, field)[(..., *index)]):
        raise InputError(f'"{name}" is 0, so no factor changes it. For a leak, use disturbances.', key="parameter")
    if field in _SIZES and not factor:
        raise InputError(f"is 0, but {name} must stay above 0.", key="factor")
    return field, index
