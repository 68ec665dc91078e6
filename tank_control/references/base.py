"""What a reference profile is."""

import math
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.rig import Rig
from tank_control.references.channels import Channels, set_point_channels
from tank_control.settings import Numbers, Settings, setting

PREVIEW_POINTS = 32


class ReferenceSettings(Settings):
    """The settings that every profile has."""

    project: bool = setting(True, "Replace a set point that the rig cannot hold by the nearest that it can.")
    margin: float = setting(0.0, "The share of each input and level that projection keeps in reserve.", ge=0, lt=0.5)
    floor: Numbers | None = setting(
        None, "The lowest levels that projection allows. Default: each tank's min.", unit="level", per="state"
    )
    smoothing: float = setting(0.0, "Time constant of a filter on the set points; 0 for none.", unit="s", ge=0)

    @classmethod
    def read_files(cls, values: dict[str, Any], rig: Rig, folder: Path) -> dict[str, Any]:
        """The section with any file that it names read into it, so that a recording stands alone."""
        return values


class Profile(ABC):
    """Set points as a function of plant time, and of nothing else. Under `open_loop`, its `channels` are the inputs.

    Example:
        >>> class Rising(Profile):
        ...     def value(self, time):
        ...         return np.array([0.1 + 0.001 * time])  # in m, one for each of `rig.outputs`
        >>> Rising(load_rig("quanser_single"), ReferenceSettings(), period=1.0).value(50.0)
        array([0.15])
    """

    Settings: ClassVar[type[ReferenceSettings]] = ReferenceSettings

    def __init__(self, rig: Rig, settings: Any, period: float, channels: Channels | None = None) -> None:
        self.rig = rig
        self.settings = settings
        self.period = period
        self.channels = channels or set_point_channels(rig)
        self._prepare()

    def _prepare(self) -> None:  # noqa: B027 (a profile may have nothing to work out)
        """Fill in the settings that were left open, and work out what `value` needs."""

    @abstractmethod
    def value(self, time: float) -> Array:
        """The set points at `time` in s, one for each controlled level."""

    def coming(self, time: float) -> list[float]:
        """The next times at which a preview should sample the profile. By default an even grid."""
        spacing = self.period * math.ceil(self.rig.time_scale / 8 / self.period)
        first = math.floor(time / spacing + 1e-9) + 1
        return [spacing * at for at in range(first, first + PREVIEW_POINTS)]

    def outputs(self, numbers: Numbers | None) -> Array:
        """A setting as one value for each controlled level; the operating point where it was left open."""
        return np.full(len(self.channels.names), self.channels.usual if numbers is None else numbers)
