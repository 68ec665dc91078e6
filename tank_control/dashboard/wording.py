"""Names and values as the page words them. A `state` is an index into `rig.states`."""

import math

from tank_control.plants.rig import Rig
from tank_control.results import shown_units
from tank_control.results.shown_units import Scale, level_scale
from tank_control.settings import Quantity

_VOLUME_FLOW = "m^3/s"
_SMALL_FLOW = 2e-3  # m^3/s; a rig whose flows stay below it has them in mL/s
_DECIMALS = {"cm": 1, "°C": 1, "m": 3}  # a value in any other unit has four digits


def rig_name(namespace: str, *, capital: bool = False) -> str:
    """What a rig is called on the page."""
    return namespace.strip("/") or ("The rig" if capital else "the rig")


def usual_flow(rig: Rig, state: int) -> float:
    """The inflow that takes a state through its span in the rig's time scale."""
    return float(rig.capacity[state] * rig.span[state] / rig.time_scale)


def flow_scale(rig: Rig, state: int | None = None) -> Scale:
    """For an inflow into a state; by default the first controlled one."""
    if shown_units.unit_of(rig, "flow", state) != _VOLUME_FLOW:
        return shown_units.flow_scale(rig, state)
    largest = max(usual_flow(rig, each) for each in range(len(rig.states)))
    return (1e6, "mL/s") if largest < _SMALL_FLOW else (1e3, "L/s")


def input_scale(rig: Rig, index: int) -> Scale:
    """For one input. One that is a flow is shown like the rig's other flows."""
    unit = rig.input_units[index]
    if unit == rig.unit("flow"):
        return flow_scale(rig)
    return shown_units.range_scale(unit, float(max(abs(rig.input_min[index]), abs(rig.input_max[index]))))


def unit_text(rig: Rig, quantity: Quantity) -> str:
    """What a bare number in a setting means. It is SI, where the rest of the page has centimetres."""
    entries = len(rig.names(quantity.per)) if quantity.per else 1
    return ", ".join(dict.fromkeys(quantity.unit_for(rig, index) for index in range(entries)))


def _with_unit(number: float, unit: str, decimals: int | None) -> str:
    if not math.isfinite(number):
        return "unknown"
    # Adding zero drops the sign of a negative zero.
    digits = f"{number + 0.0:.4g}" if decimals is None else f"{round(number, decimals) + 0.0:.{decimals}f}"
    return f"{digits} {unit}".rstrip()


def _amount_text(value: float, scale: Scale, size: float) -> str:
    """With at least two digits, as far as three decimals allow. A quantity whose usual `size` is tiny gets more."""
    factor, unit = scale
    number = value * factor
    if size * factor < 0.1 or not math.isfinite(number):
        return _with_unit(number, unit, None)
    if abs(number) >= 1000:
        return _with_unit(number, unit, 0)
    needed = 1 - math.floor(math.log10(abs(number))) if abs(number) >= 1e-3 else 1
    return _with_unit(number, unit, min(max(needed, 1), 3))


def level_text(rig: Rig, value: float, state: int | None = None) -> str:
    """A state's value with its unit."""
    factor, unit = level_scale(rig, state)
    return _with_unit(value * factor, unit, _DECIMALS.get(unit))


def flow_text(rig: Rig, value: float, state: int | None = None) -> str:
    """A flow with its unit."""
    size = usual_flow(rig, int(rig.output_index[0]) if state is None else state)
    return _amount_text(value, flow_scale(rig, state), size)


def input_text(rig: Rig, index: int, value: float) -> str:
    """An input with its unit."""
    return _amount_text(value, input_scale(rig, index), float(rig.input_range[index]))
