"""Cooled zones, such as a refrigerated truck.

capacity dT/dt = cools @ input + loss (ambient - T) - walls + extra heat
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.plants.network import laplacian, share_matrix
from tank_control.plants.rig import Rig
from tank_control.plants.thermal_file import ThermalFile

_SPAN = 10.0  # K
_CONVERTER_REACH = 64.0  # K either side of the ambient temperature


@dataclass(frozen=True)
class ThermalParameters:
    """A thermal rig's numbers. Each may have leading batch axes."""

    capacity: Array  # (zones,)
    loss: Array  # (zones,)
    cools: Array  # (zones, coolers): shares
    conductance: Array  # (walls,)
    ambient: Array  # (1,)


class ThermalRig(Rig):
    """The model of cooled zones. Temperatures are in degrees Celsius and heat flows in W."""

    file: ThermalFile
    parameters: ThermalParameters

    def __init__(self, file: ThermalFile) -> None:
        super().__init__(file, tuple(file.zones), tuple(file.coolers))
        zones, coolers, index = list(file.zones.values()), list(file.coolers.values()), self.states.index
        self.parameters = ThermalParameters(
            capacity=np.array([zone.capacity for zone in zones]),
            loss=np.array([zone.loss for zone in zones]),
            cools=share_matrix(self.states, [cooler.cools for cooler in coolers]),
            conductance=np.array([wall.conductance for wall in file.walls]),
            ambient=np.array([file.ambient]),
        )
        self.walls = [(index(wall.between[0]), index(wall.between[1])) for wall in file.walls]
        self.cutout: Array = np.array([-np.inf if zone.cutout is None else zone.cutout for zone in zones])
        self._prepare()

        ones = np.ones(len(zones))
        self.units = {"level": "degC", "difference": "K", "flow": "W"}
        self.input_units = ("W",) * len(coolers)
        self.capacity, self.span = self.parameters.capacity, _SPAN * ones
        self.floor, self.ceiling = -np.inf * ones, np.inf * ones
        self.state_min = np.array([-np.inf if zone.min is None else zone.min for zone in zones])
        self.state_max = np.array([np.inf if zone.max is None else zone.max for zone in zones])
        self.input_min = self.effective_min = -np.array([cooler.max for cooler in coolers])
        self.input_max = np.zeros(len(coolers))
        self.sensor_range = (file.ambient - _CONVERTER_REACH) * ones, (file.ambient + _CONVERTER_REACH) * ones
        self.sensor_noise = 0.05
        self.substep = 0.05 / max(float((np.abs(self._exchange).sum(axis=1) / self.capacity).max()), 1e-12)

    def _prepare(self) -> None:
        p, n = self.parameters, len(self.states)
        self._exchange: Array = -laplacian(n, self.walls, p.conductance) - p.loss[..., None] * np.eye(n)

    def _heat(self, inputs: Array, inflow: Array | None) -> Array:
        p = self.parameters
        heat = matvec(p.cools, inputs) + p.loss * p.ambient
        return heat if inflow is None else heat + inflow

    def _warming(self, state: Array, heat: Array) -> Array:
        return (matvec(self._exchange, state) + heat) / self.parameters.capacity

    def rates(self, state: Array, inputs: Array, inflow: Array | None = None) -> Array:
        return self._warming(state, self._heat(inputs, inflow))

    def advance(
        self, state: Array, inputs: Array, duration: float, inflow: Array | None = None, *, coarse: float = 1.0
    ) -> Array:
        heat, count = self._heat(inputs, inflow), self.substeps(duration, coarse)
        dt = duration / count
        for _ in range(count):
            k1 = self._warming(state, heat)
            k2 = self._warming(state + dt / 2 * k1, heat)
            k3 = self._warming(state + dt / 2 * k2, heat)
            k4 = self._warming(state + dt * k3, heat)
            state = state + dt / 6 * (k1 + k4 + 2 * (k2 + k3))
        return state

    def jacobians(self, state: Array) -> tuple[Array, Array]:
        capacity = self.capacity[:, None]
        A = np.broadcast_to(self._exchange / capacity, (*state.shape, len(self.states)))
        return A.copy(), self.parameters.cools / capacity

    def perturbed(self, areas: Array, outlets: Array, valves: Array) -> "ThermalRig":
        """Areas stand for heat capacities, outlets for losses and valves for the coolers' strength."""
        p = self.parameters
        return self.with_parameters(
            capacity=p.capacity * areas, loss=p.loss * outlets, cools=p.cools * valves[..., None, :]
        )

    def coordinates(self, state: Array, index: Any = ...) -> Array:
        return state

    def levels(self, coordinates: Array, index: Any = ...) -> Array:
        return coordinates

    def net_inflow(self, coordinates: Array, inputs: Array) -> tuple[Array, Array, Array]:
        return self._exchange @ coordinates + self._heat(inputs, None), self._exchange, self.parameters.cools
