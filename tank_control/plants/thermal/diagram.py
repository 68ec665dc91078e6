"""The picture of cooled or heated zones."""

from tank_control.plants.diagram import Actuator, Diagram, Leak, Link, Vessel
from tank_control.plants.rig import Rig
from tank_control.plants.thermal.file import ThermalFile


def diagram_of(rig: Rig, file: ThermalFile) -> Diagram:
    """A thermometer for each zone, with its walls, coolers and heaters."""
    zones = [
        Vessel("thermometer", usual - span, usual + span)
        for usual, span in zip(rig.nearest_point.state.tolist(), rig.span.tolist(), strict=True)
    ]
    shares = {f"coolers.{name}": cooler.cools for name, cooler in file.coolers.items()}
    shares |= {f"heaters.{name}": heater.heats for name, heater in file.heaters.items()}
    actuators = [
        Actuator(at, tuple(rig.states.index(zone) for zone, share in by_zone.items() if share), flow)
        for at, (flow, by_zone) in enumerate(shares.items())
    ]
    walls = [
        Link((rig.states.index(wall.between[0]), rig.states.index(wall.between[1])), f"walls[{at}]")
        for at, wall in enumerate(file.walls)
    ]
    return Diagram(tuple(zones), tuple(actuators), Leak("Heat leak", 1.0), links=tuple(walls))
