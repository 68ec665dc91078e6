"""The part of a guard that is the same for every kind of rig."""

import numpy as np

from tank_control.arrays import Array, Indices, Mask, all_finite
from tank_control.plants.guards.options import GuardOptions


class Guard:
    """Overrides the inputs that act on a state in danger.

    By itself it knows no danger, and says so. A kind of rig that has one derives from it.
    """

    def __init__(self, options: GuardOptions, sensor_index: Indices, reach: Mask, safe_input: Array) -> None:
        """`reach[i, j]` says that input j can put state i in danger."""
        self.options = options
        self.tripped: Mask = np.zeros(len(reach), dtype=bool)  # one a state
        self._sensor_index = sensor_index
        self._reach = reach
        self._safe_input = safe_input
        self._silent_for: Array | None = None  # s, for each sensor; None while all of them read
        self._all_read: Mask = np.zeros(len(reach), dtype=bool)
        self._blind = self._all_read  # the states whose sensor has been silent for the whole timeout

    def observe(self, values: Array, applied: Array, elapsed: float) -> None:
        """Take in a sample, `elapsed` seconds after the one before, with the mean input since then."""
        if all_finite(values):
            self._silent_for = None
            self._blind = self._all_read
            return
        before = 0.0 if self._silent_for is None else self._silent_for
        self._silent_for = np.where(np.isfinite(values), 0.0, before + (elapsed or self.options.period))
        self._blind = np.zeros((*values.shape[:-1], len(self._reach)), dtype=bool)
        self._blind[..., self._sensor_index] = self._silent_for >= self.options.timeout * (1 - 1e-9)

    def override(self, inputs: Array) -> tuple[Array, Mask] | None:
        """What must be sent in place of `inputs`, and which of them are overridden. None if they may pass."""
        self.tripped = self._in_danger(inputs)
        return self._overridden(inputs) if np.count_nonzero(self.tripped) else None

    def _in_danger(self, inputs: Array) -> Mask:
        """One a state."""
        return self._blind

    def _overridden(self, inputs: Array) -> tuple[Array, Mask]:
        cut = self.tripped @ self._reach
        return np.where(cut, self._safe_input, inputs), cut

    @property
    def failed_sensors(self) -> dict[str, str]:
        """The sensors that were found to lie, each with the cause. Their inputs stay overridden until `rearm`."""
        return {}

    def rearm(self) -> None:
        """Believe the failed sensors again."""

    def warnings(self) -> list[str]:
        """What this guard cannot protect, in sentences."""
        unguarded = "The guard knows no danger in this rig, so it keeps no state within its limits."
        return [f"{unguarded} The inputs still go to their safe values at a stop, a timeout or a silent sensor."]
