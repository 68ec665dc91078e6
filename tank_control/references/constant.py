"""A set point that does not change."""

from tank_control.arrays import Array
from tank_control.references.base import Profile, ReferenceSettings
from tank_control.settings import Numbers, setting


class ConstantSettings(ReferenceSettings):
    value: Numbers | None = setting(None, "The set points. Default: the operating point.", unit="level", per="output")


class Constant(Profile):
    """One set point for the whole run."""

    Settings = ConstantSettings

    def _prepare(self) -> None:
        self.settings = self.settings.derive(value=self.channels.usual)
        self._value = self.outputs(self.settings.value)

    def value(self, time: float) -> Array:
        return self._value

    def coming(self, time: float) -> list[float]:
        return []
