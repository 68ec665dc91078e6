"""Gains that were worked out for levels in centimetres or in sensor volts."""

from contextlib import suppress
from dataclasses import dataclass

from pydantic import ValidationInfo, field_validator

from tank_control.controllers.base import ControllerSettings
from tank_control.errors import InputError
from tank_control.files.units import factor, quantity
from tank_control.settings import Layout, setting


@dataclass(frozen=True)
class LevelUnit:
    """A unit for level errors: its name, and how many of it make one SI unit."""

    name: str
    scale: float


def read_level_unit(text: str | None, rig: Layout) -> LevelUnit:
    """The unit of "cm", of a sensor's gain such as "6.024 cm/V" or "16.6 V/m", or of one volt's "6.024 cm"."""
    base = rig.unit("difference")
    if text is None:
        return LevelUnit(base, 1.0)
    if not text.strip()[:1].isdigit():
        with suppress(InputError):
            return LevelUnit(text, factor(base, text))
    readings = [(f"V/({base})", "V", 1), (f"({base})/V", "V", -1)]
    for unit, name, power in [(base, f"({text})", -1), *readings]:
        with suppress(InputError):
            if 1e-12 <= (number := quantity(text, unit)) <= 1e12:
                return LevelUnit(name, number**power)
    raise InputError(
        f'is "{text}", but must be a unit of the same kind as {base}, or a sensor\'s gain such as "0.06 {base}/V".'
    )


class LevelUnitSettings(ControllerSettings):
    """The settings of a law whose gains may be for levels in another unit."""

    level_unit: str | None = setting(
        None,
        "The unit of the levels that the gains are for: cm, or for sensor volts the sensor's gain, as in 6.024 cm/V. "
        "Default: SI.",
    )

    @field_validator("level_unit")
    @classmethod
    def _is_a_unit(cls, text: str | None, info: ValidationInfo) -> str | None:
        if info.context is not None:
            read_level_unit(text, info.context)
        return text
