"""The rig file of cooled or heated zones, such as a refrigerated truck."""

from typing import Any

from pydantic import model_validator

from tank_control.errors import InputError
from tank_control.plants.layout import RigFile, Shares, check_distinct, check_links, check_shares, read_in_own_unit
from tank_control.settings import ABSOLUTE_ZERO, Settings, setting

_HOTTEST = 1e4
_LARGEST = 1e15


class Zone(Settings):
    """One zone of even temperature."""

    capacity: float = setting(..., "Heat capacity.", unit="J/K", ge=1e-6, le=_LARGEST)
    loss: float = setting(0.0, "Conductance to the outside.", unit="W/K", ge=0, le=_LARGEST)
    min: float | None = setting(None, "Lowest working temperature. Default: no limit.", unit="degC")
    max: float | None = setting(None, "Highest working temperature. Default: no limit.", unit="degC")
    cutout: float | None = setting(None, "The guard cuts its coolers below this. Default: never.", unit="degC")
    cutout_above: float | None = setting(None, "The guard cuts its heaters above this. Default: never.", unit="degC")

    @model_validator(mode="after")
    def _ordered(self) -> "Zone":
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise InputError(f"is {self.min:g} degC, not below the max of {self.max:g} degC. Lower it.", key="min")
        if self.cutout is not None and self.cutout_above is not None and self.cutout >= self.cutout_above:
            cause = f"is {self.cutout_above:g} degC, not above the cutout of {self.cutout:g} degC. Raise it."
            raise InputError(cause, key="cutout_above")
        return self


class Cooler(Settings):
    """One cooler. Its input is the heat that it adds, so from -max to 0 W."""

    max: float = setting(..., "The most heat that it removes.", unit="W", gt=0, le=_LARGEST)
    cools: Shares = setting(..., "The zones that it cools, with their shares.", ge=0, le=1)

    @model_validator(mode="after")
    def _can_cool(self) -> "Cooler":
        if not any(self.cools.values()):
            raise InputError("cools no zone. Give one a share, as in {zone1: 1}.", key="cools")
        return self


class Heater(Settings):
    """One heater: heat = gain * input, for an input from 0 to max."""

    unit: str = setting("W", "The unit of its input, such as W, % or V.")
    gain: float = setting(..., "Heat in W for one unit of input. 1 where the unit is W.", ge=1e-18, le=_LARGEST)
    max: float = setting(..., "The largest input.", gt=0, le=_LARGEST)
    heats: Shares = setting(..., "The zones that it heats, with their shares.", ge=0, le=1)

    @model_validator(mode="before")
    @classmethod
    def _in_own_unit(cls, values: Any) -> Any:
        return read_in_own_unit(values, "W", ("gain", "max"), "W")

    @model_validator(mode="after")
    def _can_heat(self) -> "Heater":
        if not any(self.heats.values()):
            raise InputError("heats no zone. Give one a share, as in {zone1: 1}.", key="heats")
        return self


class Wall(Settings):
    """A wall between two zones."""

    between: list[str] = setting(..., "The two zones.")
    conductance: float = setting(..., "Heat flow for one kelvin of difference.", unit="W/K", ge=0, le=_LARGEST)


class ThermalFile(RigFile):
    """Zones, coolers, heaters and walls."""

    part_sections = ("zones", "coolers", "heaters")

    zones: dict[str, Zone] = setting(..., "The zones by name, in vector order.")
    coolers: dict[str, Cooler] = setting({}, "The coolers by name, in vector order.")
    heaters: dict[str, Heater] = setting({}, "The heaters by name. They follow the coolers in the input vector.")
    walls: list[Wall] = setting([], "Walls between zones.")
    ambient: float = setting(20.0, "The temperature outside.", unit="degC", gt=ABSOLUTE_ZERO, le=_HOTTEST)
    controlled: dict[str, float] = setting(
        ..., "The outputs, with their operating temperatures.", unit="degC", gt=ABSOLUTE_ZERO, le=_HOTTEST
    )

    @model_validator(mode="after")
    def _connects(self) -> "ThermalFile":
        if not self.coolers and not self.heaters:
            raise InputError(
                "is missing. A rig needs an input: add a cooler, or a heater under heaters.", key="coolers"
            )
        self.check_names("zones", self.zones, "coolers" if self.coolers else "heaters", [*self.coolers, *self.heaters])
        check_distinct(self.coolers, self.heaters, "heaters")
        for name, heater in self.heaters.items():
            check_shares(heater.heats, self.zones, f"heaters.{name}.heats")
        for name, cooler in self.coolers.items():
            check_shares(cooler.cools, self.zones, f"coolers.{name}.cools")
        check_links((wall.between for wall in self.walls), self.zones, "walls")
        return self
