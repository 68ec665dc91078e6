"""The limits within which a plan keeps the states, and which of them it breaks."""

import numpy as np

from tank_control.arrays import Array, Mask, all_within
from tank_control.plants.rig import Rig


class StateLimits:
    """Judges plans against the states' limits `low` and `high`. A plan has one row a step, which ends with the states.

    Those may lie inside the rig's own limits, by the setting that `reserve` names. An excess of less than `tolerance`
    times a state's span does not count.
    """

    def __init__(
        self, rig: Rig, low: Array, high: Array, shape: tuple[int, int], tolerance: float, reserve: str = ""
    ) -> None:
        self._rig = rig
        self._reserve = reserve
        # With a plan's own shape, a comparison is several times quicker than by broadcasting.
        steps, columns = shape
        unlimited = np.full(columns - len(rig.states), np.inf)
        self._low = np.tile(np.concatenate([-unlimited, low - tolerance * rig.span]), (steps, 1))
        self._high = np.tile(np.concatenate([unlimited, high + tolerance * rig.span]), (steps, 1))

    def broken(self, path: Array) -> str:
        """The limits that `path` breaks, in words, or ""."""
        if all_within(path, self._low, self._high):
            return ""
        rig = self._rig
        states = slice(-len(rig.states), None)
        faults = self._describe((path > self._high)[:, states], "above its max", np.minimum(rig.state_max, rig.ceiling))
        faults += self._describe((path < self._low)[:, states], "below its min", rig.state_min)
        return "; ".join(faults)

    def _describe(self, broken: Mask, side: str, limits: Array) -> list[str]:
        rig = self._rig
        note = f" (with the {self._reserve})" if self._reserve else ""
        return [
            f"{rig.states[at]} is {side} of {limits[at]:g} {rig.unit('level', at)}{note} "
            f"in {count} of {len(broken)} steps"
            for at, count in enumerate(broken.sum(axis=0).tolist())
            if count
        ]
