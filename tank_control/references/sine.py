"""Set points that swing about a mean."""

import math

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.rig import Rig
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

    def __init__(self, rig: Rig, settings: SineSettings, period: float) -> None:
        amplitude = 0.05 * rig.span[rig.output_index]
        settings = settings.derive(mean=rig.set_point, amplitude=amplitude, period=10 * rig.time_scale)
        super().__init__(rig, settings, period)
        self._mean, self._amplitude = self.outputs(settings.mean), self.outputs(settings.amplitude)
        self._speed, self._phase = 2 * math.pi / self.outputs(settings.period), np.radians(self.outputs(settings.phase))

    def value(self, time: float) -> Array:
        value: Array = self._mean + self._amplitude * np.sin(self._speed * time + self._phase)
        return value
