"""The symbols of inputs. One that acts has its input's colour, as in the plots; one that does not is grey."""

from tank_control.dashboard.drawing import svg
from tank_control.results.palette import colour

RADIUS = 14  # px, of an actuator

_IDLE = "#8995a0"
_EMBLEMS = {  # by `Rig.input_kinds`: a path from the centre, and its class
    "pump": ("m-7 5h14l-7 -13z", "impeller"),
    "cooler": ("m0 -9v18m-8 -4.5l16 -9m0 9l-16 -9", "emblem"),
    "heater": ("m-10 0h3l2 -6l3.3 12l3.4 -12l3.3 12l2 -6h3", "emblem"),
    "input": ("m0 8v-16m-6 6l6 -6l6 6", "emblem"),
}


def actuator(centre: svg.Point, kind: str, index: int, *, acting: bool) -> str:
    """A pump, a cooler, a heater or a plain input."""
    x, y = centre
    emblem, style = _EMBLEMS.get(kind, _EMBLEMS["input"])
    fill = colour(index) if acting else _IDLE
    classes = f"{kind} running" if acting else kind
    circle = f'<circle cx="{x:g}" cy="{y:g}" r="{RADIUS}" fill="{fill}" class="{classes}"/>'
    return circle + svg.path(f"M{x:g} {y:g}{emblem}", style)


def valve(centre: svg.Point, index: int, *, is_open: bool, upright: bool) -> str:
    """Two triangles, tip to tip, on a pipe that is `upright` or level."""
    triangles = "m-8 -9h16l-16 18h16z" if upright else "m-9 -8v16l18 -16v16z"
    commands = f"M{centre[0]:.1f} {centre[1]:.1f}{triangles}"
    return svg.path(commands, "valve open" if is_open else "valve", colour(index) if is_open else _IDLE)
