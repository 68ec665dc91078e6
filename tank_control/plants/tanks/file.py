"""The rig file of a tank network."""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

from pydantic import model_validator

from tank_control.errors import InputError
from tank_control.files.units import quantity
from tank_control.plants.layout import (
    RigFile,
    Shares,
    check_distinct,
    check_known,
    check_links,
    check_shares,
    read_in_own_unit,
)
from tank_control.plants.tanks.shapes import Shape, check_points
from tank_control.settings import Settings, setting

_LARGEST = 1e6  # far beyond any tank, and keeps every product of parameters finite


class Tank(Settings):
    """One tank."""

    area: float | None = setting(None, "Cross-section of a straight tank.", unit="m^2", ge=1e-9, le=_LARGEST)
    shape: Shape | None = setting(None, "In place of area: a cone, sphere, horizontal_cylinder or table.")
    outlet: float = setting(..., "Effective area of the drain; 0 for none.", unit="m^2", ge=0)
    height: float = setting(..., "The level at which it overflows.", unit="m", ge=1e-6, le=_LARGEST)
    min: float = setting(0.0, "Lowest working level; 0 for no limit.", unit="m", ge=0)
    max: float | None = setting(None, "Highest working level. Default: 90 % of the height.", unit="m", gt=0)
    head: float = setting(0.0, "How far the drain's mouth is below level 0.", unit="m", ge=0, le=_LARGEST)
    inflow: float = setting(0.0, "A constant supply that no input controls.", unit="m^3/s", ge=0, le=_LARGEST)
    drains_to: str | None = setting(None, "The tank below. Default: the reservoir.")
    spills_to: Shares = setting({}, "The tanks that catch an overflow, with their shares.", ge=0, le=1)

    @property
    def working_max(self) -> float:
        """`max`, or its default."""
        return 0.9 * self.height if self.max is None else self.max

    def check_level(self, level: float, key: str) -> None:
        """Refuse a level above the tank's top."""
        if level > self.height:
            meant = next((unit for unit, size in (("cm", 0.01), ("mm", 0.001)) if level * size <= self.height), None)
            fix = f'Did you mean "{level:g} {meant}"?' if meant and level > 3 * self.height else "Lower it."
            raise InputError(f"is {level:g} m, above the tank's height of {self.height:g} m. {fix}", key=key)

    @model_validator(mode="after")
    def _fits(self) -> "Tank":
        if self.area is None and self.shape is None:
            raise InputError("is missing. Add it, or give the tank a shape.", key="area")
        if self.area is not None and self.shape is not None:
            raise InputError("replaces area. Remove one of the two.", key="shape")
        if self.shape:
            self.shape.check_height(self.height)
        self.check_level(self.working_max, "max")
        self.check_level(self.min, "min")
        if self.min >= self.working_max:
            raise InputError(f"is {self.min:g} m, not below the max of {self.working_max:g} m. Lower it.", key="min")
        area = self.shape.widest() if self.shape else self.area or 0.0
        if self.outlet >= area:
            cause = f"is {self.outlet:g} m^2, not smaller than the tank's area of {area:g} m^2."
            raise InputError(f'{cause} Did you mean "{self.outlet:g} cm^2"?', key="outlet")
        return self


class Curve(Settings):
    """A pump's flow at each input, linear between the points."""

    inputs: list[float] = setting(..., "Rising inputs, in the pump's unit.", ge=0, le=1e12)
    flows: list[float] = setting(..., "The flow at each: first 0, and never falling.", unit="m^3/s", ge=0, le=_LARGEST)

    @property
    def last_without_flow(self) -> int:
        """The index of the point at the edge of the dead zone."""
        return self.flows.count(0) - 1

    @model_validator(mode="after")
    def _rises(self) -> "Curve":
        check_points(self.inputs, self.flows, ("inputs", "flows"))
        if self.flows[0] != 0:
            cause = "must start at 0, or the pump could not be stopped. Add the input at which it starts to deliver."
            raise InputError(cause, key="flows")
        for before, after in pairwise(self.flows):
            if after < before:
                raise InputError(f"must never fall, but {after:g} m^3/s follows {before:g} m^3/s.", key="flows")
        if self.flows[-1] == 0:
            raise InputError("are all 0. Give the flow at the largest input.", key="flows")
        return self


class Pump(Settings):
    """One pump: flow = gain * max(input - dead_zone, 0), or what its curve gives."""

    unit: str = setting("V", "The unit of its input, such as V, % or m^3/s.")
    gain: float | None = setting(
        None, "Flow in m^3/s for one unit of input. 1 where the unit is m^3/s.", ge=1e-18, le=_LARGEST
    )
    max: float = setting(..., "The largest input.", gt=0, le=1e12)
    dead_zone: float = setting(0.0, "The input below which nothing flows.", ge=0)
    curve: Curve | None = setting(None, "In place of gain and dead_zone: {inputs, flows}.")
    time_constant: float = setting(0.0, "A first-order lag of its flow, which adds a state.", unit="s", ge=0)
    from_: str | None = setting(None, "The tank that it draws from. Default: the reservoir.")
    feeds: Shares = setting({}, "The tanks that it fills, with their shares of the flow.", ge=0, le=1)

    @property
    def edge(self) -> float:
        """The input at which it starts to deliver."""
        return self.curve.inputs[self.curve.last_without_flow] if self.curve else self.dead_zone

    @model_validator(mode="before")
    @classmethod
    def _in_own_unit(cls, values: Any) -> Any:
        curve = values.get("curve") if isinstance(values, dict) else None
        if curve is None:
            return read_in_own_unit(values, "V", ("gain", "max", "dead_zone"), "m^3/s")
        values = read_in_own_unit(values, "V", ("max", "dead_zone"))
        if isinstance(curve, dict) and isinstance(curve.get("inputs"), list):
            try:
                inputs = [quantity(value, str(values.get("unit") or "V")) for value in curve["inputs"]]
            except InputError as error:
                raise error.within(key="curve.inputs") from None
            values["curve"] = curve | {"inputs": inputs}
        return values

    @model_validator(mode="after")
    def _can_pump(self) -> "Pump":
        if self.curve is None and self.gain is None:
            raise InputError("is missing. Add it, or give the pump a curve.", key="gain")
        if self.curve and (self.gain is not None or self.dead_zone):
            raise InputError("replaces gain and dead_zone. Remove those, or the curve.", key="curve")
        if self.curve and self.curve.inputs[-1] < self.max:
            cause = f"end at {self.curve.inputs[-1]:g}, below the max of {self.max:g}. Add a point, or lower the max."
            raise InputError(cause, key="curve.inputs")
        if self.edge >= self.max:
            if self.curve:
                raise InputError(f"gives no flow up to the max of {self.max:g}. Raise the max.", key="curve")
            raise InputError(f"is {self.dead_zone:g}, not below the max of {self.max:g}. Lower it.", key="dead_zone")
        if self.from_ is None and not any(self.feeds.values()):
            raise InputError("fills no tank. Give one a share, as in {tank1: 1}.", key="feeds")
        if self.feeds.get(self.from_ or "", 0) >= 1:
            raise InputError("is the tank that the pump draws from, so nothing would move. Name another.", key="feeds")
        return self


class Pipe(Settings):
    """A pipe between two tanks, which the difference d of their levels above it drives."""

    between: list[str] = setting(..., "The two tanks.")
    conductance: float | None = setting(None, "Flow = conductance * d.", unit="m^2/s", ge=0, le=_LARGEST)
    orifice: float | None = setting(
        None, "In place of conductance: flow = orifice * sqrt(2 g d).", unit="m^2", ge=0, le=_LARGEST
    )
    above: float = setting(0.0, "The level at which it joins the tanks.", unit="m", ge=0, le=_LARGEST)

    @model_validator(mode="after")
    def _has_one_law(self) -> "Pipe":
        if self.conductance is None and self.orifice is None:
            raise InputError("is missing. Add it, or give the pipe an orifice.", key="conductance")
        if self.conductance is not None and self.orifice is not None:
            raise InputError("replaces conductance. Remove one of the two.", key="orifice")
        return self


class Valve(Settings):
    """A valve that an input opens: flow = (input / max) * orifice * sqrt(2 g (level + head))."""

    from_: str | None = setting(None, "The tank that it drains.")
    to: str | None = setting(None, "The tank below. Default: the reservoir.")
    between: list[str] | None = setting(None, "In place of from and to: two tanks, which it joins as an orifice pipe.")
    above: float = setting(0.0, "With between: the level at which it joins them.", unit="m", ge=0, le=_LARGEST)
    orifice: float = setting(..., "Its effective area when fully open.", unit="m^2", gt=0, le=_LARGEST)
    unit: str = setting("%", "The unit of its input.")
    max: float = setting(100.0, "The input at which it is fully open.", gt=0, le=1e12)
    safe: float | None = setting(
        None, "The input when stopped. Default: open if it leads to the reservoir, otherwise shut.", ge=0
    )

    @property
    def ends(self) -> tuple[str, str | None]:
        """Its source and its target, where None is the reservoir."""
        return (self.between[0], self.between[1]) if self.between else (self.from_ or "", self.to)

    @property
    def safe_input(self) -> float:
        """`safe`, or its default."""
        if self.safe is not None:
            return self.safe
        return self.max if self.ends[1] is None else 0.0

    @model_validator(mode="before")
    @classmethod
    def _in_own_unit(cls, values: Any) -> Any:
        return read_in_own_unit(values, "%", ("max", "safe"))

    @model_validator(mode="after")
    def _joins(self) -> "Valve":
        if self.between is None and self.from_ is None:
            raise InputError("is missing. Name the tank that the valve drains, or give between.", key="from")
        if self.between is not None and (self.from_ is not None or self.to is not None):
            raise InputError("replaces from and to. Remove those, or between.", key="between")
        if self.between is not None and len(self.between) != 2:
            raise InputError("must name two, as in [first, second].", key="between")
        if self.above and self.between is None:
            raise InputError("is only for a valve between two tanks. Remove it, or give between.", key="above")
        if "max" not in self.model_fields_set and self.unit != "%":
            raise InputError(f"is missing. Give the input in {self.unit} at which it is fully open.", key="max")
        if self.safe_input > self.max:
            raise InputError(f"is {self.safe_input:g}, above the max of {self.max:g}. Lower it.", key="safe")
        return self


class TankFile(RigFile):
    """A network of tanks, pumps, pipes and valves."""

    part_sections = ("tanks", "pumps", "valves")

    tanks: dict[str, Tank] = setting(..., "The tanks by name, in vector order.")
    pumps: dict[str, Pump] = setting({}, "The pumps by name, in vector order.")
    valves: dict[str, Valve] = setting({}, "The valves by name. They follow the pumps in the input vector.")
    pipes: list[Pipe] = setting([], "Pipes between tanks.")
    controlled: dict[str, float] = setting(..., "The outputs, with their operating levels.", unit="m", ge=0)

    def lag_names(self) -> dict[str, str]:
        """For each pump with a time constant, the name of the state that holds its flow."""
        return {name: f"{name}_flow" for name, pump in self.pumps.items() if pump.time_constant}

    def downhill(self) -> list[str]:
        """The tanks, each before all that it drains or spills into."""
        keys: dict[tuple[str, str], str] = {}  # where the file lets water fall from one tank into another
        for name, tank in self.tanks.items():
            keys |= {(name, below): f"tanks.{name}.spills_to" for below in tank.spills_to}
            if tank.drains_to:
                keys[name, tank.drains_to] = f"tanks.{name}.drains_to"
        for name, valve in self.valves.items():
            if valve.from_ and valve.to:
                keys[valve.from_, valve.to] = f"valves.{name}.to"
        below = {name: [lower for upper, lower in keys if upper == name] for name in self.tanks}
        try:
            return list(TopologicalSorter(below).static_order())[::-1]
        except CycleError as error:
            loop = error.args[1][::-1]
            cause = f"water would run downhill in a loop: {' -> '.join(loop)}. Remove one of these drains or spills."
            if any(keys[step].startswith("valves") for step in pairwise(loop)):
                cause += " A valve that passes water both ways takes between."
            raise InputError(cause, key=keys[loop[0], loop[1]]) from None

    @model_validator(mode="after")
    def _connects(self) -> "TankFile":
        if not self.pumps and not self.valves:
            raise InputError("is missing. A rig needs an input: add a pump, or a valve under valves.", key="pumps")
        self.check_names("tanks", self.tanks, "pumps" if self.pumps else "valves", [*self.pumps, *self.valves])
        check_distinct(self.pumps, self.valves, "valves")
        check_distinct(self.lag_names().values(), self.tanks, "tanks")
        for name, tank in self.tanks.items():
            self._check_tank(tank.drains_to, f"tanks.{name}.drains_to")
            check_shares(tank.spills_to, self.tanks, f"tanks.{name}.spills_to")
        for name, pump in self.pumps.items():
            self._check_tank(pump.from_, f"pumps.{name}.from")
            check_shares(pump.feeds, self.tanks, f"pumps.{name}.feeds")
        check_links((pipe.between for pipe in self.pipes), self.tanks, "pipes")
        for at, pipe in enumerate(self.pipes):
            self._check_above(pipe.between, pipe.above, f"pipes[{at}].above")
        for name, valve in self.valves.items():
            self._check_tank(valve.from_, f"valves.{name}.from")
            self._check_tank(valve.to, f"valves.{name}.to")
            check_known(valve.between or [], self.tanks, f"valves.{name}.between")
            self._check_above(valve.between or [], valve.above, f"valves.{name}.above")
        for name, level in self.controlled.items():
            self.tanks[name].check_level(level, f"controlled.{name}")
        self.downhill()
        return self

    def _check_tank(self, name: str | None, key: str) -> None:
        check_known([name] if name else [], self.tanks, key)

    def _check_above(self, names: list[str], above: float, key: str) -> None:
        if names:
            tallest = max((self.tanks[name] for name in names), key=lambda tank: tank.height)
            tallest.check_level(above, key)
