"""The guard of a thermal rig: no zone is cooled below its `cutout`."""

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.plants.thermal import ThermalRig
from tank_control.safety.guard import Guard

_HYSTERESIS = 1.0  # K


class ColdGuard(Guard):
    """Cuts a zone's own coolers at its `cutout`, and gives them back one kelvin above it."""

    danger = "freeze"

    def __init__(self, rig: ThermalRig, period: float) -> None:
        super().__init__(rig, period, rig.parameters.cools > 0)
        self._rig = rig
        self._cutout = rig.cutout[rig.sensor_index]
        self._last: Array = np.full(len(rig.sensors), np.inf)

    def observe(self, values: Array, applied: Array, elapsed: float) -> None:
        super().observe(values, applied, elapsed)
        self._last = np.where(np.isfinite(values), values, self._last)

    def _in_danger(self, inputs: Array) -> Mask:
        cold: Mask = self._last <= self._cutout + _HYSTERESIS * self.tripped
        return cold | (self._blind & np.isfinite(self._cutout))

    def unguarded(self) -> list[str]:
        rig = self._rig
        coldest = rig.steady_state(rig.input_min)
        exposed = np.isfinite(rig.cutout) if coldest is None else coldest < rig.cutout
        return [name for name, risk in zip(rig.states, exposed, strict=True) if risk and name not in rig.sensors]
