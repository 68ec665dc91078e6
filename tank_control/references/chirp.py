"""A sine whose frequency sweeps, to measure a frequency response in one run."""

import math
from typing import Literal

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.references.base import Profile, ReferenceSettings
from tank_control.settings import Numbers, setting

_SAMPLES_IN_A_CYCLE = 8  # at the highest default frequency


class ChirpSettings(ReferenceSettings):
    mean: Numbers | None = setting(None, "The middle. Default: the operating point.", unit="level", per="output")
    amplitude: Numbers | None = setting(
        None,
        "The swing either side. Default: 5 % of the height for the first, and 0 for the others, so that its effect "
        "can be told apart.",
        unit="difference",
        per="output",
        ge=0,
    )
    from_: float | None = setting(
        None,
        "The first frequency. Default: a fifth of the rig's slowest corner frequency.",
        unit="Hz",
        ge=1e-12,
        le=1e6,
    )
    to: float | None = setting(
        None,
        "The last frequency. Default: 50 times the first, or less to suit the period.",
        unit="Hz",
        ge=1e-12,
        le=1e6,
    )
    at: float = setting(0.0, "When it starts.", unit="s", ge=0)
    duration: float | None = setting(
        None, "How long the sweep takes. Default: three cycles of its lowest frequency.", unit="s", gt=0
    )
    sweep: Literal["logarithmic", "linear"] = setting("logarithmic", "How the frequency moves with time.")


class Chirp(Profile):
    """A sine whose frequency sweeps from one value to another. The mean holds before and after."""

    Settings = ChirpSettings

    def _prepare(self) -> None:
        channels = self.channels
        highest = 1 / (_SAMPLES_IN_A_CYCLE * self.period)
        settings = self.settings.derive(
            mean=channels.usual,
            amplitude=channels.small_amplitude * np.eye(len(channels.names))[0],
            from_=min(0.2 / (math.tau * self.rig.time_scale), highest / 10),
        )
        settings = settings.derive(to=min(50 * settings.from_, highest))
        self.settings = settings.derive(duration=3 / min(settings.from_, settings.to))
        nyquist = 0.5 / self.period
        for key, frequency in (("from", settings.from_), ("to", settings.to)):
            if frequency >= nyquist:
                cause = f"is {frequency:g} Hz, but must be below half the sampling rate, {nyquist:g} Hz."
                raise InputError(f"{cause} Lower it, or shorten the period.", key=key)
        self._mean = self.outputs(settings.mean)
        self._amplitude = self.outputs(settings.amplitude)

    def _cycles(self, elapsed: float) -> float:
        """The integral of the frequency."""
        first: float = self.settings.from_
        last: float = self.settings.to
        duration: float = self.settings.duration
        if self.settings.sweep == "linear" or first == last:
            return first * elapsed + (last - first) * elapsed**2 / (2 * duration)
        growth = math.log(last / first) / duration
        return first * math.expm1(growth * elapsed) / growth

    def value(self, time: float) -> Array:
        elapsed = time - self.settings.at
        if not 0 <= elapsed <= self.settings.duration:
            return self._mean
        return self._mean + self._amplitude * math.sin(math.tau * self._cycles(elapsed))

    def coming(self, time: float) -> list[float]:
        return super().coming(time) if time < self.settings.at + self.settings.duration else []
