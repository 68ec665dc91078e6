"""Names and values as the page words them."""

import math

from tank_control.plants.rig import Rig
from tank_control.results.shown_units import level_scale
from tank_control.settings import Quantity


def rig_name(namespace: str, *, capital: bool = False) -> str:
    """What a rig is called on the page."""
    return namespace.strip("/") or ("The rig" if capital else "the rig")


def flow_scale(rig: Rig) -> tuple[float, str]:
    """The factor and the unit in which flows are shown."""
    if rig.unit("flow") == "W":
        return 1.0, "W"
    return (1e6, "mL/s") if (rig.capacity * rig.span).max() / rig.time_scale < 2e-3 else (1e3, "L/s")


def input_scale(rig: Rig, index: int) -> tuple[float, str]:
    """The factor and the unit in which one pump's input is shown."""
    return flow_scale(rig) if rig.input_units[index] == "m^3/s" else (1.0, rig.input_units[index])


def unit_text(rig: Rig, quantity: Quantity) -> str:
    """What a bare number in a setting means. It is SI, where the rest of the page has centimetres."""
    entries = len(rig.names(quantity.per)) if quantity.per else 1
    return ", ".join(dict.fromkeys(quantity.unit_for(rig, index) for index in range(entries)))


def _shown(value: float, scale: tuple[float, str], finest: int = 1) -> str:
    """With at least two digits, as far as `finest` decimals allow."""
    number = value * scale[0]
    if not math.isfinite(number):
        return "unknown"
    needed = 1 - math.floor(math.log10(abs(number))) if abs(number) >= 10**-finest else 1
    decimals = 0 if abs(number) >= 1000 else min(max(needed, 1), finest)
    return f"{round(number, decimals) + 0.0:.{decimals}f} {scale[1]}"


def level_text(rig: Rig, value: float) -> str:
    """A level with its unit."""
    scale, unit = level_scale(rig)
    if unit == "m" and math.isfinite(value):
        return f"{round(value, 3) + 0.0:.3f} m"
    return _shown(value, (scale, unit))


def flow_text(rig: Rig, value: float) -> str:
    """A flow with its unit."""
    return _shown(value, flow_scale(rig), 3)


def pump_text(rig: Rig, index: int, value: float) -> str:
    """An input with its unit."""
    return _shown(value, input_scale(rig, index), 3)
