"""The rig file of cooled zones, such as a refrigerated truck."""

from pydantic import model_validator

from tank_control.errors import InputError
from tank_control.plants.layout import RigFile, Shares, check_links, check_shares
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

    @model_validator(mode="after")
    def _ordered(self) -> "Zone":
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise InputError(f"is {self.min:g} degC, not below the max of {self.max:g} degC. Lower it.", key="min")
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


class Wall(Settings):
    """A wall between two zones."""

    between: list[str] = setting(..., "The two zones.")
    conductance: float = setting(..., "Heat flow for one kelvin of difference.", unit="W/K", ge=0, le=_LARGEST)


class ThermalFile(RigFile):
    """Zones, coolers and walls."""

    zones: dict[str, Zone] = setting(..., "The zones by name, in vector order.")
    coolers: dict[str, Cooler] = setting(..., "The coolers by name, in vector order.")
    walls: list[Wall] = setting([], "Walls between zones.")
    ambient: float = setting(20.0, "The temperature outside.", unit="degC", gt=ABSOLUTE_ZERO, le=_HOTTEST)
    controlled: dict[str, float] = setting(
        ..., "The outputs, with their operating temperatures.", unit="degC", gt=ABSOLUTE_ZERO, le=_HOTTEST
    )

    @model_validator(mode="after")
    def _connects(self) -> "ThermalFile":
        self.check_names("zones", self.zones, "coolers", self.coolers)
        for name, cooler in self.coolers.items():
            check_shares(cooler.cools, self.zones, f"coolers.{name}.cools")
        check_links((wall.between for wall in self.walls), self.zones, "walls")
        return self
