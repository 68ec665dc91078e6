"""The picture of a tank network."""

import numpy as np

from tank_control.plants.diagram import STRAIGHT, Actuator, Diagram, Drain, Leak, Link, Vessel
from tank_control.plants.rig import Rig
from tank_control.plants.tanks.file import TankFile

_OUTLINE_POINTS = 33
_ROUND_SHAPES = ("cone", "sphere")  # their width is the root of their area; the others have a constant depth


def diagram_of(rig: Rig, file: TankFile) -> Diagram:
    """Its tanks with their shapes, and its outlets, pipes, valves and pumps."""
    index = {name: at for at, name in enumerate(file.tanks)}

    drains = [
        Drain(index[name], index.get(tank.drains_to or ""), f"tanks.{name}.outlet")
        for name, tank in file.tanks.items()
        if tank.outlet
    ]
    links = [
        Link((index[pipe.between[0]], index[pipe.between[1]]), f"pipes[{at}]", pipe.above)
        for at, pipe in enumerate(file.pipes)
    ]
    for name, valve in file.valves.items():
        source, target = valve.ends
        if valve.between and target:
            links.append(Link((index[source], index[target]), f"valves.{name}", valve.above, rig.inputs.index(name)))
        else:
            drains.append(Drain(index[source], index.get(target or ""), f"valves.{name}", rig.inputs.index(name)))

    pumps = []
    for at, (name, pump) in enumerate(file.pumps.items()):
        targets = tuple(index[tank] for tank, share in pump.feeds.items() if share)
        pumps.append(Actuator(at, targets, f"pumps.{name}", index.get(pump.from_ or "")))

    vessels = []
    for name, tank in file.tanks.items():
        spills_to = tuple(index[below] for below, share in tank.spills_to.items() if share)
        vessels.append(Vessel("tank", 0.0, tank.height, _outline(rig, file, name), tank.inflow, spills_to))
    return Diagram(tuple(vessels), tuple(pumps), Leak("Leak", -1.0), tuple(drains), tuple(links))


def _outline(rig: Rig, file: TankFile, name: str) -> tuple[tuple[float, float], ...]:
    """A tank seen from the side, from the model's cross-section at each level."""
    tank = file.tanks[name]
    if tank.shape is None:
        return STRAIGHT
    heights = np.sin(np.linspace(0, np.pi / 2, _OUTLINE_POINTS)) ** 2  # dense at the ends, where round walls turn
    corners = np.array(tank.shape.levels or []) / tank.height
    heights = np.union1d(heights, corners[corners < 1])
    areas = rig.capacity_at(heights[:, None] * rig.span)[:, rig.states.index(name)]
    widths = np.sqrt(areas) if tank.shape.type in _ROUND_SHAPES else areas
    return tuple(zip(heights.tolist(), (widths / widths.max()).tolist(), strict=True))
