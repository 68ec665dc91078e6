"""The laws of cooled or heated zones. Each is written here, once.

capacity dT/dt = coolers + heaters + loss (ambient - T) + walls + extra heat
"""

from dataclasses import dataclass
from typing import ClassVar

from tank_control.arrays import Array
from tank_control.plants.model.laws import Laws
from tank_control.plants.model.symbols import Entries, ParameterSymbols, Vector


@dataclass(frozen=True)
class ThermalParameters:
    """A thermal rig's numbers. Each may have leading batch axes."""

    matrices: ClassVar[tuple[str, ...]] = ("cools", "heats")

    capacity: Array  # (zones,)
    loss: Array  # (zones,)
    cools: Array  # (zones, coolers): shares
    heats: Array  # (zones, heaters): shares
    gain: Array  # (heaters,)
    conductance: Array  # (walls,)
    ambient: Array  # (1,)


@dataclass(frozen=True)
class ThermalLaws(Laws):
    """The structure of one rig of zones. The coolers come before the heaters among its inputs."""

    perturbed_fields: ClassVar[tuple[str, ...]] = ("capacity", "loss", "cools", "gain")

    coolers: int
    walls: tuple[tuple[int, int], ...]

    @property
    def stiff(self) -> bool:
        return False

    def capacity(self, p: ParameterSymbols, state: Vector) -> Vector:
        return [p.capacity[zone] for zone in range(len(state))]

    def _gains_from_outside(self, p: ParameterSymbols, state: Vector) -> Vector:
        return [p.loss[zone] * (p.ambient[0] - temperature) for zone, temperature in enumerate(state)]

    def _heating(self, p: ParameterSymbols, inputs: Vector) -> Vector:
        return [p.gain[heater] * value for heater, value in enumerate(inputs[self.coolers :])]

    def _through_walls(self, p: ParameterSymbols, state: Vector) -> Vector:
        return [p.conductance[wall] * (state[first] - state[second]) for wall, (first, second) in enumerate(self.walls)]

    def balance(self, p: ParameterSymbols, state: Vector, inputs: Vector, inflow: Vector) -> Vector:
        net = [extra + heat for extra, heat in zip(inflow, self._gains_from_outside(p, state), strict=True)]
        for (zone, cooler), share in p.cools.items():
            net[zone] = net[zone] + share * inputs[cooler]
        heating = self._heating(p, inputs)
        for (zone, heater), share in p.heats.items():
            net[zone] = net[zone] + share * heating[heater]
        for (first, second), heat in zip(self.walls, self._through_walls(p, state), strict=True):
            net[first] = net[first] - heat
            net[second] = net[second] + heat
        return net

    def flows(self, p: ParameterSymbols, state: Vector, inputs: Vector) -> Vector:
        losses = [-heat for heat in self._gains_from_outside(p, state)]
        return [*losses, *inputs[: self.coolers], *self._heating(p, inputs), *self._through_walls(p, state)]

    def perturbed(self, p: ParameterSymbols, areas: Vector, outlets: Vector, valves: Vector) -> ParameterSymbols:
        """Areas stand for heat capacities, outlets for losses, and valves for the strength of coolers and heaters."""
        changed = {
            "capacity": Entries({zone: value * areas[zone] for zone, value in p.capacity.items()}),
            "loss": Entries({zone: value * outlets[zone] for zone, value in p.loss.items()}),
            "cools": Entries({(zone, cooler): share * valves[cooler] for (zone, cooler), share in p.cools.items()}),
            "gain": Entries({heater: gain * valves[self.coolers + heater] for heater, gain in p.gain.items()}),
        }
        return ParameterSymbols({**p, **changed})
