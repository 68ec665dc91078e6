"""Set points that swing about a mean."""

import math

import numpy as np

from tank_control.arrays import Array
from tank_control.references.base import Profile, ReferenceSettings
from tank_control.settings import Numbers, setting


class SineSettings(ReferenceSettings):
    mean: Numbers | None = setting(None, "The middle. Default: the operating point.", unit="level", per="output")
    amplitude: Numbers | None = setting(
        None, "The swing either side. Default: 5 % of the height.", unit="difference", per="output", ge=0
    )
    period: Numbers | None = setting(None, "Default: ten time constants.", unit="s", per="output", gt=0)
    phase: Numbers = setting(0.0, "The angle at time 0, in degrees.", per="output")


class Sine(Profile):
    """mean + amplitude sin(2 pi t / period + phase)."""

    Settings = SineSettings

    def _prepare(self) -> None:
        self.settings = settings = self.settings.derive(
            mean=self.channels.usual, amplitude=0.05 * self.channels.span, period=10 * self.rig.time_scale
        )
        self._mean = self.outputs(settings.mean)
        self._amplitude = self.outputs(settings.amplitude)
        self._speed = 2 * math.pi / self.outputs(settings.period)
        self._phase = np.radians(self.outputs(settings.phase))

    def value(self, time: float) -> Array:
        value: Array = self._mean + self._amplitude * np.sin(self._speed * time + self._phase)
        return value
