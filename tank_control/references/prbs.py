"""Set points that switch between two values in a pseudo-random order, to excite a rig."""

import math
from functools import cache

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.rig import Rig
from tank_control.references.base import PREVIEW_POINTS, Profile, ReferenceSettings
from tank_control.settings import Numbers, setting

_LENGTH = 2**10 - 1


@cache
def _sequence() -> Array:
    """The maximal-length sequence of x^10 + x^7 + 1, as -1 and 1."""
    bits = [1, 0, 0, 1, 1, 0, 1, 0, 1, 1]
    while len(bits) < _LENGTH:
        bits.append(bits[-10] ^ bits[-7])
    return np.where(bits, 1.0, -1.0)


def _can_be_driven_hard(rig: Rig) -> bool:
    """Whether no input could take a tank that is not controlled out of its limits.

    Large steps saturate the pumps. The factor of two covers gains, splits and outlets that are all 12 % off.
    """
    fullest = rig.steady_state(rig.input_max)
    if fullest is None or not np.isfinite(rig.floor).all():
        return False
    safe = (2 * fullest <= rig.state_max) & (rig.state_min <= rig.floor)
    return bool(np.delete(safe, rig.output_index).all())


class PrbsSettings(ReferenceSettings):
    mean: Numbers | None = setting(None, "The middle. Default: the operating point.", unit="level", per="output")
    amplitude: Numbers | None = setting(
        None,
        "The step either side. Default: 5 % of the height, less near a limit.",
        unit="difference",
        per="output",
        ge=0,
    )
    swing: float | None = setting(
        None,
        "Widens the default amplitude to this share of the way to each level's nearer limit, "
        "if the pumps at full power could not half fill any other tank.",
        gt=0,
        le=1,
    )
    hold: float | None = setting(None, "How long each bit lasts. Default: one time constant.", unit="s", gt=0)
    seed: int = setting(0, "Where in the sequence it starts.", ge=0, le=2**32)


class Prbs(Profile):
    """A pseudo-random binary sequence. Each output reads it at another place, so they are uncorrelated."""

    Settings = PrbsSettings

    def _prepare(self) -> None:
        hold = self.period * math.ceil(self.rig.time_scale / self.period)
        self.settings = self.settings.derive(mean=self.channels.usual, amplitude=self._usual_amplitude(), hold=hold)
        self._mean = self.outputs(self.settings.mean)
        self._amplitude = self.outputs(self.settings.amplitude)
        count = len(self.channels.names)
        self._starts = 37 * self.settings.seed + np.arange(count) * (_LENGTH // count)

    def _usual_amplitude(self) -> Array:
        rig = self.rig
        channels = self.channels
        if not (self.settings.swing and _can_be_driven_hard(rig)):
            return channels.small_amplitude
        widened: Array = self.settings.swing * np.minimum(channels.room, channels.usual - channels.floor)
        return np.maximum(channels.small_amplitude, widened)

    def _bit(self, time: float) -> int:
        bit: int = math.floor((time + 1e-6 * self.period) / self.settings.hold)
        return bit

    def value(self, time: float) -> Array:
        value: Array = self._mean + self._amplitude * _sequence()[(self._starts + self._bit(time) % _LENGTH) % _LENGTH]
        return value

    def coming(self, time: float) -> list[float]:
        first = self._bit(time) + 1
        return [self.settings.hold * bit for bit in range(first, first + PREVIEW_POINTS)]
