"""Set points that move at a steady speed."""

from tank_control.arrays import Array
from tank_control.references.base import Profile, ReferenceSettings
from tank_control.settings import Numbers, setting


class RampSettings(ReferenceSettings):
    from_: Numbers | None = setting(None, "Where it starts. Default: the operating point.", unit="level", per="output")
    to: Numbers | None = setting(None, "Where it ends. Default: a little above the start.", unit="level", per="output")
    at: float = setting(0.0, "When it starts.", unit="s", ge=0)
    duration: float | None = setting(None, "How long it takes. Default: five time constants.", unit="s", gt=0)


class Ramp(Profile):
    """A straight line from one set point to another, which then holds."""

    Settings = RampSettings

    def _prepare(self) -> None:
        self._start = self.outputs(self.settings.from_)
        end = self._start + 0.1 * self.channels.span
        self.settings = self.settings.derive(from_=self._start, to=end, duration=5 * self.rig.time_scale)
        self._end = self.outputs(self.settings.to)

    def value(self, time: float) -> Array:
        share: float = max(time - self.settings.at, 0.0) / self.settings.duration
        return self._end if share >= 1 else self._start + share * (self._end - self._start)

    def coming(self, time: float) -> list[float]:
        return super().coming(time) if time < self.settings.at + self.settings.duration else []
