"""Which working limits a run broke, by how much and for how long."""

from typing import Any

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.plants.rig import Rig
from tank_control.results.shown_units import error_text

SLACK = 1e-6  # of a span or a range: a limit is not broken by rounding


def beyond_limits(rig: Rig, levels: Array) -> dict[str, Mask]:
    """For "min" and "max", where `levels` of shape (..., states) break that limit."""
    slack = SLACK * rig.span
    return {
        "min": rig.state_min - levels > slack,
        "max": (levels - rig.state_max > slack) | (levels >= rig.ceiling),
    }


class BrokenLimits:
    """Gathers them from blocks of levels, in constant memory."""

    def __init__(self, rig: Rig, period: float) -> None:
        self._rig = rig
        self._period = period
        self._steps = {limit: np.zeros(len(rig.states), dtype=int) for limit in ("min", "max")}

    def add(self, levels: Array) -> None:
        """Take in levels of shape (steps, states)."""
        for limit, beyond in beyond_limits(self._rig, levels).items():
            self._steps[limit] += beyond.sum(axis=0)

    def as_list(self, lowest: Array, highest: Array) -> list[dict[str, Any]]:
        """Each as its state's `name`, the `limit` (min, max or overflow), `by` how much, and the `time` beyond it."""
        rig = self._rig
        broken = []
        for limit, excess in (("min", rig.state_min - lowest), ("max", highest - rig.state_max)):
            for state in np.flatnonzero(self._steps[limit]):
                overflowed = limit == "max" and highest[state] >= rig.ceiling[state]
                broken.append(
                    {
                        "name": rig.states[state],
                        "limit": "overflow" if overflowed else limit,
                        "by": max(float(excess[state]), 0.0),
                        "time": float(self._steps[limit][state] * self._period),
                    }
                )
        return broken


def limit_text(broken: dict[str, Any], unit: str) -> str:
    """One entry of `BrokenLimits.as_list` in words, such as "chilled min by 0.15 K"."""
    amount = "" if broken["limit"] == "overflow" else f" by {error_text(broken['by'], unit)}"
    return f"{broken['name']} {broken['limit']}{amount}"
