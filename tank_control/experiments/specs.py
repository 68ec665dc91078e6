"""The `specs` section: limits on the figures of a run and on the margins of its loop."""

import math
import re
from dataclasses import dataclass
from typing import Any

from tank_control.errors import InputError, suggest
from tank_control.files.units import quantity
from tank_control.plants.rig import Rig

RUN_FIGURES = {
    "settled": "",
    "settling_time": "s",
    "overshoot": "%",
    "coupling": "difference",
    "load_error": "difference",
    "final_error": "difference",
    "rms_error": "difference",
    "peak_input": "input",
    "effort": "",
    "saturated_time": "s",
    "broken_limits": "",
}
MARGINS = {
    "phase_margin": "deg",
    "gain_margin": "",
    "lower_gain_margin": "",
    "delay_margin": "s",
    "peak_sensitivity": "",
    "crossover": "rad/s",
}
_UNITS = RUN_FIGURES | MARGINS
_RATIOS = ("gain_margin", "lower_gain_margin", "peak_sensitivity")  # these may be given in dB
_ROUNDING = 1e-9  # of a limit: 41 periods of 0.1 s are not more than 4.1 s


@dataclass(frozen=True)
class Spec:
    """The limits on one figure, in the rig's units. An overshoot is a share, though its `unit` is "%".

    `name` is that of the `figure`, and for the peak of a single input is followed by a dot and that input's.
    """

    name: str
    unit: str
    lowest: float = -math.inf
    highest: float = math.inf

    @property
    def figure(self) -> str:
        """A key of `RUN_FIGURES` or `MARGINS`."""
        return self.name.partition(".")[0]

    def slack(self, value: float) -> float:
        """How far `value` is inside the limits; negative if it is outside."""
        above = value - self.lowest + _ROUNDING * abs(self.lowest) if math.isfinite(self.lowest) else math.inf
        below = self.highest - value + _ROUNDING * abs(self.highest) if math.isfinite(self.highest) else math.inf
        return min(above, below)


def read_specs(section: dict[str, Any], rig: Rig) -> list[Spec]:
    """The checked specs of an experiment, in the order of its file."""
    entries: dict[str, Any] = {}
    for name, limits in section.items():
        if name == "peak_input" and isinstance(limits, dict) and not limits.keys() <= {"min", "max"}:
            entries |= {f"{name}.{key}": value for key, value in limits.items()}
        else:
            entries[name] = limits
    specs = []
    for name, limits in entries.items():
        try:
            specs.append(_read_spec(name, limits, rig))
        except InputError as error:
            raise error.within(key=name) from None
    return specs


def _read_spec(name: str, limits: Any, rig: Rig) -> Spec:
    unit = _unit_of(name, rig)
    if name == "settled" and limits is True:
        return Spec(name, unit, lowest=1.0)
    if not isinstance(limits, dict) or not any(value is not None for value in limits.values()):
        raise InputError("needs a max, a min or both, as in {max: 2}.")
    bounds = {"min": -math.inf, "max": math.inf}
    for key, value in limits.items():
        if key not in bounds:
            raise InputError(f"is not a known key. {suggest(key, bounds)}", key=str(key))
        try:
            bounds[key] = bounds[key] if value is None else _number(name, value, unit)
        except InputError as error:
            raise error.within(key=key) from None
    if bounds["min"] > bounds["max"]:
        raise InputError("has its min above its max, so nothing could pass. Swap them.")
    return Spec(name, unit, bounds["min"], bounds["max"])


def _unit_of(name: str, rig: Rig) -> str:
    by_input = {f"peak_input.{each}": unit for each, unit in zip(rig.inputs, rig.input_units, strict=True)}
    if name in by_input:
        return by_input[name]
    if name not in _UNITS:
        raise InputError(f"is not a figure or a margin. {suggest(name, [*_UNITS, *by_input])}")
    if name == "peak_input" and len(set(rig.input_units)) > 1:
        raise InputError(f"covers inputs in different units. Name one, as in {next(iter(by_input))}.")
    if _UNITS[name] == "difference":
        return rig.unit("difference", int(rig.output_index[0]))
    return rig.unit(_UNITS[name])


def _number(name: str, value: Any, unit: str) -> float:
    text = value.strip() if isinstance(value, str) else ""
    if name in _RATIOS and text.endswith("dB"):
        return float(10 ** (min(quantity(text, "dB"), 1000) / 20))
    if name == "phase_margin" and text:
        value = re.sub(r"°$|degrees$", "deg", text)
    number = quantity(value, "" if name == "overshoot" else unit)
    if name == "overshoot" and number > 1 and not text.endswith("%"):
        raise InputError(f'is {number:g}, which is {number:.0%}. Did you mean "{number:g} %"?')
    if number < 0:
        raise InputError(f"is {number:g}, but the figure is a size, and is never negative. Drop the sign.")
    return number
