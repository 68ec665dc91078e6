"""Cooled or heated zones, such as a refrigerated truck."""

from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.linear.graphs import reaches
from tank_control.plants.diagram import Diagram
from tank_control.plants.fittable import Key
from tank_control.plants.guards.base import Guard
from tank_control.plants.guards.options import GuardOptions
from tank_control.plants.model.formulas import Entry
from tank_control.plants.network import laplacian, share_matrix
from tank_control.plants.rig import Rig, Words
from tank_control.plants.thermal.diagram import diagram_of
from tank_control.plants.thermal.file import ThermalFile
from tank_control.plants.thermal.fittable import ThermalFittable
from tank_control.plants.thermal.guard import CutoutGuard
from tank_control.plants.thermal.laws import ThermalLaws, ThermalParameters

_SPAN = 10.0  # K
_CONVERTER_REACH = 64.0  # K either side of the ambient temperature


class ThermalRig(Rig):
    """The model of zones. Temperatures are in degrees Celsius and heat flows in W."""

    words = Words("zone", "temperature")
    is_linear = True
    file: ThermalFile
    laws: ThermalLaws
    parameters: ThermalParameters

    def __init__(self, file: ThermalFile) -> None:
        super().__init__(file, tuple(file.zones), (*file.coolers, *file.heaters))
        zones = file.zones.values()
        coolers = file.coolers.values()
        heaters = file.heaters.values()
        index = self.states.index
        self.walls = [(index(wall.between[0]), index(wall.between[1])) for wall in file.walls]
        self.laws = ThermalLaws(len(coolers), tuple(self.walls))

        self.units = {"level": "degC", "difference": "K", "flow": "W"}
        self.state_units = ("degC",) * len(zones)
        self.input_units = ("W",) * len(coolers) + tuple(heater.unit for heater in heaters)
        self.input_kinds = ("cooler",) * len(coolers) + ("heater",) * len(heaters)
        self.flow_names = (
            *(f"zones.{name}.loss" for name in file.zones),
            *(f"coolers.{name}" for name in file.coolers),
            *(f"heaters.{name}" for name in file.heaters),
            *(f"walls[{at}]" for at in range(len(file.walls))),
        )

        self.floor = np.full(len(zones), -np.inf)
        self.ceiling = np.full(len(zones), np.inf)
        self.state_min = np.array([-np.inf if zone.min is None else zone.min for zone in zones])
        self.state_max = np.array([np.inf if zone.max is None else zone.max for zone in zones])
        self.cutout: Array = np.array([-np.inf if zone.cutout is None else zone.cutout for zone in zones])
        self.cutout_above: Array = np.array(
            [np.inf if zone.cutout_above is None else zone.cutout_above for zone in zones]
        )
        self.span = np.full(len(zones), _SPAN)
        self.span_start = self.set_point.mean() - self.span / 2
        self.input_min = np.array([-cooler.max for cooler in coolers] + [0.0] * len(heaters))
        self.input_max = np.array([0.0] * len(coolers) + [heater.max for heater in heaters])
        self.effective_min = self.input_min
        self.safe_input = np.zeros(len(self.inputs))
        self.sensor_noise = 0.05
        parameters = ThermalParameters(
            capacity=np.array([zone.capacity for zone in zones]),
            loss=np.array([zone.loss for zone in zones]),
            cools=share_matrix(self.states, [cooler.cools for cooler in coolers]),
            heats=share_matrix(self.states, [heater.heats for heater in heaters]),
            gain=np.array([heater.gain for heater in heaters]),
            conductance=np.array([wall.conductance for wall in file.walls]),
            ambient=np.array([file.ambient]),
        )
        self._take(parameters)

    def _describe(self) -> None:
        ambient = self.parameters.ambient * np.ones(len(self.states))
        highest = ambient + _CONVERTER_REACH
        if self.file.heaters:  # they can take a zone much further
            hottest = max([*self.set_point, *self.cutout_above[np.isfinite(self.cutout_above)]])
            highest = np.maximum(highest, 2 * hottest - ambient)
        self.sensor_range = (ambient - _CONVERTER_REACH, highest)

    def _longest_substep(self) -> Array:
        A = self.derivatives(self.span_start, self.safe_input).A
        fastest: Array = np.abs(A).sum(axis=-1).max(axis=-1)
        return 0.05 / np.maximum(fastest, 1e-12)

    def parameter_keys(self) -> dict[Key, Entry]:
        file = self.file
        index = self.states.index
        keys: dict[Key, Entry] = {("ambient",): ("ambient", (0,))}
        for at, name in enumerate(file.zones):
            keys |= {("zones", name, field): (field, (at,)) for field in ("capacity", "loss")}
        for at, (name, cooler) in enumerate(file.coolers.items()):
            keys |= {("coolers", name, "cools", zone): ("cools", (index(zone), at)) for zone in cooler.cools}
        for at, (name, heater) in enumerate(file.heaters.items()):
            keys["heaters", name, "gain"] = ("gain", (at,))
            keys |= {("heaters", name, "heats", zone): ("heats", (index(zone), at)) for zone in heater.heats}
        for at in range(len(file.walls)):
            keys["walls", at, "conductance"] = ("conductance", (at,))
        return keys

    def _write_factors(self, document: dict[str, Any]) -> None:
        """Every parameter has a key."""

    def fittable(self) -> ThermalFittable:
        return ThermalFittable(self, self.file)

    def _diagram(self) -> Diagram:
        return diagram_of(self, self.file)

    def default_weights(self, level_costs: Array, input_cost: float) -> tuple[Array, Array]:
        """A controlled zone counts five times, or by the width of its band. A watt costs the same in every cooler."""
        Q = 1 / self.span**2
        by_band = 8 / (self.state_max - self.state_min) ** 2
        Q[self.output_index] = np.maximum(5 * Q, by_band)[self.output_index]
        is_cooler = np.array(self.input_kinds) == "cooler"
        ranges = np.where(is_cooler, self.input_range[is_cooler].max(initial=0.0), self.input_range)
        return Q, (2.5 / ranges) ** 2

    def guard(self, options: GuardOptions) -> Guard:
        p = self.parameters
        # A zone's own coolers are cut, but every heater that warms it: its sensor is often a zone of its own.
        joined = reaches(laplacian(len(self.states), self.walls, p.conductance) < 0)
        cools = np.hstack([p.cools > 0, np.zeros(p.heats.shape, dtype=bool)])
        heats = np.hstack([np.zeros(p.cools.shape, dtype=bool), joined @ (p.heats > 0)])
        return CutoutGuard(self, (self.cutout, self.cutout_above), (cools, heats), options)
