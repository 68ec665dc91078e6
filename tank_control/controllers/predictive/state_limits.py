"""The limits within which a plan keeps the states, and which of them it breaks."""

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.rig import Rig


class StateLimits:
    """Judges planned states against `low` and `high`.

    Those may lie inside the rig's own limits, by the setting that `reserve` names. An excess of less than `tolerance`
    times a state's span does not count.
    """

    def __init__(self, rig: Rig, low: Array, high: Array, tolerance: float, reserve: str = "") -> None:
        self._rig = rig
        self._low = low - tolerance * rig.span
        self._high = high + tolerance * rig.span
        self._reserve = reserve

    def broken(self, states: Array) -> str:
        """The limits that `states` break, in words, or "". It has one row for each step of the plan."""
        above = states > self._high
        below = states < self._low
        if not np.count_nonzero(above | below):
            return ""
        rig = self._rig
        faults = self._describe(above, "above its max", np.minimum(rig.state_max, rig.ceiling))
        faults += self._describe(below, "below its min", rig.state_min)
        return "; ".join(faults)

    def _describe(self, broken: np.ndarray, side: str, limits: Array) -> list[str]:
        rig = self._rig
        note = f" (with the {self._reserve})" if self._reserve else ""
        return [
            f"{rig.states[at]} is {side} of {limits[at]:g} {rig.unit('level', at)}{note} "
            f"in {count} of {len(broken)} steps"
            for at, count in enumerate(broken.sum(axis=0).tolist())
            if count
        ]
