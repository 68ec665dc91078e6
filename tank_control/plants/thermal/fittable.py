"""What identification may fit in a rig of zones, and what such a file most often lacks."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations

from tank_control.plants.fittable import Document, Extension, Fittable, Likelihood, Parameter, Use, size, splits
from tank_control.plants.rig import Rig
from tank_control.plants.thermal.file import ThermalFile

_MOST_ZONES_FOR_WALLS = 6  # beyond this, there are too many pairs to try


class ThermalFittable(Fittable):
    """An input in watts sets the scale of the capacities and losses, so its strength is fitted only if need be."""

    def __init__(self, rig: Rig, file: ThermalFile) -> None:
        self._file = file
        self._usual_conductance = float(rig.capacity.mean()) / rig.time_scale

    def parameters(self) -> Iterator[Parameter]:
        for name, zone in self._file.zones.items():
            yield size(("zones", name, "capacity"), zone.capacity, "J/K")
            yield size(("zones", name, "loss"), zone.loss, "W/K", self._usual_conductance)
        yield from self._coolers()
        yield from self._heaters()
        for at, wall in enumerate(self._file.walls):
            yield size(("walls", at, "conductance"), wall.conductance, "W/K", self._usual_conductance)
        ambient = self._file.ambient
        yield Parameter(("ambient",), ambient, "degC", Use.IF_NEEDED, max(ambient - 100, -273.0), ambient + 100, 10.0)

    def _coolers(self) -> Iterator[Parameter]:
        for name, cooler in self._file.coolers.items():
            path = ("coolers", name, "cools")
            yield from splits(path, cooler.cools)
            if len(cooler.cools) == 1:  # its one share is its strength
                ((zone, share),) = cooler.cools.items()
                yield Parameter(
                    (*path, zone), share, "", Use.IF_NEEDED, share / 100, 1.0, likelihood=Likelihood.UNUSUAL
                )

    def _heaters(self) -> Iterator[Parameter]:
        for name, heater in self._file.heaters.items():
            gain = size(("heaters", name, "gain"), heater.gain, f"W/({heater.unit})")
            is_in_watts = heater.unit == "W" and heater.gain == 1
            yield replace(gain, use=Use.IF_NEEDED, likelihood=Likelihood.UNUSUAL) if is_in_watts else gain
            yield from splits(("heaters", name, "heats"), heater.heats)

    def extensions(self) -> Iterator[Extension]:
        for name, zone in self._file.zones.items():
            if not zone.loss:
                yield Extension("a loss to the surroundings", name, ("zones", name, "loss"))
            yield Extension(
                "a second heat capacity, such as a casing",
                name,
                ("zones", _mass_of(name)),
                partial(_add_mass, name, self._usual_conductance),
                "Add a zone, joined to it by a wall",
            )
        if len(self._file.zones) <= _MOST_ZONES_FOR_WALLS:
            joined = [set(wall.between) for wall in self._file.walls]
            for pair in combinations(self._file.zones, 2):
                if set(pair) not in joined:
                    add_wall = partial(_add_wall, pair, 0.05 * self._usual_conductance)
                    yield Extension("a flow of heat", " to ".join(pair), ("walls",), add_wall, "Add a wall")


def _add_wall(between: tuple[str, str], conductance: float, document: Document) -> None:
    document.setdefault("walls", []).append({"between": list(between), "conductance": conductance})


def _mass_of(zone: str) -> str:
    return f"behind {zone[:80]}"


def _add_mass(zone: str, conductance: float, document: Document) -> None:
    document["zones"][_mass_of(zone)] = {"capacity": 0.3 * document["zones"][zone]["capacity"]}
    _add_wall((zone, _mass_of(zone)), 0.5 * conductance, document)
