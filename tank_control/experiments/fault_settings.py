"""The things that happen to a simulated plant for a while: disturbances, failures and faults."""

from typing import Any, Literal

from pydantic import ValidationInfo, field_validator, model_validator

from tank_control.errors import InputError
from tank_control.files.units import quantity
from tank_control.plants.layout import check_known
from tank_control.settings import Axis, Settings, setting

SensorFaultType = Literal["stuck", "offset", "scale", "drift", "saturation", "floating", "loose"]
_NEED_A_VALUE = ("offset", "scale", "drift", "saturation")


def _known(name: str, axis: Axis, info: ValidationInfo) -> str:
    if info.context is not None:
        known = info.context.names(axis)
        if name not in known and name in info.context.names("state"):
            raise InputError(f'"{name}" has no sensor. Choose from: {", ".join(known)}.')
        check_known([name], known, "")
    return name


class Spell(Settings):
    """An interval of plant time."""

    at: float = setting(0.0, "When it starts.", unit="s", ge=0)
    until: float | None = setting(None, "When it ends. Default: never.", unit="s", gt=0)

    @model_validator(mode="after")
    def _ends_later(self) -> "Spell":
        if self.until is not None and self.until <= self.at:
            raise InputError(f"is {self.until:g} s, not after its start at {self.at:g} s. Raise it.", key="until")
        return self


class Disturbance(Spell):
    """An extra inflow. Those into one tank add up, and a flow of 0 ends the ones before it."""

    into: str = setting(..., "The tank or zone.")
    flow: float = setting(..., "Negative for a leak; heat for a zone.", unit="flow", ge=-1e12, le=1e12)

    @field_validator("into")
    @classmethod
    def _exists(cls, name: str, info: ValidationInfo) -> str:
        return _known(name, "state", info)


class SensorFailure(Spell):
    """A sensor that reads NaN for a while."""

    sensor: str = setting(..., "The tank or zone that it measures.")

    @field_validator("sensor")
    @classmethod
    def _exists(cls, name: str, info: ValidationInfo) -> str:
        return _known(name, "sensor", info)


class Fault(Spell):
    """A sensor that gives wrong readings, or a number of the rig that changes."""

    sensor: str | None = setting(None, "The tank or zone whose reading is wrong.")
    type: SensorFaultType | None = setting(None, "How it is wrong.")
    value: float | None = setting(
        None,
        "stuck: the reading, by default the last. offset: what is added. scale: a factor. drift: what is added each "
        "second. saturation: the highest reading. floating: the share of the other's reading, by default 1. "
        "loose: the share of the readings that is missing, by default 0.6; the rest are halved.",
    )
    follows: str | None = setting(None, "The sensor whose reading a floating one takes. Default: its neighbour.")
    parameter: str | None = setting(None, "A number of the rig file, as in tanks.tank1.outlet or pipes[0].orifice.")
    factor: float | None = setting(None, "What that number is multiplied by.", ge=0, le=1e3)

    @field_validator("sensor", "follows")
    @classmethod
    def _exists(cls, name: str | None, info: ValidationInfo) -> str | None:
        return name and _known(name, "sensor", info)

    @field_validator("value", mode="before")
    @classmethod
    def _in_its_unit(cls, value: Any, info: ValidationInfo) -> Any:
        sensor = info.data.get("sensor")
        if value is None or info.context is None or not sensor:
            return value
        level = info.context.unit_of(sensor, "level")
        difference = info.context.unit_of(sensor, "difference")
        units = {"stuck": level, "saturation": level, "offset": difference, "drift": f"{difference}/s"}
        return quantity(value, units.get(info.data.get("type") or "", ""))

    @model_validator(mode="after")
    def _is_whole(self) -> "Fault":
        if (self.sensor is None) == (self.parameter is None):
            raise InputError("needs either a sensor or a parameter, as in {at: 100, sensor: tank1, type: stuck}.")
        needed = ["type"] if self.sensor else ["factor"]
        foreign = ["factor"] if self.sensor else ["type", "value"]
        if self.type in _NEED_A_VALUE:
            needed.append("value")
        if self.type != "floating":
            foreign.append("follows")
        for key in foreign:
            if getattr(self, key) is not None:
                raise InputError("has no meaning for this fault. Remove it.", key=key)
        for key in needed:
            if getattr(self, key) is None:
                raise InputError("is missing. Add it.", key=key)
        if self.type == "loose" and not 0 <= (self.value or 0) <= 1:
            raise InputError(f"is {self.value:g}, but a share lies between 0 and 1.", key="value")
        return self
