"""The guard of a thermal rig: no zone is cooled below its `cutout`, or heated above its `cutout_above`."""

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.plants.guards.checked import CheckedGuard
from tank_control.plants.guards.options import GuardOptions
from tank_control.plants.rig import Rig

_HYSTERESIS = 1.0  # K


class CutoutGuard(CheckedGuard):
    """Cuts a zone's coolers or heaters at its cutout, and gives them back one kelvin inside it."""

    def __init__(self, rig: Rig, cutouts: tuple[Array, Array], reach: tuple[Mask, Mask], options: GuardOptions) -> None:
        """`cutouts` are each zone's lowest and highest temperature, and `reach` the inputs that cool and heat it."""
        super().__init__(rig, options, reach[0] | reach[1], rig.safe_input)
        self._lowest, self._highest = cutouts
        self._cools, self._heats = reach
        self._last: Array = np.full(len(rig.states), np.nan)
        self._cold: Mask = self.tripped
        self._hot: Mask = self.tripped

    def observe(self, values: Array, applied: Array, elapsed: float) -> None:
        super().observe(values, applied, elapsed)
        readings = np.full((*values.shape[:-1], len(self._lowest)), np.nan)
        readings[..., self._sensor_index] = values
        self._last = np.where(np.isfinite(readings), readings, self._last)

    def _in_danger(self, inputs: Array) -> Mask:
        self._cold = (self._last <= self._lowest + _HYSTERESIS * self._cold) | (self._blind & np.isfinite(self._lowest))
        self._hot = (self._last >= self._highest - _HYSTERESIS * self._hot) | (self._blind & self._heats.any(axis=1))
        return self._cold | self._hot

    def _overridden(self, inputs: Array) -> tuple[Array, Mask]:
        cut = (self._cold @ self._cools) | (self._hot @ self._heats)
        return np.where(cut, self._safe_input, inputs), cut

    @property
    def _filling_time(self) -> float | None:
        rig = self._rig
        if not (self._heats.any() and np.isfinite(self._highest).any()):
            return None
        heating = rig.rates(rig.span_start, np.where(self._heats.any(axis=0), rig.input_max, rig.safe_input))
        return float(1 / max((heating / rig.span).max(), 1 / rig.time_scale))

    def _endangered(self, levels: Array, inputs: Array) -> Mask:
        return (levels >= self._highest) & self._heats.any(axis=1)

    def _relieved(self, inputs: Array, states: Mask, levels: Array) -> tuple[Array, Mask]:
        cut = states @ self._heats
        return np.where(cut, self._safe_input, inputs), cut

    def warnings(self) -> list[str]:
        rig = self._rig
        warnings = []
        for inputs, limits, sign, verb in (
            (rig.input_min, self._lowest, -1, "freeze"),
            (rig.input_max, self._highest, 1, "overheat"),
        ):
            extreme = rig.steady_state(inputs)
            exposed = np.isfinite(limits) if extreme is None else sign * extreme > sign * limits
            hidden = [name for name, risk in zip(rig.states, exposed, strict=True) if risk and name not in rig.sensors]
            if hidden:
                names = ", ".join(hidden)
                warnings.append(f"No sensor on {names}: the guard cannot protect it, and full input could {verb} it.")
        return warnings
