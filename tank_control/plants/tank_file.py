"""The rig file of a tank network."""

from graphlib import CycleError, TopologicalSorter
from typing import Any

from pydantic import model_validator

from tank_control.errors import InputError
from tank_control.files.units import factor, quantity
from tank_control.plants.layout import RigFile, Shares, check_known, check_links, check_shares
from tank_control.settings import Settings, setting

_LARGEST = 1e6  # far beyond any tank, and keeps every product of parameters finite


class Tank(Settings):
    """One tank."""

    area: float = setting(..., "Cross-section.", unit="m^2", ge=1e-9, le=_LARGEST)
    outlet: float = setting(..., "Effective area of the drain; 0 for none.", unit="m^2", ge=0)
    height: float = setting(..., "The level at which it overflows.", unit="m", ge=1e-6, le=_LARGEST)
    min: float = setting(0.0, "Lowest working level; 0 for no limit.", unit="m", ge=0)
    max: float | None = setting(None, "Highest working level. Default: 90 % of the height.", unit="m", gt=0)
    head: float = setting(0.0, "How far the drain's mouth is below level 0.", unit="m", ge=0, le=_LARGEST)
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
            mend = f'Did you mean "{level:g} {meant}"?' if meant and level > 3 * self.height else "Lower it."
            raise InputError(f"is {level:g} m, above the tank's height of {self.height:g} m. {mend}", key=key)

    @model_validator(mode="after")
    def _fits(self) -> "Tank":
        self.check_level(self.working_max, "max")
        self.check_level(self.min, "min")
        if self.min >= self.working_max:
            raise InputError(f"is {self.min:g} m, not below the max of {self.working_max:g} m. Lower it.", key="min")
        if self.outlet >= self.area:
            cause = f"is {self.outlet:g} m^2, not smaller than the tank's area of {self.area:g} m^2."
            raise InputError(f'{cause} Did you mean "{self.outlet:g} cm^2"?', key="outlet")
        return self


class Pump(Settings):
    """One pump: flow = gain * max(input - dead_zone, 0)."""

    unit: str = setting("V", "The unit of its input, such as V, % or m^3/s.")
    gain: float = setting(..., "Flow in m^3/s for one unit of input. 1 where the unit is m^3/s.", ge=1e-18, le=_LARGEST)
    max: float = setting(..., "The largest input.", gt=0, le=1e12)
    dead_zone: float = setting(0.0, "The input below which nothing flows.", ge=0)
    feeds: Shares = setting(..., "The tanks that it fills, with their shares of the flow.", ge=0, le=1)

    @model_validator(mode="before")
    @classmethod
    def _in_own_unit(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        values, unit = dict(values), str(values.get("unit") or "V")
        for key, wanted in (("gain", f"m^3/s/({unit})"), ("max", unit), ("dead_zone", unit)):
            try:
                if values.get(key) is not None:
                    values[key] = quantity(values[key], wanted)
                elif key == "gain" and "/" in unit:
                    values[key] = factor(unit, "m^3/s")
            except InputError as error:
                raise error.within(key=key) from None
        return values

    @model_validator(mode="after")
    def _can_pump(self) -> "Pump":
        if self.dead_zone >= self.max:
            raise InputError(f"is {self.dead_zone:g}, not below the max of {self.max:g}. Lower it.", key="dead_zone")
        if not any(self.feeds.values()):
            raise InputError("fills no tank. Give one a share, as in {tank1: 1}.", key="feeds")
        return self


class Pipe(Settings):
    """A pipe between two tanks: flow = conductance * the difference of their levels."""

    between: list[str] = setting(..., "The two tanks.")
    conductance: float = setting(..., "Flow for one metre of difference.", unit="m^2/s", ge=0, le=_LARGEST)


class TankFile(RigFile):
    """A network of tanks, pumps and pipes."""

    tanks: dict[str, Tank] = setting(..., "The tanks by name, in vector order.")
    pumps: dict[str, Pump] = setting(..., "The pumps by name, in vector order.")
    pipes: list[Pipe] = setting([], "Pipes between tanks.")
    controlled: dict[str, float] = setting(..., "The outputs, with their operating levels.", unit="m", ge=0)

    def downhill(self) -> list[str]:
        """The tanks, each before all that it drains or spills into."""
        below = {
            name: [*tank.spills_to, *([tank.drains_to] if tank.drains_to else [])] for name, tank in self.tanks.items()
        }
        try:
            return list(TopologicalSorter(below).static_order())[::-1]
        except CycleError as error:
            loop = error.args[1][::-1]
            key = "drains_to" if self.tanks[loop[0]].drains_to == loop[1] else "spills_to"
            cause = f"water would run downhill in a loop: {' -> '.join(loop)}. Remove one of these drains or spills."
            raise InputError(cause, key=f"tanks.{loop[0]}.{key}") from None

    @model_validator(mode="after")
    def _connects(self) -> "TankFile":
        self.check_names("tanks", self.tanks, "pumps", self.pumps)
        for name, tank in self.tanks.items():
            check_known([tank.drains_to] if tank.drains_to else [], self.tanks, f"tanks.{name}.drains_to")
            check_shares(tank.spills_to, self.tanks, f"tanks.{name}.spills_to")
        for name, pump in self.pumps.items():
            check_shares(pump.feeds, self.tanks, f"pumps.{name}.feeds")
        check_links((pipe.between for pipe in self.pipes), self.tanks, "pipes")
        for name, level in self.controlled.items():
            self.tanks[name].check_level(level, f"controlled.{name}")
        self.downhill()
        return self
