"""The units in which people are shown states and errors: in text, in plots and on the page.

Where a function takes a `state`, that is an index into `rig.states`. By default it is the first controlled one.
"""

from typing import TYPE_CHECKING

import numpy as np

from tank_control.arrays import Array

if TYPE_CHECKING:
    from tank_control.plants.rig import Rig

Scale = tuple[float, str]
"""What a number in the rig's own unit is multiplied by, and the unit that it then has."""

# A unit that is in none of these tables is shown as it is.
_FOR_ERRORS: dict[str, Scale] = {"m": (1e3, "mm")}
_FOR_RANGES_BELOW_ONE: dict[str, Scale] = {"m": (100.0, "cm"), "m^3/s": (1e6, "mL/s")}
_SYMBOLS = {"degC": "°C", "m^3/s": "m³/s"}
_QUANTITIES = {"m": "Level", "degC": "Temperature", "K": "Temperature", "m^3/s": "Flow", "W": "Heat"}


def unit_of(rig: "Rig", quantity: str, state: int | None = None) -> str:
    """The rig's own unit for a state's "level", "difference" or "flow"."""
    return rig.unit_of(rig.outputs[0] if state is None else rig.states[state], quantity)


def to_common_unit(rig: "Rig") -> Array:
    """The factor on each controlled state's error that lets one figure cover them all, in the first one's unit.

    It is 1 for a state with that unit. An error in another unit counts as the same share of the first one's span.
    """
    spans = rig.span[rig.output_index]
    alike = [unit_of(rig, "difference", state) == unit_of(rig, "difference") for state in rig.output_index.tolist()]
    return np.where(alike, 1.0, spans[0] / spans)


def error_scale(unit: str) -> Scale:
    """For an error in `unit`."""
    return _FOR_ERRORS.get(unit, (1.0, unit))


def error_text(error: float, unit: str, decimals: int = 2) -> str:
    """An error in `unit`, as people read it: `error_text(0.0012, "m")` is "1.20 mm"."""
    factor, shown = error_scale(unit)
    is_usual = unit in _FOR_ERRORS or unit == "K"  # for any other unit, fixed decimals could hide the whole number
    form = f".{decimals}f" if is_usual else f".{decimals + 1}g"
    return f"{error * factor:{form}} {shown}".rstrip()


def range_scale(unit: str, size: float) -> Scale:
    """For values in `unit` that go up to about `size`."""
    as_it_is = (1.0, _SYMBOLS.get(unit, unit))
    return _FOR_RANGES_BELOW_ONE.get(unit, as_it_is) if size < 1 else as_it_is


def _state_scale(rig: "Rig", quantity: str, state: int | None) -> Scale:
    unit = unit_of(rig, quantity, state)
    alike = [at for at in range(len(rig.states)) if unit_of(rig, quantity, at) == unit]
    return range_scale(unit, float(rig.span[alike].max()))


def level_scale(rig: "Rig", state: int | None = None) -> Scale:
    """For a state's value. States with the same unit have the same scale."""
    return _state_scale(rig, "level", state)


def difference_scale(rig: "Rig", state: int | None = None) -> Scale:
    """For a difference of two such values."""
    return _state_scale(rig, "difference", state)


def flow_scale(rig: "Rig", state: int | None = None) -> Scale:
    """For an inflow into a state."""
    return range_scale(unit_of(rig, "flow", state), 0.0)


def level_quantity(rig: "Rig", state: int | None = None) -> str:
    """What a state is, such as "Level"."""
    return _QUANTITIES.get(unit_of(rig, "level", state), "State")


def axis_label(quantity: str, unit: str) -> str:
    """Such as "Level (cm)"."""
    return f"{quantity} ({unit})" if unit else quantity


def level_label(rig: "Rig", state: int | None = None) -> str:
    """The name of an axis of a state's values."""
    return axis_label(level_quantity(rig, state), level_scale(rig, state)[1])
